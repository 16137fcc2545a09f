"""The arithmetic of log weights, and resampling."""

import math
from typing import Any

import numpy as np

from hushnet_observer.kernels.arithmetic import total
from hushnet_observer.kernels.arrays import Indices, Row
from hushnet_observer.kernels.jit import kernel, scalar, unrolled
from hushnet_observer.kernels.primitives import from_bits, select, to_bits
from hushnet_observer.kernels.special import exp

_MAGNITUDE = 2**63 - 1


@scalar
def _ordered(bits: int) -> Any:
    """Map a double's bits to an integer that sorts alike, or back. Only integer max vectorises."""
    return select(bits < 0, bits ^ _MAGNITUDE, bits)


@kernel
def exponentiate(out: Row, logs: Row, n: int) -> float:
    """Fill `out` with weights whose largest is 1, and return the log of their scale.

    NaN and +∞ count as a weight of zero. If all are zero the result is −∞ and `out` is untouched.
    """
    highest = _ordered(to_bits(-math.inf))
    for i in range(n):
        highest = max(highest, _ordered(to_bits(select(logs[i] < math.inf, logs[i], -math.inf))))
    top: float = from_bits(_ordered(highest))
    if top > -math.inf:
        for i in range(n):
            out[i] = select(logs[i] < math.inf, exp(logs[i] - top), 0.0)
    return top


@kernel
def normalise(out: Row, logs: Row, n: int) -> bool:
    """Turn log weights into weights that add up to 1. False if all are zero."""
    if exponentiate(out, logs, n) == -math.inf:
        return False
    scale = 1.0 / total(out, n)
    for i in range(n):
        out[i] *= scale
    return True


@unrolled
def resample(ancestors: Indices, weights: Row, offset: float, n: int) -> None:
    """Systematic resampling without branches. `ancestors` has n + 1 places."""
    for i in range(n + 1):
        ancestors[i] = 0
    # Fixed point makes the running sum an integer addition, which takes a single cycle.
    scale = n * 2.0**32
    position = np.int64(offset * 2.0**32)
    for i in range(n - 1):
        position += np.int64(weights[i] * scale)
        ancestors[min(np.uint64(position >> 32), np.uint64(n))] += 1
    passed = 0  # parents whose children all come before this one
    for i in range(n):
        passed += ancestors[i]
        ancestors[i] = passed
