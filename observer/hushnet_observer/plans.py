"""What the observer tells a sensor after each report: one class for each strategy.

A plan starts from the last confirmed belief and assumes silence from there. Its boxes depend on
that belief alone, so a plan that is made again after a restart gives the very same boxes.
"""

import math
from dataclasses import dataclass

from hushnet_observer.estimator import Belief, Estimator
from hushnet_observer.horizons import FirstTrigger, Horizon
from hushnet_protocol.formats.packing import single
from hushnet_protocol.geometry import Cells, Matrix, Vector
from hushnet_protocol.messages import Ack, Boxes, Downlink, Policy, Predictor, Rules
from hushnet_protocol.predictor import Prediction

SMOOTHING = 0.02  # of the measured time per box


@dataclass
class Context:
    """What all the plans of one sensor share."""

    estimator: Estimator
    rules: Rules
    horizon: Horizon
    streams: bool
    bound_time: float  # stated under the virtual clock, measured under the real one
    listeners: int = 1  # sensors that wait while a box is computed: this one, and those queued
    anchor: float = 0.0  # when a report of step 0 would have arrived

    def arrival(self, step: float) -> float:
        return self.anchor + step * self.rules.sample_time


class Plan:
    """This base offers no boxes, as under `always` and before the first event."""

    # With nothing to compute, the answer need not wait for the filter.
    answers_at_once = True

    def __init__(self, context: Context, belief: Belief, last_sent: Vector, now: float) -> None:
        self.batch = belief.step + 1
        self.wake_at = math.inf
        self._context = context
        self._last_sent = last_sent
        self._beliefs = [belief]  # after 0, 1, 2, ... silent steps

    @property
    def offered(self) -> int:
        """The number of steps for which the sensor may hold a box."""
        return 0

    @property
    def computed(self) -> int:
        """The number of steps for which `after_silence` is ready."""
        return len(self._beliefs) - 1

    @property
    def due(self) -> int:
        """The step by which the sensor must report."""
        return self.batch + min(self.offered, self._context.rules.max_silence - 1)

    def centre(self, offset: int) -> Vector:
        raise LookupError("this plan has no boxes")

    def after_silence(self, offset: int) -> Belief:
        """The belief if every sample up to and including `offset` lay in its box."""
        while len(self._beliefs) <= offset + 1:
            centre = self.centre(len(self._beliefs) - 1)
            self._beliefs.append(self._context.estimator.after_silence(self._beliefs[-1], centre))
        return self._beliefs[offset + 1]

    def opening(self) -> Downlink | None:
        """The answer to the report, unless `tick` is to give it."""
        return self.answer(0)

    def answer(self, offset: int) -> Downlink:
        """For a sensor that asks again."""
        return Ack(self.batch)

    def tick(self, now: float) -> Downlink | None:
        """Do the piece of work that was due at `wake_at`."""
        return None

    def ended(self, steps: int) -> None:
        """The next report came, after so many steps."""


class OpenEnded(Plan):
    """A plan with a box for every step, up to the heartbeat."""

    @property
    def offered(self) -> int:
        return self._context.rules.max_silence


class SendOnDelta(OpenEnded):
    def centre(self, offset: int) -> Vector:
        return self._context.rules.geometry.weigh(self._last_sent)


class LocalPredictor(OpenEnded):
    answers_at_once = False

    def __init__(self, context: Context, belief: Belief, last_sent: Vector, now: float) -> None:
        super().__init__(context, belief, last_sent, now)
        geometry = context.rules.geometry
        exact = Predictor(self.batch, *context.estimator.affine_predictor(belief))
        short = _in_single_precision(exact)
        ours, theirs = Prediction(exact, geometry), Prediction(short, geometry)
        harmless = all(
            abs(a - b) <= 1.5 * grid
            for offset in (0, 1)
            for a, b, grid in zip(
                ours.centre(offset), theirs.centre(offset), geometry.grid, strict=True
            )
        )
        self._predictor, self._mirror = (short, theirs) if harmless else (exact, ours)

    def centre(self, offset: int) -> Vector:
        return self._mirror.centre(offset)

    def answer(self, offset: int) -> Downlink:
        return self._predictor


def _in_single_precision(rule: Predictor) -> Predictor:
    def vector(values: Vector) -> Vector:
        return tuple(map(single, values))

    def matrix(rows: Matrix) -> Matrix:
        return tuple(map(vector, rows))

    state, b, d = vector(rule.state), vector(rule.b), vector(rule.d)
    return Predictor(rule.batch, state, matrix(rule.A), b, matrix(rule.C), d)


