"""The end of a step: the new particles and weights go into the belief, with their summary."""

import math

from hushnet_observer.kernels.arithmetic import copy, dot, fill, scatter
from hushnet_observer.kernels.cloud import ESS, MOMENTS, STARTED, STEP
from hushnet_observer.kernels.jit import kernel
from hushnet_observer.kernels.prediction import draw_blind_set
from hushnet_observer.kernels.weights import normalise
from hushnet_observer.kernels.workspace import Workspace


@kernel
def keep_blind_set(s: Workspace) -> bool:
    """Make the blind set the posterior, weighted by likelihood. False if every weight is zero."""
    _take_blind_particles(s)
    return normalise(s.weights, s.blind.log_likelihood, s.count)


@kernel
def keep_prediction(s: Workspace) -> None:
    draw_blind_set(s)
    _take_blind_particles(s)
    fill(s.weights, 1.0 / s.count, s.count)


@kernel
def _take_blind_particles(s: Workspace) -> None:
    copy(s.particles[0], s.blind.particles[0], s.states * s.count)
    s.expected, s.has_expected = s.blind.expected, True


@kernel
def summarise(s: Workspace) -> None:
    n, d, belief, weights = s.count, s.states, s.belief, s.weights
    belief[STEP] = s.step
    belief[ESS] = 1.0 / dot(weights, weights, n)
    if not belief[STARTED]:
        return
    for a in range(d):
        mean = dot(weights, s.particles[a], n)
        belief[MOMENTS + a] = mean
        belief[MOMENTS + d + a] = math.sqrt(scatter(weights, s.particles[a], mean, n))
