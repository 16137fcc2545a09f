"""The approximately fully adapted step: choose ancestors and states with the measurement in view.

Each child aims at a value of z: the sample, a point of the mixture, or a draw from inside the box.
Its state is drawn from the joint Gaussian given that value, and its weight is the true likelihood
over the one that the Gaussian implies.
"""

from hushnet_observer.filters.box import walk_box
from hushnet_observer.filters.joint import approximate_joint, factorise_covariance, inherit
from hushnet_observer.filters.likelihood import log_likelihood
from hushnet_observer.filters.prediction import measure, offset_from_target
from hushnet_observer.filters.workspace import View, Workspace
from hushnet_observer.numerics.gaussian import (
    add_coloured,
    add_log_normaliser,
    log_kernel,
    solve,
    standardise,
)
from hushnet_observer.numerics.intervals import draw_in_interval
from hushnet_observer.numerics.jit import kernel
from hushnet_observer.numerics.memory import Rows, Vector, rows_from
from hushnet_observer.numerics.random import Purpose, fill_normal, seed_for, split, uniform
from hushnet_observer.numerics.rows import (
    add_matrix_product,
    add_product,
    add_scaled,
    copy,
    fill,
    gather,
    subtract,
    wrap,
)
from hushnet_observer.numerics.special import exp, log, select
from hushnet_observer.numerics.weights import normalise, resample


@kernel
def adapted_update(s: Workspace, view: View) -> bool:
    """False if every weight is zero, and then `weights` is untouched."""
    approximate_joint(s, view)
    if not _choose_ancestors(s, view):
        return False
    inherit(s, view)
    if view.truncated:
        _aim_inside_box(s, view)
    else:
        _aim_at_component(s, view)
    blur_factor = view.blur_factor
    if s.sigma_points:
        blur_factor = s.blur_factor
        factorise_covariance(s, view, s.children, 0, blur_factor)
    _draw_states(s, view, blur_factor)
    # A linear model's joint Gaussian is exact, so only a mixture leaves anything to correct.
    if not s.linear or (view.is_box and not view.truncated):
        _correct_weights(s, view, blur_factor)
    return normalise(s.weights, s.log_weights, s.count)


@kernel
def _choose_ancestors(s: Workspace, view: View) -> bool:
    """Resample by weight times predictive likelihood."""
    n, m, joint, ahead = s.count, view.channels, s.parents, s.look_ahead
    seed = seed_for(s.key, s.step, Purpose.ANCESTORS)
    if view.truncated:
        walk_box(s, view, joint.offset, joint.factor, m - 1, split(seed, 1), s.aim, ahead)
    else:
        _log_mixture(s, view, joint.offset, joint.factor, ahead)
        add_log_normaliser(ahead, joint.factor, m, n)
    weights = s.weights
    for i in range(n):
        ahead[i] += log(weights[i])
    if not normalise(s.spare[0], ahead, n):
        return False
    resample(s.ancestors, s.spare[0], uniform(seed, 0), n)
    fill(s.log_weights, 0.0, n)
    return True


@kernel
def _log_mixture(s: Workspace, view: View, mean: Rows, factor: Rows, out: Vector) -> None:
    """Sum a Gaussian's kernel over the mixture's points. `shares` gets the running sums."""
    n, m, shares, last = s.count, view.channels, s.shares, view.components - 1
    for j in range(view.components):
        for a in range(m):
            subtract(s.residual[a], mean[a], view.points[j, a], 0.0, n)
        log_kernel(shares[j], s.residual, factor, m, n)
    copy(out, shares[0], n)
    if last == 0:
        return
    for j in range(1, view.components):
        for i in range(n):
            out[i] = select(shares[j, i] > out[i], shares[j, i], out[i])
    for j in range(view.components):
        for i in range(n):
            shares[j, i] = exp(shares[j, i] - out[i])
        if j:
            add_scaled(shares[j], 1.0, shares[j - 1], n)
    for i in range(n):
        out[i] += log(shares[last, i])


