"""What the filter does when a real signal leaves its model. docs/filters.md states the rule."""

import math
from typing import Any

import numpy as np

from hushnet_observer.kernels.bound_model import BoundModel
from hushnet_observer.kernels.engine import LARGEST, Surprise
from hushnet_observer.kernels.random import Purpose, generator
from hushnet_observer.models.shape import jacobians, state_scales
from hushnet_observer.models.trajectories import draw_prior
from hushnet_observer.state_space import Array, Linear, Model, short_way

# Each recovery widens the prediction by this factor, so that a lasting change of slope is learned.
WIDENING = 3.0
RESTART = 1e4  # a miss of this many one-step deviations restarts from the prior
NEWTON_STEPS = 30


class Recovery:
    """Moves each predicted particle until it explains the measurement."""

    def __init__(self, model: Model, particles: int, *, only_starts: bool) -> None:
        """With `only_starts`, the rule is off, and only a model's first sample moves particles."""
        self._model = model
        self._bound = BoundModel(model, particles, allows_nan=True)
        self._scales = np.ones(model.states) if only_starts else state_scales(model)
        self._level = None if model.linear is None else level_directions(model.linear)

    def __call__(self, surprise: Surprise) -> Array | None:
        if not (abs(surprise.target) < LARGEST).all():
            return None
        rng, x = generator(surprise.key, surprise.step, Purpose.RECOVERY), surprise.predicted
        noise = rng.standard_normal((len(x), self._model.channels))
        noise -= noise.mean(axis=0)
        slack = noise @ np.linalg.cholesky(self._model.R).T @ surprise.matrix.T
        slack += np.minimum(surprise.delta, LARGEST) * rng.uniform(-1, 1, slack.shape)
        with np.errstate(all="ignore"):
            if surprise.started:
                x = self._loosen(x, surprise, rng)
            x, reached = self._pull(x, surprise, slack)
        return x[np.resize(np.flatnonzero(reached), len(x))] if reached.any() else None

    def _miss(self, x: Array, surprise: Surprise, slack: Array | float = 0.0) -> Array:
        z = self._bound.evaluate("measure", x, surprise.step) @ surprise.matrix.T
        return short_way(surprise.target - z + slack, surprise.wrap)

    def _loosen(self, x: Array, surprise: Surprise, rng: np.random.Generator) -> Array:
        """Widen the prediction in the directions that the measurement sees, or start afresh."""
        miss = self._miss(x, surprise)
        prior = draw_prior(self._model, len(x), rng)
        gain = (
            surprise.matrix
            @ jacobians(self._bound, "measure", prior, surprise.step, self._scales)[0]
        )
        usual = np.sqrt(surprise.variance + ((gain * self._scales) ** 2).sum(axis=1))
        if not (abs(miss) < RESTART * usual + surprise.delta).all():
            return prior
        miss -= miss.mean(axis=0)
        regression = np.linalg.lstsq(miss / usual, x - x.mean(axis=0), rcond=1e-8)[0]
        widened: Array = x + (WIDENING - 1.0) * (miss / usual) @ regression
        return widened

    def _pull(self, x: Array, surprise: Surprise, slack: Array) -> tuple[Array, Any]:
        """The particles moved to explain the measurement, and which of them now do."""
        if self._level is not None and self._model.linear is not None:
            unit, miss = np.sqrt(surprise.variance), self._miss(x, surprise, slack)
            response = surprise.matrix @ self._model.linear.C @ self._level / unit[:, None]
            x = x + (miss / unit) @ (self._level @ np.linalg.pinv(response)).T
            return x, np.isfinite(x).all(axis=1)
        moved, reached = self._newton(x, surprise, slack, cautious=False)
        if reached.mean() > 0.5:
            return moved, reached
        return self._newton(x, surprise, slack, cautious=True)

    def _newton(
        self, x: Array, surprise: Surprise, slack: Array, *, cautious: bool
    ) -> tuple[Array, Any]:
        """Newton's method. Full steps follow a curve best, but `cautious` ones cannot diverge."""
        unit, damping = np.sqrt(surprise.variance), np.ones((len(x), 1))
        miss = self._miss(x, surprise, slack) / unit
        for _ in range(NEWTON_STEPS):
            slopes = surprise.matrix @ jacobians(
                self._bound, "measure", x, surprise.step, self._scales
            )
            slopes = np.nan_to_num(slopes * self._scales / unit[:, None], posinf=0.0, neginf=0.0)
            trial = x + damping * self._scales * np.einsum(
                "ndm,nm->nd", np.linalg.pinv(slopes), miss
            )
            trial = np.where(abs(trial) < LARGEST, trial, x)
            trial_miss = self._miss(trial, surprise, slack) / unit
            taken = (_length(trial_miss) < (_length(miss) if cautious else np.inf))[:, None]
            x, miss = np.where(taken, trial, x), np.where(taken, trial_miss, miss)
            damping = np.where(taken, np.minimum(1.0, 4 * damping), damping / 4)
            if _length(miss).max() < 0.1:
                break
        return x, _length(miss) < 3 * math.sqrt(len(unit))


def level_directions(system: Linear) -> Array:
    """For each channel, the change of state that looks most like a lasting step in it."""
    d, m = len(system.A), len(system.C)
    outputs = np.vstack([system.C @ np.linalg.matrix_power(system.A, j) for j in range(d)])
    directions: Array = np.linalg.lstsq(outputs, np.tile(np.eye(m), (d, 1)), rcond=None)[0]
    # A state that only holds a level is the exact answer, which least squares would blur.
    for state in np.flatnonzero((np.eye(d) == system.A).all(axis=0))[::-1]:
        seen_by = np.flatnonzero(system.C[:, state])
        if len(seen_by) == 1:
            directions[:, seen_by[0]] = np.eye(d)[state] / system.C[seen_by[0], state]
    return directions


def _length(rows: Array) -> Array:
    lengths: Array = np.linalg.norm(rows, axis=1)
    return lengths
