"""One step of backward simulation (Godsill, Doucet and West, 2004)."""

import math

import numpy as np

from hushnet_observer.kernels.arithmetic import add_scaled, copy, total
from hushnet_observer.kernels.arrays import Row, Rows, filled, zeros
from hushnet_observer.kernels.jit import EntryPoint
from hushnet_observer.kernels.structs import struct
from hushnet_observer.kernels.weights import exponentiate
from hushnet_observer.state_space import Array


@struct
class Backward:
    count: int
    states: int
    log_weights: Row
    means: Rows  # where each particle moves to, in units of the transition noise
    successors: int
    later: Rows  # a row for each successor, in the same units
    paths: Row  # how many of the simulated paths pass through each successor
    offsets: Row  # a uniform draw for each successor
    logs: Row
    odds: Row
    shares: Row  # the result: each particle's expected number of paths
    chosen: Row  # and its drawn number


@EntryPoint
def _step_back(b: Backward) -> None:
    """A path through x′ goes on to particle i with odds W_i · p(x′ | X_i)."""
    n, logs, odds = b.count, b.logs, b.odds
    for j in range(b.successors):
        copy(logs, b.log_weights, n)
        for a in range(b.states):
            means, later = b.means[a], b.later[j, a]
            for i in range(n):
                logs[i] -= 0.5 * (means[i] - later) * (means[i] - later)
        if exponentiate(odds, logs, n) == -math.inf:
            continue
        scale = b.paths[j] / total(odds, n)
        add_scaled(b.shares, scale, odds, n)
        position, left = b.offsets[j], b.paths[j]  # systematic, so a successor's paths spread out
        for i in range(n):
            position += scale * odds[i]
            if position >= 1.0:
                taken = min(math.floor(position), left)
                b.chosen[i] += taken
                position, left = position - taken, left - taken
                if not left:
                    break


def step_back(
    log_weights: Array, means: Array, later: Array, paths: Array, offsets: Array
) -> tuple[Array, Array]:
    """`Backward.shares` and `.chosen`. `means` and `later` have a column for each state."""
    b, n = Backward(), len(log_weights)
    b.count, b.states, b.successors = n, means.shape[1], len(later)
    b.log_weights, b.means, b.later = filled(log_weights), filled(means.T), filled(later)
    b.paths, b.offsets = filled(paths), filled(offsets)
    b.logs, b.odds, b.shares, b.chosen = np.empty(n), np.empty(n), zeros(n), zeros(n)
    _step_back(b)
    return b.shares, b.chosen
