"""How close the beliefs are to the true states. docs/filters.md defines each score."""

import math
from collections.abc import Sequence
from typing import Any

from hushnet_observer.estimators.interface import Belief, Estimator
from hushnet_observer.kernels.tally import (
    COVERED,
    LOG_LOSS,
    NEES,
    SQUARED_ERROR,
    STEPS,
    add_step,
    make_tally,
)


class Score:
    """All the scores, in constant memory."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self.tally = tally = make_tally(*estimator.density_estimate)
        # A view sets a number many times faster than an array sets a slice.
        views: list[Any] = [each.data for each in (tally.mean, tally.truth, tally.covariance[0])]
        self._mean, self._truth, self._variance = views

    def add(self, belief: Belief, truth: Sequence[float], sent: bool) -> bool:
        """Score one step. False if the belief has no mean yet, and so cannot be scored."""
        if math.isnan((mean := belief.mean)[0]):
            return False
        tally, density = self.tally, self._estimator.log_density(belief, truth)
        if len(mean) == 1:
            self._mean[0], self._truth[0], self._variance[0] = mean[0], truth[0], belief.std[0] ** 2
        else:
            tally.mean[:], tally.truth[:], tally.covariance[:] = mean, truth, belief.covariance
        tally.sent = bool(sent)
        tally.log_density = math.nan if density is None else density
        add_step(tally)
        return True

    def summary(self) -> dict[str, Any]:
        totals = self.tally.totals
        steps, log_loss = totals[STEPS], totals[LOG_LOSS]
        squared_error = _ratio(totals[SQUARED_ERROR].sum(), steps.sum())
        by_state = totals[SQUARED_ERROR, : self.tally.states].tolist()
        return {
            "rmse": None if squared_error is None else math.sqrt(squared_error),
            "rmse_by_state": [math.sqrt(each / steps.sum()) for each in by_state]
            if steps.any()
            else None,
            "nees": _ratio(*totals[NEES, :2]),
            "interval_coverage": _ratio(*totals[COVERED, :2]),
            "cross_entropy": _ratio(log_loss.sum(), steps.sum()),
            "cross_entropy_events": _ratio(log_loss[1], steps[1]),
            "cross_entropy_silent": _ratio(log_loss[0], steps[0]),
        }

    def state(self) -> list[float]:
        return [float(value) for value in self.tally.totals.flat]

    def load(self, state: Sequence[float]) -> None:
        """The first release saved the rows before NEES, so the others then start at zero."""
        totals = self.tally.totals
        if len(state) not in (totals.size, totals[:NEES].size):
            raise ValueError("The saved score belongs to a model with another number of states.")
        totals.reshape(-1)[: len(state)] = state


def _ratio(total: float, steps: float) -> float | None:
    return float(total / steps) if steps else None
