"""Steps of true trajectories and their samples."""

import numpy as np

from hushnet_observer.kernels.arithmetic import add_matrix_product, copy, wrap
from hushnet_observer.kernels.arrays import Row, Rows, filled, zeros
from hushnet_observer.kernels.bound_model import BoundModel
from hushnet_observer.kernels.calls import OK, Calls, invoke
from hushnet_observer.kernels.jit import EntryPoint
from hushnet_observer.kernels.random import Purpose, fill_normal, seed_for
from hushnet_observer.kernels.structs import struct
from hushnet_observer.state_space import Array, Model


@struct
class Simulation:
    calls: Calls
    key: int
    step: int
    steps: int
    fresh: bool  # `state` is already that of `step`
    rank: int
    noise_root: Rows
    sample_root: Rows
    wrap: Row
    state: Rows
    scratch: Rows
    noise: Rows
    states: Rows  # a row for each step
    samples: Rows


@EntryPoint
def _advance(s: Simulation) -> None:
    calls = s.calls
    n, d, m = calls.count, calls.states, calls.channels
    for row in range(s.steps):
        if not s.fresh:
            calls.step, calls.seed = s.step - 1, seed_for(s.key, s.step, Purpose.TRUE_STATE)
            invoke(calls, calls.move, s.state, s.scratch, d)
            fill_normal(calls.seed, s.noise[0], s.rank * n)
            add_matrix_product(s.scratch, s.noise_root, s.noise, d, s.rank, n)
            copy(s.state[0], s.scratch[0], d * n)
        calls.step, calls.seed = s.step, seed_for(s.key, s.step, Purpose.TRUE_SAMPLE)
        invoke(calls, calls.sample_y or calls.measure, s.state, s.scratch, m)
        if calls.status != OK:
            return
        if not calls.sample_y:
            fill_normal(calls.seed, s.noise[0], m * n)
            add_matrix_product(s.scratch, s.sample_root, s.noise, m, m, n)
        for a in range(m):
            wrap(s.scratch[a], s.wrap[a], n)
        copy(s.states[row], s.state[0], d * n)
        copy(s.samples[row], s.scratch[0], m * n)
        s.step, s.fresh = s.step + 1, False


class Simulator:
    """Independent runs, from the states `start`, of shape (count, d), at `first_step`."""

    def __init__(self, model: Model, key: int, start: Array, first_step: int) -> None:
        count, height = len(start), max(model.states, model.channels)
        self._bound = BoundModel(model, count)
        self._s = s = Simulation()
        s.calls, s.key, s.step, s.fresh = self._bound.calls, key, first_step, True
        s.noise_root, s.rank = filled(model.noise_root), model.noise_root.shape[1]
        s.sample_root, s.wrap = filled(np.linalg.cholesky(model.R)), filled(model.wrap)
        s.state, s.scratch = filled(start.T), zeros(height, count)
        s.noise = zeros(height + 1, count)  # normal draws come in pairs

    def advance(self, steps: int) -> tuple[Array, Array]:
        """The next states (steps, d, count) and samples (steps, m, count)."""
        s, calls = self._s, self._bound.calls
        s.steps, s.states = steps, zeros(steps, calls.states * calls.count)
        s.samples = zeros(steps, calls.channels * calls.count)
        _advance(s)
        self._bound.check()
        return s.states.reshape(steps, -1, calls.count), s.samples.reshape(steps, -1, calls.count)
