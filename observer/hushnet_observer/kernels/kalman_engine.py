"""The compiled Kalman filter as Python calls it. A belief passes as kalman.py's, in bytes."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hushnet_observer.kernels.arrays import filled, zeros
from hushnet_observer.kernels.bound_model import BoundModel
from hushnet_observer.kernels.joint import SIGMA_STEP, TANGENT_STEP
from hushnet_observer.kernels.kalman import (
    MEAN,
    Affine,
    Gaussian,
    Sights,
    plan_gaussian,
    predict_joint,
    predict_state,
    update_gaussian,
)
from hushnet_observer.kernels.passing import Workbench, bytes_of, packed
from hushnet_observer.state_space import Array, Model
from hushnet_protocol.geometry import Cells, Geometry


@dataclass(slots=True)
class Updated:
    belief: bytes
    silence: float  # the probability of the step's boxes
    unexplained: bool
    surprising: bool  # then `belief` is only the prediction


class KalmanEngine:
    """No call depends on an earlier one, so many sensors share one."""

    def __init__(self, model: Model, geometry: Geometry, *, curved: bool, threshold: float) -> None:
        d, m = model.states, model.channels
        self._bound, self._lock = BoundModel(model, 2 * d + 1), threading.RLock()
        self._g = g = Gaussian()
        g.calls, g.states, g.channels, g.threshold = self._bound.calls, d, m, threshold
        g.curved, g.spacing = curved, SIGMA_STEP if curved else TANGENT_STEP
        g.move, g.measure = _affine(g.calls.move, (0.0,) * d), _affine(g.calls.measure, model.wrap)
        if system := model.linear:
            g.linear = True
            g.move.matrix = filled(np.column_stack([system.A, system.b]))
            g.measure.matrix = filled(np.column_stack([system.C, system.d]))
        g.Q = filled(model.noise_root @ model.noise_root.T)
        g.noise_root = filled(np.linalg.cholesky(model.R))
        g.belief = zeros(MEAN + d + d * d)
        g.covariance = g.belief[MEAN + d :].reshape(d, d)
        g.values = _sights(np.eye(m), (0.0,) * m, model.wrap)
        g.boxes = _sights(np.array(geometry.weights or np.eye(m)), geometry.delta, geometry.wrap)
        g.grid, g.cells = filled(geometry.grid), np.zeros(geometry.channels, np.int64)
        g.mean, g.joint, g.root = zeros(d + m), zeros(d + m, 2 * d + m), zeros(d, d)
        g.points, g.images = zeros(d, 2 * d + 1), zeros(max(d, m), 2 * d + 1)
        g.y_mean, g.along = g.mean[d:], zeros(2 * d + m)
        self._bench, self._cells = Workbench(g, g.belief, self._bound), g.cells.data
        self._values, self._centres = bytes_of(g.values.target), bytes_of(g.boxes.target)
        self._no_value, self._no_box = (packed([math.nan] * n) for n in (m, geometry.channels))

    def update(
        self, belief: bytes, value: Sequence[float] | None, centre: Sequence[float] | None
    ) -> Updated:
        with self._lock:
            g = self._g
            self._values[:] = packed(value) if value else self._no_value
            self._centres[:] = packed(centre) if centre else self._no_box
            after = self._bench.run(update_gaussian.call, belief)
            return Updated(after, g.silence, g.unexplained != 0, g.surprising != 0)

    def plan_box(self, belief: bytes) -> tuple[Cells, float, bytes]:
        """The next box, the chance that its sample is sent, and the belief if it is not."""
        with self._lock:
            if_silent = self._bench.run(plan_gaussian.call, belief)
            return tuple(self._cells.tolist()), 1.0 - self._g.silence, if_silent

    def forecast(self, belief: bytes) -> tuple[Array, Array]:
        """The mean of the next F·y, and a square root of its covariance."""
        with self._lock:
            g = self._g
            self._bench.run(predict_joint.call, belief)
            return g.boxes.matrix @ g.y_mean, g.boxes.matrix @ g.joint[g.states :]

    def predict(self, belief: bytes) -> tuple[bytes, Array]:
        """The prediction of the next step, and the covariance of this state with that one."""
        with self._lock:
            g, predicted = self._g, self._bench.run(predict_state.call, belief)
            return predicted, g.root @ g.joint[: g.states, : g.states].T


def _affine(function: int, wrap: Sequence[float]) -> Affine:
    affine = Affine()
    affine.height, affine.function, affine.wrap = len(wrap), function, filled(wrap)
    return affine


def _sights(matrix: Array, delta: Sequence[float], wrap: Sequence[float]) -> Sights:
    sights = Sights()
    sights.count, sights.matrix, sights.target = len(matrix), filled(matrix), zeros(len(matrix))
    sights.delta, sights.wrap = filled(delta), filled(wrap)
    return sights
