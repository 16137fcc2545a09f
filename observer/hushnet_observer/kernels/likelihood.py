"""The likelihood of a sample, and of silence."""

import math

from hushnet_observer.kernels.arithmetic import add_scaled, copy, fill, total, wrap
from hushnet_observer.kernels.arrays import Row, Rows
from hushnet_observer.kernels.box_walk import walk_box
from hushnet_observer.kernels.calls import invoke
from hushnet_observer.kernels.gaussian import add_coloured, log_kernel
from hushnet_observer.kernels.jit import kernel
from hushnet_observer.kernels.measurement import Measurement
from hushnet_observer.kernels.on_demand import on_demand
from hushnet_observer.kernels.prediction import draw_blind_set, offset_from_target, weigh
from hushnet_observer.kernels.primitives import select
from hushnet_observer.kernels.random import Purpose, fill_normal, seed_for, split
from hushnet_observer.kernels.special import exp, log, overwrite
from hushnet_observer.kernels.weights import exponentiate
from hushnet_observer.kernels.workspace import Workspace

WALKS = 4  # GHK estimates averaged for a box of correlated channels


@kernel
def log_likelihood(s: Workspace, seen: Measurement, x: Rows, y: Rows, seed: int, out: Row) -> None:
    """The log likelihood of states x, whose h(x) is y. A sample's lacks a constant term."""
    if seen.is_box and seen.draws:
        _count_draws_inside(s, seen, x, y, seed, out)
    elif s.calls.sample_y:
        _ask_model(s, seen, x, out)
    elif seen.is_box:
        offset_from_target(s, seen, y, s.scratch.offsets)
        _integrate_over_box(s, seen, seed, out)
    elif seen.has_angles:
        offset_from_target(s, seen, y, s.scratch.offsets)
        log_noise(s, seen, s.scratch.offsets, seen.origin, out)
    else:
        log_noise(s, seen, weigh(s, seen, y), seen.target, out)


@kernel
def log_noise(s: Workspace, seen: Measurement, z: Rows, point: Row, out: Row) -> None:
    """The noise's log density at z − point, less its constant term."""
    log_kernel(out, z, point, seen.noise_factor, s.scratch.white, seen.channels, s.count)


@kernel
def _integrate_over_box(s: Workspace, seen: Measurement, seed: int, out: Row) -> None:
    n, m, another = s.count, seen.channels, s.scratch.residual[0]
    walks, drawn = (WALKS, m - 1) if seen.correlated else (1, 0)
    for walk in range(walks):
        estimate, walk_seed = another if walk else out, split(seed, walk)
        walk_box(
            s,
            seen,
            s.scratch.offsets,
            seen.noise_factor,
            drawn,
            walk_seed,
            s.scratch.white,
            estimate,
        )
        if walk:
            for i in range(n):
                top = select(out[i] > another[i], out[i], another[i])
                out[i] = top + log((walk * exp(out[i] - top) + exp(another[i] - top)) / (walk + 1))


@on_demand
def _count_draws_inside(
    s: Workspace, seen: Measurement, x: Rows, y: Rows, seed: int, out: Row
) -> None:
    n, m, calls, z, inside = s.count, seen.channels, s.calls, s.scratch.offsets, s.scratch.spare[0]
    fill(out, 0.0, n)
    for draw in range(seen.draws):
        if calls.sample_y:
            calls.step, calls.seed = s.step, split(seed, draw)
            invoke(calls, calls.sample_y, x, s.scratch.residual, calls.channels)
            offset_from_target(s, seen, s.scratch.residual, z)
        else:
            offset_from_target(s, seen, y, z)
            fill_normal(split(seed, draw), s.scratch.white[0], m * n)
            add_coloured(z, seen.noise_factor, s.scratch.white, m, n)
        fill(inside, 1.0 / seen.draws, n)
        for a in range(m):
            wrap(z[a], seen.wrap[a], n)
            delta = seen.delta[a]
            for i in range(n):
                inside[i] = overwrite(inside[i], not abs(z[a, i]) <= delta, 0.0)
        add_scaled(out, 1.0, inside, n)
    if seen.draws > 1:
        _take_logs(out, n)
    else:  # rejection sampling
        for i in range(n):
            out[i] = select(out[i] > 0.0, 0.0, -math.inf)


@on_demand
def _ask_model(s: Workspace, seen: Measurement, x: Rows, out: Row) -> None:
    calls = s.calls
    for a in range(seen.channels):
        calls.given[0, a] = seen.target[a] - seen.delta[a]
        calls.given[1, a] = seen.target[a] + seen.delta[a]
    calls.step = s.step
    invoke(
        calls, calls.box_probability if seen.is_box else calls.log_likelihood, x, s.scratch.spare, 1
    )
    copy(out, s.scratch.spare[0], s.count)
    if seen.is_box:
        _take_logs(out, s.count)


@kernel
def _take_logs(values: Row, n: int) -> None:
    for i in range(n):
        values[i] = log(values[i])


@kernel
def weigh_blind_set(s: Workspace, seen: Measurement) -> None:
    if not s.blind.is_weighed:
        draw_blind_set(s)
        seed = seed_for(s.key, s.step, Purpose.BLIND_LIKELIHOOD)
        log_likelihood(s, seen, s.blind.particles, s.blind.expected, seed, s.blind.log_likelihood)
        s.blind.is_weighed = True


@kernel
def trigger_probability(s: Workspace, box: Measurement) -> float:
    """The chance that this step's sample lies outside the box."""
    weigh_blind_set(s, box)
    top = exponentiate(s.scratch.spare[0], s.blind.log_likelihood, s.count)
    if top == -math.inf:
        return 1.0
    return max(0.0, 1.0 - math.exp(top) * total(s.scratch.spare[0], s.count) / s.count)
