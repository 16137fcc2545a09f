"""Noticing series that take turns, though no column says whose each row is."""

import numpy as np
from numpy.typing import NDArray

from hushnet.datalogs.dates import HOUR, Stamps
from hushnet.datalogs.options import ANY_VALUE
from hushnet.datalogs.request import Request, quote
from hushnet.datalogs.spacing import evenness
from hushnet.datalogs.suggestions import may_be_angle
from hushnet.datalogs.table import Table
from hushnet_observer.state_space import Array

_LEAST_ROWS = 30


def check_turns(
    table: Table, column: int, values: Array, stamps: Stamps | None, request: Request
) -> None:
    """Stop where the readings are plainly two series, and warn where they may be several."""
    settled = [name for name, wanted in request.options.where.items() if wanted == ANY_VALUE]
    rows = np.flatnonzero(np.abs(values) < 1e100)
    if len(rows) < _LEAST_ROWS or column in (table.find(name, request) for name in settled):
        return
    name, values = table.name(column), values[rows]
    # Day and night take turns too, in a log with a few rows a day, and so does an angle near zero.
    is_slow = stamps and stamps.unit_known and np.median(np.abs(np.diff(stamps.seconds))) > 3 * HOUR
    clock = np.arange(float(len(table.rows))) if stamps is None else stamps.seconds
    is_angle = request.options.wrap or may_be_angle(name, values)
    border = None if is_slow or is_angle or settled or table.sources else _border(values)
    if border is not None and _are_two(values, low := values < border, clock[rows]):
        given = {n: v for n, v in request.options.where.items() if table.find(n, request) != column}
        ends = (values.min(), border) if low[0] else (border, values.max())
        is_narrowed = len(given) < len(request.options.where)  # the new range replaces an old one
        bounds = "..".join(f"{end:.12g}" if is_narrowed or end == border else "" for end in ends)
        raise request.error(
            f"the file mixes series: {quote(name)} takes turns above and below {border:.12g}, and "
            f"no column tells them apart. Choose a range, or give {ANY_VALUE} as the value if the "
            "rows are one series. For example, set "
            f"{request.setting('where', given | {name: bounds})}",
            table.rows[rows[np.argmax(low != low[0])]].line,
        )
    usual = np.median(np.abs(np.diff(values)))
    for turn in range(2, 7):
        if 0 < 20 * np.abs(values[turn:] - values[:-turn]).mean() < usual:
            request.warnings.append(
                f"{quote(name)} comes back to its level every {turn} rows. If the file mixes "
                "series, split it, or add a column that tells them apart."
            )
            return


def _border(values: Array) -> float | None:
    """A round number in a wide gap between two levels, of which one seldom has two rows running."""
    ordered = np.sort(values)[len(values) // 10 : -(len(values) // 10)]
    widest = int(np.argmax(np.diff(ordered)))
    below, above = ordered[widest : widest + 2]
    low = values <= below
    rarer = min(low.sum(), (~low).sum())
    if rarer < _LEAST_ROWS / 2 or np.count_nonzero(np.diff(low)) < 1.4 * rarer:
        return None
    if above - below < 10 * min(np.abs(np.diff(values[side])).mean() for side in (low, ~low)):
        return None
    middle = (below + above) / 2
    roundings = (float(f"{middle:.{digits}g}") for digits in range(1, 13))
    return next((each for each in roundings if abs(each - middle) < (above - below) / 4), None)


def _are_two(values: Array, low: NDArray[np.bool_], clock: Array) -> bool:
    """Whether each level has a course of its own, and the rarer one a timetable.

    A switched load's levels have only noise, and spikes come at any time.
    """
    rarer = low if low.mean() < 0.5 else ~low
    return evenness(clock[rarer & np.isfinite(clock)]) > 0.7 and all(
        len(np.unique(level)) > 3 and np.diff(level).var() < level.var() / 2
        for level in (values[low], values[~low])
    )
