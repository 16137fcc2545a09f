"""`filter.silence = "ignore"`: the baseline that shows what silence is worth."""

from collections.abc import Sequence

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
from hushnet_observer.state_space import Array


class IgnoringSilence(Estimator):
    """Any estimator, told of the values that were sent and of nothing else."""

    def __init__(self, inner: Estimator) -> None:
        super().__init__(inner.model, inner.settings, inner.geometry, inner.key)
        self._inner = inner

    def update(self, belief: Belief, evidence: Evidence) -> Belief:
        return self._inner.update(belief, evidence._replace(centre=None))

    def plan_box(self, belief: Belief, trigger: Trigger) -> PlannedBox:
        box = self._inner.plan_box(belief, trigger)
        return box._replace(if_silent=self._inner.update(belief, NO_SAMPLE))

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
        return f"{self._inner.description}, ignoring silence"

    @property
    def demand(self) -> Demand:
        return self._inner.demand

    @property
    def density_estimate(self) -> DensityEstimate:
        return self._inner.density_estimate
