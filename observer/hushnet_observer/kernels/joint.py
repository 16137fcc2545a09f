"""The joint Gaussian of each particle's next state and measurement.

It is written in terms of the standard normal u that drives the transition, so it needs no
Jacobian, and a singular Q is no special case.
"""

import math

from hushnet_observer.kernels.arithmetic import add_scaled, copy, fill, gather, subtract, wrap
from hushnet_observer.kernels.arrays import Rows
from hushnet_observer.kernels.calls import invoke
from hushnet_observer.kernels.gaussian import add_outer, factorise
from hushnet_observer.kernels.jit import kernel
from hushnet_observer.kernels.measurement import Measurement
from hushnet_observer.kernels.on_demand import on_demand
from hushnet_observer.kernels.prediction import measure, weigh
from hushnet_observer.kernels.primitives import rows_from
from hushnet_observer.kernels.workspace import Joint, Workspace

TANGENT_STEP = 1e-4  # in standard deviations of the transition noise
SIGMA_STEP = math.sqrt(3.0)  # matches a Gaussian's fourth moment


@kernel
def approximate_joint(s: Workspace, seen: Measurement) -> None:
    n, m, joint = s.count, seen.channels, s.proposal.parents
    measure(s, joint.mean, s.scratch.measured)
    copy(s.scratch.offsets[0], weigh(s, seen, s.scratch.measured)[0], m * n)
    for a in range(m):
        subtract(joint.offset[a], s.scratch.offsets[a], seen.target[a], seen.wrap[a], n)
    has_jacobian = s.calls.jacobian != 0 and not s.proposal.sigma_points
    if has_jacobian:
        invoke(
            s.calls, s.calls.jacobian, joint.mean, s.scratch.jacobian, s.calls.channels * s.states
        )
    for j in range(s.noise.rank):
        slope, bend = rows_from(joint.slope, j * m), rows_from(joint.bend, j * m)
        if s.proposal.sigma_points:
            _match_moments(s, seen, j, slope, bend)
        elif has_jacobian:
            _tangent(s, seen, j, slope)
        else:
            _secant(s, seen, j, 1.0 if s.dynamics.linear else TANGENT_STEP, slope)
    factorise_covariance(s, seen, joint, s.noise.rank, joint.factor)


@on_demand
def _tangent(s: Workspace, seen: Measurement, column: int, out: Rows) -> None:
    """The slope of z along one column of the noise, from the model's own Jacobian."""
    n, d = s.count, s.states
    for a in range(s.calls.channels):
        fill(s.scratch.measured[a], 0.0, n)
        for b in range(d):
            add_scaled(
                s.scratch.measured[a], s.noise.root[b, column], s.scratch.jacobian[a * d + b], n
            )
    copy(out[0], weigh(s, seen, s.scratch.measured)[0], seen.channels * n)


@kernel
def _secant(s: Workspace, seen: Measurement, column: int, step: float, out: Rows) -> None:
    """The slope of z along one column of the noise, given z at the mean in `offsets`."""
    n, base, per_step = s.count, s.scratch.offsets, 1.0 / step
    for a in range(s.states):
        subtract(s.scratch.moved[a], s.means[a], -step * s.noise.root[a, column], 0.0, n)
    measure(s, s.scratch.moved, s.scratch.measured)
    z = weigh(s, seen, s.scratch.measured)
    for a in range(seen.channels):
        for i in range(n):
            out[a, i] = (z[a, i] - base[a, i]) * per_step
        wrap(out[a], seen.wrap[a] * per_step, n)


@on_demand
def _match_moments(s: Workspace, seen: Measurement, column: int, slope: Rows, bend: Rows) -> None:
    """Fit a parabola through three sigma points. Its u² term has mean 1 and variance 2."""
    _secant(s, seen, column, SIGMA_STEP, slope)
    _secant(s, seen, column, -SIGMA_STEP, bend)
    size, ahead, behind = seen.channels * s.count, slope[0], bend[0]
    for i in range(size):
        curvature = (ahead[i] - behind[i]) * (0.5 / SIGMA_STEP)
        ahead[i] = 0.5 * (ahead[i] + behind[i])
        behind[i] = math.sqrt(2.0) * curvature
    add_scaled(s.proposal.parents.offset[0], math.sqrt(0.5), behind, size)


@kernel
def factorise_covariance(
    s: Workspace, seen: Measurement, joint: Joint, unknown: int, out: Rows
) -> None:
    """Factorise z's covariance. `unknown` counts the components of u: all, or 0 once x is drawn."""
    n, m = s.count, seen.channels
    for a in range(m):
        for b in range(a + 1):
            fill(out[a * m + b], seen.blur[a, b], n)
    add_outer(out, joint.slope, m, unknown, n)
    if s.proposal.sigma_points:
        add_outer(out, joint.bend, m, s.noise.rank, n)
    factorise(out, s.scratch.spare[0], m, n)


@kernel
def inherit(s: Workspace, seen: Measurement) -> None:
    """Give each child its ancestor's Gaussian."""
    n, m, parents, children = s.count, seen.channels, s.proposal.parents, s.proposal.children
    gather(children.mean, parents.mean, s.scratch.ancestors, s.states, n)
    gather(children.offset, parents.offset, s.scratch.ancestors, m, n)
    gather(children.slope, parents.slope, s.scratch.ancestors, s.noise.rank * m, n)
    gather(children.factor, parents.factor, s.scratch.ancestors, m * m, n)
    if s.proposal.sigma_points:
        gather(children.bend, parents.bend, s.scratch.ancestors, s.noise.rank * m, n)
