"""One state's estimate from several sensors, each of which confirms steps in its own time.

A step is open from when the first sensor confirms it, and final once all have, or once the wait for
the others has run out. Beliefs at open steps assume that a sensor which has not reported lay in the
boxes that it holds. They serve to place new boxes, and are filtered again from wherever a report
proves the assumption wrong. A final belief rests on confirmed evidence alone.
"""

import itertools
import math
from collections import deque
from typing import TYPE_CHECKING, NamedTuple

from hushnet_observer.estimators.interface import Belief, Estimator
from hushnet_observer.evidence import Evidence
from hushnet_observer.fusion.layout import ChannelLayout
from hushnet_observer.track import Estimate

if TYPE_CHECKING:
    from hushnet_observer.fusion.feed import SensorFeed

Said = tuple[Evidence, ...]  # at one step, by each sensor
BACKLOG = 1024  # steps that may be open besides, as when sensors catch up after an outage
RECONNECTING = 10.0  # real seconds that a sensor may need to find a restarted observer


class WaitLimits(NamedTuple):
    """How long the final rows wait for a sensor."""

    period: float
    max_wait: float  # seconds, from when its report is due
    span: int  # the most steps that can pass between two of its reports
    for_heartbeat: bool = False  # its samples have gaps, which put off a forced event

    @property
    def longest(self) -> float:
        """The seconds by which a silent sensor can delay a final row."""
        return self.span * self.period + self.max_wait

    @property
    def most_open(self) -> int:
        """Steps. It leaves room for a restart of the observer in the middle of a wait."""
        return 4 * math.ceil(self.longest / self.period) + BACKLOG


class Fused(NamedTuple):
    """A step's estimate, and what each sensor gave to it."""

    said: Said
    estimate: Estimate


class SharedTrack:
    def __init__(
        self,
        estimator: Estimator,
        layout: ChannelLayout,
        waiting: WaitLimits,
        saved: bytes | None = None,
    ) -> None:
        self.estimator, self.layout, self.waiting = estimator, layout, waiting
        self.belief = estimator.prior() if saved is None else estimator.restore(saved)
        self.next_step = self.belief.step + 1  # the first that is not final
        self.feeds: dict[str, SensorFeed] = {}  # in the layout's order
        self.final: list[Fused] = []  # not taken yet
        self.now = -math.inf
        self._opened_at: deque[float] = deque()  # for each open step
        self._provisional: deque[Fused] = deque()  # for the first open steps
        self._checked_to = self.next_step  # before it, those agree with every report
        self._restarted, self._patient_until = saved is not None, -math.inf

    @property
    def lead(self) -> int:
        """The first step that no sensor has confirmed."""
        return self.next_step + len(self._opened_at)

    def advance(self, now: float, *, virtual: bool) -> None:
        """Let time pass, and so end the waits that have run out."""
        if self._restarted:
            # A sensor may hold acknowledged reports that the checkpoint lacks. It learns of that
            # only when it next reports.
            self._restarted = False
            self._patient_until = now + self.waiting.longest + RECONNECTING * (not virtual)
        self.now = max(self.now, now)
        self.settle()

    def open_to(self, end: int, changed: int) -> None:
        """A sensor has confirmed the steps from `changed` to before `end`."""
        self._checked_to = min(self._checked_to, max(changed, self.next_step))
        self._opened_at.extend([self.now] * (end - self.lead))

    def settle(self, *, waits: bool = True) -> None:
        """Make every step final that can be. Unless it `waits`, that is every open one."""
        while self._opened_at:
            absent = [each for each in self.feeds.values() if each.next_step <= self.next_step]
            has_room = len(self._opened_at) <= self.waiting.most_open
            if waits and has_room and any(map(self._is_awaited, absent)):
                return
            self._make_final()

    def take_final(self) -> list[Fused]:
        final, self.final = self.final, []
        return final

    def expected(self, step: int) -> Said:
        """What each sensor has said of a step, or else is assumed to say."""
        return tuple([feed.expected(step) for feed in self.feeds.values()])

    def belief_at(self, step: int) -> Belief:
        """At an open step, or at the last final one."""
        known = self._provisional
        for each in range(self._checked_to, step + 1):
            index, said = each - self.next_step, self.expected(each)
            if index < len(known) and known[index].said == said:
                continue
            while len(known) > index:
                known.pop()
            known.append(self.after(known[-1].estimate.belief if known else self.belief, said))
        self._checked_to = max(self._checked_to, step + 1)
        return (
            known[step - self.next_step].estimate.belief if step >= self.next_step else self.belief
        )

    def as_expected(self) -> list[Fused]:
        """The first open steps, as far as their beliefs are at hand. This filters nothing."""
        steps = enumerate(self._provisional, self.next_step)
        sound = itertools.takewhile(lambda each: each[1].said == self.expected(each[0]), steps)
        return [fused for _, fused in sound]

    def after(self, belief: Belief, said: Said) -> Fused:
        evidence = self.layout.merged(said)
        return Fused(said, Estimate(evidence, self.estimator.update(belief, evidence)))

    def _is_awaited(self, feed: "SensorFeed") -> bool:
        if feed.has_ended:
            return False
        # The wait starts at the step where its report is due. A step was sampled no later than it
        # was opened, so each open step up to that one gives a bound on the time.
        ahead, opened_at = max(feed.due - self.next_step, 0), self._opened_at
        nearest = min(ahead, len(opened_at) - 1)
        due_at = min(opened_at[i] + (ahead - i) * self.waiting.period for i in (0, nearest))
        return self.now <= max(due_at + self.waiting.max_wait, self._patient_until)

    def _make_final(self) -> None:
        known = self._provisional
        said = tuple(feed.final_word() for feed in self.feeds.values())
        if known and known[0].said == said:
            fused = known.popleft()
        else:
            fused, self._checked_to = self.after(self.belief, said), self.next_step
            known.clear()
        self.belief = fused.estimate.belief
        self.final.append(fused)
        self._opened_at.popleft()
        self.next_step += 1
        self._checked_to = max(self._checked_to, self.next_step)
