"""The sensor's own test of a sample against its box, compiled from the protocol's source."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hushnet_observer.kernels.arrays import Row, Rows, filled, zeros
from hushnet_observer.kernels.jit import EntryPoint, exact, kernel
from hushnet_observer.kernels.structs import struct
from hushnet_observer.state_space import Array
from hushnet_protocol.geometry import Geometry, dot, is_within, weighted_size

_dot: Any = exact(dot)
_weighted_size: Any = exact(weighted_size)
_is_within = exact(is_within)


@struct
class BoxTest:
    channels: int
    width: int  # of a sample, if there are `weights`
    weights: Rows
    delta: Row
    wrap: Row
    centre: Row
    z: Row  # F·y of the latest sample
    # For `inside_box`.
    count: int
    samples: Rows
    verdicts: Row


def make_box_test(geometry: Geometry) -> BoxTest:
    test, m = BoxTest(), geometry.channels
    test.channels, test.centre, test.z = m, zeros(m), zeros(m)
    test.delta, test.wrap = filled(geometry.delta), filled(geometry.wrap)
    if geometry.weights:
        test.width, test.weights = len(geometry.weights[0]), filled(geometry.weights)
    return test


@kernel
def contains(test: BoxTest, y: Row) -> bool:
    inside = True
    for a in range(test.channels):
        if test.width:
            test.z[a] = _dot(test.weights[a], y, test.width)
            size = _weighted_size(test.weights[a], y, test.width)
        else:
            test.z[a] = size = y[a]
        inside &= _is_within(test.z[a], size, test.centre[a], test.delta[a], test.wrap[a])
    return inside


@EntryPoint
def _test_each(test: BoxTest) -> None:
    for i in range(test.count):
        test.verdicts[i] = contains(test, test.samples[i])


def inside_box(geometry: Geometry, centre: Array, samples: Array) -> NDArray[np.bool_]:
    """Whether each row of `samples` lies in the box around `centre`."""
    test = make_box_test(geometry)
    test.centre[:], test.count = centre, len(samples)
    test.samples, test.verdicts = filled(samples), zeros(len(samples))
    _test_each(test)
    return test.verdicts > 0
