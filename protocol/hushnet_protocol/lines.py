"""The boxes of a `Line`. The sensor extends it and the observer mirrors it, with this same code."""

import math

from hushnet_protocol.fixed_point import FINE_BITS, FixedGeometry, Scale
from hushnet_protocol.geometry import Vector
from hushnet_protocol.messages import GAIN_BITS, Line, Rules

MAX_SLOPE_CODE = 127
SLOPE_BITS = 6  # the smallest slope is a cell in 64 steps
OPERATIONS = 2  # for each channel and step


def slope_of(code: int, scale: Scale) -> int:
    """In fine units a step. A code is a sign, four bits of exponent and three of mantissa."""
    exponent, mantissa = divmod(abs(code), 8)
    size = (8 + mantissa) << exponent - 1 if exponent else mantissa
    size = size << scale.cell_bits >> SLOPE_BITS
    return size if code >= 0 else -size


def slope_code(slope: int, scale: Scale) -> int:
    size = abs(slope) << SLOPE_BITS
    dropped = max(size.bit_length() - 4, scale.cell_bits)
    code = 8 * (dropped - scale.cell_bits) + ((size + (1 << dropped >> 1)) >> dropped)
    return min(code, MAX_SLOPE_CODE) * (1 if slope >= 0 else -1)


def times(number: int, gain: int) -> int:
    """It rounds towards zero, so that a damped slope of either sign dies out."""
    return number * gain >> GAIN_BITS if number >= 0 else -(-number * gain >> GAIN_BITS)


class Extension:
    """The centres that a line stands for, computed as they are needed."""

    def __init__(self, line: Line, rules: Rules) -> None:
        assert isinstance(rules.geometry, FixedGeometry)
        self._scales, self._grid = rules.geometry.scales, rules.geometry.grid
        self._damping = rules.tuning.damping
        ticks = map(Scale.ticks, self._scales, line.level)
        self._levels = [each and each << FINE_BITS for each in ticks]
        self._slopes = list(map(slope_of, line.slope, self._scales))
        self._channels = range(len(self._scales))
        self._centres: list[Vector] = []

    @property
    def operations(self) -> int:
        return OPERATIONS * len(self._scales) * len(self._centres)

    def centre(self, offset: int) -> Vector:
        while len(self._centres) <= offset:
            self._centres.append(tuple(map(self._advance, self._channels)))
        return self._centres[offset]

    def _advance(self, channel: int) -> float:
        if (level := self._levels[channel]) is None:
            return math.nan
        slope = self._slopes[channel] = times(self._slopes[channel], self._damping)
        level = self._levels[channel] = level + slope
        bits = self._scales[channel].cell_bits
        return ((level + (1 << bits >> 1)) >> bits) * self._grid[channel]
