"""One step of the event-based particle filter. Numbers in brackets are the paper's equations.

`plan_step` is the body of the loop in the paper's Algorithm 1. The loop itself is `precompute`, in
strategies/precompute.py.
"""

from hushnet_observer.kernels.cloud import COLLAPSES, RECOVERIES, STARTED
from hushnet_observer.kernels.fit import is_unexplained
from hushnet_observer.kernels.jit import EntryPoint, kernel
from hushnet_observer.kernels.joint import approximate_joint
from hushnet_observer.kernels.likelihood import trigger_probability, weigh_blind_set
from hushnet_observer.kernels.measurement import Measurement
from hushnet_observer.kernels.placement import place_box
from hushnet_observer.kernels.posterior import keep_blind_set, keep_prediction, summarise
from hushnet_observer.kernels.prediction import draw_blind_set, predict
from hushnet_observer.kernels.proposal import choose_ancestors, correct_weights, propose_states
from hushnet_observer.kernels.surprise import (
    ask_recovery,
    is_surprising,
    needs_refit,
    refit_gaussian,
)
from hushnet_observer.kernels.workspace import Workspace


@EntryPoint
def plan_step(s: Workspace) -> None:
    """Place the next box, and find the posterior if the sample stays inside it."""
    predict(s)  # p(x_k | x_k−1) of each particle (3)
    place_box(s)  # H_k, from the second particle set (9), (12)
    s.placement.trigger_probability = trigger_probability(s, s.measurement)  # p(γ_k = 1) (41)
    update(s)  # assuming γ_k = 0


@EntryPoint
def judge_step(s: Workspace) -> None:
    """`plan_step` for a box that was placed elsewhere."""
    predict(s)
    s.placement.trigger_probability = trigger_probability(s, s.measurement)
    update(s)
    s.unexplained = is_unexplained(s)


@EntryPoint
def update_step(s: Workspace) -> None:
    """One step whose sample was sent, or lay inside a known box."""
    predict(s)
    update(s)
    s.unexplained = is_unexplained(s)


@EntryPoint
def skip_step(s: Workspace) -> None:
    """One step with no evidence, so that the prediction (3) is the posterior."""
    predict(s)
    keep_prediction(s)
    summarise(s)


@kernel
def update(s: Workspace) -> None:
    """The posterior (7). With recovery off, as in the paper, only the last branch is taken."""
    seen = s.measurement
    if not s.belief[STARTED]:
        s.belief[STARTED] = not seen.is_box and ask_recovery(s, seen)
    elif s.recovery.threshold and is_surprising(s, seen):
        s.belief[RECOVERIES] += 1
        if not ask_recovery(s, seen):
            _reweigh(s, seen, False)
    elif needs_refit(s, seen):
        refit_gaussian(s)
        _reweigh(s, s.recovery.measurement, True)
    else:
        _reweigh(s, seen, seen.adapted)
    summarise(s)


@kernel
def _reweigh(s: Workspace, seen: Measurement, adapted: bool) -> None:
    has_weight = _adapted_update(s, seen) if adapted else _bootstrap_update(s, seen)
    if not has_weight:
        s.belief[COLLAPSES] += 1
        keep_prediction(s)


@kernel
def _bootstrap_update(s: Workspace, seen: Measurement) -> bool:
    """The bootstrap filter. False if every weight is zero."""
    draw_blind_set(s)  # resample by W, and draw X_k from p(x_k | x_k−1)
    weigh_blind_set(s, seen)  # p(Y_k | X_k) (6), (11)
    return keep_blind_set(s)


@kernel
def _adapted_update(s: Workspace, seen: Measurement) -> bool:
    """The approximately fully adapted filter. False if every weight is zero."""
    approximate_joint(s, seen)  # μ_k and Σ_k (13), (21)
    if not choose_ancestors(s, seen):  # by W·p̂(Y_k | x_k−1): (17) at an event, (24) in silence
        return False
    propose_states(s, seen)  # from q(x_k | Y_k, x_k−1): (17) at an event, (22) in silence
    return correct_weights(s, seen)  # W_k (10)
