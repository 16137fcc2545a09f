"""Means over seeds, with their uncertainty."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from scipy.special import stdtrit

CONFIDENCE = 0.95


class Interval(NamedTuple):
    mean: float | None  # None with no value
    low: float | None  # None with fewer than two
    high: float | None
    n: int


def mean_interval(values: Iterable[float | None], confidence: float = CONFIDENCE) -> Interval:
    """The mean and its Student-t interval. Values that are None or not finite are left out."""
    known = [value for value in values if value is not None and math.isfinite(value)]
    n = len(known)
    if n < 2:
        return Interval(known[0] if known else None, None, None, n)
    # Measured from the first value, so that equal values give exactly that value and no width.
    mean = known[0] + math.fsum((value - known[0]) / n for value in known)
    standard_error = math.hypot(*(value - mean for value in known)) / math.sqrt(n * (n - 1))
    margin = float(stdtrit(n - 1, (1 + confidence) / 2)) * standard_error
    return Interval(mean, mean - margin, mean + margin, n)
