"""The compiled part of the recovery rule: noticing that a signal has left its model."""

import math

from hushnet_observer.kernels.arithmetic import add_product, dot, fill, scatter, subtract
from hushnet_observer.kernels.calls import OK, UNFINISHED
from hushnet_observer.kernels.jit import kernel
from hushnet_observer.kernels.likelihood import trigger_probability
from hushnet_observer.kernels.measurement import Measurement
from hushnet_observer.kernels.on_demand import on_demand
from hushnet_observer.kernels.prediction import draw_blind_set, offset_from_target
from hushnet_observer.kernels.primitives import call_address
from hushnet_observer.kernels.workspace import Workspace

LARGEST = 1e100  # a sample beyond this is not followed, as its square must not overflow
UNLIKELY_SILENCE = 0.8  # a trigger probability above which few particles fit the box


@kernel
def is_surprising(s: Workspace, seen: Measurement) -> bool:
    """Whether the sample, or the whole box, lies beyond the threshold in any channel."""
    n, m, even = s.count, seen.channels, s.scratch.spare[0]
    draw_blind_set(s)
    offset_from_target(s, seen, s.blind.expected, s.scratch.offsets)
    fill(even, 1.0 / n, n)
    for a in range(m):
        mean = dot(even, s.scratch.offsets[a], n)
        if not abs(mean) < LARGEST:
            return True
        deviation = math.sqrt(scatter(even, s.scratch.offsets[a], mean, n) + seen.variance[a])
        if abs(mean) - seen.delta[a] > s.recovery.threshold * deviation:
            return True
    return False


@kernel
def ask_recovery(s: Workspace, seen: Measurement) -> bool:
    """Call back to estimators/recovery.py, which can use NumPy because recoveries are rare."""
    draw_blind_set(s)
    s.recovery.is_silent, s.recovery.succeeded = seen.is_box, False
    if s.calls.status == OK:
        s.calls.status, s.calls.latest = UNFINISHED, s.recovery.callback
        call_address(s.recovery.callback, s)
    return s.recovery.succeeded


@kernel
def needs_refit(s: Workspace, seen: Measurement) -> bool:
    if not (s.recovery.threshold and s.dynamics.linear and seen.adapted):
        return False
    return not seen.is_box or trigger_probability(s, seen) > UNLIKELY_SILENCE


@on_demand
def refit_gaussian(s: Workspace) -> None:
    """Fold the particles' spread into the transition noise, so that the update is Kalman's.

    States with little or no noise of their own could otherwise never move to meet a sample.
    """
    n, d, root, means = s.count, s.states, s.recovery.refit.root, s.means
    for a in range(d):
        centre = dot(s.weights, means[a], n)
        subtract(s.scratch.moved[a], means[a], centre, 0.0, n)
        fill(means[a], centre, n)
        fill(s.scratch.spare[0], 0.0, n)
        add_product(s.scratch.spare[0], 1.0, s.weights, s.scratch.moved[a], n)
        for b in range(a + 1):  # a row of the covariance, and at once of its Cholesky factor
            entry = dot(s.scratch.spare[0], s.scratch.moved[b], n) + dot(
                s.noise.root[a], s.noise.root[b], s.noise.rank
            )
            rest = entry - dot(root[a], root[b], b)
            if b < a:
                root[a, b] = rest / root[b, b] if root[b, b] else 0.0
            else:
                root[a, a] = math.sqrt(rest) if rest > 1e-12 * entry else 0.0
    s.noise, s.recovery.refitted = s.recovery.refit, True
