"""A search that ends at the same point on every processor."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache

Point = tuple[float, ...]


def descend(
    cost: Callable[[Point], float],
    start: Point,
    bounds: Sequence[tuple[float, float]],
    strides: Iterable[float],
    least_gain: float,
) -> Point:
    """Compass search: move one coordinate by a stride while that pays, then take the next stride.

    A gradient would carry the cost's last digits into the result, and those differ between
    processors. Here the cost is only compared, and `least_gain` lies far above its rounding.
    """
    cost, best = cache(cost), start
    for stride in strides:
        before = None
        while best != before:
            before = best
            for axis, limits in enumerate(bounds):
                for trial in _neighbours(best, axis, stride, *limits):
                    if cost(trial) < cost(best) - least_gain:
                        best = trial
                        break
    return best


def _neighbours(point: Point, axis: int, stride: float, low: float, high: float) -> Iterator[Point]:
    for value in (point[axis] - stride, point[axis] + stride):
        yield (*point[:axis], min(max(value, low), high), *point[axis + 1 :])
