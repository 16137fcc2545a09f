"""Whether the new particles explain a step's evidence. estimators/health.py counts the answers."""

import math

from hushnet_observer.kernels.arithmetic import dot, total
from hushnet_observer.kernels.arrays import Rows
from hushnet_observer.kernels.calls import invoke
from hushnet_observer.kernels.cloud import STARTED
from hushnet_observer.kernels.jit import kernel, scalar
from hushnet_observer.kernels.measurement import Measurement
from hushnet_observer.kernels.prediction import measure, offset_from_target, weigh
from hushnet_observer.kernels.random import Purpose, seed_for
from hushnet_observer.kernels.workspace import Workspace

_PROBES = 8
_NEAR = 2.0  # deviations of the noise


@scalar
def far_limit(channels: int) -> float:
    """Three standard deviations, and more with more channels, of which any may stray by chance."""
    return math.sqrt(9.0 + 2.0 * math.log(channels))


@kernel
def is_unexplained(s: Workspace) -> bool:
    """Whether the sample, or the whole box, lies far from the particles' h(x) in some channel.

    Distance is in deviations of their spread and the noise together.
    """
    seen, n, calls, y = s.measurement, s.count, s.calls, s.expected
    if not s.belief[STARTED]:
        return False
    if not s.has_expected:
        y = s.scratch.measured
        measure(s, s.particles, y)
    if _probe_is_near(seen, weigh(s, seen, y), n):
        return False
    if calls.sample_y:  # its noise may depend on the state, so only draws show its size
        y, calls.step, calls.seed = s.scratch.residual, s.step, seed_for(s.key, s.step, Purpose.FIT)
        invoke(calls, calls.sample_y, s.particles, y, calls.channels)
    offset_from_target(s, seen, y, s.scratch.offsets)
    far = far_limit(seen.channels)
    for a in range(seen.channels):
        offsets = s.scratch.offsets[a]
        mean = total(offsets, n) / n
        variance = max(dot(offsets, offsets, n) / n - mean * mean, 0.0) + seen.variance[a]
        if not abs(mean) - seen.delta[a] <= far * math.sqrt(variance) < math.inf:
            return True
    return False


@kernel
def _probe_is_near(seen: Measurement, z: Rows, n: int) -> bool:
    """A few particles settle most steps, at a cost that does not grow with N."""
    for probe in range(_PROBES):
        near = True
        for a in range(seen.channels):
            miss = max(abs(z[a, probe * n // _PROBES] - seen.target[a]) - seen.delta[a], 0.0)
            near &= miss * miss <= _NEAR * _NEAR * seen.variance[a]
        if near:
            return True
    return False