@kernel
def _aim_at_component(s: Workspace, view: View) -> None:
    n, m, aim, last = s.count, view.channels, s.aim, view.components - 1
    for a in range(m):
        fill(aim[a], view.points[last, a], n)
    if last == 0:
        return
    seed, share, level = seed_for(s.key, s.step, Purpose.AIM), s.spare[0], s.spare[1]
    gather(s.spare, rows_from(s.shares, last), s.ancestors, 1, n)
    for i in range(n):
        level[i] = uniform(seed, i) * share[i]
    for j in range(last - 1, -1, -1):
        gather(s.spare, rows_from(s.shares, j), s.ancestors, 1, n)
        for a in range(m):
            point = view.points[j, a]
            for i in range(n):
                aim[a, i] = select(level[i] < share[i], point, aim[a, i])


@kernel
def _aim_inside_box(s: Workspace, view: View) -> None:
    """Keep the channels that the ancestor drew to earn its weight, and draw the last afresh."""
    n, m, joint, last = s.count, view.channels, s.children, view.channels - 1
    gather(s.white, s.aim, s.ancestors, m, n)
    seed = seed_for(s.key, s.step, Purpose.AIM)
    draw_in_interval(s.white[last], joint.factor[m * m - 1], view.delta[last], seed, s.spare, n)
    copy(s.aim[0], joint.offset[0], m * n)
    add_coloured(s.aim, joint.factor, s.white, m, n)


@kernel
def _draw_states(s: Workspace, view: View, blur_factor: Rows) -> None:
    """Draw (u, z) freely, then move u by the gain times z's miss: an exact conditional draw.

    Leaves in `children.offset` the z that the Gaussian expects of each new state.
    """
    n, m, rank, joint, u, miss = s.count, view.channels, s.rank, s.children, s.noise, s.residual
    fill_normal(seed_for(s.key, s.step, Purpose.NOISE), u[0], (rank + m) * n)
    if s.refitted:
        standardise(u, rank + m, n)
    copy(miss[0], joint.offset[0], m * n)
    _add_slope_times(s, miss, u, m)
    add_coloured(miss, blur_factor, rows_from(u, rank), m, n)
    add_scaled(miss[0], -1.0, s.aim[0], m * n)
    solve(miss, joint.factor, m, n)
    for j in range(rank):
        for a in range(m):
            add_product(u[j], -1.0, joint.slope[j * m + a], miss[a], n)
    copy(s.particles[0], joint.mean[0], s.states * n)
    add_matrix_product(s.particles, s.noise_root, u, s.states, rank, n)
    _add_slope_times(s, joint.offset, u, m)


@kernel
def _add_slope_times(s: Workspace, out: Rows, u: Rows, m: int) -> None:
    for j in range(s.rank):
        for a in range(m):
            add_product(out[a], 1.0, s.children.slope[j * m + a], u[j], s.count)


@kernel
def _correct_weights(s: Workspace, view: View, blur_factor: Rows) -> None:
    n, m, implied = s.count, view.channels, s.children.offset
    measure(s, s.particles, s.measured)
    if view.truncated:  # weigh the pair (x, z), whose densities are plain Gaussians
        offset_from_target(s, view, s.measured, s.offsets)
        add_scaled(s.offsets[0], -1.0, s.aim[0], m * n)
        for a in range(m):
            wrap(s.offsets[a], view.wrap[a], n)
        log_kernel(s.log_weights, s.offsets, view.noise_factor, m, n)
        add_scaled(implied[0], -1.0, s.aim[0], m * n)
    else:
        seed = seed_for(s.key, s.step, Purpose.LIKELIHOOD)
        log_likelihood(s, view, s.particles, s.measured, seed, s.log_weights)
    _log_mixture(s, view, implied, blur_factor, s.log_proposal)
    if s.sigma_points:
        add_log_normaliser(s.log_proposal, blur_factor, m, n)
    add_scaled(s.log_weights, -1.0, s.log_proposal, n)
