"""The event-based Kalman filter, as an `Estimator`. Its step is compiled, in kernels/kalman.py."""

import math
from collections.abc import Sequence
from functools import cached_property
from weakref import WeakValueDictionary

import numpy as np

from hushnet_observer.estimators.interface import (
    Belief,
    Demand,
    Estimator,
    Forecast,
    Health,
    PlannedBox,
    Smoother,
    Trigger,
)
from hushnet_observer.estimators.recovery import Recovery, level_directions
from hushnet_observer.estimators.settings import FilterSettings
from hushnet_observer.evidence import Evidence
from hushnet_observer.kernels.engine import LARGEST, Surprise
from hushnet_observer.kernels.kalman import AT_STEP, HAS_STARTED, MEAN, RECOVERED
from hushnet_observer.kernels.kalman_engine import KalmanEngine, Updated
from hushnet_observer.kernels.passing import DOUBLES
from hushnet_observer.kernels.random import Purpose, generator
from hushnet_observer.models.trajectories import draw_prior
from hushnet_observer.state_space import Array, Model, ModelError, short_way, square_root
from hushnet_observer.triggers import coverage, innovation
from hushnet_protocol.geometry import Geometry, Vector, has_nan

DRAWS = 2000  # behind a prior that is not Gaussian, and behind a recovery
_FORMAT = -1  # a particle belief's is positive
_NO_VARIANCE = 1e-12  # below this share of the largest eigenvalue, rounding spoils the others

_engines: WeakValueDictionary[object, KalmanEngine] = WeakValueDictionary()


class GaussianBelief(Belief):
    __slots__ = ("_head", "_states", "_unexplained", "packed")

    def __init__(self, packed: bytes, states: int, unexplained: bool = False) -> None:
        self.packed, self._states, self._unexplained = packed, states, unexplained
        self._head: Vector = DOUBLES[MEAN + states].unpack_from(packed)  # up to the covariance

    @classmethod
    def of(cls, head: Sequence[float], mean: Array, covariance: Array) -> "GaussianBelief":
        """`head` has the step, whether the filter has started, and its recoveries."""
        return cls(np.concatenate([head, mean, covariance.ravel()]).tobytes(), len(mean))

    @property
    def step(self) -> int:
        return int(self._head[AT_STEP])

    @property
    def started(self) -> bool:
        return self._head[HAS_STARTED] != 0

    @property
    def moments(self) -> tuple[Array, Array]:
        """The mean and covariance. Before the start they are the prior's."""
        d, data = self._states, np.frombuffer(self.packed)  # read-only
        return data[MEAN : MEAN + d], data[MEAN + d :].reshape(d, d)

    @property
    def mean(self) -> Sequence[float]:
        return self._head[MEAN:] if self._head[HAS_STARTED] else (math.nan,) * self._states

    @property
    def std(self) -> Sequence[float]:
        d = self._states
        if not self._head[HAS_STARTED]:
            return (math.nan,) * d
        variances = DOUBLES[d * d].unpack_from(self.packed, 8 * (MEAN + d))[:: d + 1]
        return tuple([math.sqrt(each) if each >= 0 else math.nan for each in variances])

    @property
    def covariance(self) -> Array:
        return self.moments[1] if self.started else np.full((self._states,) * 2, math.nan)

    @property
    def health(self) -> Health:
        return Health(math.nan, int(self._head[RECOVERED]), 0, self._unexplained)

    def to_bytes(self) -> bytes:
        return np.append(_FORMAT, np.frombuffer(self.packed)).astype("<f8").tobytes()


