"""p(x_k | Y_1:T): each step's state given the whole run's evidence, silence included."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from hushnet_observer.estimators.interface import Belief, Estimator
from hushnet_observer.evidence import Evidence
from hushnet_observer.state_space import Array


def smooth(
    estimator: Estimator,
    evidence: Sequence[Evidence],
    progress: Callable[[int], None] = lambda _: None,
) -> tuple[Array, Array]:
    """The means and standard deviations, each (steps, d). `progress` counts to 2·steps."""
    smoother, later = estimator.smoother(), None
    means, deviations = np.full((2, len(evidence), estimator.model.states), np.nan)
    for belief in _backwards(estimator, evidence, progress):
        if math.isnan(belief.mean[0]):
            break  # before the first sample of a model that starts from one
        # A recovery is a jump that the model cannot make, so it says nothing of the steps before.
        joined = later is not None and later.health.recoveries == belief.health.recoveries
        mean, covariance = smoother.step_back(belief) if joined else smoother.begin(belief)
        means[belief.step] = mean
        deviations[belief.step] = np.sqrt(np.maximum(np.diag(covariance), 0.0))
        later = belief
    return means, deviations


def _backwards(
    estimator: Estimator, evidence: Sequence[Evidence], progress: Callable[[int], None]
) -> Iterator[Belief]:
    """The filter's beliefs, the last first. Filtering twice keeps only 2√T of them at once."""
    steps = len(evidence)
    stretch, belief, starts = math.isqrt(steps) + 1, estimator.prior(), []
    for step, each in enumerate(evidence):
        if step % stretch == 0:
            starts.append(belief)
            progress(step)
        belief = estimator.update(belief, each)
    while starts:
        beliefs = [starts.pop()]
        first = beliefs[0].step + 1
        for each in evidence[first : first + stretch]:
            beliefs.append(estimator.update(beliefs[-1], each))
        yield from beliefs[:0:-1]
        progress(2 * steps - first)
