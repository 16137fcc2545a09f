"""The search for the Δ at which a strategy has a given error."""

from collections.abc import Callable
from enum import StrEnum

TOLERANCE = 0.005  # of the target; the search stops here
MAX_RUNS = 12
MAX_GROWTH = 4.0  # from one run to the next, while every error is still too small
MAX_SCALE = 256.0
MARGIN = 0.1  # each run narrows the search's bracket by at least this share


class Match(StrEnum):
    """What a comparison holds equal between the strategies."""

    delta = "delta"
    rmse = "rmse"


def find_scale(error_at: Callable[[float], float], target: float, floor: float) -> float:
    """The factor on Δ, of those tried, whose error is nearest `target`.

    `floor` is the error at Δ = 0. Error grows about linearly with Δ, so the search is by false
    position. A particle filter's error is noisy and levels off, so the caller must check for a
    miss.
    """
    misses: dict[float, float] = {}
    low, high = (0.0, floor), None
    scale = 1.0
    for _ in range(MAX_RUNS):
        error = error_at(scale)
        misses[scale] = abs(error - target)
        if misses[scale] <= TOLERANCE * target:
            break
        if error < target:
            low = (scale, error)
        else:
            high = (scale, error)
        if high:
            share = (target - low[1]) / (high[1] - low[1]) if low[1] < target else 0.0
            scale = low[0] + (high[0] - low[0]) * min(max(share, MARGIN), 1 - MARGIN)
        elif scale < MAX_SCALE:
            growth = (target - floor) / (error - floor) if error > floor else MAX_GROWTH
            scale = min(scale * min(max(growth, 1 + MARGIN), MAX_GROWTH), MAX_SCALE)
        else:
            break
    return min(misses, key=misses.__getitem__)


def scaled_delta(delta: float | list[float], scale: float) -> float | list[float]:
    """Every channel's Δ times `scale`, rounded so that the Δ in a table is the Δ that was run."""
    if scale == 1:
        return delta

    def rounded(width: float) -> float:
        return float(f"{width * scale:.4g}")

    return list(map(rounded, delta)) if isinstance(delta, list) else rounded(delta)
