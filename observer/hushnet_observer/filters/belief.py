"""The filter's posterior at one step."""

import math
from collections.abc import Sequence

import numpy as np

from hushnet_observer.numerics.memory import Array

# One flat array holds a belief: these numbers, the mean, the standard deviation, the weights, and
# then the particles, one state after another.
STEP, STARTED, RECOVERIES, COLLAPSES, ESS, MOMENTS = range(6)

_FORMAT = 1


def belief_size(states: int, particles: int) -> int:
    return MOMENTS + 2 * states + (1 + states) * particles


def cloud_of(data: Array, states: int) -> Array:
    """The row of weights, and under it a row for each state."""
    return data[MOMENTS + 2 * states :].reshape(1 + states, -1)


class Belief:
    """Immutable. The mean and deviation are NaN until a first-sample model has had a sample."""

    __slots__ = ("_states", "data")

    def __init__(self, data: bytes, states: int) -> None:
        self.data: Array = np.frombuffer(data)
        self._states = states

    @property
    def step(self) -> int:
        return int(self.data.item(STEP))

    @property
    def recoveries(self) -> int:
        """How often the recovery rule has acted so far."""
        return int(self.data.item(RECOVERIES))

    @property
    def collapses(self) -> int:
        """How often every weight has been zero so far."""
        return int(self.data.item(COLLAPSES))

    @property
    def ess(self) -> float:
        return self.data.item(ESS)

    @property
    def mean(self) -> Sequence[float]:
        return tuple(self.data[MOMENTS : MOMENTS + self._states].tolist())

    @property
    def std(self) -> Sequence[float]:
        return tuple(self.data[MOMENTS + self._states : MOMENTS + 2 * self._states].tolist())

    @property
    def weights(self) -> Array:
        weights: Array = cloud_of(self.data, self._states)[0]
        return weights

    @property
    def particles(self) -> Array:
        return cloud_of(self.data, self._states)[1:].T

    def to_bytes(self) -> bytes:
        header = [_FORMAT, self._states, len(self.weights)]
        return np.concatenate([header, self.data]).astype("<f8").tobytes()

    @classmethod
    def from_bytes(cls, data: bytes, states: int, particles: int) -> "Belief":
        values = np.frombuffer(data[: len(data) // 8 * 8], "<f8").astype(np.float64)
        header, size = [_FORMAT, states, particles], belief_size(states, particles)
        if len(data) != 8 * (len(header) + size) or values[: len(header)].tolist() != header:
            raise ValueError(
                f"The saved belief is not one of {particles} particles and {states} state(s) "
                f"in format {_FORMAT}."
            )
        belief = cls(values[len(header) :].tobytes(), states)
        counts, weights = belief.data[:ESS], belief.weights
        whole = (abs(counts) < 2**53).all() and (counts == np.rint(counts)).all()
        if not (whole and (abs(weights - 0.5) <= 0.5).all() and math.isclose(weights.sum(), 1)):
            raise ValueError("The saved belief is damaged.")
        return belief
