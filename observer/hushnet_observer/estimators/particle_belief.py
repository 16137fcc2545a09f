"""A belief that is a set of weighted particles."""

import math
from collections.abc import Sequence

import numpy as np

from hushnet_observer.estimators.interface import Belief, Health
from hushnet_observer.kernels.cloud import (
    COLLAPSES,
    ESS,
    MOMENTS,
    RECOVERIES,
    STARTED,
    STEP,
    cloud_of,
    cloud_size,
)
from hushnet_observer.kernels.passing import DOUBLES
from hushnet_observer.state_space import Array

_FORMAT = 1


class ParticleBelief(Belief):
    __slots__ = ("_states", "_unexplained", "packed")

    def __init__(self, packed: bytes, states: int, unexplained: bool = False) -> None:
        self.packed, self._states, self._unexplained = packed, states, unexplained

    @classmethod
    def of(cls, particles: Array, step: int, *, started: bool) -> "ParticleBelief":
        """The belief of equally weighted states, of shape (N, d)."""
        n, d = particles.shape
        data = np.zeros(cloud_size(d, n))
        cloud = cloud_of(data, d)
        cloud[0], cloud[1:] = 1.0 / n, particles.T
        data[STEP], data[STARTED], data[ESS] = step, started, n
        moments = np.concatenate([particles.mean(axis=0), particles.std(axis=0)])
        data[MOMENTS : MOMENTS + 2 * d] = moments if started else math.nan
        return cls(data.tobytes(), d)

    @property
    def data(self) -> Array:
        return np.frombuffer(self.packed)  # read-only

    @property
    def step(self) -> int:
        return int(DOUBLES[1].unpack_from(self.packed, 8 * STEP)[0])

    @property
    def health(self) -> Health:
        head = DOUBLES[MOMENTS].unpack_from(self.packed)
        return Health(head[ESS], int(head[RECOVERIES]), int(head[COLLAPSES]), self._unexplained)

    @property
    def mean(self) -> Sequence[float]:
        return DOUBLES[self._states].unpack_from(self.packed, 8 * MOMENTS)

    @property
    def std(self) -> Sequence[float]:
        return DOUBLES[self._states].unpack_from(self.packed, 8 * (MOMENTS + self._states))

    @property
    def covariance(self) -> Array:
        offsets = self.particles - self.mean
        return offsets.T @ (offsets * self.weights[:, None])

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
    def from_bytes(cls, data: bytes, states: int, particles: int) -> "ParticleBelief":
        values = np.frombuffer(data[: len(data) // 8 * 8], "<f8").astype(np.float64)
        header, size = [_FORMAT, states, particles], cloud_size(states, particles)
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
