"""Carry the particles to the next step, before its measurement is known."""

from hushnet_observer.filters.belief import STARTED, STEP
from hushnet_observer.filters.workspace import View, Workspace
from hushnet_observer.models.calls import invoke
from hushnet_observer.numerics.jit import kernel
from hushnet_observer.numerics.memory import Rows
from hushnet_observer.numerics.random import Purpose, fill_normal, seed_for, uniform
from hushnet_observer.numerics.rows import add_matrix_product, copy, fill, gather, subtract
from hushnet_observer.numerics.weights import resample


@kernel
def propagate(s: Workspace) -> None:
    """Begin a step: the next state is `parents.mean`, by `weights`, plus noise_root·u."""
    n, d, calls = s.count, s.states, s.calls
    s.step = int(s.belief[STEP]) + 1
    s.has_forecast = s.has_fit = s.refitted = False
    if s.step == 0 or not s.belief[STARTED]:
        s.noise_root, s.rank = s.prior_root, s.prior_rank
        for a in range(d):
            if s.draws_prior:
                copy(s.parents.mean[a], s.particles[a], n)
            else:
                fill(s.parents.mean[a], s.x0[a], n)
        return
    s.noise_root, s.rank = s.transition_root, s.transition_rank
    source = s.particles
    calls.step = s.step - 1
    if s.draws_moves:  # copies of one particle must each draw their own noise
        resample(s.ancestors, s.weights, uniform(seed_for(s.key, s.step, Purpose.ANCESTORS), 0), n)
        gather(s.moved, s.particles, s.ancestors, d, n)
        fill(s.weights, 1.0 / n, n)
        source, calls.seed = s.moved, seed_for(s.key, s.step, Purpose.MOVE)
    invoke(calls, calls.move, source, s.parents.mean, d)


@kernel
def forecast(s: Workspace) -> None:
    """The bootstrap filter's proposal, which is also the auxiliary filter's second particle set."""
    if s.has_forecast:
        return
    n, d = s.count, s.states
    offset = uniform(seed_for(s.key, s.step, Purpose.FORECAST_ANCESTORS), 0)
    resample(s.ancestors, s.weights, offset, n)
    gather(s.forecast, s.parents.mean, s.ancestors, d, n)
    fill_normal(seed_for(s.key, s.step, Purpose.FORECAST_NOISE), s.noise[0], s.rank * n)
    add_matrix_product(s.forecast, s.noise_root, s.noise, d, s.rank, n)
    measure(s, s.forecast, s.expected)
    s.has_forecast = True


@kernel
def measure(s: Workspace, states: Rows, out: Rows) -> None:
    s.calls.step = s.step
    invoke(s.calls, s.calls.measure, states, out, s.calls.channels)


@kernel
def weigh(s: Workspace, view: View, y: Rows) -> Rows:
    """F·y, which is valid until the next call."""
    if not view.weighted:
        return y
    fill(s.weighed[0], 0.0, view.channels * s.count)
    add_matrix_product(s.weighed, view.matrix, y, view.channels, s.calls.channels, s.count)
    return s.weighed


@kernel
def offset_from_target(s: Workspace, view: View, y: Rows, out: Rows) -> None:
    z = weigh(s, view, y)
    for a in range(view.channels):
        subtract(out[a], z[a], view.target[a], view.wrap[a], s.count)
