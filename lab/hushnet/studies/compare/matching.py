"""The search for the Δ, or the period, at which a strategy has a given error or rate."""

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
    rate = "rate"


def find_scale(error_at: Callable[[float], float], target: float, floor: float) -> float:
    """The factor on Δ, of those tried, whose error is nearest `target`.

    `floor` is the error at Δ = 0. Error grows about linearly with Δ, so the search is by false
    position. A particle filter's error is noisy and levels off, so the caller must check for a
    miss. The steps from one event to the next grow with Δ too, and so can stand for the error.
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


def find_period(figure_at: Callable[[int], float], target: float, longest: int) -> int:
    """The whole number of steps, of those tried, whose figure is nearest `target`.

    The figure grows with the period, so the period is doubled until it passes, and then bisected.
    """
    figures: dict[int, float] = {}
    low, high, period = 0, longest + 1, 1
    while high - low > 1:
        figures[period] = figure_at(period)
        low, high = (period, high) if figures[period] < target else (low, period)
        period = min(2 * low, longest) if high > longest else (low + high) // 2
    return min(figures, key=lambda period: abs(figures[period] - target))


def scaled_delta(delta: float | list[float], scale: float) -> float | list[float]:
    """Every channel's Δ times `scale`, rounded so that the Δ in a table is the Δ that was run."""
    if scale == 1:
        return delta

    def rounded(width: float) -> float:
        return float(f"{width * scale:.4g}")

    return list(map(rounded, delta)) if isinstance(delta, list) else rounded(delta)
