"""Arithmetic on rows, which hold one number for each particle. No argument may overlap `out`."""

from hushnet_observer.kernels.arrays import Indices, Row, Rows
from hushnet_observer.kernels.jit import kernel, reduction, unrolled
from hushnet_observer.kernels.special import wrapped


@kernel
def fill(out: Row, value: float, n: int) -> None:
    for i in range(n):
        out[i] = value


@kernel
def copy(out: Row, x: Row, n: int) -> None:
    for i in range(n):
        out[i] = x[i]


@kernel
def add_scaled(out: Row, scale: float, x: Row, n: int) -> None:
    for i in range(n):
        out[i] += scale * x[i]


@kernel
def add_product(out: Row, scale: float, x: Row, y: Row, n: int) -> None:
    for i in range(n):
        out[i] += scale * x[i] * y[i]


@kernel
def add_matrix_product(out: Rows, matrix: Rows, x: Rows, height: int, width: int, n: int) -> None:
    for a in range(height):
        for b in range(width):
            if matrix[a, b] != 0.0:
                add_scaled(out[a], matrix[a, b], x[b], n)


@kernel
def subtract(out: Row, x: Row, value: float, period: float, n: int) -> None:
    """x − value, the short way round if there is a period."""
    for i in range(n):
        out[i] = x[i] - value
    wrap(out, period, n)


@kernel
def wrap(out: Row, period: float, n: int) -> None:
    if period:
        for i in range(n):
            out[i] = wrapped(out[i], period)


@unrolled
def gather(out: Rows, x: Rows, chosen: Indices, height: int, n: int) -> None:
    for a in range(height):
        for i in range(n):
            out[a, i] = x[a, chosen[i]]


@reduction
def total(x: Row, n: int) -> float:
    result = 0.0
    for i in range(n):
        result += x[i]
    return result


@reduction
def dot(x: Row, y: Row, n: int) -> float:
    result = 0.0
    for i in range(n):
        result += x[i] * y[i]
    return result


@reduction
def scatter(weights: Row, x: Row, mean: float, n: int) -> float:
    result = 0.0
    for i in range(n):
        result += weights[i] * (x[i] - mean) * (x[i] - mean)
    return result
