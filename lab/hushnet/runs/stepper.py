"""The work behind `hushnet.Filter`: from a caller's numbers to evidence, and back."""

import functools
import itertools
import math
import numbers
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from hushnet.errors import InputError
from hushnet.runs.replay import exact_centre
from hushnet.scenario.experiment import SENSOR, Experiment
from hushnet.scenario.files import Overrides, ScenarioLike
from hushnet.scenario.geometry import SMALLEST_DELTA
from hushnet.scenario.own_code import model_errors
from hushnet.scenario.source import with_own
from hushnet_observer.estimators.interface import Estimator, Forecast
from hushnet_observer.estimators.registry import make_estimator
from hushnet_observer.evidence import Evidence, Status
from hushnet_observer.horizons import FirstTrigger
from hushnet_observer.state_space import Array
from hushnet_protocol.geometry import Geometry, Vector
from hushnet_protocol.limits import MAX_SPAN
from hushnet_protocol.messages import WITH_LINE, Policy


class Stepper:
    def __init__(self, scenario: ScenarioLike, overrides: Overrides | None, model: object) -> None:
        own = with_own(overrides, None, None, model)
        self._experiment = experiment = Experiment.load(scenario, own, read_source=False)
        for text in experiment.warnings:
            warnings.warn(text, RuntimeWarning, stacklevel=3)
        self.estimator = experiment.estimator(SENSOR, on_wire=False)
        self.belief = self.estimator.prior()
        self._last_sent: Vector | None = None
        self._for_widths = functools.lru_cache(8)(self._new_estimator)

    def update(self, value: Any, box: Any) -> None:
        estimator, sample, centre = self.estimator, None, None
        if value is not None:
            sample = self._vector("value", value)
        if box is not None:
            estimator, centre = self._read_box(box)
        if sample and all(map(math.isnan, sample)):
            sample = None
        status = Status.EVENT if sample else Status.SILENT if centre else Status.MISSING
        with model_errors():
            self.belief = estimator.update(self.belief, Evidence(status, sample, centre))
        if sample and not any(map(math.isnan, sample)):
            self._last_sent = sample

    def forecast(self) -> Forecast:
        with model_errors():
            return self.estimator.forecast(self.belief)

    def particles(self) -> tuple[Array, Array]:
        if math.isnan(self.belief.mean[0]):
            raise InputError("this model starts from its first sample; give update() one first")
        return self.estimator.particles(self.belief)

    def next_boxes(self, count: object) -> list[tuple[int, Array, Array, float]]:
        experiment, horizon = self._experiment, self._experiment.link.horizon()
        if not experiment.strategy.plan.has_boxes:
            raise InputError(
                f"{experiment.strategy.name} has no boxes; choose another trigger.rule, "
                "and a trigger.delta above 0"
            )
        if count is None:
            most = horizon.limit - 1
        elif isinstance(count, numbers.Integral) and 0 <= int(count) <= MAX_SPAN:
            most = int(count)
        else:
            raise InputError(f"`count` cannot be {count!r}; give a whole number up to {MAX_SPAN:,}")
        boxes, first_trigger, delta = [], FirstTrigger(), np.array(experiment.geometry.delta)
        with model_errors():
            for step, centre, probability in itertools.islice(self._boxes(), most):
                first_trigger.extend(probability)
                if count is None and horizon.stops(first_trigger):
                    break
                boxes.append((step, centre - delta, centre + delta, probability))
        return boxes

    def _boxes(self) -> Iterator[tuple[int, Vector, float]]:
        estimator, belief, geometry = self.estimator, self.belief, self.estimator.geometry
        if self._experiment.strategy.policy in WITH_LINE:
            raise InputError("these boxes come from the sensor's own samples; use hushnet.run")
        holds = self._experiment.strategy.policy is Policy.LAST_SENT
        if not self._last_sent and (holds or math.isnan(belief.mean[0])):
            raise InputError("there are no boxes before the first sample; give update() one first")
        while True:
            if holds and self._last_sent:
                centre = geometry.weigh(self._last_sent)
                forecast = estimator.forecast(belief)
                probability, belief = estimator.assume_silence(belief, forecast, centre)
            else:
                cells, probability, belief = estimator.plan_box(belief, self._experiment.trigger)
                centre = geometry.centre(cells)
            yield belief.step, centre, probability

    def _read_box(self, box: Any) -> tuple[Estimator, Vector | None]:
        """The box's centre, and an estimator for boxes of its size. All of those share beliefs."""
        try:
            low, high = (np.array(self._vector("box", edge)) for edge in box)
        except (TypeError, ValueError) as error:
            raise InputError(
                str(error) if isinstance(error, InputError) else "`box` must be a pair (low, high)"
            ) from None
        geometry, widths = self.estimator.geometry, high / 2 - low / 2
        if (unknown := np.isnan(widths)).all():
            return self.estimator, None
        if (widths < SMALLEST_DELTA).any():
            raise InputError("`box` must have each low edge below its high edge")
        rounding = 4 * np.spacing(np.maximum(abs(low), abs(high)))
        if (unknown | (abs(widths - geometry.delta) <= rounding)).all() and all(geometry.delta):
            if not unknown.any():
                edges = low.tolist(), high.tolist()
                return self.estimator, exact_centre(geometry, *edges, self._last_sent)
            estimator = self.estimator
        else:
            estimator = self._for_widths(tuple(np.where(unknown, 1.0, widths).tolist()))
        return estimator, tuple((low / 2 + high / 2).tolist())

    def _new_estimator(self, delta: Vector) -> Estimator:
        usual = self.estimator
        # A box is kept as a centre and a half-width, which must resolve the noise at either edge.
        if 100 * math.ulp(max(delta)) > math.sqrt(usual.model.R.diagonal().max()):
            raise InputError(
                "`box` is so wide that rounding loses its edges; bring the far one nearer, "
                "or give NaN for a channel of which nothing is known"
            )
        geometry = Geometry.of(delta, usual.geometry.wrap, usual.geometry.weights)
        with model_errors():
            return make_estimator(usual.model, usual.settings, geometry, usual.key)

    def _vector(self, name: str, given: Any) -> Vector:
        channels = self.estimator.geometry.channels
        try:
            values = np.ravel(given)
        except ValueError:  # rows of different lengths
            values = np.empty(0)
        if values.dtype.kind not in "fiub" or len(values) != channels or np.isinf(values).any():
            raise InputError(
                f"`{name}` needs {channels} finite number(s), one for each channel, "
                "or NaN for one that is unknown"
            )
        return tuple(values.astype(float).tolist())
