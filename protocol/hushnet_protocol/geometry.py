"""The shape of a box, and the one test of whether a sample lies inside it."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass

Vector = tuple[float, ...]
Matrix = tuple[Vector, ...]
Cells = tuple[int, ...]

CELLS_PER_DELTA = 256
EDGE_SLACK = 2.0**-50  # of the values: four to eight units in their last place
MOST_SLACK = 2.0**-10  # of Δ, however large the values are
MAX_CELL = 2**53  # every cell up to here is exact as a double


def has_nan(vector: Sequence[float]) -> bool:
    for each in vector:  # noqa: SIM110, as `any` takes twice as long on a few channels
        if each != each:
            return True
    return False


# The observer compiles these functions for its offline loop, so they keep to plain arithmetic.


def dot(row: Sequence[float], vector: Sequence[float], size: int) -> float:
    """The sum runs left to right, so that both ends agree: `sum` compensates from Python 3.12."""
    total = 0.0
    for i in range(size):
        total += row[i] * vector[i]
    return total


def weighted_size(row: Sequence[float], vector: Sequence[float], size: int) -> float:
    """The sum of the sizes of `dot`'s terms, which is what its rounding error grows with."""
    total = 0.0
    for i in range(size):
        total += abs(row[i] * vector[i])
    return total


def is_within(z: float, size: float, centre: float, delta: float, period: float) -> bool:
    """The test of one channel, whose value z is made of numbers of about `size`.

    21.1 − 21.0 is over 0.1 in binary, so the edge has a slack of a few units in the last place.
    An angle, which has a period, goes the short way round.
    """
    offset = z - centre
    if period and math.isfinite(offset):
        offset = math.remainder(offset, period)
    if abs(offset) <= delta:
        return True
    slack = EDGE_SLACK * max(abs(size), abs(centre), delta)
    return abs(offset) <= delta + min(slack, MOST_SLACK * delta)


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
        return tuple(map(operator.mul, cells, self.grid))

    def cells(self, point: Vector) -> Cells:
        """The nearest centre on the grid. A diverged prediction lands on the grid's edge."""
        return tuple(map(_nearest_cell, point, self.grid))

    def snap(self, point: Vector) -> Vector:
        return self.centre(self.cells(point))

    def as_sent(self, sample: Vector) -> Vector:
        """The sample as the observer will read it."""
        return sample

    def contains(self, centre: Vector, sample: Vector) -> bool:
        z = sizes = sample
        if self.weights:
            z = self.weigh(sample)
            sizes = tuple([weighted_size(row, sample, len(row)) for row in self.weights])
        return all(map(is_within, z, sizes, centre, self.delta, self.wrap))


def _nearest_cell(z: float, grid: float) -> int:
    ratio = z / grid
    return round(ratio) if abs(ratio) < MAX_CELL else MAX_CELL