class KalmanFilter(Estimator):
    """Exact for a linear model whose samples are all sent; extended or sigma-point for others."""

    def __init__(
        self, model: Model, settings: FilterSettings, geometry: Geometry, key: int
    ) -> None:
        super().__init__(model, settings, geometry, key)
        if model.draws_moves or model.sample_y:
            part = "transition (sample_x)" if model.draws_moves else "measurement (sample_y)"
            raise ModelError(
                f"The Kalman filter needs additive Gaussian noise, and {model.name} has a "
                f'general {part}. Set filter.kind = "bootstrap".'
            )
        shared, curved = (model, settings, geometry), settings.moments == "sigma-points"
        self.engine = _engines[shared] = _engines.get(shared) or KalmanEngine(
            model, geometry, curved=curved, threshold=settings.recovery
        )
        self._states = model.states

    def prior(self) -> GaussianBelief:
        model = self.model
        mean, covariance = model.x0, model.prior_root @ model.prior_root.T
        if model.sample_x0:
            mean, covariance = _moments(
                draw_prior(model, DRAWS, generator(self.key, Purpose.PRIOR))
            )
        return GaussianBelief.of((-1, not model.starts_at_first_sample, 0), mean, covariance)

    def restore(self, data: bytes) -> GaussianBelief:
        values = np.frombuffer(data[: len(data) // 8 * 8], "<f8").astype(np.float64)
        if len(data) != len(self.prior().to_bytes()) or values[0] != _FORMAT:
            raise ValueError(f"The saved belief is not a Gaussian in {self._states} state(s).")
        return GaussianBelief(values[1:].tobytes(), self._states)

    def update(self, belief: Belief, evidence: Evidence) -> GaussianBelief:
        return self._after(belief, evidence)[1]

    def forecast(self, belief: Belief) -> Forecast:
        assert type(belief) is GaussianBelief
        mean, root = self.engine.forecast(belief.packed)
        mean, step = short_way(mean, self.geometry.wrap), belief.step + 1
        draws = self._draws(mean, root @ root.T, self.settings.particles, step, Purpose.PLACEMENT)
        return Forecast(step, np.array(self.geometry.delta), self.geometry.wrap, mean, draws)

    def plan_box(self, belief: Belief, trigger: Trigger) -> PlannedBox:
        assert type(belief) is GaussianBelief
        if not belief.started or (trigger is not innovation and trigger is not coverage):
            return super().plan_box(belief, trigger)
        cells, probability, if_silent = self.engine.plan_box(belief.packed)
        return PlannedBox(cells, probability, GaussianBelief(if_silent, self._states))

    def assume_silence(
        self, belief: Belief, forecast: Forecast, centre: Vector
    ) -> tuple[float, Belief]:
        updated, if_silent = self._after(belief, Evidence.silent(centre))
        return 1.0 if updated.surprising else 1.0 - updated.silence, if_silent

    def smoother(self) -> Smoother:
        return RauchTungStriebel(self)

    @property
    def description(self) -> str:
        return "Kalman filter"

    @property
    def demand(self) -> Demand:
        d, m = self._states, self.model.channels
        return Demand(1e-9 * (3 * d + m) * (d + m) ** 2, 8 * d * (d + 1))

    def _after(self, belief: Belief, evidence: Evidence) -> tuple[Updated, GaussianBelief]:
        assert type(belief) is GaussianBelief
        value, centre = evidence.value, evidence.centre
        if value and centre:  # a channel's value says all that its box does
            centre = tuple(map(_unless_sent, centre, value)) if has_nan(value) else None
        if not belief.started:
            updated = self.engine.update(belief.packed, None, None)
            return updated, self._start(GaussianBelief(updated.belief, self._states), value)
        updated = self.engine.update(belief.packed, value, centre)
        after = GaussianBelief(updated.belief, self._states, updated.unexplained)
        return updated, self._recover(after, value, centre) if updated.surprising else after

    def _start(self, prior: GaussianBelief, value: Vector | None) -> GaussianBelief:
        """The first sample sets the level alone, as if the prior knew nothing of that."""
        if value is None or not all(abs(each) < LARGEST for each in value):
            return prior
        system, (mean, covariance) = self.model.linear, prior.moments
        assert system is not None
        level, unit = level_directions(system), np.sqrt(np.diag(self.model.R))
        gain = level @ np.linalg.pinv(system.C @ level / unit[:, None]) / unit
        keep = np.eye(self._states) - gain @ system.C
        mean = mean + gain @ (value - system.C @ mean - system.d)
        covariance = keep @ covariance @ keep.T + gain @ self.model.R @ gain.T
        return GaussianBelief.of((prior.step, True, 0), mean, covariance)

    def _recover(
        self, predicted: GaussianBelief, value: Vector | None, centre: Vector | None
    ) -> GaussianBelief:
        """The particle filters' rule, on draws from the prediction."""
        model, step, (mean, covariance) = self.model, predicted.step, predicted.moments
        matrix, target, delta, wrap = self.what_is_known(value, centre)
        draws = self._draws(mean, covariance, DRAWS, step, Purpose.BLIND_NOISE)
        variance = np.diag(matrix @ model.R @ matrix.T)
        moved = self._recovery(
            Surprise(self.key, step, True, draws, matrix, target, delta, wrap, variance)
        )
        if moved is not None:
            mean, covariance = _moments(moved)
        return GaussianBelief.of((step, True, predicted.health.recoveries + 1), mean, covariance)

    @cached_property
    def _recovery(self) -> Recovery:
        return Recovery(self.model, DRAWS, only_starts=False)

    def _draws(self, mean: Array, covariance: Array, count: int, step: int, why: Purpose) -> Array:
        """They have exactly this mean and covariance, if there are enough of them."""
        root = square_root(covariance)
        white = generator(self.key, step, why).standard_normal((count, root.shape[1]))
        if count > root.shape[1] > 0:
            white = math.sqrt(count) * np.linalg.qr(white - white.mean(axis=0)).Q
        draws: Array = mean + white @ root.T
        return draws


class RauchTungStriebel(Smoother):
    """x_k|T = x_k + J·(x_k+1|T − x_k+1|k), with J = Cov(x_k, x_k+1)·P_k+1|k⁻¹."""

    def __init__(self, estimator: KalmanFilter) -> None:
        self._estimator = estimator

    def begin(self, belief: Belief) -> tuple[Array, Array]:
        self._mean, self._covariance = np.array(belief.mean), belief.covariance
        return self._mean, self._covariance

    def step_back(self, belief: Belief) -> tuple[Array, Array]:
        assert type(belief) is GaussianBelief
        data, cross = self._estimator.engine.predict(belief.packed)
        predicted_mean, predicted = GaussianBelief(data, len(cross)).moments
        scale = np.sqrt(np.diag(predicted)) + np.finfo(float).tiny ** 0.25  # the states' units
        variances, axes = np.linalg.eigh(predicted / scale / scale[:, None])
        kept = variances > _NO_VARIANCE * variances[-1]
        whiten = axes[:, kept] / np.sqrt(variances[kept]) / scale[:, None]
        # The inverse stays in two factors. Multiplied out, its rounding would swamp a direction
        # that has no noise and has nearly decayed, and each step back would magnify that.
        gain = (cross @ whiten) @ whiten.T
        mean, covariance = belief.moments
        self._mean = mean + gain @ (self._mean - predicted_mean)
        self._covariance = covariance + gain @ (self._covariance - predicted) @ gain.T
        return self._mean, self._covariance


def _unless_sent(centre: float, value: float) -> float:
    return centre if math.isnan(value) else math.nan


def _moments(draws: Array) -> tuple[Array, Array]:
    offsets = draws - draws.mean(axis=0)
    return draws.mean(axis=0), offsets.T @ offsets / len(draws)
