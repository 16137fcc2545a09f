"""When a sensor took each sample, by the observer's wall clock. A sensor sends only step numbers.

A message cannot arrive before its newest sample was taken, so it marks the latest time that this
step can have. Retries and outages only make marks later. The samples therefore lie on the line that
runs under the recent marks, and that line's slope is the sensor's true period.
"""

import math
from typing import Any, NamedTuple

from hushnet_observer.serving.checks import CLOCK_ERROR
from hushnet_observer.serving.lateness import DRIFT

MARKS = 8  # few enough to follow an oscillator through a day's temperatures
SPELL = 30.0  # seconds that share one mark, so that jitter is not taken for a slope


class Mark(NamedTuple):
    step: int
    time: float  # seconds since 1970


class Timeline:
    def __init__(self, period: float, transit: float) -> None:
        """`transit` is the time from a sample to the arrival of its report, by the scenario."""
        self._nominal = self._period = period
        self._transit = transit
        self._marks: list[Mark] = []
        self._base = Mark(0, math.nan)  # the line runs through this
        self._floor = Mark(0, -math.inf)  # the last step that was dated by an earlier line
        self._least_period = 0.0  # by which later steps follow the floor
        self._skew: float | None = None

    @property
    def is_marked(self) -> bool:
        return bool(self._marks)

    def time_of(self, step: int) -> float:
        on_line = self._base.time + (step - self._base.step) * self._period
        return max(on_line, self._floor.time + (step - self._floor.step) * self._least_period)

    def follow_wall_clock(self, skew: float) -> None:
        """`skew` is the wall clock less the clock of each `now`. It jumps if the time is set."""
        if self._skew is None:
            self._skew = skew
        elif abs(jump := skew - self._skew) > 0.01:
            marks = [self._base, self._floor, *self._marks]
            self._base, self._floor, *self._marks = (Mark(k, t + jump) for k, t in marks)
            self._skew = skew

    def start(self, first: int, present: int, now: float) -> None:
        """The sensor has started, so its earlier timing says nothing. `first` has no date yet."""
        self._keep_order_from(first)
        self._marks, self._period = [], self._nominal
        self._base = Mark(present, now + (self._skew or 0.0))

    def note(self, first: int, newest: int, now: float) -> None:
        """Steps from `first` on are reported, by a sensor that had taken step `newest`."""
        now += self._skew or 0.0
        if not self._marks and now >= self._base.time:  # the link may be faster than its scenario
            self._transit = min(self._transit, now - self._base.time)
        self._keep_order_from(first)
        mark = Mark(newest, now - self._transit)
        self._add(mark)
        self._period = self._slope()
        self._base = Mark(newest, min(self._latest(newest, each) for each in [*self._marks, mark]))
        room = (self._base.time - self._floor.time) / max(newest - self._floor.step, 1)
        self._least_period = min(max(room, 0.0), self._period) / 2

    def state(self) -> dict[str, Any]:
        lines = {"period": self._period, "least_period": self._least_period}
        return lines | {"transit": self._transit, "marks": [self._base, self._floor, *self._marks]}

    def load(self, state: dict[str, Any]) -> None:
        self._period, self._least_period = state["period"], state["least_period"]
        self._transit = state["transit"]
        self._base, self._floor, *self._marks = (Mark(*each) for each in state["marks"])

    def _keep_order_from(self, first: int) -> None:
        if self._marks:
            self._floor = Mark(first - 1, self.time_of(first - 1))

    def _latest(self, step: int, mark: Mark) -> float:
        """The latest time that `step` can have, going by this mark."""
        steps = step - mark.step
        return mark.time + steps * self._period + abs(steps) * self._nominal * DRIFT

    def _add(self, new: Mark) -> None:
        marks, shortest = self._marks, (1 - CLOCK_ERROR) * self._nominal
        if marks and new.step <= marks[-1].step:
            return
        # No clock runs this fast, so the earlier message was late, as those of a backlog are.
        while marks and new.time - marks[-1].time < (new.step - marks[-1].step) * shortest:
            marks.pop()
        if not marks or self._spell_of(new) > self._spell_of(marks[-1]):
            marks.append(new)
            del marks[:-MARKS]
        elif new.time <= self._latest(new.step, marks[-1]):
            marks[-1] = new

    def _spell_of(self, mark: Mark) -> float:
        return mark.step * self._nominal // SPELL

    def _slope(self) -> float:
        """That of the marks' lower convex hull, at their middle. Of two, one may just be late."""
        if len(self._marks) < 3:
            return self._nominal
        half = len(self._marks) // 2
        older, newer = self._marks[:half], self._marks[half:]
        return max(min((b.time - a.time) / (b.step - a.step) for b in newer) for a in older)
