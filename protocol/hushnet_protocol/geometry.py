"""The shape of a box, and the one test of whether a sample lies inside it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

Vector = tuple[float, ...]
Matrix = tuple[Vector, ...]
Cells = tuple[int, ...]

CELLS_PER_DELTA = 256
MAX_CELL = 2**53  # every cell up to here is exact as a double


def dot(row: Sequence[float], vector: Sequence[float]) -> float:
    """Add left to right. `sum` compensates from Python 3.12 on, and both ends must agree."""
    total = 0.0
    for a, b in zip(row, vector, strict=True):
        total += a * b
    return total


@dataclass(frozen=True, slots=True)
class Geometry:
    """Boxes are boxes in z = F·y. Every field but `weights` has one entry per channel of z."""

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
        return tuple(dot(row, sample) for row in self.weights)

    def centre(self, cells: Cells) -> Vector:
        return tuple([cell * grid for cell, grid in zip(cells, self.grid, strict=True)])

    def snap(self, point: Vector) -> Vector:
        """The nearest centre on the grid. A diverged prediction lands on the grid's edge."""
        ratios = (z / grid for z, grid in zip(point, self.grid, strict=True))
        return self.centre(tuple([round(r) if abs(r) < MAX_CELL else MAX_CELL for r in ratios]))

    def contains(self, centre: Vector, sample: Vector) -> bool:
        for z, middle, delta, period in zip(
            self.weigh(sample), centre, self.delta, self.wrap, strict=True
        ):
            offset = z - middle
            if period and math.isfinite(offset):
                inside = abs(math.remainder(offset, period)) <= delta
            else:
                # The two forms can differ in the last bit, and users rely on either.
                inside = abs(offset) <= delta and middle - delta <= z <= middle + delta
            if not inside:
                return False
        return True
