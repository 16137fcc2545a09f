"""The shared filter as one sensor's plans see it, so that no strategy need know of fusion."""

import math
from typing import TYPE_CHECKING

from hushnet_observer.estimators.interface import Belief, Estimator, Forecast, PlannedBox, Trigger
from hushnet_observer.estimators.starting import unwrapped
from hushnet_observer.estimators.wrapping import Wrapping
from hushnet_observer.evidence import Evidence

if TYPE_CHECKING:
    from hushnet_observer.fusion.shared_track import SharedTrack


class SensorView(Wrapping):
    """It takes one sensor's evidence, and adds what the others have confirmed of the same step.

    Their silence at coming steps is not assumed. A new box stays in force whether or not they stay
    silent, and to assume that they do would draw it towards their older boxes.
    """

    def __init__(self, shared: "SharedTrack", name: str, placer: Estimator) -> None:
        """`placer` has the same model, and a weight matrix that picks this sensor's channels."""
        super().__init__(placer)
        self._shared = shared
        self._index = list(shared.layout.channels).index(name)

    def prior(self) -> Belief:
        return self._shared.estimator.prior()

    def restore(self, data: bytes) -> Belief:
        return self._shared.estimator.restore(data)

    def update(self, belief: Belief, evidence: Evidence) -> Belief:
        said = [feed.confirmed(belief.step + 1) for feed in self._shared.feeds.values()]
        said[self._index] = evidence
        return self._shared.after(belief, tuple(said)).estimate.belief

    def forecast(self, belief: Belief) -> Forecast:
        return super().forecast(unwrapped(belief))

    def plan_box(self, belief: Belief, trigger: Trigger) -> PlannedBox:
        box = super().plan_box(unwrapped(belief), trigger)
        if belief.step + 1 >= self._shared.lead and not math.isnan(belief.mean[0]):
            return box
        silence = Evidence.silent(self.geometry.centre(box.cells))
        return box._replace(if_silent=self.update(belief, silence))
