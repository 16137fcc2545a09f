"""What the filter does when a real signal leaves its model. docs/filters.md states the rule."""

import math
from typing import Any

import numpy as np

from hushnet_observer.filters.belief import STARTED
from hushnet_observer.filters.likelihood import trigger_probability
from hushnet_observer.filters.prediction import forecast, offset_from_target
from hushnet_observer.filters.workspace import View, Workspace
from hushnet_observer.models.calls import OK, UNFINISHED, BoundModel
from hushnet_observer.models.model import Linear
from hushnet_observer.models.shape import jacobians, short_way, state_scales
from hushnet_observer.models.simulation import draw_prior
from hushnet_observer.numerics.jit import kernel
from hushnet_observer.numerics.memory import Array, call_address
from hushnet_observer.numerics.random import Purpose, generator
from hushnet_observer.numerics.rows import add_product, dot, fill, scatter, subtract

WIDENING = 3.0  # of the forecast at each recovery, so that a lasting change of slope is learned
RESTART = 1e4  # a miss of this many one-step deviations leaves nothing worth keeping
LARGEST = 1e100  # a sample beyond this is not followed, as its square must not overflow
UNLIKELY_SILENCE = 0.8  # a trigger probability above which few particles fit the box
NEWTON_STEPS = 30


@kernel
def is_surprising(s: Workspace, view: View) -> bool:
    """Whether the sample, or the whole box, lies beyond the threshold in any channel."""
    n, m, even = s.count, view.channels, s.spare[0]
    forecast(s)
    offset_from_target(s, view, s.expected, s.offsets)
    fill(even, 1.0 / n, n)
    for a in range(m):
        mean = dot(even, s.offsets[a], n)
        if not abs(mean) < LARGEST:
            return True
        deviation = math.sqrt(scatter(even, s.offsets[a], mean, n) + view.variance[a])
        if abs(mean) - view.delta[a] > s.recovery * deviation:
            return True
    return False


@kernel
def ask_recovery(s: Workspace, view: View) -> bool:
    """Recoveries are rare, so `Recovery` makes them in NumPy."""
    forecast(s)
    s.silent, s.recovered = view.is_box, False
    if s.calls.status == OK:
        s.calls.status, s.calls.latest = UNFINISHED, s.recover
        call_address(s.recover, s)
    return s.recovered


@kernel
def needs_refit(s: Workspace, view: View) -> bool:
    if not (s.recovery and s.linear and view.adapted):
        return False
    return not view.is_box or trigger_probability(s) > UNLIKELY_SILENCE


@kernel
def refit_gaussian(s: Workspace) -> None:
    """Fold the particles' spread into the transition noise, so that the update is Kalman's.

    States with little or no noise of their own could otherwise never move to meet a sample.
    """
    n, d, root, means = s.count, s.states, s.refit_root, s.parents.mean
    for a in range(d):
        centre = dot(s.weights, means[a], n)
        subtract(s.moved[a], means[a], centre, 0.0, n)
        fill(means[a], centre, n)
        fill(s.spare[0], 0.0, n)
        add_product(s.spare[0], 1.0, s.weights, s.moved[a], n)
        for b in range(a + 1):  # a row of the covariance, and at once of its Cholesky factor
            entry = dot(s.spare[0], s.moved[b], n) + dot(s.noise_root[a], s.noise_root[b], s.rank)
            rest = entry - dot(root[a], root[b], b)
            if b < a:
                root[a, b] = rest / root[b, b] if root[b, b] else 0.0
            else:
                root[a, a] = math.sqrt(rest) if rest > 1e-12 * entry else 0.0
    s.noise_root, s.rank, s.refitted = root, d, True


