"""How a sensor finds the level and slope of its own samples, in integers."""

import math
from abc import ABC, abstractmethod
from collections import deque
from typing import ClassVar

from hushnet_protocol.fixed_point import FAR, FixedGeometry, Scale, nearest_tick
from hushnet_protocol.geometry import Vector
from hushnet_protocol.lines import slope_code, times
from hushnet_protocol.messages import Line, Policy, Rules, Tuning

JUMP = 4  # times Δ; a larger surprise restarts the smoothing


class Tracker(ABC):
    """One channel, in fine units, from its first sample on."""

    operations: ClassVar[int]  # for each sample

    def __init__(self, first: int, scale: Scale, tuning: Tuning) -> None:
        self._scale, self._tuning = scale, tuning

    @abstractmethod
    def take(self, sample: int | None) -> None:
        """The next step's sample, or None if it is missing."""

    @abstractmethod
    def line(self) -> tuple[int, int]:
        """The level at the latest step, and the slope."""


class Holt(Tracker):
    """Holt's smoothing with a damped slope."""

    operations = 7

    def __init__(self, first: int, scale: Scale, tuning: Tuning) -> None:
        super().__init__(first, scale, tuning)
        self._level, self._slope = first, 0

    def take(self, sample: int | None) -> None:
        tuning = self._tuning
        self._slope = times(self._slope, tuning.damping)
        self._level += self._slope
        if sample is None:
            return
        surprise = self._scale.short_way(sample - self._level)
        if abs(surprise) > JUMP * self._scale.delta:
            self._level, self._slope = sample, 0
        else:
            correction = times(surprise, tuning.level_gain)
            self._level = sample - surprise + correction  # an angle stays on its sample's turn
            self._slope += times(correction, tuning.slope_gain)

    def line(self) -> tuple[int, int]:
        return self._level, self._slope


class Dbp(Tracker):
    """Derivative-based prediction (Raza and others, 2015), with no time tolerance.

    The line passes through the means of the window's first and last few samples.
    """

    operations = 1

    def __init__(self, first: int, scale: Scale, tuning: Tuning) -> None:
        super().__init__(first, scale, tuning)
        self._window = deque([first] * tuning.window, maxlen=tuning.window)

    def take(self, sample: int | None) -> None:
        self._window.append(self._window[-1] if sample is None else sample)

    def line(self) -> tuple[int, int]:
        window, edge, latest = list(self._window), self._tuning.edge, self._window[-1]
        before, after = (
            sum(self._scale.short_way(each - latest) for each in part) // edge
            for part in (window[:edge], window[-edge:])
        )
        slope = (after - before) // (len(window) - edge)
        return latest + after + slope * (edge - 1) // 2, slope


TRACKERS: dict[Policy, type[Tracker]] = {Policy.TREND: Holt, Policy.DBP: Dbp}


class Trend:
    """A tracker for each channel that has had a sample. A far value counts as missing."""

    def __init__(self, rules: Rules) -> None:
        assert isinstance(rules.geometry, FixedGeometry)
        self._kind, self._tuning = TRACKERS[rules.policy], rules.tuning
        self._scales = rules.geometry.scales
        self._trackers: dict[int, Tracker] = {}
        self.operations = 0

    def take(self, sample: Vector | None) -> None:
        for channel, scale in enumerate(self._scales):
            fine = scale.fine(sample[channel]) if sample else None
            if channel in self._trackers:
                self._trackers[channel].take(fine)
                self.operations += self._kind.operations
            elif fine is not None:
                self._trackers[channel] = self._kind(fine, scale, self._tuning)

    def forget(self) -> None:
        self._trackers.clear()

    def line(self) -> Line:
        levels, slopes = [math.nan] * len(self._scales), [0] * len(self._scales)
        for channel, tracker in self._trackers.items():
            scale, (level, slope) = self._scales[channel], tracker.line()
            if abs(level) < FAR:
                levels[channel] = scale.value(nearest_tick(level))
                slopes[channel] = slope_code(slope, scale)
        return Line(tuple(levels), tuple(slopes))
