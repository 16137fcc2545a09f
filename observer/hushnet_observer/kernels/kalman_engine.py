"""The compiled Kalman filter as Python calls it. A belief passes as the flat array of kalman.py."""

import math
import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hushnet_observer.kernels.arrays import filled, zeros
from hushnet_observer.kernels.bound_model import BoundModel
from hushnet_observer.kernels.jit import EntryPoint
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
from hushnet_observer.kernels.structs import address_of
from hushnet_observer.state_space import Array, Model
from hushnet_protocol.geometry import Cells, Geometry


class Updated(NamedTuple):
    belief: bytes
    silence: float  # the probability of the step's boxes
    unexplained: bool
    surprising: bool  # then `belief` is only the prediction


class KalmanEngine:
    """It keeps nothing from one call to the next, so many sensors share one."""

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
        self._address, self._belief, self._cells = address_of(g), g.belief, g.cells
        self._values, self._centres = g.values.target, g.boxes.target

    def update(
        self, belief: Array, value: Sequence[float] | None, centre: Sequence[float] | None
    ) -> Updated:
        with self._lock:
            g = self._g
            self._values[:], self._centres[:] = value or math.nan, centre or math.nan
            data = self._run(update_gaussian, belief)
            return Updated(data, g.silence, bool(g.unexplained), bool(g.surprising))

    def plan_box(self, belief: Array) -> tuple[Cells, float, bytes]:
        """The next box, the chance that its sample is sent, and the belief if it is not."""
        with self._lock:
            if_silent = self._run(plan_gaussian, belief)
            return tuple(self._cells.tolist()), 1.0 - self._g.silence, if_silent

    def forecast(self, belief: Array) -> tuple[Array, Array]:
        """The mean of the next F·y, and a square root of its covariance."""
        with self._lock:
            g = self._g
            self._run(predict_joint, belief)
            return g.boxes.matrix @ g.y_mean, g.boxes.matrix @ g.joint[g.states :]

    def predict(self, belief: Array) -> tuple[bytes, Array]:
        """The prediction of the next step, and the covariance of this state with that one."""
        with self._lock:
            g = self._g
            return self._run(predict_state, belief), g.root @ g.joint[: g.states, : g.states].T

    def _run(self, step: EntryPoint[Gaussian], belief: Array) -> bytes:
        self._belief[:] = belief
        step.call(self._address)
        self._bound.check()
        return self._belief.tobytes()


def _affine(function: int, wrap: Sequence[float]) -> Affine:
    affine = Affine()
    affine.height, affine.function, affine.wrap = len(wrap), function, filled(wrap)
    return affine


def _sights(matrix: Array, delta: Sequence[float], wrap: Sequence[float]) -> Sights:
    sights = Sights()
    sights.count, sights.matrix, sights.target = len(matrix), filled(matrix), zeros(len(matrix))
    sights.delta, sights.wrap = filled(delta), filled(wrap)
    return sights
