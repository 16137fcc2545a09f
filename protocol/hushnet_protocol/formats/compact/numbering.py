"""Short numbers, which stand for a report's steps in five bits.

A number is safe only if no copy of its last use is still under way. So the numbers go round in two
halves, and the sensor leaves one half only when the other has been out of use for two lifetimes:
one for a report, and one for its answer.
"""

import math
from typing import NamedTuple

NUMBERS = 32
HALF = NUMBERS // 2


class Latest(NamedTuple):
    """What both ends remember of the report that reaches furthest."""

    end: int = -1
    number: int | None = None
    reference: tuple[int, ...] = ()  # each channel's latest value, in ticks
    asked: bool = False  # for boxes since, maybe by a sensor that has forgotten the number


class Numbers:
    def __init__(self) -> None:
        self._next = 0
        self._usable_from = math.nan  # an earlier life's numbers may still be under way
        self._other_half_free_at = math.inf

    def take(self, now: float, lifetime: float) -> int | None:
        """The number for a new report, or None if reports come too fast."""
        now, lifetime = round(now * 1000), round(lifetime * 1000)  # so that a tie is exact
        if math.isnan(self._usable_from):
            self._usable_from = now + 2 * lifetime
        place = self._next % HALF
        # The observer expects the other half as soon as it has this half's last number.
        if now < (self._other_half_free_at if place == HALF - 1 else self._usable_from):
            return None
        if place == 1:  # this half's first report has been answered, so the other half is idle
            self._other_half_free_at = now + 2 * lifetime
        number, self._next = self._next, (self._next + 1) % NUMBERS
        return number
