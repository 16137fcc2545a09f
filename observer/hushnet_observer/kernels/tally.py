"""The running sums behind the scores. docs/filters.md defines each."""

import math

from hushnet_observer.kernels.arithmetic import dot, fill
from hushnet_observer.kernels.arrays import Row, Rows, filled, zeros
from hushnet_observer.kernels.jit import EntryPoint, kernel
from hushnet_observer.kernels.small import cholesky, inner
from hushnet_observer.kernels.special import ROOT_TAU, exp
from hushnet_observer.kernels.structs import struct
from hushnet_observer.state_space import Array

# The rows of `Tally.totals`. The first two have a column for silent steps and one for events, the
# next three a column for each state. The last two hold a sum, and the count that divides it.
STEPS, LOG_LOSS, SQUARED_ERROR, _TRUE_MEAN, _TRUE_SCATTER, NEES, COVERED, _ROWS = range(8)

_Z_95 = 1.959963984540054  # standard deviations


@struct
class Density:
    """A Gaussian bump on each particle, by its weight."""

    count: int
    states: int
    bandwidth: Row
    weights: Row
    particles: Rows
    spare: Row
    point: Row
    log_value: float


@EntryPoint
def evaluate_density(density: Density) -> None:
    n, exponent, x = density.count, density.spare, density.particles
    log_value = -0.5 * density.states * math.log(math.tau)
    fill(exponent, 0.0, n)
    for a in range(density.states):
        point, bandwidth = density.point[a], density.bandwidth[a]
        scale = -0.5 / (bandwidth * bandwidth)
        for i in range(n):
            exponent[i] += scale * (x[a, i] - point) * (x[a, i] - point)
        log_value -= math.log(bandwidth)
    for i in range(n):
        exponent[i] = exp(exponent[i])
    density.log_value = log_value + math.log(dot(density.weights, exponent, n))


@struct
class Tally:
    states: int
    draws: int  # from which the estimator's density is made; 0 if that is exact
    bandwidth: Row
    totals: Rows
    root: Rows
    white: Row
    # The step to be added.
    mean: Row
    covariance: Rows
    truth: Row
    log_density: float  # NaN for that of a Gaussian
    sent: bool


def make_tally(draws: int, bandwidth: Array) -> Tally:
    tally, d = Tally(), len(bandwidth)
    tally.states, tally.draws, tally.bandwidth = d, draws, filled(bandwidth)
    tally.totals, tally.mean, tally.truth = zeros(_ROWS, max(2, d)), zeros(d), zeros(d)
    tally.covariance, tally.root, tally.white = zeros(d, d), zeros(d, d), zeros(d)
    return tally


@EntryPoint
def add_step(t: Tally) -> None:
    totals = t.totals
    totals[STEPS, t.sent] += 1.0
    steps = totals[STEPS, 0] + totals[STEPS, 1]
    for a in range(t.states):
        error, offset = t.mean[a] - t.truth[a], t.truth[a] - totals[_TRUE_MEAN, a]
        totals[SQUARED_ERROR, a] += error * error
        totals[COVERED, 0] += error * error <= _Z_95 * _Z_95 * t.covariance[a, a]
        totals[_TRUE_MEAN, a] += offset / steps
        totals[_TRUE_SCATTER, a] += offset * (t.truth[a] - totals[_TRUE_MEAN, a])
    distance = _squared_distance(t)
    totals[COVERED, 1] += t.states
    totals[NEES, 0] += distance
    totals[NEES, 1] += 1.0
    if math.isnan(t.log_density) and not t.draws:
        t.log_density = -0.5 * distance
        for a in range(t.states):
            t.log_density -= math.log(ROOT_TAU * t.root[a, a]) if t.root[a, a] else 0.0
    totals[LOG_LOSS, t.sent] -= _with_broad_share(t, steps) if t.draws else t.log_density


@kernel
def _squared_distance(t: Tally) -> float:
    """eᵀ·P⁻¹·e, over the directions in which the belief has any variance."""
    root, white = t.root, t.white
    cholesky(root, t.covariance, t.states)
    for a in range(t.states):
        rest = t.mean[a] - t.truth[a] - inner(root[a], white, a)
        white[a] = rest / root[a, a] if root[a, a] else 0.0
    distance: float = inner(white, white, t.states)
    return distance


@kernel
def _with_broad_share(t: Tally, steps: float) -> float:
    """The log density mixed with a Gaussian of the true states, as far from any draw it is −∞."""
    log_broad = -0.5 * t.states * math.log(math.tau)
    for a in range(t.states):
        variance = t.totals[_TRUE_SCATTER, a] / steps + t.bandwidth[a] * t.bandwidth[a]
        offset = t.truth[a] - t.totals[_TRUE_MEAN, a]
        log_broad -= 0.5 * (offset * offset / variance + math.log(variance))
    top = max(t.log_density, log_broad)
    mixed = t.draws * math.exp(t.log_density - top) + math.exp(log_broad - top)
    return top + math.log(mixed / (t.draws + 1))
