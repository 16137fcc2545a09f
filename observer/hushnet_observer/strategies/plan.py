"""A `Strategy`, and its `Plan`: what the observer tells a sensor after one report.

A plan starts from the last confirmed belief, and assumes silence from there.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

from numpy.typing import ArrayLike

from hushnet_observer.estimators.interface import Belief, Forecast, PlannedBox
from hushnet_observer.evidence import SILENT, Evidence
from hushnet_observer.horizons import Horizon, LinkCosts
from hushnet_observer.track import Track
from hushnet_protocol.geometry import Cells, Vector
from hushnet_protocol.messages import Ack, Boxes, Downlink, Line, Policy, Predictor, Rules


@dataclass(slots=True)
class Schedule:
    """When a sensor's reports reach the observer."""

    anchor: float  # when a report of step 0 would have arrived
    period: float

    def arrival(self, step: float) -> float:
        return self.anchor + step * self.period

    def step_at(self, now: float) -> int:
        """The latest step of which a report could have arrived by now."""
        return math.floor((now - self.anchor) / self.period)


@dataclass(slots=True)
class Occasion:
    """All that a plan starts from."""

    track: Track
    rules: Rules
    horizon: Horizon
    schedule: Schedule
    last_sent: Vector
    now: float
    sent_before: Sequence[Boxes | Predictor] = ()  # for this batch, before the observer restarted
    line: Line | None = None  # that the sensor sent last


class Plan:
    """The observer's half of a strategy, from one report to the next.

    This base offers no boxes, as under `always` and before the first event.
    """

    has_boxes: ClassVar[bool] = False
    sends_boxes: ClassVar[bool] = False  # so they must be journalled, to be known after a restart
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
    def placed(self) -> int:
        """The number of offered steps for which `silence` needs no filtering."""
        return self.offered

    @property
    def forced_at(self) -> int | None:
        """The step after the last box, if the boxes end before the heartbeat."""
        return None

    @property
    def due(self) -> int:
        """The step by which the sensor must report."""
        rules = self.occasion.rules
        return self.batch + min(self.offered, rules.max_silence - 1) + rules.delay

    def centre(self, offset: int) -> Vector:
        raise LookupError("this plan has no boxes")

    def silence(self, offset: int) -> Evidence:
        """What it says if the sample at `offset` is not sent."""
        return Evidence(SILENT, None, self.centre(offset))

    def after_silence(self, offset: int) -> Belief:
        """The belief if no sample up to and including `offset` was sent."""
        while (computed := len(self._beliefs) - 1) <= offset:
            silence = self.silence(computed)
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

    def stride(self, now: float, listeners: int, until: float) -> tuple[float, Downlink | None]:
        """A tick, and a few more that are due by `until`. Returns the last's time and message."""
        left = self.occasion.track.stride
        while not (message := self.tick(now, listeners)) and (left := left - 1):
            if self.wake_at > until or self.wake_at == math.inf:
                break
            if self.wake_at > now:
                now = self.wake_at
        return now, message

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

    has_boxes = sends_boxes = True
    answers_at_once = False

    def __init__(self, occasion: Occasion) -> None:
        super().__init__(occasion)
        self._cells: list[Cells] = []
        self._sent = 0
        self._newest: Boxes | None = None  # the latest message with boxes that were new
        # Whether the beliefs that come with the boxes hold. A wire's own grid or shape moves them.
        self._as_drafted = occasion.track.estimator.geometry.grid == occasion.rules.geometry.grid
        self._held = {  # by the sensor since before a restart, at each step
            part.batch + offset: cells
            for part in occasion.sent_before
            if isinstance(part, Boxes)
            for offset, cells in enumerate(part.cells, part.offset)
        }
        self._held_count = max(self._held) + 1 - self.batch if self._held else 0
        self.trigger = self._as_held if self._held else occasion.track.trigger

    @property
    def offered(self) -> int:
        return max(self._sent, self._held_count)

    @property
    def placed(self) -> int:
        return min(self.offered, len(self._cells))

    def centre(self, offset: int) -> Vector:
        if offset >= len(self._cells):
            self._compute_to(offset + 1)
        return self.occasion.rules.geometry.centre(self._cells[offset])

    def after_silence(self, offset: int) -> Belief:
        if offset + 1 < len(self._beliefs):
            return self._beliefs[offset + 1]
        self._compute_to(offset + 1)
        return super().after_silence(offset)

    def _compute_to(self, count: int) -> None:
        while len(self._cells) < count:
            before = super().after_silence(len(self._cells) - 1)
            self._add(self.occasion.track.estimator.plan_box(before, self.trigger))

    def _as_held(self, forecast: Forecast) -> ArrayLike:
        """Another processor may place a box otherwise, and the sensor's own is what counts."""
        if cells := self._held.get(forecast.step):
            return self.occasion.rules.geometry.centre(cells)
        return self.occasion.track.trigger(forecast)

    def _add(self, box: PlannedBox) -> None:
        cells = box.cells
        if self._as_drafted:
            self._beliefs.append(box.if_silent)
        else:
            ours, theirs = self.occasion.track.estimator.geometry, self.occasion.rules.geometry
            cells = self._held.get(box.if_silent.step) or theirs.cells(ours.centre(cells))
        self._cells.append(cells)

    def _part(self, start: int, end: int, *, last: bool) -> Boxes:
        """The boxes from `start` on, as far as they fit a message."""
        codec, newest, fixed = self.occasion.horizon.costs.codec, self._newest, self.offered
        if end > fixed:
            newest = self._newest = self._shape(fixed, end)
            end = fixed + len(newest.cells)
        self._sent = max(self._sent, end)
        # The newest message is known to fit, and a whole curve is shorter than a part of it.
        is_asked = newest and (newest.offset == start or (newest.knots and newest.offset < start))
        if newest and is_asked and start < end == newest.offset + len(newest.cells):
            return Boxes(self.batch, newest.offset, last, newest.cells, newest.knots)
        return codec.cut(Boxes(self.batch, min(start, end), last, tuple(self._cells[start:end])))

    def _shape(self, start: int, end: int) -> Boxes:
        """Let the wire move boxes that were never sent. The filter then follows the moved ones."""
        horizon, draft = self.occasion.horizon, tuple(self._cells[start:end])
        boxes = horizon.costs.codec.shaped(Boxes(self.batch, start, False, draft))
        if boxes.cells != draft:
            self._cells[start:] = boxes.cells
            del self._beliefs[start + 1 :]
            self._as_drafted = False
        horizon.weigh(boxes)
        return boxes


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
    skips: bool = False  # it sends by the clock, every `trigger.every` steps
    speaks_first: bool = False  # it sends unasked, which receive windows do not allow
    keys: tuple[str, ...] = ()  # those of [trigger] that only this strategy reads
    # Why the strategy cannot keep up on this link, and after "; " the remedy.
    obstacle: Callable[[LinkCosts], str | None] = lambda costs: None
    # Seconds that the sensor's time-out must allow for computing, given the largest n̂ and
    # whether the clock is virtual.
    thinking_time: Callable[[LinkCosts, int, bool], float] = lambda costs, limit, virtual: 0.0
