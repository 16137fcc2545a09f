"""The simulated air between sensor and observer: delay, loss, duplicates and outages."""

import hashlib
import itertools
import math
import struct
from collections.abc import Iterator

from hushnet_protocol.simulation.channel import Faults


def _uniforms(*key: object) -> list[float]:
    """Eight independent draws from [0, 1), a function of the key alone."""
    digest = hashlib.blake2b(repr(key).encode()).digest()
    return [(word >> 11) / 2**53 for word in struct.unpack(">8Q", digest)]


def random_outages(faults: Faults, seed: int, sensor: str) -> Iterator[tuple[float, float]]:
    """The start and end of each of a sensor's random outages, in order and without end."""
    end = 0.0
    for count in itertools.count(1) if faults.outage_every else ():
        pause, length, *_ = _uniforms((seed, sensor, "outage"), count)
        start = end - faults.outage_every * math.log1p(-pause)
        end = start - faults.outage_length * math.log1p(-length)
        yield start, end


class Outages:
    """When the link is down, in both directions at once."""

    def __init__(self, faults: Faults, seed: int, sensor: str) -> None:
        self._planned = faults.outages
        self._random = random_outages(faults, seed, sensor)
        self._start = self._end = 0.0 if faults.outage_every else math.inf

    def cover(self, time: float) -> bool:
        """Whether the link is down at `time`, which must not be earlier than at the last call."""
        while self._end <= time:
            self._start, self._end = next(self._random)
        planned = any(start <= time < start + length for start, length in self._planned)
        return planned or self._start <= time


class Direction:
    """One way across the link. Its losses follow a two-state (Gilbert) chain over messages."""

    def __init__(self, faults: Faults, seed: int, sensor: str, direction: str) -> None:
        self._faults = faults
        self._key = (seed, sensor, direction)
        self._outages = Outages(faults, seed, sensor)
        chances = (
            faults.loss,
            faults.jitter,
            faults.duplicate,
            faults.reorder,
            faults.outage_every,
        )
        self._clean = not (any(chances) or faults.outages)
        self._count = 0
        self._lost_last = False

    def arrivals(self, sent_at: float) -> list[float]:
        """When copies of a message arrive: never, once or twice."""
        faults = self._faults
        if self._clean:
            return [sent_at + faults.latency]
        self._count += 1
        lose, double, *delays = _uniforms(self._key, self._count)
        self._lost_last = lose < self._loss_probability()
        if self._outages.cover(sent_at) or self._lost_last:
            return []
        copies = [delays[:3], delays[3:]] if double < faults.duplicate else [delays[:3]]
        return [
            sent_at
            + faults.latency
            + faults.jitter * jitter
            + (faults.reorder_delay * delay if late < faults.reorder else 0.0)
            for jitter, late, delay in copies
        ]

    def _loss_probability(self) -> float:
        """The next message's chance of loss, for a share `loss` in runs of mean length `burst`."""
        loss, burst = self._faults.loss, self._faults.burst
        if burst * (1 - loss) <= 1:  # independent losses already come in runs this long
            return loss
        return 1 - 1 / burst if self._lost_last else loss / (burst * (1 - loss))
