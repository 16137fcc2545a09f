"""A model's slopes and scales, found by calling it."""

import threading
from functools import lru_cache

import numpy as np

from hushnet_observer.kernels.bound_model import BoundModel
from hushnet_observer.kernels.random import generator
from hushnet_observer.models.trajectories import draw_prior
from hushnet_observer.state_space import Array, Linear, Model, short_way

_DRAWS = 4096
_SETTLING_STEPS = 100


def jacobians(bound: BoundModel, role: str, x: Array, step: int, scales: Array) -> Array:
    """The slopes of "move" or "measure" at each state, by differences: (count, outputs, d)."""
    base, columns = bound.evaluate(role, x, step), []
    periods = bound.model.wrap if role == "measure" else 0.0
    for state, scale in enumerate(scales):
        moved = x.copy()
        moved[:, state] += 1e-6 * scale + 1e-8 * abs(x[:, state])
        rise = short_way(bound.evaluate(role, moved, step) - base, periods)
        columns.append(rise / (moved - x)[:, state, None])
    return np.stack(columns, axis=-1)


def robust_spread(draws: Array) -> Array:
    """Each column's standard deviation, from its quartiles, as heavy tails may have none."""
    low, high = np.percentile(draws, [25, 75], axis=0)
    spread: Array = np.where(high > low, (high - low) / 1.349, draws.std(axis=0))
    return spread


@lru_cache(maxsize=16)
def state_scales(model: Model) -> Array:
    """How far each state strays in one step: √Q.

    A state with no noise of its own takes the spread that first reaches it from the others, or
    else that of its prior, or else 1.
    """
    scales: Array = np.linalg.norm(model.noise_root, axis=1)
    if scales.all():
        return scales
    bound, rng = BoundModel(model, _DRAWS), generator(0)
    prior = draw_prior(model, _DRAWS, rng)
    x = np.tile(prior[0], (_DRAWS, 1))
    for step in range(model.states):
        noise = rng.standard_normal((_DRAWS, model.noise_root.shape[1]))
        x = bound.evaluate("move", x, step, seed=step) + noise @ model.noise_root.T
        scales = np.where(scales > 0, scales, robust_spread(x - x[0]))
    scales = np.where(scales > 0, scales, robust_spread(prior - prior[0]))
    return np.where(scales > 0, scales, 1.0)


@lru_cache(maxsize=16)
def _bound(model: Model, count: int, thread: int) -> BoundModel:
    """One `BoundModel` for each thread, since it holds the arguments of its latest call."""
    return BoundModel(model, count)


def affine_approximation(model: Model, x: Array, step: int) -> tuple[Array, Linear]:
    """The state that follows `x` at `step`, and the model linearised there."""
    if model.linear is not None:
        return (model.linear.A @ x + model.linear.b if step >= 0 else x), model.linear
    single = _bound(model, 1, threading.get_ident())
    # A transition that draws its own noise is averaged, with the same draws at every call.
    mover = _bound(model, _DRAWS // 4, threading.get_ident()) if model.draws_moves else single

    def linearise(bound: BoundModel, role: str, at: Array) -> tuple[Array, Array]:
        copies = np.tile(at, (bound.count, 1))
        slope = jacobians(bound, role, copies, step + 1, state_scales(model)).mean(axis=0)
        return slope, bound.evaluate(role, copies, step + 1).mean(axis=0) - slope @ at

    if step >= 0:
        x = mover.evaluate("move", np.tile(x, (mover.count, 1)), step).mean(axis=0)
    return x, Linear(*linearise(mover, "move", x), *linearise(single, "measure", x))


@lru_cache(maxsize=16)
def predictive_spread(model: Model) -> Array:
    """Each state's deviation in a settled Kalman prediction, linearised at a draw of the prior."""
    scales, x = state_scales(model), draw_prior(model, 1, generator(0))[0]
    _, (A, _, C, _) = affine_approximation(model, x, -1)
    Q = np.diag(scales**2) if model.draws_moves else model.noise_root @ model.noise_root.T
    P = np.diag(scales**2)
    with np.errstate(all="ignore"):
        for _ in range(_SETTLING_STEPS):
            gain = P @ C.T @ np.linalg.pinv(np.nan_to_num(C @ P @ C.T + model.R))
            P = A @ (P - gain @ C @ P) @ A.T + Q
        spread = np.sqrt(np.diag(P))
    return np.where((scales < spread) & (spread < 1e6 * scales), spread, scales)
