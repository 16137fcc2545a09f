"""How close the beliefs are to the true states. docs/filters.md states the cross-entropy rule."""

import math
from collections.abc import Sequence

from hushnet_observer.filters.belief import MOMENTS, STARTED, Belief, belief_size, cloud_of
from hushnet_observer.models import Model
from hushnet_observer.models.shape import predictive_spread, state_scales
from hushnet_observer.numerics.jit import Entry, kernel
from hushnet_observer.numerics.memory import Array, Rows, Vector, filled, struct, zeros
from hushnet_observer.numerics.rows import dot, fill
from hushnet_observer.numerics.special import exp

# The rows of `Tally.totals`. The first two have a column for silent steps and one for events, the
# others a column for each state.
_STEPS, _SURPRISE, _SQUARED_ERROR, _TRUE_MEAN, _TRUE_SCATTER, _ROWS = range(6)


@struct
class Tally:
    count: int
    states: int
    bandwidth: Vector
    totals: Rows
    spare: Vector
    belief: Vector
    cloud: Rows  # within `belief`
    truth: Vector
    sent: bool


@kernel
def _log_density(t: Tally, steps: float) -> float:
    """At the true state: the particles' kernels, mixed with a Gaussian of true states so far."""
    n, totals, exponent, cloud = t.count, t.totals, t.spare, t.cloud
    log_kernels = log_gaussian = -0.5 * t.states * math.log(math.tau)
    fill(exponent, 0.0, n)
    for a in range(t.states):
        truth, bandwidth = t.truth[a], t.bandwidth[a]
        scale = -0.5 / (bandwidth * bandwidth)
        for i in range(n):
            exponent[i] += scale * (cloud[1 + a, i] - truth) * (cloud[1 + a, i] - truth)
        log_kernels -= math.log(bandwidth)
        variance = totals[_TRUE_SCATTER, a] / steps + bandwidth * bandwidth
        offset = truth - totals[_TRUE_MEAN, a]
        log_gaussian -= 0.5 * (offset * offset / variance + math.log(variance))
    for i in range(n):
        exponent[i] = exp(exponent[i])
    log_kernels += math.log(dot(cloud[0], exponent, n))
    top = max(log_kernels, log_gaussian)
    mixed = n * math.exp(log_kernels - top) + math.exp(log_gaussian - top)
    return top + math.log(mixed / (n + 1))


@Entry
def add_step(t: Tally) -> None:
    if not t.belief[STARTED]:
        return
    totals = t.totals
    totals[_STEPS, t.sent] += 1.0
    steps = totals[_STEPS, 0] + totals[_STEPS, 1]
    for a in range(t.states):
        error, offset = t.belief[MOMENTS + a] - t.truth[a], t.truth[a] - totals[_TRUE_MEAN, a]
        totals[_SQUARED_ERROR, a] += error * error
        totals[_TRUE_MEAN, a] += offset / steps
        totals[_TRUE_SCATTER, a] += offset * (t.truth[a] - totals[_TRUE_MEAN, a])
    totals[_SURPRISE, t.sent] -= _log_density(t, steps)


def _kernel_scales(model: Model) -> Array:
    # In several states, kernels as narrow as the noise would hardly ever reach the truth.
    return 0.5 * state_scales(model) if model.states == 1 else predictive_spread(model)


class Score:
    """RMSE and cross-entropy, in constant memory."""

    def __init__(self, model: Model, particles: int) -> None:
        d = model.states
        self.tally = t = Tally()
        t.count, t.states = particles, d
        t.bandwidth = filled(_kernel_scales(model) * particles ** (-1 / (d + 4)))
        t.totals, t.spare, t.truth = zeros(_ROWS, max(2, d)), zeros(particles), zeros(d)
        t.belief = zeros(belief_size(d, particles))
        t.cloud = cloud_of(t.belief, d)

    def add(self, belief: Belief, truth: Sequence[float], sent: bool) -> None:
        t = self.tally
        t.belief[:], t.truth[:], t.sent = belief.data, truth, bool(sent)
        add_step(t)

    def summary(self) -> dict[str, float | None]:
        totals = self.tally.totals
        steps, surprise = totals[_STEPS], totals[_SURPRISE]
        squared_error = _ratio(totals[_SQUARED_ERROR].sum(), steps.sum())
        return {
            "rmse": None if squared_error is None else math.sqrt(squared_error),
            "cross_entropy": _ratio(surprise.sum(), steps.sum()),
            "cross_entropy_events": _ratio(surprise[1], steps[1]),
            "cross_entropy_silent": _ratio(surprise[0], steps[0]),
        }

    def state(self) -> list[float]:
        return [float(value) for value in self.tally.totals.flat]

    def load(self, state: Sequence[float]) -> None:
        if len(state) != self.tally.totals.size:
            raise ValueError("The saved score belongs to a model with another number of states.")
        self.tally.totals.reshape(-1)[:] = state


def _ratio(total: float, steps: float) -> float | None:
    return float(total / steps) if steps else None