class Computed(Plan):
    """A plan whose boxes come from the particle filter."""

    def __init__(self, context: Context, belief: Belief, last_sent: Vector, now: float) -> None:
        super().__init__(context, belief, last_sent, now)
        self.forecast = FirstTrigger()
        self._cells: list[Cells] = []
        self._sent = 0
        self._complete = False

    @property
    def offered(self) -> int:
        return self._sent

    def centre(self, offset: int) -> Vector:
        self._compute_to(offset + 1)
        return self._context.rules.geometry.centre(self._cells[offset])

    def after_silence(self, offset: int) -> Belief:
        self._compute_to(offset + 1)
        return self._beliefs[offset + 1]

    def _compute_to(self, count: int) -> None:
        while len(self._cells) < count:
            cells, probability, if_silent = self._context.estimator.plan(self._beliefs[-1])
            self._cells.append(cells)
            self._beliefs.append(if_silent)
            self.forecast.extend(probability)

    def _bounds(self, start: int, end: int) -> Boxes:
        self._sent = max(self._sent, end)
        return Boxes(self.batch, min(start, end), self._complete, tuple(self._cells[start:end]))


class PeriodicDownlink(Computed):
    """One box a step, sent half a period ahead so that it is there when the radio wakes."""

    def __init__(self, context: Context, belief: Belief, last_sent: Vector, now: float) -> None:
        super().__init__(context, belief, last_sent, now)
        self._schedule(0)

    @property
    def due(self) -> int:
        return self.batch + self._context.rules.max_silence - 1

    def opening(self) -> Downlink | None:
        return Ack(self.batch)

    def answer(self, offset: int) -> Downlink:
        offset = min(offset, self._context.rules.max_silence - 1)
        self._compute_to(offset + 1)
        self._schedule(max(self._sent, offset + 1))
        return self._bounds(offset, max(self._sent, offset + 1))

    def tick(self, now: float) -> Downlink | None:
        return self.answer(self._sent)

    def _schedule(self, offset: int) -> None:
        context = self._context
        ahead = context.arrival(self.batch + offset - 0.5) - context.horizon.costs.round_trip / 2
        self.wake_at = ahead if offset < context.rules.max_silence else math.inf


class Precompute(Computed):
    """Boxes up to the horizon, one a tick. The finished ones go out before each step."""

    answers_at_once = False

    def __init__(self, context: Context, belief: Belief, last_sent: Vector, now: float) -> None:
        super().__init__(context, belief, last_sent, now)
        self._finished = 0
        self._complete = context.horizon.limit == 1
        self._flush_at = math.inf
        if context.streams:
            self._flush_at = context.arrival(self.batch) - context.horizon.costs.round_trip
        self._began = now
        if not self._complete:
            self._continue(now)

    def opening(self) -> Downlink | None:
        return self.answer(0) if self._complete else None

    def answer(self, offset: int) -> Downlink:
        return self._bounds(offset, self._finished)

    def tick(self, now: float) -> Downlink | None:
        context = self._context
        if not context.rules.virtual and self._finished:
            context.bound_time += SMOOTHING * (now - self._began - context.bound_time)
        self._compute_to(self._finished + 1)
        self._complete = context.horizon.stops(
            self.forecast, context.bound_time * context.listeners
        )
        if not self._complete:
            self._finished += 1
            self._complete = self._finished + 1 >= context.horizon.limit
        if self._complete:
            self.wake_at = math.inf
            return self.answer(self._sent)
        self._continue(now)
        if now + context.bound_time <= self._flush_at:
            return None
        period = context.rules.sample_time
        self._flush_at += period * ((now + context.bound_time - self._flush_at) // period + 1)
        return self.answer(self._sent)

    def ended(self, steps: int) -> None:
        self._context.horizon.learn(self._sent, steps, self._context.bound_time)

    def _continue(self, now: float) -> None:
        self._began = now
        self.wake_at = now + self._context.bound_time * self._context.rules.virtual


PLANS: dict[Policy, type[Plan]] = {
    Policy.ALWAYS: Plan,
    Policy.SEND_ON_DELTA: SendOnDelta,
    Policy.PRECOMPUTE: Precompute,
    Policy.PERIODIC_DOWNLINK: PeriodicDownlink,
    Policy.LOCAL_PREDICTOR: LocalPredictor,
}
