"""The compiled particle filter as Python calls it.

A belief passes as the bytes of cloud.py's flat array. No call depends on an earlier one, so many
sensors share an engine.
"""

import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hushnet_observer.kernels.arrays import filled, zeros
from hushnet_observer.kernels.bound_model import BoundModel
from hushnet_observer.kernels.box_test import make_box_test
from hushnet_observer.kernels.cloud import STARTED
from hushnet_observer.kernels.coverage import make_search
from hushnet_observer.kernels.jit import EntryPoint
from hushnet_observer.kernels.measurement import Measurement, Method, Sight, make_measurement
from hushnet_observer.kernels.offline_loop import Loop, run_loop
from hushnet_observer.kernels.passing import Workbench, bytes_of, packed
from hushnet_observer.kernels.placement import forecast_step
from hushnet_observer.kernels.step import judge_step, plan_step, skip_step, update_step
from hushnet_observer.kernels.surprise import LARGEST
from hushnet_observer.kernels.tally import Density, Tally, evaluate_density
from hushnet_observer.kernels.workspace import Workspace, make_workspace
from hushnet_observer.state_space import Array, Model
from hushnet_protocol.geometry import Cells, Geometry

__all__ = ["LARGEST", "Engine", "Method", "Sight", "Surprise", "Treatment", "Variant"]


class Surprise(NamedTuple):
    """A measurement that the particles do not explain: z = matrix·y lies at target ± delta."""

    key: int
    step: int
    started: bool
    predicted: Array  # equally weighted states, (count, states)
    matrix: Array
    target: Array
    delta: Array
    wrap: Array
    variance: Array  # of z's noise


Recover = Callable[[Surprise], Array | None]  # gives states that explain a surprise, if it can


class Variant(NamedTuple):
    """Which particle filter this is."""

    particles: int
    sample: Method
    box: Method
    sigma_points: bool
    threshold: float  # of the recovery rule; 0 is off


class Treatment(NamedTuple):
    """One kind of measurement, prepared for the step: as it is usually taken, and after a refit."""

    usual: Measurement
    refitted: Measurement
    target: memoryview  # which both share


