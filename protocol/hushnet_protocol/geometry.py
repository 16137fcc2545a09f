"""The shape of a box, and the one test of whether a sample lies inside it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

Vector = tuple[float, ...]
Matrix = tuple[Vector, ...]
Cells = tuple[int, ...]

CELLS_PER_DELTA = 256
MAX_CELL = 2**53  # every cell up to here is exact as a double


# The observer compiles these two functions for its offline loop, so they keep to plain arithmetic.


def dot(row: Sequence[float], vector: Sequence[float], size: int) -> float:
    """The sum runs left to right, so that both ends agree: `sum` compensates from Python 3.12."""
    total = 0.0
    for i in range(size):
        total += row[i] * vector[i]
    return total


def is_within(z: float, centre: float, delta: float, period: float) -> bool:
    """The test of one channel. An angle, which has a period, goes the short way round."""
    offset = z - centre
    if period and math.isfinite(offset):
        return abs(math.remainder(offset, period)) <= delta
    # The two forms of the test can differ in the last bit, and a silent sample must pass both.
    return abs(offset) <= delta and centre - delta <= z <= centre + delta


@dataclass(frozen=True, slots=True)
class Geometry:
    """The shape of all boxes, in z = F·y. Each field but `weights` has an entry per channel."""

    delta: Vector  # half-width
    grid: Vector  # a centre on the wire is a whole number of these
    wrap: Vector  # the period of an angle, or 0
    weights: Matrix | None = None  # F; None is the identity

    @classmethod
    def of(
        cls, delta: Vector, wrap: Vector | None = None, weights: Matrix | None = None
    ) -> "Geometry":
        grid = tuple(width / CELLS_PER_DELTA for width in delta)
        return cls(delta, grid, wrap or (0.0,) * len(delta), weights)

    @property
    def channels(self) -> int:
        return len(self.delta)

    def weigh(self, sample: Vector) -> Vector:
        if self.weights is None:
            return sample
        return tuple(dot(row, sample, len(row)) for row in self.weights)

    def centre(self, cells: Cells) -> Vector:
        return tuple([cell * grid for cell, grid in zip(cells, self.grid, strict=True)])

    def cells(self, point: Vector) -> Cells:
        """The nearest centre on the grid. A diverged prediction lands on the grid's edge."""
        ratios = (z / grid for z, grid in zip(point, self.grid, strict=True))
        return tuple([round(r) if abs(r) < MAX_CELL else MAX_CELL for r in ratios])

    def snap(self, point: Vector) -> Vector:
        return self.centre(self.cells(point))

    def contains(self, centre: Vector, sample: Vector) -> bool:
        return all(map(is_within, self.weigh(sample), centre, self.delta, self.wrap))
