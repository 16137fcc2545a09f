"""The integers in which a compact sensor judges and sends its samples.

A sent value is a whole number of *ticks*, each the size of `trigger.resolution`. A sample is judged
in *fine units*, of which a tick has 65,536.
"""

import math
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

from hushnet_protocol.geometry import CELLS_PER_DELTA, EDGE_SLACK, Geometry, Vector

FINE_BITS = 16
FAR = 2**60  # fine units; from here on a value lies in no box, and is sent as a float
MAX_TICKS_IN_DELTA = 2**24
MAX_EXPONENT = 150


@dataclass(frozen=True)
class Scale:
    """One channel's units. A tick is `digits` × 10^`exponent`."""

    digits: int
    exponent: int
    delta: int = 0  # in fine units
    wrap: int = 0  # in fine units

    @classmethod
    def of(cls, resolution: float, delta: float, wrap: float) -> "Scale":
        """Δ is rounded down to an even number of fine units, and the period to the nearest one."""
        bare = cls(*as_decimal(resolution))
        even_delta, even_wrap = (bare.fine(delta) or 0) & ~1, 2 * round(wrap / bare.unit / 2)
        return cls(bare.digits, bare.exponent, even_delta, even_wrap)

    @cached_property
    def unit(self) -> float:
        return self.value(1) / (1 << FINE_BITS)

    @cached_property
    def cell_bits(self) -> int:
        """A cell of the boxes' grid is the largest power of two of fine units within Δ/256."""
        return max(self.delta // CELLS_PER_DELTA, 1).bit_length() - 1

    def fine(self, value: float) -> int | None:
        """None for a value that is missing or far.

        A value between two fine units becomes the odd one. Edges are even, so rounding never
        carries a sample across one.
        """
        exact = value / self.unit
        if not (size := abs(exact)) < FAR:
            return None
        nearest = round(exact)
        slack = EDGE_SLACK * (size if size > self.delta else self.delta)
        return nearest if abs(exact - nearest) <= slack else math.floor(exact) | 1

    def ticks(self, value: float) -> int | None:
        fine = self.fine(value)
        return None if fine is None else nearest_tick(fine)

    def value(self, ticks: int) -> float:
        return float(f"{ticks * self.digits}e{self.exponent}")

    def as_sent(self, value: float) -> float:
        ticks = self.ticks(value)
        return value if ticks is None else self.value(ticks)

    def short_way(self, offset: int) -> int:
        if not self.wrap:
            return offset
        half = self.wrap // 2
        return (offset + half) % self.wrap - half


def as_decimal(number: float) -> tuple[int, int]:
    """The digits and the exponent of its shortest decimal form."""
    _, digits, exponent = Decimal(repr(number)).normalize().as_tuple()
    return int("".join(map(str, digits))), int(exponent)


def nearest_tick(fine: int) -> int:
    return (fine + (1 << FINE_BITS - 1)) >> FINE_BITS


@dataclass(frozen=True, slots=True)
class FixedGeometry(Geometry):
    """Boxes as a compact sensor knows them. Messages hold floats that stand for its integers."""

    scales: tuple[Scale, ...] = ()

    @classmethod
    def with_scales(cls, scales: tuple[Scale, ...]) -> "FixedGeometry":
        return cls(
            delta=tuple(each.delta * each.unit for each in scales),
            grid=tuple(each.unit * 2**each.cell_bits for each in scales),
            wrap=tuple(each.wrap * each.unit for each in scales),
            scales=scales,
        )

    def as_sent(self, sample: Vector) -> Vector:
        return tuple(map(Scale.as_sent, self.scales, sample))

    def contains(self, centre: Vector, sample: Vector) -> bool:
        """A channel that the sample lacks is not judged."""
        for channel, scale in enumerate(self.scales):
            if not math.isnan(y := sample[channel]):
                middle, fine = scale.fine(centre[channel]), scale.fine(y)
                if middle is None or fine is None:
                    return False
                if abs(scale.short_way(fine - middle)) > scale.delta:
                    return False
        return True
