"""True trajectories and their samples."""

from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np

from hushnet_observer.kernels.bound_model import as_columns, user_error
from hushnet_observer.kernels.random import Purpose, generator
from hushnet_observer.kernels.simulator import Simulator
from hushnet_observer.state_space import Array, Model, ModelError

CHUNK = 4096  # steps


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
    start = draw_prior(model, count, generator(key, Purpose.TRUE_STATE))
    simulator, chunk = Simulator(model, key, start, first_step), max(1, CHUNK // count)
    for done in range(0, steps, chunk):
        states, samples = simulator.advance(min(chunk, steps - done))
        finite = np.isfinite(states).all(axis=(1, 2)) & np.isfinite(samples).all(axis=(1, 2))
        if not finite.all():
            step = first_step + done + int(finite.argmin())
            raise ModelError(f"The model {model.name} is unstable: it overflows at step {step}.")
        yield states, samples


def simulate(model: Model, key: int, steps: int) -> Iterator[tuple[Array, Array]]:
    """One run, in chunks of states (n, d) and samples (n, m). A longer run starts the same."""
    for states, samples in trajectories(model, key, steps, 1):
        yield states[:, :, 0], samples[:, :, 0]
