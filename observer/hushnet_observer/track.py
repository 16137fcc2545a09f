"""One state's confirmed belief, step by step. Sessions feed it, and plans look ahead from it."""

from typing import NamedTuple

from hushnet_observer.estimators.interface import Belief, Estimator, Trigger
from hushnet_observer.evidence import Evidence, Status
from hushnet_observer.triggers import TRIGGERS

UNHEARD = Evidence(Status.UNKNOWN)
QUICK_STEP = 5e-5  # seconds; a user's own function may take any time, and never counts as quick
QUICK_STRIDE = 16


class Estimate(NamedTuple):
    """The evidence of the step `belief.step`, with the belief that follows from it."""

    evidence: Evidence
    belief: Belief


class Track:
    def __init__(self, estimator: Estimator, trigger: Trigger, saved: bytes | None = None) -> None:
        self.estimator = estimator
        self.trigger = trigger
        self.belief = estimator.prior() if saved is None else estimator.restore(saved)
        self.next_step = self.belief.step + 1
        self.final: list[Estimate] = []  # not taken yet
        is_built_in = trigger in TRIGGERS.values() and not estimator.model.filename
        is_quick = is_built_in and 0 < estimator.demand.step_time < QUICK_STEP
        self.stride = QUICK_STRIDE if is_quick else 1  # steps, or boxes, in one tick
        self._predicted: list[Estimate] = []

    def confirm(self, evidence: Evidence, foreseen: Belief | None = None) -> None:
        """Make the next step final. `foreseen` is its belief, if a plan has computed it already."""
        self.belief = foreseen or self.estimator.update(self.belief, evidence)
        self.final.append(Estimate(evidence, self.belief))
        self.next_step += 1
        self._predicted.clear()

    def take_final(self) -> list[Estimate]:
        """The steps that have become final since the last call."""
        final, self.final = self.final, []
        return final

    def predicted(self, count: int) -> list[Estimate]:
        """The next steps by prediction alone."""
        while len(self._predicted) < count:
            latest = self._predicted[-1].belief if self._predicted else self.belief
            self._predicted.append(Estimate(UNHEARD, self.estimator.update(latest, UNHEARD)))
        return self._predicted[: max(count, 0)]
