"""The checks of one stored row against the true sample, in exact arithmetic."""

import math
from fractions import Fraction

FINE_IN_TICK, FAR_TICKS = 2**16, 2**44


def usable(value, compact):
    """The sample that a sensor takes. Version 1 drops one that lacks any channel."""
    return None if not value or (all if compact else any)(map(math.isnan, value)) else value


def column(row, stem, channels):
    return tuple(float(row[f"{stem}_{i}"] or "nan") for i in range(channels))


def check_sent(value, sample, ticks):
    """A value is its sample, at the nearest tick if the wire has ticks and it is not far."""
    for y, exact, tick in zip(value, sample, ticks or [0] * len(value), strict=True):
        if math.isnan(exact) or abs(exact) >= FAR_TICKS * tick:
            assert repr(y) == repr(exact), f"{exact} arrived as {y}"
        else:
            step = Fraction(repr(tick))
            assert y == float(round(Fraction(y) / step) * step), f"{y} is off the grid"
            miss = abs(Fraction(y) - Fraction(exact))
            assert miss <= step / 2 + _last_places(exact), f"{exact} arrived as {y}"


def judged_box(lows, sample, judged, geometry):
    """The one of the sensor's boxes that the row shows. A channel with no sample has no box."""
    for centre in judged:
        centre = tuple(y if math.isnan(y) else z for z, y in zip(centre, sample, strict=True))
        edges = tuple(z - delta for z, delta in zip(centre, geometry.delta, strict=True))
        if repr(edges) == repr(lows):
            return centre
    return None


def check_tolerance(centre, sample, geometry, ticks):
    shape = geometry.delta, geometry.wrap, ticks or [0] * len(sample)
    for z, y, delta, period, tick in zip(centre, sample, *shape, strict=True):
        if math.isnan(y):
            continue
        miss, allowed = Fraction(y) - Fraction(z), Fraction(delta) + _last_places(y, z, delta)
        if period:  # a compact sensor knows it to a fine unit
            turns = round(miss / Fraction(period))
            miss -= turns * Fraction(period)
            allowed += abs(turns) * Fraction(tick) / FINE_IN_TICK
        assert abs(miss) <= allowed, f"{y} is taken as silence around {z}"


def _last_places(*numbers):
    """The slack of a box's edge, which lets a decimal step of exactly Δ be silent."""
    return Fraction(max(map(abs, numbers))) / 2**50
