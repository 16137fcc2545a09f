"""The particle filters, as an `Estimator`. Their step is compiled, in kernels/step.py."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar
from weakref import WeakValueDictionary

import numpy as np

from hushnet_observer.estimators.backward_simulation import BackwardSimulation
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
from hushnet_observer.estimators.particle_belief import ParticleBelief
from hushnet_observer.estimators.particle_support import check_support, step_time
from hushnet_observer.estimators.recovery import Recovery
from hushnet_observer.estimators.settings import FilterSettings
from hushnet_observer.evidence import NO_SAMPLE, Evidence
from hushnet_observer.kernels.engine import Engine, Method, Sight, Treatment, Variant
from hushnet_observer.kernels.random import Purpose, generator
from hushnet_observer.models.shape import predictive_spread, state_scales
from hushnet_observer.models.trajectories import draw_prior
from hushnet_observer.state_space import Array, Model, ModelError
from hushnet_observer.triggers import coverage, innovation
from hushnet_protocol.geometry import Geometry, Vector, has_nan

_POINT = 1e-9  # among boxes, a value is a box of this share of its noise
_MOST_TREATMENTS = 32  # kept ready; m channels can speak in 3^m ways

_engines: WeakValueDictionary[object, Engine] = WeakValueDictionary()


class ParticleFilter(Estimator):
    """Filters of one model and settings share their working memory, so each is small."""

    adapts_to_events: ClassVar[bool]
    adapts_to_silence: ClassVar[bool]

    def __init__(
        self, model: Model, settings: FilterSettings, geometry: Geometry, key: int
    ) -> None:
        super().__init__(model, settings, geometry, key)
        shared = (type(self), model, settings, geometry)
        self.engine = _engines[shared] = _engines.get(shared) or self._new_engine()
        self._states = model.states
        self._treatments: dict[bytes, Treatment] = {}

    def prior(self, step: int = -1) -> ParticleBelief:
        """With `step`, the prior is taken to be the belief at that step."""
        x = draw_prior(self.model, self.settings.particles, generator(self.key, Purpose.PRIOR))
        return ParticleBelief.of(x, step, started=not self.model.starts_at_first_sample)

    def restore(self, data: bytes) -> ParticleBelief:
        return ParticleBelief.from_bytes(data, self._states, self.settings.particles)

    def update(self, belief: Belief, evidence: Evidence) -> ParticleBelief:
        assert type(belief) is ParticleBelief
        engine, z = self.engine, evidence.value or evidence.centre
        if z is None:
            return ParticleBelief(engine.skip(belief.packed, self.key), self._states)
        if has_nan(z):
            return self._update_in_part(belief, evidence)
        treatment = engine.sample if evidence.value else engine.box
        data, unexplained = engine.update(belief.packed, self.key, treatment, z)
        return ParticleBelief(data, self._states, unexplained)

    def forecast(self, belief: Belief) -> Forecast:
        assert type(belief) is ParticleBelief
        mean, draws = self.engine.forecast(belief.packed, self.key)
        delta, wrap = np.array(self.geometry.delta), self.geometry.wrap
        return Forecast(belief.step + 1, delta, wrap, mean, draws)

    def plan_box(self, belief: Belief, trigger: Trigger) -> PlannedBox:
        if trigger is not innovation and trigger is not coverage:  # these two are fused
            return super().plan_box(belief, trigger)
        assert type(belief) is ParticleBelief
        cells, probability, if_silent = self.engine.plan_box(
            belief.packed, self.key, trigger is coverage
        )
        return PlannedBox(cells, probability, ParticleBelief(if_silent, self._states))

    def assume_silence(
        self, belief: Belief, forecast: Forecast, centre: Vector
    ) -> tuple[float, Belief]:
        assert type(belief) is ParticleBelief
        probability, if_silent, unexplained = self.engine.judge(belief.packed, self.key, centre)
        return probability, ParticleBelief(if_silent, self._states, unexplained)

    def smoother(self) -> Smoother:
        return BackwardSimulation(self)

    @property
    def description(self) -> str:
        return f"{self.settings.particles:,} particles"

    @property
    def demand(self) -> Demand:
        seconds = step_time(self.model, self.geometry, self.engine.variant)
        return Demand(seconds, 8 * (1 + self._states) * self.settings.particles)

    @cached_property
    def density_estimate(self) -> DensityEstimate:
        # In several states, bumps as narrow as the noise would hardly ever reach the truth.
        model, count = self.model, self.settings.particles
        scales = 0.5 * state_scales(model) if model.states == 1 else predictive_spread(model)
        return DensityEstimate(count, scales * count ** (-1 / (model.states + 4)))

    def log_density(self, belief: Belief, state: Sequence[float]) -> float:
        assert type(belief) is ParticleBelief
        return self.engine.log_density(belief.packed, self.density_estimate.bandwidth, state)

    def particles(self, belief: Belief) -> tuple[Array, Array]:
        assert type(belief) is ParticleBelief
        return belief.particles.copy(), belief.weights.copy()

    def _new_engine(self) -> Engine:
        model, settings = self.model, self.settings
        mixes = (
            self.adapts_to_silence and settings.proposal == "mixture" and any(self.geometry.delta)
        )
        draws = settings.draws * (settings.likelihood == "monte-carlo")
        variant = Variant(
            particles=settings.particles,
            sample=Method(self.adapts_to_events),
            box=Method(self.adapts_to_silence, settings.mixture_points * mixes, draws),
            sigma_points=settings.moments == "sigma-points" and model.linear is None,
            threshold=settings.recovery,
        )
        check_support(model, self.geometry, variant, settings.kind)
        recovery = None
        if settings.recovery or model.starts_at_first_sample:
            recovery = Recovery(model, settings.particles, only_starts=not settings.recovery)
        return Engine(model, self.geometry, variant, recovery)

    def _update_in_part(self, belief: ParticleBelief, evidence: Evidence) -> ParticleBelief:
        """Condition on the channels that said something: some a value, others a box."""
        model = self.model
        if model.sample_y:
            raise ModelError(f"{model.name} has its own sample_y, so it needs every channel.")
        matrix, target, delta, wrap = self.what_is_known(evidence.value, evidence.centre)
        # A model that starts from its first sample needs every channel for that.
        if not len(target) or math.isnan(belief.mean[0]):
            return self.update(belief, NO_SAMPLE)
        if (pattern := matrix.tobytes() + delta.tobytes()) not in self._treatments:
            if len(self._treatments) == _MOST_TREATMENTS:
                del self._treatments[next(iter(self._treatments))]
            point = _POINT * np.sqrt(np.diag(matrix @ model.R @ matrix.T))
            widths = np.where(delta > 0, delta, point).tolist() if delta.any() else None
            method = Method(self.adapts_to_silence if delta.all() else self.adapts_to_events)
            self._treatments[pattern] = self.engine.prepare(
                Sight(matrix, wrap.tolist(), widths), method
            )
        treatment = self._treatments[pattern]
        data, unexplained = self.engine.update(belief.packed, self.key, treatment, target.tolist())
        return ParticleBelief(data, self._states, unexplained)


class AuxiliaryFilter(ParticleFilter):
    """The paper's approximately fully adapted filter."""

    adapts_to_events = adapts_to_silence = True


class HybridFilter(ParticleFilter):
    adapts_to_events, adapts_to_silence = True, False


class BootstrapFilter(ParticleFilter):
    adapts_to_events = adapts_to_silence = False
