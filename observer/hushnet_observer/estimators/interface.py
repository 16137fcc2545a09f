"""What the observer asks of an estimator, whether it keeps particles or something else.

Numbers in brackets are the paper's equations.
"""

import math
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hushnet_observer.estimators.settings import FilterSettings
from hushnet_observer.evidence import Evidence
from hushnet_observer.state_space import Array, Model, ModelError, short_way
from hushnet_protocol.geometry import Cells, Geometry, Vector


class Health(NamedTuple):
    ess: float = math.nan  # the effective sample size, where there are weights
    recoveries: int = 0  # how often the recovery rule has acted so far
    collapses: int = 0  # how often every weight has been zero so far
    unexplained: bool = False  # this step's evidence lies far from what the estimator expects


class Belief(ABC):
    """The posterior p(x_k | Y_1:k). A belief is immutable, so plans and tracks can share it.

    The mean is NaN until a model that starts from its first sample has had one.
    """

    __slots__ = ()

    @property
    @abstractmethod
    def step(self) -> int:
        """The step k, which is −1 for the prior."""

    @property
    @abstractmethod
    def mean(self) -> Sequence[float]: ...

    @property
    @abstractmethod
    def covariance(self) -> Array: ...

    @abstractmethod
    def to_bytes(self) -> bytes:
        """The belief as a checkpoint stores it, and as `Estimator.restore` reads it."""

    @property
    def std(self) -> Sequence[float]:
        return tuple(np.sqrt(np.diag(self.covariance)).tolist())

    @property
    def health(self) -> Health:
        return Health()


@dataclass(frozen=True)
class Forecast:
    """The measurement z = F·y of `step`, as it is predicted before its box is placed."""

    step: int
    delta: Array  # the box's half-widths
    wrap: Vector  # the period of each channel that is an angle, or 0
    mean: Array
    draws: Array  # equally likely values, noise included, of shape (count, channels)

    @property
    def weights(self) -> Array:
        return np.full(len(self.draws), 1 / len(self.draws))

    @property
    def covariance(self) -> Array:
        offsets = short_way(self.draws - self.mean, self.wrap)
        return offsets.T @ offsets / len(offsets)

    def checked_centre(self, given: ArrayLike, who: str = "A trigger") -> Vector:
        try:
            centre = np.ravel(given)
        except ValueError:  # rows of different lengths
            centre = np.empty(0)
        is_numbers = centre.dtype.kind in "fiu" and len(centre) == len(self.delta)
        # A forecast that has diverged is no fault of the trigger's.
        if not is_numbers or (np.isfinite(self.draws).all() and not np.isfinite(centre).all()):
            raise ModelError(
                f"{who} must return {len(self.delta)} finite number(s), one for each channel. "
                f"At step {self.step} it returned {' '.join(reprlib.repr(given).split())}."
            )
        return tuple(centre.tolist())


Trigger = Callable[[Forecast], ArrayLike]  # gives the box's centre


class PlannedBox(NamedTuple):
    cells: Cells  # its centre, on the grid
    trigger_probability: float  # that the sample falls outside it
    if_silent: Belief


class DensityEstimate(NamedTuple):
    """How a density is made from draws: a Gaussian bump of these deviations on each."""

    draws: int
    bandwidth: Array


class Demand(NamedTuple):
    """Roughly what an estimator needs, so that settings can be judged before they run."""

    step_time: float = 0.0  # seconds
    belief_bytes: int = 0


class Smoother(ABC):
    """Takes the filter's beliefs from the last to the first, and gives each smoothed.

    Both methods return a mean and a covariance.
    """

    step_time = 0.0  # roughly, the seconds that `step_back` takes

    @abstractmethod
    def begin(self, belief: Belief) -> tuple[Array, Array]:
        """At a step of which later evidence says nothing."""

    @abstractmethod
    def step_back(self, belief: Belief) -> tuple[Array, Array]:
        """At the step before that of the last call."""


class Estimator(ABC):
    """Pure functions from belief to belief. Random numbers depend on `key` and the step alone.

    The methods that are not abstract treat a belief as the Gaussian of its mean and covariance.
    """

    def __init__(
        self, model: Model, settings: FilterSettings, geometry: Geometry, key: int
    ) -> None:
        """Raises ModelError if the model, the settings and the boxes do not go together."""
        self.model, self.settings, self.geometry, self.key = model, settings, geometry, key

    @abstractmethod
    def prior(self) -> Belief: ...

    @abstractmethod
    def restore(self, data: bytes) -> Belief:
        """Raises ValueError if `data` is not a belief of this estimator."""

    @abstractmethod
    def update(self, belief: Belief, evidence: Evidence) -> Belief:
        """Predict the next step (3), and condition on its evidence (7)."""

    @abstractmethod
    def forecast(self, belief: Belief) -> Forecast:
        """The distribution p(z_k+1 | Y_1:k) of the next step's z = F·y."""

    def plan_box(self, belief: Belief, trigger: Trigger) -> PlannedBox:
        """The next step's box H_k+1, its trigger probability, and the belief after silence."""
        forecast = self.forecast(belief)
        cells = self.geometry.cells(forecast.checked_centre(trigger(forecast)))
        return PlannedBox(
            cells, *self.assume_silence(belief, forecast, self.geometry.centre(cells))
        )

    def assume_silence(
        self, belief: Belief, forecast: Forecast, centre: Vector
    ) -> tuple[float, Belief]:
        """p(γ_k+1 = 1) for this box (25), and the belief if γ_k+1 = 0."""
        offsets = short_way(forecast.draws - centre, forecast.wrap)
        outside = (abs(offsets) > forecast.delta).any(axis=1)
        return float(outside.mean()), self.update(belief, Evidence.silent(centre))

    def smoother(self) -> Smoother:
        raise ModelError(f'filter.kind = "{self.settings.kind}" has no smoother.')

    @property
    def description(self) -> str:
        """A few words for a page."""
        return f"{self.settings.kind} filter"

    def what_is_known(
        self, value: Vector | None, centre: Vector | None
    ) -> tuple[Array, Array, Array, Array]:
        """For each channel that said something, matrix·y lies at target ± delta, modulo wrap."""
        model, geometry = self.model, self.geometry
        identity, nothing = np.eye(model.channels), (math.nan,) * model.channels
        target = np.array([value or nothing, centre or nothing])
        said = ~np.isnan(target)
        said[1] &= ~said[0]
        matrix = np.array([identity, geometry.weights or identity])[said]
        delta = np.array([np.zeros(model.channels), geometry.delta])[said]
        return matrix, target[said], delta, np.array([model.wrap, geometry.wrap])[said]

    @property
    def demand(self) -> Demand:
        return Demand()

    @property
    def density_estimate(self) -> DensityEstimate:
        """How `log_density` is estimated. With no draws it is exact."""
        return DensityEstimate(0, np.zeros(self.model.states))

    def log_density(self, belief: Belief, state: Sequence[float]) -> float | None:
        """None stands for that of the Gaussian."""
        return None

    def particles(self, belief: Belief) -> tuple[Array, Array]:
        """States of shape (N, d), and their weights."""
        count, rng = self.settings.particles, np.random.default_rng([self.key, belief.step + 1])
        draws = rng.multivariate_normal(belief.mean, belief.covariance, count, method="eigh")
        return draws, np.full(count, 1 / count)
