"""Means over seeds and paired differences, with their uncertainty. docs/statistics.md says why."""

import math
from collections.abc import Iterable, Mapping
from statistics import median
from typing import NamedTuple

from scipy.special import stdtrit

CONFIDENCE = 0.95
_LARGEST_LOG = 700.0  # of a float

Limits = tuple[float, float]  # the least and the most that a quantity can be
ANY: Limits = (-math.inf, math.inf)
BySeed = Mapping[int, float]


class Interval(NamedTuple):
    mean: float | None  # None with no value
    low: float | None  # None with fewer than two
    high: float | None
    n: int


class Difference(NamedTuple):
    """How far one contender's figure lies above another's, on the seeds that both have."""

    estimate: float
    low: float | None  # None with one pair
    high: float | None
    median: float
    n: int  # pairs
    higher: int  # the pairs in which it lies above
    relative: bool  # 0.1 is 10% above; otherwise the figures are in the quantity's own unit


def mean_interval(
    values: Iterable[float | None], confidence: float = CONFIDENCE, limits: Limits = ANY
) -> Interval:
    """The mean and its Student-t interval. Values that are None or not finite are left out.

    The interval is cut at `limits`, which costs no coverage, since the true mean lies within them.
    """
    known = [value for value in values if value is not None and math.isfinite(value)]
    n = len(known)
    if n < 2:
        return Interval(known[0] if known else None, None, None, n)
    # Measured from the first value, so that equal values give exactly that value and no width.
    mean = known[0] + math.fsum((value - known[0]) / n for value in known)
    standard_error = math.hypot(*(value - mean for value in known)) / math.sqrt(n * (n - 1))
    margin = float(stdtrit(n - 1, (1 + confidence) / 2)) * standard_error
    return Interval(mean, max(mean - margin, limits[0]), min(mean + margin, limits[1]), n)


def paired_difference(
    values: BySeed, reference: BySeed, confidence: float = CONFIDENCE, limits: Limits = ANY
) -> Difference | None:
    """The geometric mean of the seeds' ratios, less 1, with a Student-t interval on their logs.

    A filter that loses its track has many times its usual error, and an interval on plain
    differences then covers far less often than it says. Those serve only if a value is zero.
    """
    pairs = [(value, reference[seed]) for seed, value in values.items() if seed in reference]
    if not pairs:
        return None
    if relative := all(min(pair) > 0 for pair in pairs):
        gaps, widest = [math.log(a) - math.log(b) for a, b in pairs], _LARGEST_LOG
    else:
        gaps, widest = [a - b for a, b in pairs], limits[1] - limits[0]
    mean, low, high, n = mean_interval(gaps, confidence, (-widest, widest))
    assert mean is not None

    def unlogged(gap: float) -> float:
        return math.expm1(min(gap, widest)) if relative else gap

    low, high = (None if end is None else unlogged(end) for end in (low, high))
    higher = sum(a > b for a, b in pairs)
    return Difference(unlogged(mean), low, high, unlogged(median(gaps)), n, higher, relative)
