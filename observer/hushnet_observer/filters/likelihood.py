"""The likelihood of a sample, and of silence."""

import math

from hushnet_observer.filters.box import walk_box
from hushnet_observer.filters.prediction import forecast, offset_from_target
from hushnet_observer.filters.workspace import View, Workspace
from hushnet_observer.models.calls import invoke
from hushnet_observer.numerics.gaussian import add_coloured, log_kernel
from hushnet_observer.numerics.jit import kernel
from hushnet_observer.numerics.memory import Rows, Vector
from hushnet_observer.numerics.random import Purpose, fill_normal, seed_for, split
from hushnet_observer.numerics.rows import add_scaled, copy, fill, total, wrap
from hushnet_observer.numerics.special import exp, log, select
from hushnet_observer.numerics.weights import exponentiate

WALKS = 4  # GHK estimates averaged for a box of correlated channels


@kernel
def log_likelihood(s: Workspace, view: View, x: Rows, y: Rows, seed: int, out: Vector) -> None:
    """Of states x, whose h(x) is y. That of a sample lacks a constant; that of a box is whole."""
    if view.is_box and s.draws:
        _count_draws_inside(s, view, x, y, seed, out)
    elif s.calls.sample_y:
        _ask_model(s, view, x, out)
    else:
        offset_from_target(s, view, y, s.offsets)
        if view.is_box:
            _integrate_over_box(s, view, seed, out)
        else:
            log_kernel(out, s.offsets, view.noise_factor, view.channels, s.count)


@kernel
def _integrate_over_box(s: Workspace, view: View, seed: int, out: Vector) -> None:
    n, m, another = s.count, view.channels, s.residual[0]
    walks, drawn = (WALKS, m - 1) if view.correlated else (1, 0)
    for walk in range(walks):
        estimate, walk_seed = another if walk else out, split(seed, walk)
        walk_box(s, view, s.offsets, view.noise_factor, drawn, walk_seed, s.white, estimate)
        if walk:
            for i in range(n):
                top = select(out[i] > another[i], out[i], another[i])
                out[i] = top + log((walk * exp(out[i] - top) + exp(another[i] - top)) / (walk + 1))


@kernel
def _count_draws_inside(s: Workspace, view: View, x: Rows, y: Rows, seed: int, out: Vector) -> None:
    n, m, calls, z, inside = s.count, view.channels, s.calls, s.offsets, s.spare[0]
    fill(out, 0.0, n)
    for draw in range(s.draws):
        if calls.sample_y:
            calls.step, calls.seed = s.step, split(seed, draw)
            invoke(calls, calls.sample_y, x, s.residual, calls.channels)
            offset_from_target(s, view, s.residual, z)
        else:
            offset_from_target(s, view, y, z)
            fill_normal(split(seed, draw), s.white[0], m * n)
            add_coloured(z, view.noise_factor, s.white, m, n)
        fill(inside, 1.0 / s.draws, n)
        for a in range(m):
            wrap(z[a], view.wrap[a], n)
            delta = view.delta[a]
            for i in range(n):
                inside[i] = select(abs(z[a, i]) <= delta, inside[i], 0.0)
        add_scaled(out, 1.0, inside, n)
    _take_logs(out, n)


@kernel
def _ask_model(s: Workspace, view: View, x: Rows, out: Vector) -> None:
    calls = s.calls
    for a in range(view.channels):
        calls.given[0, a] = view.target[a] - view.delta[a]
        calls.given[1, a] = view.target[a] + view.delta[a]
    calls.step = s.step
    invoke(calls, calls.box_probability if view.is_box else calls.log_likelihood, x, s.spare, 1)
    copy(out, s.spare[0], s.count)
    if view.is_box:
        _take_logs(out, s.count)


@kernel
def _take_logs(values: Vector, n: int) -> None:
    for i in range(n):
        values[i] = log(values[i])


@kernel
def fit_forecast(s: Workspace, view: View) -> None:
    if not s.has_fit:
        forecast(s)
        seed = seed_for(s.key, s.step, Purpose.FORECAST_LIKELIHOOD)
        log_likelihood(s, view, s.forecast, s.expected, seed, s.fit)
        s.has_fit = True


@kernel
def trigger_probability(s: Workspace) -> float:
    """The chance that this step's sample lies outside the box."""
    fit_forecast(s, s.box)
    top = exponentiate(s.spare[0], s.fit, s.count)
    if top == -math.inf:
        return 1.0
    return max(0.0, 1.0 - math.exp(top) * total(s.spare[0], s.count) / s.count)
