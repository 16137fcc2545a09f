"""True trajectories and their samples."""

from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np

from hushnet_observer.models.calls import OK, BoundModel, Calls, as_columns, invoke, user_error
from hushnet_observer.models.model import Model, ModelError
from hushnet_observer.numerics.jit import Entry
from hushnet_observer.numerics.memory import Array, Rows, Vector, filled, struct, zeros
from hushnet_observer.numerics.random import Purpose, fill_normal, generator, seed_for
from hushnet_observer.numerics.rows import add_matrix_product, copy, wrap

CHUNK = 4096  # steps


@struct
class Simulation:
    calls: Calls
    key: int
    step: int
    steps: int
    fresh: bool  # `state` is already that of `step`
    rank: int
    noise_root: Rows
    sample_root: Rows
    wrap: Vector
    state: Rows
    scratch: Rows
    noise: Rows
    states: Rows  # a row for each step
    samples: Rows


@Entry
def _advance(s: Simulation) -> None:
    calls = s.calls
    n, d, m = calls.count, calls.states, calls.channels
    for row in range(s.steps):
        if not s.fresh:
            calls.step, calls.seed = s.step - 1, seed_for(s.key, s.step, Purpose.TRUE_STATE)
            invoke(calls, calls.move, s.state, s.scratch, d)
            fill_normal(calls.seed, s.noise[0], s.rank * n)
            add_matrix_product(s.scratch, s.noise_root, s.noise, d, s.rank, n)
            copy(s.state[0], s.scratch[0], d * n)
        calls.step, calls.seed = s.step, seed_for(s.key, s.step, Purpose.TRUE_SAMPLE)
        invoke(calls, calls.sample_y or calls.measure, s.state, s.scratch, m)
        if calls.status != OK:
            return
        if not calls.sample_y:
            fill_normal(calls.seed, s.noise[0], m * n)
            add_matrix_product(s.scratch, s.sample_root, s.noise, m, m, n)
        for a in range(m):
            wrap(s.scratch[a], s.wrap[a], n)
        copy(s.states[row], s.state[0], d * n)
        copy(s.samples[row], s.scratch[0], m * n)
        s.step, s.fresh = s.step + 1, False


def draw_prior(model: Model, count: int, rng: np.random.Generator) -> Array:
    """States of shape (count, d)."""
    if model.sample_x0 is None:
        noise = rng.standard_normal((count, model.prior_root.shape[1]))
        return model.x0 + noise @ model.prior_root.T
    try:
        drawn = cast(Callable[..., Any], model.sample_x0.function)(count, rng)
    except Exception as error:
        raise user_error(model.filename, "sample_x0(n, rng)", error) from error
    states = as_columns(drawn, (count, model.states), f"{model.filename}: sample_x0")
    if not np.isfinite(states).all():
        raise ModelError(f"{model.filename}: sample_x0 returned NaN or an infinity.")
    return states.astype(np.float64)


def trajectories(
    model: Model, key: int, steps: int, count: int, first_step: int = 0
) -> Iterator[tuple[Array, Array]]:
    """`count` independent runs that start from the prior at `first_step`.

    Yields chunks of states (steps, d, count) and samples (steps, m, count).
    """
    d, m = model.states, model.channels
    bound, s = BoundModel(model, count), Simulation()
    s.calls, s.key, s.step, s.fresh = bound.calls, key, first_step, True
    s.noise_root, s.rank = filled(model.noise_root), model.noise_root.shape[1]
    s.sample_root, s.wrap = filled(np.linalg.cholesky(model.R)), filled(model.wrap)
    s.state = filled(draw_prior(model, count, generator(key, Purpose.TRUE_STATE)).T)
    s.scratch, s.noise = zeros(max(d, m), count), zeros(max(d, m), count)
    chunk = max(1, CHUNK // count)
    for done in range(0, steps, chunk):
        s.steps = min(chunk, steps - done)
        s.states, s.samples = zeros(s.steps, d * count), zeros(s.steps, m * count)
        _advance(s)
        bound.check()
        finite = np.isfinite(s.states).all(axis=1) & np.isfinite(s.samples).all(axis=1)
        if not finite.all():
            step = first_step + done + int(finite.argmin())
            raise ModelError(f"The model {model.name} is unstable: it overflows at step {step}.")
        yield s.states.reshape(-1, d, count), s.samples.reshape(-1, m, count)


def simulate(model: Model, key: int, steps: int) -> Iterator[tuple[Array, Array]]:
    """One run, in chunks of states (n, d) and samples (n, m). A longer run starts the same."""
    for states, samples in trajectories(model, key, steps, 1):
        yield states[:, :, 0], samples[:, :, 0]
