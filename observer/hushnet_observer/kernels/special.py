"""Special functions without branches or library calls, so that loops around them vectorise.

Each polynomial interpolates its function at Chebyshev nodes, lowest power first.
"""

import math
from typing import Any

import numpy as np

from hushnet_observer.kernels.jit import scalar
from hushnet_observer.kernels.primitives import from_bits, polynomial, rint, select, to_bits

_EXP = (
    1.0, 0.9999999999999998, 0.4999999999979788,
    0.1666666666666035, 0.04166666689093968, 0.008333333348201107,
    0.0013888821685233083, 0.00019841216693372894, 2.4876159042394143e-05,
    2.7621564289762723e-06,
)  # fmt: skip
_LOG = (
    2.000000000000001, 0.6666666666639876, 0.4000000011556637,
    0.28571408845346613, 0.22223880946560035, 0.1810887762347576,
    0.16982626549880242,
)  # fmt: skip
_MILLS = (
    0.15383860994855952, 0.1330765005781452, 0.09906112338022989,
    0.06270663131782651, 0.0330040692981797, 0.013823728085269327,
    0.004159045237601355, 0.0005986725805384729, -0.0001597017295660308,
    -0.00010896871629917371, -1.159286551022376e-05, 9.928067363773607e-06,
    2.981749204877815e-06, -7.65263450830389e-07, -3.069798140131752e-07,
    4.53105712949764e-08,
)  # fmt: skip
_QUANTILE = (
    0.5551696216314941, 0.6761709427864926, -0.013092315721816218,
    -0.06894406072322323, 0.041563947500881694, -0.016188472171055422,
    -0.002825455693029971, 0.002836999904404522, 0.009672256561236738,
    -0.006821264145418119,
)  # fmt: skip
_SINE = (
    3.141592653536129, -5.1677127645927206, 2.550163317932369,
    -0.5992521864819006, 0.08205035003144684, -0.007028303652380903,
)  # fmt: skip
_COSINE = (
    0.9999999997791529, -4.934802136928833, 4.058709154760502,
    -1.335211949366169, 0.23493706849740192, -0.0243959319559508,
)  # fmt: skip

ROOT_TAU = math.sqrt(math.tau)
_LN2 = math.log(2.0)
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))


@scalar
def exp(x: float) -> Any:
    """e^x for x ≤ 709, but zero below −690, so that no weight is a slow subnormal number."""
    rounded = x * (1.0 / _LN2) + _ROUNDER
    rest = x - (rounded - _ROUNDER) * _LN2
    value = polynomial(rest, _EXP) * from_bits((to_bits(rounded) + 1023) << 52)
    return select(x < -690.0, 0.0, value)


@scalar
def log_of_positive(x: float) -> Any:
    """The natural logarithm, for finite x from 2.3e-308 up."""
    exponent = (to_bits(x) - _ROOT_HALF_BITS) >> 52
    mantissa = from_bits(to_bits(x) - (exponent << 52))
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    whole = from_bits(exponent + _ROUNDER_BITS) - _ROUNDER
    return whole * _LN2 + ratio * polynomial(ratio * ratio, _LOG)


@scalar
def log(x: float) -> Any:
    """The natural logarithm. Subnormal and negative numbers count as zero."""
    return select(x < 2.3e-308, -math.inf, select(x < math.inf, log_of_positive(x), x))


@scalar
def sine_cosine(half_turns: float) -> tuple[Any, Any]:
    """The sine and cosine of π·half_turns, for |half_turns| ≤ ½."""
    square = half_turns * half_turns
    return half_turns * polynomial(square, _SINE), polynomial(square, _COSINE)


@scalar
def overwrite(old: float, condition: bool, new: float) -> Any:
    """`select` for a number that is stored where `old` came from.

    Adding zero keeps LLVM from making a masked store of it, which is very slow on AMD's processors.
    """
    return select(condition, new, old) + 0.0


@scalar
def wrapped(offset: float, period: float) -> Any:
    return offset - period * rint(offset / period)


@scalar
def scaled_tail(x: float) -> Any:
    """P(Z > x)·exp(x²/2) for a standard normal Z and x ≥ 0."""
    v = 5.0 / (5.0 + x)
    return v * polynomial(2.0 * v - 1.0, _MILLS)


@scalar
def guess_tail_quantile(log_tail: float) -> Any:
    """Within 1e-4, the x ≥ 0 with log P(Z > x) = log_tail."""
    root = math.sqrt(-2.0 * log_tail)
    return root - polynomial((1.0 / math.sqrt(root) - 0.47085) * (1 / 0.45085), _QUANTILE)


@scalar
def refine_tail_quantile(guess: float, log_tail: float) -> Any:
    """One step of Newton's method."""
    tail = scaled_tail(guess)
    return guess + (log_of_positive(tail) - 0.5 * guess * guess - log_tail) * tail * ROOT_TAU
