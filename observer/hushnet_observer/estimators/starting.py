"""How a model that starts from its first sample does so if no whole sample is ever sent.

On the compact wire the channels may take turns, and the first value may be lost for good.
"""

import math
from collections.abc import Sequence

import numpy as np

from hushnet_observer.estimators.interface import Belief, Forecast, Health, PlannedBox, Trigger
from hushnet_observer.estimators.wrapping import OnRoundedValues
from hushnet_observer.evidence import NO_SAMPLE, Evidence
from hushnet_observer.state_space import Array
from hushnet_protocol.geometry import Vector

_MARK = b"gathered"
_VAST = 1e6  # deviations of a channel's noise


class Gathering(Belief):
    """A belief that has not started, and the level last heard of in each channel, or NaN."""

    def __init__(self, unstarted: Belief, levels: Vector) -> None:
        self.unstarted, self.levels = unstarted, levels

    @property
    def step(self) -> int:
        return self.unstarted.step

    @property
    def mean(self) -> Sequence[float]:
        return self.unstarted.mean

    @property
    def covariance(self) -> Array:
        return self.unstarted.covariance

    @property
    def health(self) -> Health:
        return self.unstarted.health

    def to_bytes(self) -> bytes:
        return _MARK + np.array(self.levels, "<f8").tobytes() + self.unstarted.to_bytes()


class StartingInParts(OnRoundedValues):
    """Starts once every channel has been heard of, by a value or by silence in a box.

    A level that is not this step's value counts as uniform over a box around it.
    """

    patience = math.inf  # steps, after which it starts without the channels that said nothing

    def update(self, belief: Belief, evidence: Evidence) -> Belief:
        if not math.isnan(belief.mean[0]):
            return super().update(belief, evidence)
        nothing = (math.nan,) * self.model.channels
        values = evidence.value or nothing
        earlier = belief.levels if isinstance(belief, Gathering) else nothing
        levels = tuple(map(_first_known, values, evidence.centre or nothing, earlier))
        unheard = np.isnan(levels)
        if unheard.all() or (unheard.any() and belief.step + 1 < self.patience):
            return Gathering(super().update(unwrapped(belief), NO_SAMPLE), levels)
        widths = tuple(
            max(2 * delta * math.isnan(y), tick)
            for y, delta, tick in zip(values, self.geometry.delta, self._resolution, strict=True)
        )
        if unheard.any():  # such a channel may lie anywhere, as far as its noise can tell
            vast = _VAST * np.sqrt(self.model.R.diagonal())
            widths = tuple(np.where(unheard, vast, widths).tolist())
            levels = tuple(np.nan_to_num(levels).tolist())
        return self._told_within(widths).update(unwrapped(belief), Evidence.sent(levels))

    def plan_box(self, belief: Belief, trigger: Trigger) -> PlannedBox:
        if not math.isnan(belief.mean[0]):
            return self._inner.plan_box(belief, trigger)
        box = self._inner.plan_box(unwrapped(belief), trigger)
        silence = Evidence.silent(self.geometry.centre(box.cells))
        return box._replace(if_silent=self.update(belief, silence))

    def restore(self, data: bytes) -> Belief:
        if not data.startswith(_MARK):
            return super().restore(data)
        levels = np.frombuffer(data, "<f8", self.model.channels, len(_MARK))
        unstarted = super().restore(data[len(_MARK) + levels.nbytes :])
        return Gathering(unstarted, tuple(levels.tolist()))

    def forecast(self, belief: Belief) -> Forecast:
        return super().forecast(unwrapped(belief))

    def log_density(self, belief: Belief, state: Sequence[float]) -> float | None:
        return super().log_density(unwrapped(belief), state)

    def particles(self, belief: Belief) -> tuple[Array, Array]:
        return super().particles(unwrapped(belief))


class StartingWithSome(StartingInParts):
    """For fused sensors: one that never comes must not leave the others with no estimate."""

    patience = 8


def unwrapped(belief: Belief) -> Belief:
    """The belief as the filter itself knows it."""
    return belief.unstarted if type(belief) is Gathering else belief


def _first_known(*levels: float) -> float:
    return next((each for each in levels if not math.isnan(each)), math.nan)
