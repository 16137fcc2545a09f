"""The stages of an adapted update, which chooses ancestors and states knowing the measurement.

Each child aims at a value of z: the sample, a point of the mixture, or a draw from inside the box.
Its state is drawn from the joint Gaussian given that value, and its weight is the true likelihood
over the one that the Gaussian implies.
"""

from hushnet_observer.kernels.arithmetic import (
    add_matrix_product,
    add_product,
    add_scaled,
    copy,
    fill,
    gather,
    wrap,
)
from hushnet_observer.kernels.arrays import Row, Rows
from hushnet_observer.kernels.box_walk import walk_box
from hushnet_observer.kernels.gaussian import (
    add_coloured,
    add_log_normaliser,
    log_kernel,
    solve,
    standardise,
)
from hushnet_observer.kernels.intervals import draw_in_interval
from hushnet_observer.kernels.jit import kernel
from hushnet_observer.kernels.joint import factorise_covariance, inherit
from hushnet_observer.kernels.likelihood import log_likelihood, log_noise
from hushnet_observer.kernels.measurement import Measurement
from hushnet_observer.kernels.on_demand import on_demand
from hushnet_observer.kernels.prediction import measure, offset_from_target
from hushnet_observer.kernels.primitives import rows_from, select
from hushnet_observer.kernels.random import Purpose, fill_normal, seed_for, split, uniform
from hushnet_observer.kernels.special import exp, log, overwrite
from hushnet_observer.kernels.weights import normalise, resample
from hushnet_observer.kernels.workspace import Workspace


@kernel
def choose_ancestors(s: Workspace, seen: Measurement) -> bool:
    """Resample by weight times predictive likelihood. False if that is zero for every particle."""
    n, m, joint, ahead = s.count, seen.channels, s.proposal.parents, s.proposal.look_ahead
    seed = seed_for(s.key, s.step, Purpose.ANCESTORS)
    if seen.truncated:
        walk_box(s, seen, joint.offset, joint.factor, m - 1, split(seed, 1), s.proposal.aim, ahead)
    else:
        _log_mixture(s, seen, joint.offset, joint.factor, ahead)
        add_log_normaliser(ahead, joint.factor, m, n)
    weights = s.weights
    for i in range(n):
        ahead[i] += log(weights[i])
    if not normalise(s.scratch.spare[0], ahead, n):
        return False
    resample(s.scratch.ancestors, s.scratch.spare[0], uniform(seed, 0), n)
    return True


@kernel
def propose_states(s: Workspace, seen: Measurement) -> None:
    inherit(s, seen)
    if seen.truncated:
        _aim_inside_box(s, seen)
    else:
        _aim_at_component(s, seen)
    if s.proposal.sigma_points:
        factorise_covariance(s, seen, s.proposal.children, 0, s.proposal.blur_factor)
    _draw_states(s, seen, s.proposal.blur_factor if s.proposal.sigma_points else seen.blur_factor)


@kernel
def correct_weights(s: Workspace, seen: Measurement) -> bool:
    """Weigh the proposed states. If every weight is zero, leave `weights` and return False."""
    proposal = s.proposal
    # A linear model's joint Gaussian is exact, so only a mixture leaves anything to correct.
    if s.dynamics.linear and (seen.truncated or not seen.is_box):
        fill(proposal.log_weights, 0.0, s.count)
    else:
        _log_ratio(s, seen, proposal.blur_factor if proposal.sigma_points else seen.blur_factor)
    return normalise(s.weights, proposal.log_weights, s.count)


@kernel
def _log_mixture(s: Workspace, seen: Measurement, mean: Rows, factor: Rows, out: Row) -> None:
    """Sum a Gaussian's kernel over the mixture's points. `shares` gets the running sums."""
    n, m, shares, last = s.count, seen.channels, s.proposal.shares, seen.components - 1
    if last == 0:
        log_kernel(out, mean, seen.points[0], factor, s.scratch.residual, m, n)
        return
    for j in range(seen.components):
        log_kernel(shares[j], mean, seen.points[j], factor, s.scratch.residual, m, n)
    for i in range(n):
        out[i] = select(shares[1, i] > shares[0, i], shares[1, i], shares[0, i])
    for j in range(2, seen.components):
        for i in range(n):
            out[i] = overwrite(out[i], shares[j, i] > out[i], shares[j, i])
    for j in range(seen.components):
        for i in range(n):
            shares[j, i] = exp(shares[j, i] - out[i])
        if j:
            add_scaled(shares[j], 1.0, shares[j - 1], n)
    for i in range(n):
        out[i] += log(shares[last, i])


