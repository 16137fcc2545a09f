"""A `Strategy`, and its `Plan`: what the observer tells a sensor after one report.

A plan starts from the last confirmed belief, and assumes silence from there.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from hushnet_observer.estimators.interface import Belief, PlannedBox
from hushnet_observer.evidence import Evidence
from hushnet_observer.horizons import Horizon, LinkCosts
from hushnet_observer.track import Track
from hushnet_protocol.geometry import Cells, Vector
from hushnet_protocol.messages import Ack, Boxes, Downlink, Policy, Rules


class Schedule(NamedTuple):
    """When a sensor's reports reach the observer."""

    anchor: float  # when a report of step 0 would have arrived
    period: float

    def arrival(self, step: float) -> float:
        return self.anchor + step * self.period

    def step_at(self, now: float) -> int:
        """The latest step of which a report could have arrived by now."""
        return math.floor((now - self.anchor) / self.period)


class Occasion(NamedTuple):
    """All that a plan starts from."""

    track: Track
    rules: Rules
    horizon: Horizon
    schedule: Schedule
    last_sent: Vector
    now: float


class Plan:
    """The observer's half of a strategy, from one report to the next.

    This base offers no boxes, as under `always` and before the first event.
    """

    has_boxes: ClassVar[bool] = False
    answers_at_once: ClassVar[bool] = True  # the answer need not wait for the filter

    def __init__(self, occasion: Occasion) -> None:
        self.occasion = occasion
        self.batch = occasion.track.next_step
        self.wake_at = math.inf
        self._beliefs = [occasion.track.belief]  # after 0, 1, 2, ... silent steps

    @property
    def offered(self) -> int:
        """The number of steps for which the sensor may hold a box."""
        return 0

    @property
    def computed(self) -> int:
        """The number of steps for which `after_silence` is ready."""
        return len(self._beliefs) - 1

    @property
    def forced_at(self) -> int | None:
        """The step after the last box, if the boxes end before the heartbeat."""
        return None

    @property
    def due(self) -> int:
        """The step by which the sensor must report."""
        return self.batch + min(self.offered, self.occasion.rules.max_silence - 1)

    def centre(self, offset: int) -> Vector:
        raise LookupError("this plan has no boxes")

    def after_silence(self, offset: int) -> Belief:
        """The belief if every sample up to and including `offset` lay in its box."""
        while self.computed <= offset:
            silence = Evidence.silent(self.centre(self.computed))
            self._beliefs.append(self.occasion.track.estimator.update(self._beliefs[-1], silence))
        return self._beliefs[offset + 1]

    def opening(self) -> Downlink | None:
        """The answer to the report, unless `tick` is to give it."""
        return self.answer(0)

    def answer(self, offset: int) -> Downlink:
        """The answer to a sensor that asks for its boxes from `offset` on."""
        return Ack(self.batch)

    def tick(self, now: float, listeners: int) -> Downlink | None:
        """Do the work that was due at `wake_at`. `listeners` sensors wait meanwhile."""
        return None

    def ended(self, steps: int) -> None:
        """Note that the next report came, after `steps` steps."""


class OpenEnded(Plan):
    """The sensor works out its own box for every step, up to the heartbeat."""

    has_boxes = True

    @property
    def offered(self) -> int:
        return self.occasion.rules.max_silence


class Downlinked(Plan):
    """The estimator and the trigger place each box, and the observer sends it."""

    has_boxes = True

    def __init__(self, occasion: Occasion) -> None:
        super().__init__(occasion)
        self._cells: list[Cells] = []
        self._sent = 0

    @property
    def offered(self) -> int:
        return self._sent

    def centre(self, offset: int) -> Vector:
        self._compute_to(offset + 1)
        return self.occasion.rules.geometry.centre(self._cells[offset])

    def after_silence(self, offset: int) -> Belief:
        self._compute_to(offset + 1)
        return self._beliefs[offset + 1]

    def _compute_to(self, count: int) -> None:
        track = self.occasion.track
        while len(self._cells) < count:
            self._add(track.estimator.plan_box(self._beliefs[-1], track.trigger))

    def _add(self, box: PlannedBox) -> None:
        self._cells.append(box.cells)
        self._beliefs.append(box.if_silent)

    def _part(self, start: int, end: int, *, last: bool) -> Boxes:
        self._sent = max(self._sent, end)
        return Boxes(self.batch, min(start, end), last, tuple(self._cells[start:end]))


@dataclass(frozen=True)
class Strategy:
    name: str  # in scenarios and summaries
    label: str  # for people
    policy: Policy  # what the sensor does
    plan: type[Plan]
    idea: str = "Each sample is compared with a box that both ends know."  # heads the live page
    # An open-loop strategy needs no forecast, so `trigger.rule` names it, and not `link.strategy`.
    open_loop: bool = False
    has_horizon: bool = False
    speaks_first: bool = False  # it sends unasked, which receive windows do not allow
    # Why the strategy cannot keep up on this link, and after "; " the remedy.
    obstacle: Callable[[LinkCosts], str | None] = lambda costs: None
    # Seconds that the sensor's time-out must allow for computing, given the largest n̂ and
    # whether the clock is virtual.
    thinking_time: Callable[[LinkCosts, int, bool], float] = lambda costs, limit, virtual: 0.0
