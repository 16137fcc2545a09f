"""Which rows go on the grid, and in which of its three ways."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hushnet.datalogs.cells import fold, is_missing
from hushnet.datalogs.clocks import oldest_first, rows_with_clock_set
from hushnet.datalogs.dates import Stamps
from hushnet.datalogs.grid import Grid, TimedRows, hold, place, place_apart
from hushnet.datalogs.header import COUNTER_NAME
from hushnet.datalogs.request import Request, count, listing, quote
from hushnet.datalogs.spacing import Integers, evenness
from hushnet.datalogs.splices import rows_in_place
from hushnet.datalogs.suggestions import check_hourly_start, hold_hint, looks_like_changes
from hushnet.datalogs.table import Table
from hushnet.errors import InputError
from hushnet_observer.state_space import Array


def on_grid(
    table: Table,
    columns: list[int],
    time_columns: list[int],
    stamps: Stamps,
    values: Array,
    stated: float | None,
    request: Request,
) -> Grid:
    source = listing([table.name(column) for column in time_columns])
    request.notes.append(f"Took the times from {source} ({request.spell('time_column')}).")
    if not stamps.unit_known:
        if stated is None:
            request.warnings.append(
                f"The unit of {source} is not stated, so the sample period is unknown. "
                f"Set {request.spell('time_unit')} or {request.spell('sample_time')}."
            )
        stated = None
    lines = np.array([row.line for row in table.rows])
    kept = _timed_rows(table, time_columns, stamps, lines, request)
    written = table.written(columns)
    ordered = []
    for run in _runs(table, kept, written, stamps):
        run = run[rows_in_place(stamps.seconds[run], lines[run], request)]
        timed = replace(stamps, seconds=stamps.seconds[run])
        order, times = oldest_first(timed, values[run], lines[run], request)
        ordered.append((run[order], times))
    kept, times = (np.concatenate(each) for each in zip(*ordered, strict=True))
    order = np.argsort(times, kind="stable")
    kept, times, written = kept[order], times[order], written[kept[order]]
    unit = " s" if stamps.unit_known else ""
    rows = TimedRows(np.round(times - times[0], 6), values[kept], written, lines[kept], unit)
    if not written.any(axis=0).all():
        raise request.error("no row with a time has a value in one of the chosen columns.")

    foreign = _are_others_rows(table, kept, rows, time_columns, stated)
    if foreign.any():
        _check_ends(table, columns[0], kept, foreign, request)
        request.notes.append(f"Skipped {count(foreign.sum(), 'row')} of other columns' readings.")
        rows = rows.only(~foreign)
    if request.options.hold:
        check_hourly_start(times[~foreign], rows.lines, request)
        grid = hold(rows, stated, request)
    else:
        grid = _without_hold(rows, source, stated, request)
    return replace(grid, start=times[0] + grid.start)


def _runs(
    table: Table, rows: Integers, written: NDArray[np.bool_], stamps: Stamps
) -> list[Integers]:
    """The rows, parted by channel where each channel's have an order of their own."""
    owners = np.where(written[rows].any(axis=1), written[rows].argmax(axis=1), -1)
    in_blocks = np.count_nonzero(np.diff(owners)) <= written.shape[1]
    if len(table.sources) > 1:
        # An empty cell has no channel here, and its step is missing anyway.
        return [rows[owners == owner] for owner in np.unique(owners[owners >= 0])] or [rows]
    if table.nested and stamps.zone and in_blocks:
        return [rows[owners == owner] for owner in np.unique(owners)]
    return [rows]