@kernel
def _aim_at_component(s: Workspace, seen: Measurement) -> None:
    n, m, aim, last = s.count, seen.channels, s.proposal.aim, seen.components - 1
    for a in range(m):
        fill(aim[a], seen.points[last, a], n)
    if last == 0:
        return
    seed, share, level = (
        seed_for(s.key, s.step, Purpose.AIM),
        s.scratch.spare[0],
        s.scratch.spare[1],
    )
    gather(s.scratch.spare, rows_from(s.proposal.shares, last), s.scratch.ancestors, 1, n)
    for i in range(n):
        level[i] = uniform(seed, i) * share[i]
    for j in range(last - 1, -1, -1):
        gather(s.scratch.spare, rows_from(s.proposal.shares, j), s.scratch.ancestors, 1, n)
        for a in range(m):
            point = seen.points[j, a]
            for i in range(n):
                aim[a, i] = overwrite(aim[a, i], level[i] < share[i], point)


@on_demand
def _aim_inside_box(s: Workspace, seen: Measurement) -> None:
    """Keep the channels that the ancestor drew to earn its weight, and draw the last afresh."""
    n, m, joint, last = s.count, seen.channels, s.proposal.children, seen.channels - 1
    gather(s.scratch.white, s.proposal.aim, s.scratch.ancestors, m, n)
    seed = seed_for(s.key, s.step, Purpose.AIM)
    draw_in_interval(
        s.scratch.white[last], joint.factor[m * m - 1], seen.delta[last], seed, s.scratch.spare, n
    )
    copy(s.proposal.aim[0], joint.offset[0], m * n)
    add_coloured(s.proposal.aim, joint.factor, s.scratch.white, m, n)


@kernel
def _draw_states(s: Workspace, seen: Measurement, blur_factor: Rows) -> None:
    """Draw each state given its aim: draw (u, z) freely, then move u by the gain times z's miss.

    The draw is exact. `children.offset` is left with the z that the Gaussian expects of each state.
    """
    n, m, rank, joint, u, miss = (
        s.count,
        seen.channels,
        s.noise.rank,
        s.proposal.children,
        s.scratch.normals,
        s.scratch.residual,
    )
    fill_normal(seed_for(s.key, s.step, Purpose.NOISE), u[0], (rank + m) * n)
    if s.recovery.refitted:
        _standardise_normals(s, rank + m)
    copy(miss[0], joint.offset[0], m * n)
    _add_slope_times(s, miss, u, m)
    add_coloured(miss, blur_factor, rows_from(u, rank), m, n)
    add_scaled(miss[0], -1.0, s.proposal.aim[0], m * n)
    solve(miss, joint.factor, m, n)
    for j in range(rank):
        for a in range(m):
            add_product(u[j], -1.0, joint.slope[j * m + a], miss[a], n)
    copy(s.particles[0], joint.mean[0], s.states * n)
    add_matrix_product(s.particles, s.noise.root, u, s.states, rank, n)
    _add_slope_times(s, joint.offset, u, m)


@on_demand
def _standardise_normals(s: Workspace, rows: int) -> None:
    standardise(s.scratch.normals, rows, s.count)


@kernel
def _add_slope_times(s: Workspace, out: Rows, u: Rows, m: int) -> None:
    for j in range(s.noise.rank):
        for a in range(m):
            add_product(out[a], 1.0, s.proposal.children.slope[j * m + a], u[j], s.count)


@kernel
def _log_ratio(s: Workspace, seen: Measurement, blur_factor: Rows) -> None:
    """The true likelihood of each new state, over the one that its Gaussian implies."""
    n, m, implied = s.count, seen.channels, s.proposal.children.offset
    measure(s, s.particles, s.scratch.measured)
    s.expected, s.has_expected = s.scratch.measured, True
    if seen.truncated:  # weigh the pair (x, z), whose densities are plain Gaussians
        offset_from_target(s, seen, s.scratch.measured, s.scratch.offsets)
        add_scaled(s.scratch.offsets[0], -1.0, s.proposal.aim[0], m * n)
        for a in range(m):
            wrap(s.scratch.offsets[a], seen.wrap[a], n)
        log_noise(s, seen, s.scratch.offsets, seen.origin, s.proposal.log_weights)
        add_scaled(implied[0], -1.0, s.proposal.aim[0], m * n)
    else:
        seed = seed_for(s.key, s.step, Purpose.LIKELIHOOD)
        log_likelihood(s, seen, s.particles, s.scratch.measured, seed, s.proposal.log_weights)
    _log_mixture(s, seen, implied, blur_factor, s.proposal.log_implied)
    if s.proposal.sigma_points:
        add_log_normaliser(s.proposal.log_implied, blur_factor, m, n)
    add_scaled(s.proposal.log_weights, -1.0, s.proposal.log_implied, n)
