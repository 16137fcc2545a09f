"""The joint Gaussian of each particle's next state and measurement.

It is written in terms of the standard normal u that drives the transition, so it needs no
Jacobian, and a singular Q is no special case.
"""

import math

from hushnet_observer.filters.prediction import measure, weigh
from hushnet_observer.filters.workspace import Joint, View, Workspace
from hushnet_observer.models.calls import invoke
from hushnet_observer.numerics.gaussian import add_outer, factorise
from hushnet_observer.numerics.jit import kernel
from hushnet_observer.numerics.memory import Rows, rows_from
from hushnet_observer.numerics.rows import add_scaled, copy, fill, gather, subtract, wrap

TANGENT_STEP = 1e-4  # in standard deviations of the transition noise
SIGMA_STEP = math.sqrt(3.0)  # matches a Gaussian's fourth moment


@kernel
def approximate_joint(s: Workspace, view: View) -> None:
    n, m, joint = s.count, view.channels, s.parents
    measure(s, joint.mean, s.measured)
    copy(s.offsets[0], weigh(s, view, s.measured)[0], m * n)
    for a in range(m):
        subtract(joint.offset[a], s.offsets[a], view.target[a], view.wrap[a], n)
    has_jacobian = s.calls.jacobian != 0 and not s.sigma_points
    if has_jacobian:
        invoke(s.calls, s.calls.jacobian, joint.mean, s.jacobian, s.calls.channels * s.states)
    for j in range(s.rank):
        slope, bend = rows_from(joint.slope, j * m), rows_from(joint.bend, j * m)
        if s.sigma_points:
            _match_moments(s, view, j, slope, bend)
        elif has_jacobian:
            _tangent(s, view, j, slope)
        else:
            _secant(s, view, j, 1.0 if s.linear else TANGENT_STEP, slope)
    factorise_covariance(s, view, joint, s.rank, joint.factor)


@kernel
def _tangent(s: Workspace, view: View, column: int, out: Rows) -> None:
    """The slope of z along one column of the noise, from the model's own Jacobian."""
    n, d = s.count, s.states
    for a in range(s.calls.channels):
        fill(s.measured[a], 0.0, n)
        for b in range(d):
            add_scaled(s.measured[a], s.noise_root[b, column], s.jacobian[a * d + b], n)
    copy(out[0], weigh(s, view, s.measured)[0], view.channels * n)


@kernel
def _secant(s: Workspace, view: View, column: int, step: float, out: Rows) -> None:
    """The slope of z along one column of the noise, given z at the mean in `offsets`."""
    n, base, per_step = s.count, s.offsets, 1.0 / step
    for a in range(s.states):
        subtract(s.moved[a], s.parents.mean[a], -step * s.noise_root[a, column], 0.0, n)
    measure(s, s.moved, s.measured)
    z = weigh(s, view, s.measured)
    for a in range(view.channels):
        for i in range(n):
            out[a, i] = (z[a, i] - base[a, i]) * per_step
        wrap(out[a], view.wrap[a] * per_step, n)


@kernel
def _match_moments(s: Workspace, view: View, column: int, slope: Rows, bend: Rows) -> None:
    """Fit a parabola through three sigma points. Its u² term has mean 1 and variance 2."""
    _secant(s, view, column, SIGMA_STEP, slope)
    _secant(s, view, column, -SIGMA_STEP, bend)
    size, ahead, behind = view.channels * s.count, slope[0], bend[0]
    for i in range(size):
        curvature = (ahead[i] - behind[i]) * (0.5 / SIGMA_STEP)
        ahead[i] = 0.5 * (ahead[i] + behind[i])
        behind[i] = math.sqrt(2.0) * curvature
    add_scaled(s.parents.offset[0], math.sqrt(0.5), behind, size)


@kernel
def factorise_covariance(s: Workspace, view: View, joint: Joint, unknown: int, out: Rows) -> None:
    """Of z, with `unknown` components of u: all of them, or none once x is drawn."""
    n, m = s.count, view.channels
    for a in range(m):
        for b in range(a + 1):
            fill(out[a * m + b], view.blur[a, b], n)
    add_outer(out, joint.slope, m, unknown, n)
    if s.sigma_points:
        add_outer(out, joint.bend, m, s.rank, n)
    factorise(out, s.spare[0], m, n)


@kernel
def inherit(s: Workspace, view: View) -> None:
    """Give each child its ancestor's Gaussian."""
    n, m, parents, children = s.count, view.channels, s.parents, s.children
    gather(children.mean, parents.mean, s.ancestors, s.states, n)
    gather(children.offset, parents.offset, s.ancestors, m, n)
    gather(children.slope, parents.slope, s.ancestors, s.rank * m, n)
    gather(children.factor, parents.factor, s.ancestors, m * m, n)
    if s.sigma_points:
        gather(children.bend, parents.bend, s.ancestors, s.rank * m, n)
