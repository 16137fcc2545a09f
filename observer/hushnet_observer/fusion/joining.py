"""The steps that a fused sensor is told to start at, so that it samples along with the others."""

import math
import statistics
from collections.abc import Sequence

from hushnet_observer.fusion.feed import SensorFeed
from hushnet_observer.serving.checks import MAX_JUMP
from hushnet_observer.serving.joining import Joining
from hushnet_observer.strategies.plan import Schedule
from hushnet_protocol.messages import Report


class FusedJoining(Joining):
    """Under the real clock, every welcome has the step that is nearest to the others' by then.

    An earlier one may only be slow, so no step is given up until the first report shows which came.
    """

    def __init__(self, feed: SensorFeed, *, virtual: bool) -> None:
        super().__init__(feed, feed.clock)
        self._feed, self._shared, self._virtual = feed, feed.shared, virtual
        self._period = feed.shared.waiting.period
        self._is_new = not feed.next_step
        # Each welcome rounds to a step, so the next must not go by the one before.
        self._own_epoch = feed.clock.likely_epoch

    def start(self, known: Schedule | None, now: float) -> tuple[int, int]:
        feed, resume = self._feed, self._first_open()
        feed.has_ended, feed.shift = False, 0.0
        if self._virtual:
            # Its clock went on from its ledger, which stood still while the sensor was down.
            if resume or feed.token >= 0:
                feed.shift = resume * self._period - now
            feed.skip_to(resume, now)
            return super().start(known, now)
        self._is_new, self._own_epoch = not feed.next_step, self.clock.likely_epoch
        resume, present = self.repeat(known, now)
        feed.skip_to(resume, now)
        return resume, present

    def repeat(self, known: Schedule | None, now: float) -> tuple[int, int]:
        """With no other to follow, a file is taken up where it stopped, as for one sensor alone."""
        if self._virtual:
            return super().repeat(known, now)
        resume = present = self._first_open()
        if epochs := self._others_epochs(now, ended=False):
            resume = present = self._nearest(middle_of(epochs, self._period), resume, now)
        elif known and self._own_epoch is not None and not self._is_new:
            present = self._nearest(self._own_epoch, resume, now)
        elif epochs := self._others_epochs(now, ended=True):  # a live sensor has missed their steps
            present = self._nearest(middle_of(epochs, self._period), resume, now)
        self.clock.start(resume, present, now)
        return resume, present

    def expect(self, first: int, now: float) -> None:
        if not self.clock.epochs and first <= self.clock.resume:
            self._feed.skip_to(first, now)

    def reported(self, reports: Sequence[Report], newest: int, now: float) -> None:
        now += self._feed.shift
        self._shared.advance(now, virtual=self._virtual)
        super().reported(reports, newest, now)
        self._feed.is_counted_late = False

    def _first_open(self) -> int:
        """A sensor that steps have become final without could not catch up."""
        shared, step = self._shared, self._feed.next_step
        return shared.lead if step < shared.next_step else step

    def _nearest(self, epoch: float, least: int, now: float) -> int:
        return min(max(least, math.floor((now - epoch) / self._period + 0.5)), least + MAX_JUMP)

    def _others_epochs(self, now: float, *, ended: bool) -> list[float]:
        """They may have slept through a restart. Only a new sensor follows a long silent one."""
        longest = math.inf if self._is_new else self._shared.waiting.longest
        return [
            epoch
            for each in self._shared.feeds.values()
            if each is not self._feed and each.has_ended == ended
            if (epoch := each.clock.likely_epoch) is not None
            if now <= epoch + each.next_step * self._period + longest
        ]


def middle_of(epochs: Sequence[float], period: float) -> float:
    """Sensors that each join within half a period of this stay within a period of each other.

    If they are further apart already, one of them is off, and must not draw the next along.
    """
    first, last = min(epochs), max(epochs)
    return (first + last) / 2 if last - first <= period else statistics.median(epochs)
