"""Where the simulated link's outages fall among a run's steps.

Outages are set in seconds of the sensor's clock. Step 0 is not at 0 s, since the sensor must join
first, and a restart shifts the steps again. So a summary's `step_times_s` pairs steps with times.
"""

import heapq
import math

from hushnet.wording import Summary
from hushnet_protocol.simulation.channel import Faults
from hushnet_sensor.emulation.faults import random_outages

MAX_STARTS = 1000  # of the sensor or the observer, for which a time is kept

Span = tuple[float, float]


class StepTimes:
    """For each start of a run, its first step and when that was sampled."""

    def __init__(self, sample_time: float, earlier: list[list[float]] | None = None) -> None:
        self.pairs = (earlier or [])[-MAX_STARTS + 1 :]
        self._sample_time = sample_time
        self._started = False

    def note(self, first: int, last: int, now: float) -> None:
        """These steps are confirmed by `now`. The report that was least delayed tells the time."""
        if not self._started:
            self._started = True
            self.pairs.append([first, math.inf])
        start, time = self.pairs[-1]
        self.pairs[-1] = [start, min(time, now - (last - start) * self._sample_time)]


class OutageFinder:
    """One sensor's outages, for a range of steps that only moves forwards."""

    def __init__(self, faults: Faults, seed: int, sensor: str, sample_time: float) -> None:
        planned = sorted((start, start + length) for start, length in faults.outages)
        self._coming = heapq.merge(planned, random_outages(faults, seed, sensor))
        self._held: list[Span] = []
        self._sample_time = sample_time

    def among(self, run: Summary, first: float, end: float) -> list[Span]:
        """The start and end of each outage, in fractional steps cut to the range."""
        if run["energy_j"] is None:  # the simulated link does not reach a real device
            return []
        pairs = run.get("step_times_s") or [[0, 0.0]]
        bounds = [-math.inf, *(step for step, _ in pairs[1:]), math.inf]
        period = self._sample_time
        parts = [  # the time of step 0 by each start's clock, and its part of the range in seconds
            (zero, zero + max(first, since) * period, zero + min(end, until) * period)
            for (step, time), since, until in zip(pairs, bounds, bounds[1:], strict=False)
            if max(first, since) < min(end, until)
            for zero in [time - step * period]
        ]
        if parts:
            self._hold(min(part[1] for part in parts), max(part[2] for part in parts))
        return [
            ((max(start, since) - zero) / period, (min(stop, until) - zero) / period)
            for zero, since, until in parts
            for start, stop in self._held
            if max(start, since) < min(stop, until)
        ]

    def _hold(self, since: float, until: float) -> None:
        """Keep the outages between these times, and forget earlier ones."""
        held = self._held = [outage for outage in self._held if outage[1] > since]
        while not (held and held[-1][0] >= until) and (outage := next(self._coming, None)):
            if outage[1] > since:
                held.append(outage)
