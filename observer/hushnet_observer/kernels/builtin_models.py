"""The functions f and h of the built-in models, which models/builtin.py gives their parameters."""

import math

from hushnet_observer.kernels.arithmetic import add_matrix_product, fill
from hushnet_observer.kernels.arrays import Rows
from hushnet_observer.kernels.calls import Calls
from hushnet_observer.kernels.jit import EntryPoint, kernel
from hushnet_observer.kernels.primitives import rows_from


@EntryPoint
def ungm_move(calls: Calls) -> None:
    x, out, drive = calls.source[0], calls.target[0], 8.0 * math.cos(1.2 * calls.step)
    for i in range(calls.count):
        out[i] = 0.5 * x[i] + 25.0 * x[i] / (1.0 + x[i] * x[i]) + drive


@EntryPoint
def ungm_measure(calls: Calls) -> None:
    x, out = calls.source[0], calls.target[0]
    for i in range(calls.count):
        out[i] = 0.05 * x[i] * x[i]


@EntryPoint
def ungm_and_state(calls: Calls) -> None:
    x, out = calls.source[0], calls.target
    for i in range(calls.count):
        out[0, i], out[1, i] = 0.05 * x[i] * x[i], x[i]


@kernel
def _affine(calls: Calls, matrix: Rows, height: int) -> None:
    """Apply an affine map to every particle. The matrix's last column is the offset."""
    for a in range(height):
        fill(calls.target[a], matrix[a, calls.states], calls.count)
    add_matrix_product(calls.target, matrix, calls.source, height, calls.states, calls.count)


@EntryPoint
def linear_move(calls: Calls) -> None:
    _affine(calls, calls.constants, calls.states)


@EntryPoint
def linear_measure(calls: Calls) -> None:
    _affine(calls, rows_from(calls.constants, calls.states), calls.channels)


@EntryPoint
def range_and_bearing(calls: Calls) -> None:
    x, out = calls.source, calls.target
    for i in range(calls.count):
        out[0, i] = math.sqrt(x[0, i] * x[0, i] + x[1, i] * x[1, i])
        out[1, i] = math.atan2(x[1, i], x[0, i])


@EntryPoint
def ranges_from_stations(calls: Calls) -> None:
    """The stations' places follow the transition's rows among the constants."""
    x, out, stations = calls.source, calls.target, rows_from(calls.constants, calls.states)
    for a in range(calls.channels):
        for i in range(calls.count):
            east, north = x[0, i] - stations[a, 0], x[1, i] - stations[a, 1]
            out[a, i] = math.sqrt(east * east + north * north)
