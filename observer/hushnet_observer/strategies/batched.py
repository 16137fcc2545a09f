"""Strategies that answer a report with a batch of boxes, and pay for the time that it takes."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

from hushnet_observer.estimators.interface import Belief, Estimator, PlannedBox, Trigger
from hushnet_observer.horizons import LinkCosts
from hushnet_observer.strategies.plan import Downlinked, Occasion, Strategy
from hushnet_protocol.messages import Downlink, Policy

REAL_BATCH_TIME = 2.0  # seconds that a batch may take under the real clock


class Batched(Downlinked, ABC):
    """Takes one of `boxes` a tick, while the sensor listens. Ready ones leave before each step."""

    def __init__(self, occasion: Occasion) -> None:
        super().__init__(occasion)
        horizon = occasion.horizon
        self._boxes = self.boxes(occasion.track.estimator, self.trigger, occasion.track.belief)
        self._complete = horizon.limit == 1
        self._flush_at = math.inf
        if horizon.costs.streams:
            self._flush_at = occasion.schedule.arrival(self.batch) - horizon.costs.round_trip
        self._began = occasion.now
        if not self._complete:  # virtual time must pass for a box, and real time passes by itself
            self.wake_at = occasion.now + horizon.bound_time * occasion.rules.virtual

    @abstractmethod
    def boxes(self, estimator: Estimator, trigger: Trigger, belief: Belief) -> Iterator[PlannedBox]:
        """The batch, each box from the belief after silence in the one before."""

    @property
    def forced_at(self) -> int | None:
        return self.due if self.offered else None

    def opening(self) -> Downlink | None:
        return self.answer(0) if self._complete else None

    def answer(self, offset: int) -> Downlink:
        drafted = len(self._cells)
        part = self._part(offset, drafted, last=self._complete)
        if len(self._cells) == drafted:
            return part
        self._complete, self.wake_at = True, math.inf  # the frame is full
        return self._part(offset, len(self._cells), last=True)

    def tick(self, now: float, listeners: int) -> Downlink | None:
        horizon, rules = self.occasion.horizon, self.occasion.rules
        if not rules.virtual:
            horizon.take_timing(now - self._began if self._cells else None, listeners)
        if box := next(self._boxes, None):
            self._add(box)
        self._complete = box is None or horizon.is_full(len(self._cells))
        if self._complete:
            self.wake_at = math.inf
            return self.answer(self._sent)
        self._began, next_box_at = now, now + horizon.bound_time
        self.wake_at = next_box_at if rules.virtual else now
        if (late_by := next_box_at - self._flush_at) <= 0:
            return None
        self._flush_at += rules.sample_time * (late_by // rules.sample_time + 1)
        return self.answer(self._sent)

    def ended(self, steps: int) -> None:
        self.occasion.horizon.learn(self._sent, steps)


def batched_strategy(name: str, label: str, plan: type[Batched]) -> Strategy:
    return Strategy(
        name,
        label,
        Policy.STREAMED,
        plan,
        idea="The observer predicts a box for each coming sample.",
        has_horizon=True,
        obstacle=_obstacle,
        thinking_time=_thinking_time,
    )


def _obstacle(costs: LinkCosts) -> str | None:
    box_time = costs.bound_time + costs.box_airtime
    if box_time < costs.sample_time:
        return None
    return (
        f"one box takes {box_time:.3g} s to compute and send, and precomputation needs "
        f"less than sample_time = {costs.sample_time:g}; raise that, or lower link.bound_time"
    )


def _thinking_time(costs: LinkCosts, limit: int, virtual: bool) -> float:
    """The longest wait for an answer. A batch's first part leaves within a step."""
    batch = limit * costs.bound_time if virtual else REAL_BATCH_TIME
    return min(batch, costs.sample_time + costs.bound_time)
