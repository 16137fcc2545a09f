"""The compiled particle filter as Python calls it: arrays in, arrays out.

A belief passes as the flat array of cloud.py. The engine keeps nothing from one call to the next,
so many sensors share one.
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
from hushnet_observer.kernels.placement import forecast_step
from hushnet_observer.kernels.step import judge_step, plan_step, skip_step, update_step
from hushnet_observer.kernels.structs import address_of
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
        self._address, self._placement, self._belief = address_of(s), s.placement, s.belief
        self._treatment: Treatment | None = None

        self._density = density = Density()
        density.count, density.states, density.spare = s.count, s.states, s.scratch.spare[0]
        density.weights, density.particles = s.weights, s.particles
        density.bandwidth, density.point = zeros(s.states), zeros(s.states)

    def prepare(self, sight: Sight, method: Method) -> Treatment:
        R, count = self._model.R, self.variant.particles
        usual = refitted = make_measurement(sight, method, R, count)
        if self.variant.threshold and method.mixture_points:
            refitted = make_measurement(sight, method._replace(mixture_points=0), R, count)
            refitted.target = usual.target
        return Treatment(usual, refitted)

    def update(
        self, belief: Array, key: int, treatment: Treatment, z: Sequence[float]
    ) -> tuple[bytes, bool]:
        """The new belief, and whether it leaves z unexplained."""
        with self._lock:
            treatment.usual.target[:] = z
            return self._run(update_step, belief, key, treatment), bool(self._s.unexplained)

    def skip(self, belief: Array, key: int) -> bytes:
        with self._lock:
            return self._run(skip_step, belief, key, self.sample)

    def plan_box(self, belief: Array, key: int, covers: bool) -> tuple[Cells, float, bytes]:
        """The next box, the chance that its sample is sent, and the belief if it is not."""
        with self._lock:
            placement = self._placement
            placement.covers = covers
            if_silent = self._run(plan_step, belief, key, self.box)
            return tuple(placement.cells.tolist()), placement.trigger_probability, if_silent

    def judge(self, belief: Array, key: int, centre: Sequence[float]) -> tuple[float, bytes, bool]:
        """The trigger probability of the box around `centre`, and the belief after silence."""
        with self._lock:
            self.box.usual.target[:] = centre
            if_silent = self._run(judge_step, belief, key, self.box)
            return self._placement.trigger_probability, if_silent, bool(self._s.unexplained)

    def forecast(self, belief: Array, key: int) -> tuple[Array, Array]:
        """The mean of the next F·y, and a draw of it for each particle."""
        with self._lock:
            self._run(forecast_step, belief, key, self.box)
            return self.box.usual.target.copy(), self._placement.search.draws.T.copy()

    def log_density(self, belief: Array, bandwidth: Array, point: Sequence[float]) -> float:
        with self._lock:
            density = self._density
            self._belief[:], density.bandwidth[:], density.point[:] = belief, bandwidth, point
            evaluate_density(density)
            return density.log_value

    def follow(
        self,
        belief: Array,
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
        loop.sample, (loop.box, loop.truncated_box) = self.sample.usual, self.box
        loop.test = make_box_test(self._geometry)
        loop.test.centre = last_sent
        loop.has_boxes, loop.places_boxes = has_boxes, covers is not None
        loop.steps, loop.samples = len(samples), filled(samples)
        loop.record = zeros(len(samples), 2 + m + 2 * s.states)
        if states is not None:
            loop.scored, loop.states = True, filled(states)
        with self._lock:
            self._belief[:], s.key, self._treatment = belief, key, None
            self._placement.covers, self._density.bandwidth[:] = bool(covers), tally.bandwidth
            run_loop(loop)
            self._bound.check()
            return self._belief.tobytes(), loop.record

    def _run(
        self, step: EntryPoint[Workspace], belief: Array, key: int, treatment: Treatment
    ) -> bytes:
        s = self._s
        if treatment is not self._treatment:
            s.measurement, s.recovery.measurement = self._treatment = treatment
        self._belief[:], s.key = belief, key
        step.call(self._address)
        self._bound.check()
        return self._belief.tobytes()

    def _run_recovery(self, recover: Recover) -> None:
        s = self._s
        seen = (self._treatment or (self.box if s.recovery.is_silent else self.sample)).usual
        matrix = seen.matrix if seen.weighted else np.eye(seen.channels)
        started, predicted = bool(s.belief[STARTED]), s.blind.particles.T.copy()
        known = (matrix, seen.target, seen.delta, seen.wrap, seen.variance)
        states = recover(Surprise(s.key, s.step, started, predicted, *known))
        if states is not None:
            s.particles[:], s.weights[:], s.recovery.succeeded = states.T, 1.0 / s.count, True
