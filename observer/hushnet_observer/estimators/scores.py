"""How close the beliefs are to the true states. docs/filters.md states the cross-entropy rule."""

import math
from collections.abc import Sequence

from hushnet_observer.estimators.interface import Belief, Estimator
from hushnet_observer.kernels.tally import LOG_LOSS, SQUARED_ERROR, STEPS, make_tally


class Score:
    """RMSE and cross-entropy, in constant memory."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self.tally = make_tally(*estimator.density_estimate)

    def add(self, belief: Belief, truth: Sequence[float], sent: bool) -> bool:
        """Score one step. False if the belief has no mean yet, and so cannot be scored."""
        if math.isnan((mean := belief.mean)[0]):
            return False
        self.tally.add(mean, truth, self._estimator.log_density(belief, truth), bool(sent))
        return True

    def summary(self) -> dict[str, float | None]:
        totals = self.tally.totals
        steps, log_loss = totals[STEPS], totals[LOG_LOSS]
        squared_error = _ratio(totals[SQUARED_ERROR].sum(), steps.sum())
        return {
            "rmse": None if squared_error is None else math.sqrt(squared_error),
            "cross_entropy": _ratio(log_loss.sum(), steps.sum()),
            "cross_entropy_events": _ratio(log_loss[1], steps[1]),
            "cross_entropy_silent": _ratio(log_loss[0], steps[0]),
        }

    def state(self) -> list[float]:
        return [float(value) for value in self.tally.totals.flat]

    def load(self, state: Sequence[float]) -> None:
        if len(state) != self.tally.totals.size:
            raise ValueError("The saved score belongs to a model with another number of states.")
        self.tally.totals.reshape(-1)[:] = state


def _ratio(total: float, steps: float) -> float | None:
    return float(total / steps) if steps else None
