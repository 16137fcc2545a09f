"""A quick likelihood and count of transmissions, for searches that try hundreds of models.

A Kalman filter stands in for the particle filter. At a silent step it takes on the mean and the
variance of the prediction, cut off at the box's edges.
"""

import math

import numpy as np

from hushnet_observer.kernels.arrays import Row, Rows, filled, zeros
from hushnet_observer.kernels.jit import EntryPoint, scalar
from hushnet_observer.kernels.structs import struct
from hushnet_observer.state_space import Array

# Where the paper's horizon rule, at its default settings, gives up and forces an event.
LONGEST_SILENCE = 255
LEAST_SURVIVAL = 1e-4


@struct
class Rehearsal:
    states: int
    A: Rows
    c: Row
    q: Row
    r: float
    x: Row
    P: Rows
    product: Rows
    spare: Row
    steps: int
    signal: Row
    tolerance: float
    recovery: float
    sent: int
    expected: float
    surprise: float


@scalar
def _dot(a: Row, b: Row, n: int) -> float:
    """A dot product, unrolled because setting up a loop takes longer than four products."""
    total: float = a[0] * b[0]
    if n > 1:
        total += a[1] * b[1]
    if n > 2:
        total += a[2] * b[2]
    for i in range(3, n):
        total += a[i] * b[i]
    return total


@scalar
def _predict(s: Rehearsal, n: int) -> None:
    A, x, P, product, moved, q = s.A, s.x, s.P, s.product, s.spare, s.q
    for i in range(n):
        moved[i] = _dot(A[i], x, n)
        for j in range(n):
            product[i, j] = _dot(A[i], P[j], n)
    for i in range(n):
        x[i] = moved[i]
        for j in range(i + 1):
            P[i, j] = P[j, i] = _dot(product[i], A[j], n)
        P[i, i] += q[i]


@scalar
def _forecast(s: Rehearsal, n: int) -> tuple[float, float]:
    """The sample's mean and variance. Leaves its covariance with the state in `spare`."""
    for i in range(n):
        s.spare[i] = _dot(s.P[i], s.c, n)
    return _dot(s.c, s.x, n), _dot(s.c, s.spare, n) + s.r


@scalar
def _correct(s: Rehearsal, n: int, miss: float, variance: float, explained: float) -> None:
    """The Kalman update. `explained` is the share of the sample's variance that is now known."""
    x, P, covariance = s.x, s.P, s.spare
    for i in range(n):
        gain = covariance[i] / variance
        x[i] += gain * miss
        for j in range(n):
            P[i, j] -= explained * gain * covariance[j]


@EntryPoint
def _rehearse(s: Rehearsal) -> None:
    n, silence, survival = s.states, LONGEST_SILENCE, 1.0
    for k in range(s.steps):
        if k:
            _predict(s, n)
        silence += 1
        if math.isnan(s.signal[k]):
            continue
        mean, variance = _forecast(s, n)
        miss, deviation = s.signal[k] - mean, math.sqrt(variance)
        edge = s.tolerance / deviation
        inside = math.erf(edge / math.sqrt(2.0))
        survival *= inside
        s.expected += 1.0 - inside
        if abs(miss) <= s.tolerance and silence < LONGEST_SILENCE and survival > LEAST_SURVIVAL:
            density = math.exp(-0.5 * edge * edge) / math.sqrt(math.tau)
            _correct(s, n, 0.0, variance, 2.0 * edge * density / inside)
            continue
        s.sent += 1
        silence, survival = 0, 1.0
        if k == 0 or abs(miss) > s.recovery * deviation:
            s.x[0] += miss
            miss = 0.0
        _correct(s, n, miss, variance, 1.0)


@EntryPoint
def _filter_all(s: Rehearsal) -> None:
    n = s.states
    for k in range(s.steps):
        if not math.isnan(s.signal[k]):
            mean, variance = _forecast(s, n)
            miss = s.signal[k] - mean
            s.surprise += 0.5 * (math.log(math.tau * variance) + miss * miss / variance)
            _correct(s, n, miss, variance, 1.0)
        _predict(s, n)


def filter_all(
    A: Array, c: Array, q: Array, r: float, x0: Array, P0: Array, *, signal: Array
) -> tuple[float, Array, Array]:
    """With every sample sent: minus the log likelihood, and the next state's x and P."""
    s = _rehearsal(A, c, q, r, x0, P0, signal)
    _filter_all(s)
    return s.surprise, np.array(s.x), np.array(s.P)


def rehearse(
    A: Array,
    c: Array,
    q: Array,
    r: float,
    x0: Array,
    P0: Array,
    *,
    signal: Array,
    tolerance: float,
    recovery: float,
) -> tuple[int, float]:
    """How many samples would be sent, and how many the model itself expects to be.

    The model is x ← A·x + N(0, diag q) and y = c·x + N(0, r).
    """
    s = _rehearsal(A, c, q, r, x0, P0, signal)
    s.tolerance, s.recovery = tolerance, recovery
    _rehearse(s)
    return s.sent, s.expected


def _rehearsal(
    A: Array, c: Array, q: Array, r: float, x0: Array, P0: Array, signal: Array
) -> Rehearsal:
    s, n = Rehearsal(), len(x0)
    s.states, s.A, s.c, s.q, s.r = n, filled(A), filled(c), filled(q), r
    s.x, s.P, s.product, s.spare = filled(x0), filled(P0), zeros(n, n), zeros(n)
    s.steps, s.signal = len(signal), np.ascontiguousarray(signal)
    return s
