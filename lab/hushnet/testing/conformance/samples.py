"""The samples that a sensor replays, and the shape of its boxes.

Every sample lies on the rounding grid. So a box's edge can lie one cell to either side of it, and
the right verdict is sure. Where the observer sends boxes, they are fitted to the samples. Where the
sensor makes its own, the samples are fitted to them.
"""

import itertools
import math
from collections.abc import Callable

from hushnet.testing.conformance.oracle import (
    Rows,
    after,
    as_sent,
    distance,
    is_missing,
    own_centre,
)
from hushnet_protocol.fixed_point import FixedGeometry, Scale
from hushnet_protocol.geometry import CELLS_PER_DELTA, Geometry, Vector
from hushnet_protocol.messages import WITH_LINE, Cause, Line, Policy, Report, Rules
from hushnet_sensor.trends import Trend

DELTA = 2.5
CELL = DELTA / CELLS_PER_DELTA
ANY_DELTA = 2.0**48  # so large that every sample lies within a cell of zero
INSIDE, OUTSIDE = CELLS_PER_DELTA - 1, CELLS_PER_DELTA + 1  # shifts, in 256ths of Δ
EDGE = CELLS_PER_DELTA
HALF_TURN = 8 * CELLS_PER_DELTA
FITTED = WITH_LINE | {Policy.LAST_SENT}

# How far each sample lies from the sensor's own box: five events, and then a silence.
PROBES = [INSIDE, -INSIDE, 40, EDGE, OUTSIDE, -EDGE, INSIDE, -OUTSIDE, -OUTSIDE, HALF_TURN]
PROBES += [90, 200, OUTSIDE, *[-INSIDE, INSIDE, 0, -EDGE, EDGE, 130] * 2]

Pattern = Callable[[int, int], bool]  # whether a step lacks a channel
Signal = Callable[[int, int], int]  # a step's value in a channel, in cells


def shape(
    channels: int, *, compact: bool, known: bool, angles: bool = False, weighted: bool = False
) -> Geometry:
    """Channels differ in Δ. The second one's is no power of two on the compact wire."""
    deltas = [DELTA * (1, 0.75, 2)[i % 3] if known else ANY_DELTA for i in range(channels)]
    wraps = [2 * HALF_TURN * CELL * (angles and i % 2 == 0) for i in range(channels)]
    if compact:
        tick = 4 * CELL if known else ANY_DELTA / 2**24
        scales = (Scale.of(tick, delta, wrap) for delta, wrap in zip(deltas, wraps, strict=True))
        return FixedGeometry.with_scales(tuple(scales))
    indices = range(channels)
    weights = tuple(tuple({0: 2.0, 1: -1.0}.get(j - i, 0.0) for j in indices) for i in indices)
    return Geometry.of(tuple(deltas), tuple(wraps), weights if weighted else None)


def displaced(geometry: Geometry, point: Vector, step: int, shift: int) -> Vector:
    """The point moved by `shift` 256ths of Δ in the step's channel, and an angle by whole turns."""
    moved = [0.0 if math.isnan(z) else z for z in point]
    channel = step % len(moved)
    moved[channel] += shift * geometry.delta[channel] / CELLS_PER_DELTA
    turns = (0, 1, -1, 2, -2)[step % 5]
    return tuple(z + turns * period for z, period in zip(moved, geometry.wrap, strict=True))


def sawtooth(step: int, channel: int) -> int:
    """It jumps by more than Δ at every step."""
    return 8 * ((37 * step + 101 * channel) % 401 - 200)


def falling(step: int, channel: int) -> int:
    """Its values lie on ticks, between them, and on the ties."""
    return 1500 * (channel + 1) - 37 * (step % 256)


def make_rows(rules: Rules, steps: range, lacks: Pattern, signal: Signal, fitted: bool) -> Rows:
    """A file for a run that covers these steps. Only the three lines before them are not empty."""
    channels = range(rules.geometry.channels)
    rows = [(math.nan,) * len(channels)] * max(steps.start - 3, 0)
    for step in range(len(rows), steps.stop):
        rows.append(tuple(math.nan if lacks(step, i) else CELL * signal(step, i) for i in channels))
    if fitted and rules.policy in FITTED:
        _fit(rows, rules, steps)
    return rows


def as_text(rows: Rows) -> str:
    return "".join("\n" if is_missing(row) else " ".join(map(repr, row)) + "\n" for row in rows)


def _fit(rows: Rows, rules: Rules, steps: range) -> None:
    """Move the samples to the edges of the boxes that our own sensor would make.

    That only aims them. A sensor that draws other lines is judged by the lines that it sends.
    """
    geometry, probes = rules.geometry, itertools.cycle(PROBES)
    trend = Trend(rules) if rules.policy in WITH_LINE else None
    line: Line | None = None
    first = steps.start
    for step in steps:
        is_sent = not is_missing(rows[step])
        if line and is_sent:
            centre, shift = own_centre(rules, line, step - first), next(probes)
            assert isinstance(centre, tuple)
            if abs(shift) == EDGE and not isinstance(geometry, FixedGeometry):
                shift //= 2  # version 1 leaves the verdict on the very edge open
            aim = _unweighed(geometry, displaced(geometry, centre, step, shift))
            pairs = zip(rows[step], aim, strict=True)
            rows[step] = tuple(old if math.isnan(old) else new for old, new in pairs)
            is_sent = distance(geometry, centre, rows[step]) > 1
        if trend:
            trend.take(rows[step])
        if is_sent or step + 1 - first == rules.max_silence:
            value = as_sent(geometry, rows[step]) if is_sent else None
            line = after(
                Report(Cause.EVENT, 0, 0, (), value, trend.line() if trend else None), line
            )
            first = step + 1


def _unweighed(geometry: Geometry, point: Vector) -> Vector:
    """The y for which F·y is the point, with the F of `shape`."""
    sample = [*point, 0.0]
    for i in reversed(range(len(point) if geometry.weights else 0)):
        sample[i] = (point[i] + sample[i + 1]) / 2
    return tuple(sample[:-1])
