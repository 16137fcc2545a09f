"""Arithmetic on one small vector or matrix, where a call would cost more than the work."""

import math
from typing import Any

from hushnet_observer.kernels.arrays import Row, Rows
from hushnet_observer.kernels.jit import kernel, scalar
from hushnet_observer.kernels.special import ROOT_TAU, wrapped

_LEAST_PIVOT = 1e-14  # as a share of the variance; anything smaller is rounding error
_FAR_TAIL = 25.0  # standard deviations, beyond which the normal's tail is an exponential's


@scalar
def inner(x: Row, y: Row, n: int) -> Any:
    result = 0.0
    for i in range(n):
        result += x[i] * y[i]
    return result


@scalar
def short_offset(offset: float, period: float) -> Any:
    return wrapped(offset, period) if period else offset


@kernel
def cholesky(root: Rows, covariance: Rows, d: int) -> None:
    """The lower triangle of `root`. A direction with no variance left gets a column of zeros."""
    for a in range(d):
        for b in range(a + 1):
            rest = covariance[a, b] - inner(root[a], root[b], b)
            if b < a:
                root[a, b] = rest / root[b, b] if root[b, b] else 0.0
            else:
                root[a, a] = math.sqrt(rest) if rest > _LEAST_PIVOT * covariance[a, a] else 0.0


@scalar
def cut_normal(centre: float, half_width: float) -> tuple[Any, Any, Any]:
    """The mass, mean and variance of a standard normal within centre ± half_width."""
    near, far = abs(centre) - half_width, abs(centre) + half_width
    flat = (
        half_width * half_width / 3.0
    )  # the variance if the density were flat, and an upper bound
    if half_width * (1.0 + far) < 1e-3:
        return 2.0 * half_width * math.exp(-0.5 * centre * centre) / ROOT_TAU, centre, flat
    if near > _FAR_TAIL:
        mass, mean, variance = 0.0, near + min(1.0 / near, half_width), 1.0 / (near * near)
    else:
        mass = 0.5 * (math.erfc(near / math.sqrt(2.0)) - math.erfc(far / math.sqrt(2.0)))
        at_near, at_far = math.exp(-0.5 * near * near), math.exp(-0.5 * far * far)
        mean = (at_near - at_far) / (ROOT_TAU * mass)
        variance = 1.0 + (near * at_near - far * at_far) / (ROOT_TAU * mass) - mean * mean
    return mass, math.copysign(mean, centre), min(max(variance, 0.0), flat, 1.0)