class Engine:
    def __init__(
        self, model: Model, geometry: Geometry, variant: Variant, recover: Recover | None
    ) -> None:
        self._model, self._geometry, self.variant = model, geometry, variant
        self._bound = BoundModel(model, variant.particles)
        self._lock = threading.RLock()
        weights = None if geometry.weights is None else np.array(geometry.weights)
        self.sample = self.prepare(Sight(None, model.wrap, None), variant.sample)
        self.box = self.prepare(Sight(weights, geometry.wrap, geometry.delta), variant.box)

        box, channels = self.box.usual, max(model.channels, geometry.channels)
        self._s = s = make_workspace(model, self._bound.calls, channels, box.components)
        s.proposal.sigma_points, s.recovery.threshold = variant.sigma_points, variant.threshold
        if recover:
            s.recovery.callback = self._bound.callback(lambda: self._run_recovery(recover))
        s.placement.search = make_search(s.count, box.target, box.delta, box.wrap)
        s.placement.grid, s.placement.cells = (
            filled(geometry.grid),
            np.zeros(box.channels, np.int64),
        )
        self._bench, self._placement = Workbench(s, s.belief, self._bound), s.placement
        self._cells = s.placement.cells.data
        self._treatment: Treatment | None = None

        self._density = density = Density()
        density.count, density.states, density.spare = s.count, s.states, s.scratch.spare[0]
        density.weights, density.particles = s.weights, s.particles
        density.bandwidth, density.point = zeros(s.states), zeros(s.states)
        self._point = bytes_of(density.point)
        self._bandwidth: Array | None = None  # of which `density` has a copy

    def prepare(self, sight: Sight, method: Method) -> Treatment:
        R, count = self._model.R, self.variant.particles
        usual = refitted = make_measurement(sight, method, R, count)
        if self.variant.threshold and method.mixture_points:
            refitted = make_measurement(sight, method._replace(mixture_points=0), R, count)
            refitted.target = usual.target
        return Treatment(usual, refitted, bytes_of(usual.target))

    def update(
        self, belief: bytes, key: int, treatment: Treatment, z: Sequence[float]
    ) -> tuple[bytes, bool]:
        """The new belief, and whether it leaves z unexplained."""
        with self._lock:
            treatment.target[:] = packed(z)
            return self._run(update_step, belief, key, treatment), bool(self._s.unexplained)

    def skip(self, belief: bytes, key: int) -> bytes:
        with self._lock:
            return self._run(skip_step, belief, key, self.sample)

    def plan_box(self, belief: bytes, key: int, covers: bool) -> tuple[Cells, float, bytes]:
        """The next box, the chance that its sample is sent, and the belief if it is not."""
        with self._lock:
            placement = self._placement
            placement.covers = covers
            if_silent = self._run(plan_step, belief, key, self.box)
            return tuple(self._cells.tolist()), placement.trigger_probability, if_silent

    def judge(self, belief: bytes, key: int, centre: Sequence[float]) -> tuple[float, bytes, bool]:
        """The trigger probability of the box around `centre`, and the belief after silence."""
        with self._lock:
            self.box.usual.target[:] = centre
            if_silent = self._run(judge_step, belief, key, self.box)
            return self._placement.trigger_probability, if_silent, bool(self._s.unexplained)

    def forecast(self, belief: bytes, key: int) -> tuple[Array, Array]:
        """The mean of the next F·y, and a draw of it for each particle."""
        with self._lock:
            self._run(forecast_step, belief, key, self.box)
            return self.box.usual.target.copy(), self._placement.search.draws.T.copy()

    def log_density(self, belief: bytes, bandwidth: Array, point: Sequence[float]) -> float:
        with self._lock:
            density = self._density
            if bandwidth is not self._bandwidth:
                density.bandwidth[:] = self._bandwidth = bandwidth
            self._bench.load(belief)
            self._point[:] = packed(point)
            evaluate_density(density)
            return density.log_value

    def follow(
        self,
        belief: bytes,
        key: int,
        *,
        has_boxes: bool,
        covers: bool | None,
        last_sent: Array,
        samples: Array,
        states: Array | None,
        tally: Tally,
    ) -> tuple[bytes, Array]:
        """Judge and filter many samples. Returns the last belief, and `Loop.record`.

        With `covers` None, boxes lie around `last_sent`, the F·y that each event overwrites.
        """
        s, loop, m = self._s, Loop(), self._geometry.channels
        loop.workspace, loop.density, loop.tally = s, self._density, tally
        loop.sample, (loop.box, loop.truncated_box, _) = self.sample.usual, self.box
        loop.test = make_box_test(self._geometry)
        loop.test.centre = last_sent
        loop.has_boxes, loop.places_boxes = has_boxes, covers is not None
        loop.steps, loop.samples = len(samples), filled(samples)
        loop.record = zeros(len(samples), 2 + m + 2 * s.states)
        if states is not None:
            loop.scored, loop.states = True, filled(states)
        with self._lock:
            s.key, self._treatment, self._bandwidth = key, None, None
            self._placement.covers, self._density.bandwidth[:] = bool(covers), tally.bandwidth
            return self._bench.run(lambda _: run_loop(loop), belief), loop.record

    def _run(
        self, step: EntryPoint[Workspace], belief: bytes, key: int, treatment: Treatment
    ) -> bytes:
        s = self._s
        if treatment is not self._treatment:
            s.measurement, s.recovery.measurement, _ = self._treatment = treatment
        s.key = key
        return self._bench.run(step.call, belief)

    def _run_recovery(self, recover: Recover) -> None:
        s = self._s
        seen = (self._treatment or (self.box if s.recovery.is_silent else self.sample)).usual
        matrix = seen.matrix if seen.weighted else np.eye(seen.channels)
        started, predicted = bool(s.belief[STARTED]), s.blind.particles.T.copy()
        known = (matrix, seen.target, seen.delta, seen.wrap, seen.variance)
        states = recover(Surprise(s.key, s.step, started, predicted, *known))
        if states is not None:
            s.particles[:], s.weights[:], s.recovery.succeeded = states.T, 1.0 / s.count, True
