"""Random numbers that are a function of a key, a step, a purpose and a position, with no state.

The hash is the finaliser of SplitMix64 (Steele, Lea and Flood, 2014).
"""

import hashlib
import math
from enum import IntEnum
from typing import Any

import numpy as np

from hushnet_observer.kernels.arrays import Row
from hushnet_observer.kernels.jit import kernel, scalar
from hushnet_observer.kernels.primitives import from_bits, to_bits
from hushnet_observer.kernels.special import log_of_positive, sine_cosine


class Purpose(IntEnum):
    TRUE_STATE = 1
    TRUE_SAMPLE = 2
    PRIOR = 3
    MOVE = 4
    BLIND_ANCESTORS = 5
    BLIND_NOISE = 6
    BLIND_LIKELIHOOD = 7
    ANCESTORS = 8
    AIM = 9
    NOISE = 10
    LIKELIHOOD = 11
    RECOVERY = 12
    PLACEMENT = 13
    FIT = 14
    SMOOTHING = 15


_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)
_ONE = 0x3FF << 52  # the bits of 1.0
_FRACTION = (1 << 52) - 1


@scalar
def split(seed: int, index: int) -> Any:
    """64 random bits, which may seed further draws."""
    return _mix(np.uint64(seed) + np.uint64(index + 1) * _GOLDEN)


@scalar
def _mix(z: np.uint64) -> Any:
    z = (z ^ (z >> np.uint64(30))) * _FIRST
    z = (z ^ (z >> np.uint64(27))) * _SECOND
    return np.int64(z ^ (z >> np.uint64(31)))


@scalar
def seed_for(key: int, step: int, purpose: Purpose) -> Any:
    return split(split(key, step), purpose.value)


@scalar
def uniform(seed: int, index: int) -> Any:
    """A uniform draw, strictly between 0 and 1."""
    return from_bits(split(seed, index) & _FRACTION | _ONE) - (1.0 - 2.0**-53)


@kernel
def fill_normal(seed: int, out: Row, count: int) -> None:
    """Box-Muller, a pair from each hash. An odd count writes one number more."""
    pairs = (count + 1) // 2
    counter = np.uint64(seed)
    for i in range(pairs):  # three short loops run faster than one long one
        counter += _GOLDEN  # `split(seed, i)`, less a multiplication that vectorises badly
        out[pairs + i] = from_bits(_mix(counter))
    for i in range(pairs):
        bits = to_bits(out[pairs + i])
        height = from_bits((bits << 12) & _FRACTION | _ONE) - (1.0 - 2.0**-41)  # bits 0 to 39
        out[i] = -2.0 * log_of_positive(height)
    for i in range(pairs):
        bits = to_bits(out[pairs + i])  # bits 40 to 62 give half a turn, and bit 63 the sign
        angle = from_bits((bits >> 11) & (_FRACTION >> 29 << 29) | _ONE) - (1.5 - 2.0**-24)
        radius = from_bits(to_bits(math.sqrt(out[i])) ^ (bits >> 63 << 63))
        sine, cosine = sine_cosine(angle)
        out[i] = radius * cosine
        out[pairs + i] = radius * sine


def stream_key(seed: int, sensor: str) -> int:
    """One sensor's key. All randomness is a function of it, the step and the purpose."""
    digest = hashlib.sha256(f"{seed}/{sensor}".encode(errors="surrogatepass")).digest()
    return int.from_bytes(digest[:8]) >> 1


def generator(*words: int) -> np.random.Generator:
    """A NumPy generator seeded by `words`, for code that runs in Python."""
    return np.random.default_rng([word % 2**64 for word in words])