class Recovery:
    """Moves each forecast particle until it explains the measurement."""

    def __init__(self, s: Workspace, bound: BoundModel) -> None:
        self._s, self._model = s, bound.model
        self._bound = BoundModel(bound.model, s.count, allows_nan=True)
        self._scales = state_scales(bound.model) if s.recovery else np.ones(s.states)
        linear = bound.model.linear
        self._level = None if linear is None else level_directions(linear)

    def __call__(self) -> None:
        s = self._s
        view = s.box if s.silent else s.sample
        if not (abs(view.target) < LARGEST).all():
            return
        rng = generator(s.key, s.step, Purpose.RECOVERY)
        matrix = view.matrix if view.weighted else np.eye(view.channels)
        noise = rng.standard_normal((s.count, self._model.channels))
        noise -= noise.mean(axis=0)
        slack = noise @ np.linalg.cholesky(self._model.R).T @ matrix.T
        slack += np.minimum(view.delta, LARGEST) * rng.uniform(-1, 1, slack.shape)
        with np.errstate(all="ignore"):
            x = s.forecast.T.copy()
            if s.belief[STARTED]:
                x = self._loosen(x, view, matrix, rng)
            x, reached = self._pull(x, view, matrix, slack)
        if reached.any():
            s.particles[:] = x[np.resize(np.flatnonzero(reached), s.count)].T
            s.weights[:], s.recovered = 1.0 / s.count, True

    def _miss(self, x: Array, view: View, matrix: Array, slack: Array | float = 0.0) -> Array:
        z = self._bound.evaluate("measure", x, self._s.step) @ matrix.T
        return short_way(view.target - z + slack, view.wrap)

    def _loosen(self, x: Array, view: View, matrix: Array, rng: np.random.Generator) -> Array:
        """Widen the forecast in the directions that the measurement sees, or start afresh."""
        miss = self._miss(x, view, matrix)
        prior = draw_prior(self._model, len(x), rng)
        gain = matrix @ jacobians(self._bound, "measure", prior, self._s.step, self._scales)[0]
        usual = np.sqrt(view.variance + ((gain * self._scales) ** 2).sum(axis=1))
        if not (abs(miss) < RESTART * usual + view.delta).all():
            return prior
        miss -= miss.mean(axis=0)
        regression = np.linalg.lstsq(miss / usual, x - x.mean(axis=0), rcond=1e-8)[0]
        widened: Array = x + (WIDENING - 1.0) * (miss / usual) @ regression
        return widened

    def _pull(self, x: Array, view: View, matrix: Array, slack: Array) -> tuple[Array, Any]:
        """The moved particles, and which of them got there."""
        if self._level is not None and self._model.linear is not None:
            unit, miss = np.sqrt(view.variance), self._miss(x, view, matrix, slack)
            response = matrix @ self._model.linear.C @ self._level / unit[:, None]
            x = x + (miss / unit) @ (self._level @ np.linalg.pinv(response)).T
            return x, np.isfinite(x).all(axis=1)
        moved, reached = self._newton(x, view, matrix, slack, cautious=False)
        if reached.mean() > 0.5:
            return moved, reached
        return self._newton(x, view, matrix, slack, cautious=True)

    def _newton(
        self, x: Array, view: View, matrix: Array, slack: Array, *, cautious: bool
    ) -> tuple[Array, Any]:
        """Full steps follow a curve best, but only cautious ones cannot diverge."""
        unit, damping = np.sqrt(view.variance), np.ones((len(x), 1))
        miss = self._miss(x, view, matrix, slack) / unit
        for _ in range(NEWTON_STEPS):
            slopes = matrix @ jacobians(self._bound, "measure", x, self._s.step, self._scales)
            slopes = np.nan_to_num(slopes * self._scales / unit[:, None], posinf=0.0, neginf=0.0)
            trial = x + damping * self._scales * np.einsum(
                "ndm,nm->nd", np.linalg.pinv(slopes), miss
            )
            trial = np.where(abs(trial) < LARGEST, trial, x)
            trial_miss = self._miss(trial, view, matrix, slack) / unit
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
