"""Gaussians in m dimensions, one for each of n particles.

A `factor` is a lower Cholesky factor with entry (a, b) in row a·m + b. Its diagonal is stored
inverted.
"""

import math

import numpy as np

from hushnet_observer.kernels.arithmetic import add_product, add_scaled, copy, dot, subtract, total
from hushnet_observer.kernels.arrays import Row, Rows, filled
from hushnet_observer.kernels.jit import kernel
from hushnet_observer.kernels.primitives import select
from hushnet_observer.kernels.special import log
from hushnet_observer.state_space import Array

_LEAST_PIVOT = 1e-14  # as a share of the variance; anything smaller is rounding error


def shared_factor(covariance: Array, n: int) -> Array:
    """The factor of one covariance, repeated for every particle."""
    lower = np.linalg.cholesky(covariance)
    np.fill_diagonal(lower, 1.0 / np.diag(lower))
    return filled(np.broadcast_to(lower.reshape(-1, 1), (lower.size, n)))


@kernel
def add_outer(covariance: Rows, x: Rows, m: int, rank: int, n: int) -> None:
    """Add X·Xᵀ to the lower triangle. X has entry (a, j) in row j·m + a."""
    for j in range(rank):
        for a in range(m):
            for b in range(a + 1):
                add_product(covariance[a * m + b], 1.0, x[j * m + a], x[j * m + b], n)


@kernel
def factorise(factor: Rows, spare: Row, m: int, n: int) -> None:
    """Turn the lower triangle of a covariance into its factor."""
    for a in range(m):
        pivot = factor[a * m + a]
        copy(spare, pivot, n)
        for b in range(a + 1):
            entry = factor[a * m + b]
            for c in range(b):
                add_product(entry, -1.0, factor[a * m + c], factor[b * m + c], n)
            if b < a:
                _multiply(entry, factor[b * m + b], n)
        for i in range(n):
            least = _LEAST_PIVOT * spare[i]
            pivot[i] = 1.0 / math.sqrt(select(pivot[i] > least, pivot[i], least))


@kernel
def _multiply(out: Row, x: Row, n: int) -> None:
    for i in range(n):
        out[i] *= x[i]


@kernel
def _whiten(x: Rows, factor: Rows, a: int, m: int, n: int) -> None:
    """Row a of x ← L⁻¹·x, once the rows above it are done."""
    for b in range(a):
        add_product(x[a], -1.0, factor[a * m + b], x[b], n)
    _multiply(x[a], factor[a * m + a], n)


@kernel
def solve(x: Rows, factor: Rows, m: int, n: int) -> None:
    """x ← (L·Lᵀ)⁻¹·x."""
    for a in range(m):
        _whiten(x, factor, a, m, n)
    for a in range(m - 1, -1, -1):
        for b in range(a + 1, m):
            add_product(x[a], -1.0, factor[b * m + a], x[b], n)
        _multiply(x[a], factor[a * m + a], n)


@kernel
def add_coloured(out: Rows, factor: Rows, white: Rows, m: int, n: int) -> None:
    """out += L·white."""
    for a in range(m):
        for b in range(a):
            add_product(out[a], 1.0, factor[a * m + b], white[b], n)
        for i in range(n):
            out[a, i] += white[a, i] / factor[a * m + a, i]


@kernel
def log_kernel(out: Row, x: Rows, point: Row, factor: Rows, white: Rows, m: int, n: int) -> None:
    """The log density at x − point, less its normalising term. Overwrites `white`."""
    first = point[0]
    for i in range(n):  # most measurements have one channel, which takes one pass
        distance = (x[0, i] - first) * factor[0, i]
        out[i] = -0.5 * distance * distance
    if m == 1:
        return
    for a in range(m):
        subtract(white[a], x[a], point[a], 0.0, n)
        _whiten(white, factor, a, m, n)
        if a:
            add_product(out, -0.5, white[a], white[a], n)


@kernel
def add_log_normaliser(out: Row, factor: Rows, m: int, n: int) -> None:
    for a in range(m):
        for i in range(n):
            out[i] += log(factor[a * m + a, i])


@kernel
def standardise(draws: Rows, m: int, n: int) -> None:
    """Give normal draws a sample mean of exactly 0 and a sample covariance of exactly I."""
    if n <= 2 * m:
        return
    for a in range(m):
        row = draws[a]
        mean = total(row, n) / n
        for i in range(n):
            row[i] -= mean
        for b in range(a):
            add_scaled(row, -dot(row, draws[b], n) / n, draws[b], n)
        scale = math.sqrt(n / dot(row, row, n))
        for i in range(n):
            row[i] *= scale
