"""Precomputation, the paper's method: answer each event with the boxes of many steps."""

from collections.abc import Callable, Iterator

from hushnet_observer.estimators.interface import Belief, Estimator, PlannedBox, Trigger
from hushnet_observer.horizons import FirstTrigger
from hushnet_observer.strategies.batched import Batched, batched_strategy


def precompute(
    estimator: Estimator, trigger: Trigger, belief: Belief, stops: Callable[[FirstTrigger], bool]
) -> Iterator[PlannedBox]:
    """The loop of the paper's Algorithm 1, from the posterior after an event.

    It yields H_k+1 to H_k+n̂−1. For a particle filter, `plan_box` runs kernels/step.py.
    """
    first_trigger = FirstTrigger()
    while True:
        # H_k+n, p(γ_k+n = 1), and the belief if γ_k+n = 0
        box = estimator.plan_box(belief, trigger)
        first_trigger.extend(box.trigger_probability)  # p_T(n) (27)
        if stops(first_trigger):  # in the paper, ΔT_c(n) < 0 (32); then n is n̂
            return
        yield box
        belief = box.if_silent


class Precompute(Batched):
    def boxes(self, estimator: Estimator, trigger: Trigger, belief: Belief) -> Iterator[PlannedBox]:
        return precompute(estimator, trigger, belief, self.occasion.horizon.stops)


PRECOMPUTE = batched_strategy("precompute", "precomputation", Precompute)
