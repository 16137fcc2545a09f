"""Carry the particles to the next step, before its measurement is known."""

from hushnet_observer.kernels.arithmetic import add_matrix_product, copy, fill, gather, subtract
from hushnet_observer.kernels.arrays import Rows
from hushnet_observer.kernels.calls import invoke
from hushnet_observer.kernels.cloud import STARTED, STEP
from hushnet_observer.kernels.jit import kernel
from hushnet_observer.kernels.measurement import Measurement
from hushnet_observer.kernels.random import Purpose, fill_normal, seed_for, uniform
from hushnet_observer.kernels.weights import resample
from hushnet_observer.kernels.workspace import Workspace


@kernel
def predict(s: Workspace) -> None:
    """Begin a step: the next state is one of `means`, chosen by `weights`, plus `noise`."""
    n, d, calls = s.count, s.states, s.calls
    s.step = int(s.belief[STEP]) + 1
    s.blind.is_drawn = s.blind.is_weighed = s.recovery.refitted = False
    s.has_expected = s.unexplained = False
    if s.step == 0 or not s.belief[STARTED]:
        s.noise = s.dynamics.prior
        for a in range(d):
            if s.dynamics.draws_prior:
                copy(s.means[a], s.particles[a], n)
            else:
                fill(s.means[a], s.dynamics.x0[a], n)
        return
    s.noise = s.dynamics.transition
    source = s.particles
    calls.step = s.step - 1
    if s.dynamics.draws_moves:  # copies of one particle must each draw their own noise
        resample(
            s.scratch.ancestors,
            s.weights,
            uniform(seed_for(s.key, s.step, Purpose.ANCESTORS), 0),
            n,
        )
        gather(s.scratch.moved, s.particles, s.scratch.ancestors, d, n)
        fill(s.weights, 1.0 / n, n)
        source, calls.seed = s.scratch.moved, seed_for(s.key, s.step, Purpose.MOVE)
    invoke(calls, calls.move, source, s.means, d)


@kernel
def draw_blind_set(s: Workspace) -> None:
    """The bootstrap filter's proposal, which is also the auxiliary filter's second particle set."""
    if s.blind.is_drawn:
        return
    n, d = s.count, s.states
    offset = uniform(seed_for(s.key, s.step, Purpose.BLIND_ANCESTORS), 0)
    resample(s.scratch.ancestors, s.weights, offset, n)
    gather(s.blind.particles, s.means, s.scratch.ancestors, d, n)
    fill_normal(
        seed_for(s.key, s.step, Purpose.BLIND_NOISE), s.scratch.normals[0], s.noise.rank * n
    )
    add_matrix_product(s.blind.particles, s.noise.root, s.scratch.normals, d, s.noise.rank, n)
    measure(s, s.blind.particles, s.blind.expected)
    s.blind.is_drawn = True


@kernel
def measure(s: Workspace, states: Rows, out: Rows) -> None:
    s.calls.step = s.step
    invoke(s.calls, s.calls.measure, states, out, s.calls.channels)


@kernel
def weigh(s: Workspace, seen: Measurement, y: Rows) -> Rows:
    """F·y, which is valid until the next call."""
    if not seen.weighted:
        return y
    fill(s.scratch.weighed[0], 0.0, seen.channels * s.count)
    add_matrix_product(s.scratch.weighed, seen.matrix, y, seen.channels, s.calls.channels, s.count)
    return s.scratch.weighed


@kernel
def offset_from_target(s: Workspace, seen: Measurement, y: Rows, out: Rows) -> None:
    z = weigh(s, seen, y)
    for a in range(seen.channels):
        subtract(out[a], z[a], seen.target[a], seen.wrap[a], s.count)
