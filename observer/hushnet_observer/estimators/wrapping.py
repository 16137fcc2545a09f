"""Estimators that change what another one is told, and leave the rest to it."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hushnet_observer.estimators.interface import (
    Belief,
    Demand,
    DensityEstimate,
    Estimator,
    Forecast,
    PlannedBox,
    Smoother,
    Trigger,
)
from hushnet_observer.evidence import NO_SAMPLE, Evidence
from hushnet_observer.state_space import Array, Model
from hushnet_protocol.geometry import Vector, has_nan


class Wrapping(Estimator):
    def __init__(self, inner: Estimator) -> None:
        super().__init__(inner.model, inner.settings, inner.geometry, inner.key)
        self._inner = inner

    def plan_box(self, belief: Belief, trigger: Trigger) -> PlannedBox:
        return self._inner.plan_box(belief, trigger)

    def prior(self) -> Belief:
        return self._inner.prior()

    def restore(self, data: bytes) -> Belief:
        return self._inner.restore(data)

    def forecast(self, belief: Belief) -> Forecast:
        return self._inner.forecast(belief)

    def smoother(self) -> Smoother:
        return self._inner.smoother()

    def log_density(self, belief: Belief, state: Sequence[float]) -> float | None:
        return self._inner.log_density(belief, state)

    def particles(self, belief: Belief) -> tuple[Array, Array]:
        return self._inner.particles(belief)

    @property
    def description(self) -> str:
        return self._inner.description

    @property
    def demand(self) -> Demand:
        return self._inner.demand

    @property
    def density_estimate(self) -> DensityEstimate:
        return self._inner.density_estimate


class IgnoringSilence(Wrapping):
    """`filter.silence = "ignore"`: it is told of the values that were sent, and of nothing else."""

    def update(self, belief: Belief, evidence: Evidence) -> Belief:
        return self._inner.update(belief, evidence._replace(centre=None))

    def plan_box(self, belief: Belief, trigger: Trigger) -> PlannedBox:
        box = self._inner.plan_box(belief, trigger)
        return box._replace(if_silent=self._inner.update(belief, NO_SAMPLE))

    @property
    def description(self) -> str:
        return f"{self._inner.description}, ignoring silence"


class OnRoundedValues(Wrapping):
    """For the compact wire: a sent value is rounded, and a box holds the sample itself."""

    def __init__(self, inner: Estimator, resolution: Vector) -> None:
        super().__init__(inner)
        self._resolution = resolution
        self._for_values = self._told_within(resolution)

    def _told_within(self, widths: Vector) -> Estimator:
        """The estimator for values that are rounded to steps of these widths."""
        if self.model.sample_y:
            return self._inner
        noisier = _with_rounding_noise(self.model, widths)
        return type(self._inner)(noisier, self.settings, self.geometry, self.key)

    def update(self, belief: Belief, evidence: Evidence) -> Belief:
        # A model's own density needs every channel.
        if self.model.sample_y and has_nan(evidence.value or evidence.centre or ()):
            evidence = NO_SAMPLE
        return (self._for_values if evidence.value else self._inner).update(belief, evidence)


@functools.lru_cache(16)  # estimators of one model object share their working memory
def _with_rounding_noise(model: Model, resolution: Vector) -> Model:
    """Rounding adds an error that is uniform over one step."""
    return replace(model, R=model.R + np.diag(np.square(resolution) / 12))