def _check_ends(
    table: Table, column: int, kept: Integers, foreign: NDArray[np.bool_], request: Request
) -> None:
    """Say so where the readings cover only the start or the end of the log."""
    first, *_, last = np.flatnonzero(~foreign)
    outside = np.r_[kept[:first], kept[last + 1 :]]
    if len(outside) < max(len(kept) / 10, 3):
        return
    edge = table.rows[kept[first - 1] if first > len(outside) / 2 else kept[last + 1]]
    own, inside = table.name(column), table.rows[kept[first]].cells
    new = [
        table.name(other)
        for other, cell in enumerate(edge.cells)
        if cell and not any(inside[other : other + 1])
    ]
    stem = fold(table.own_name(column))
    renamed = [name for name in new if stem in fold(name) or fold(name) in stem]
    if table.nested and renamed and not foreign[first:last].any():
        raise request.error(
            f"the fields change: one part has {quote(own)}, and another {listing(renamed)}. "
            "Split the file there, or make the parts agree.",
            edge.line,
        )
    request.warnings.append(
        f"Line {edge.line}: left out {count(len(outside), 'row')} from before or after the "
        f"readings of {quote(own)}. Check that they do not go on under another name."
    )


def _without_hold(rows: TimedRows, source: str, stated: float | None, request: Request) -> Grid:
    are_apart = _are_apart(rows, stated)
    lead = rows.only(rows.written[:, np.argmax(rows.written.sum(axis=0))]) if are_apart else rows
    of_changes = looks_like_changes(lead.times, lead.values, source)
    try:
        grid = (place_apart if are_apart else place)(rows, stated, request)
    except InputError as error:
        raise InputError(f"{error}\n{hold_hint(request)}") if of_changes else error from None
    if of_changes and np.isnan(grid.values).any():
        request.warnings.append(hold_hint(request))
    return grid


def _timed_rows(
    table: Table, columns: list[int], stamps: Stamps, lines: Integers, request: Request
) -> Integers:
    timed = np.isfinite(stamps.seconds)
    if stamps.dated:
        timed &= np.abs(stamps.seconds) < 9e9  # the years that every pandas index can hold
    if not timed.all():
        row = int(np.argmin(timed))
        text = " ".join(table.cells(column)[row] for column in columns).strip()
        order = f" or set {request.spell('date_order')}" if request.options.date_order else ""
        request.tolerate(
            lines[~timed].tolist(),
            len(lines),
            fault="the row has no time" if is_missing(text) else f"{quote(text)} is no valid time",
            outcome="Dropped such rows",
            remedy=f"Correct it{order}, or name another column of times. To replay the rows in "
            f"their order, set {request.setting('time_column', 'none')}",
        )
    rows = np.flatnonzero(timed)
    if stamps.dated:
        rows = rows[rows_with_clock_set(stamps.seconds[rows], lines[rows], request)]
    return rows


def _asks_for_finer_steps(times: Array, stated: float | None) -> bool:
    steps = np.diff(np.unique(times))
    return len(steps) < 2 or (stated is not None and stated < 0.9 * float(np.quantile(steps, 0.1)))


def _are_apart(rows: TimedRows, stated: float | None) -> bool:
    """Whether some channels seldom share a row, as when a dashboard joins series by time."""
    counts = rows.written.sum(axis=0)
    lead = rows.written[:, np.argmax(counts)]
    shared = rows.written[lead].sum(axis=0)
    return bool((shared < counts / 2).any()) and not _asks_for_finer_steps(rows.times[lead], stated)


def _are_others_rows(
    table: Table, kept: Integers, rows: TimedRows, time_columns: list[int], stated: float | None
) -> NDArray[np.bool_]:
    """The rows that are there for another series' sake, and are no missing samples of ours."""
    ours: NDArray[np.bool_] = rows.written.sum(axis=1) > 0
    nothing = np.zeros_like(ours)
    if ours.mean() > 0.9 or _asks_for_finer_steps(rows.times[ours], stated):
        return nothing
    if evenness(rows.times[ours]) > 0.8 and evenness(rows.times) < 0.7:
        return ~ours
    readings = [
        column
        for column, kind in enumerate(table.kinds)
        if kind == "number"
        and column not in time_columns
        and not COUNTER_NAME.fullmatch(fold(table.own_name(column)))
    ]
    filled = table.written(readings)[kept]
    in_both = (filled[ours].mean(axis=0) > 0.5) & (filled[~ours].mean(axis=0) > 0.5)
    return ~ours if filled[~ours].any(axis=1).mean() > 0.8 and not in_both.any() else nothing
