"""Read a sensor log into regularly spaced samples, and say what that took."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from hushnet.datalogs.cells import is_missing
from hushnet.datalogs.dates import Stamps
from hushnet.datalogs.grid import Grid, place
from hushnet.datalogs.header import COUNTER_NAME
from hushnet.datalogs.options import ReadOptions
from hushnet.datalogs.request import Request, count, listing, quote, where
from hushnet.datalogs.rows import read_rows
from hushnet.datalogs.series import select_rows
from hushnet.datalogs.table import Table, build_table
from hushnet.datalogs.time_columns import find_time_columns
from hushnet.datalogs.timeline import check_counter, read_times
from hushnet.datalogs.values import read_values
from hushnet_observer.state_space import Array

_FROM_THE_FILE = ReadOptions()


@dataclass(frozen=True)
class Log:
    names: list[str]
    values: Array  # steps x channels, oldest first, NaN where missing
    times: pd.DatetimeIndex | None  # of the steps, where the file has dates
    sample_time: float | None  # seconds; None if neither the file nor the user gave it
    notes: list[str]  # what was read and what was changed
    warnings: list[str]  # what the user should check
    truth: Array | None = None  # steps x states, if columns were named for it
    wrap: tuple[float, ...] = ()  # each channel's period, or 0 where it is no angle
    grid: tuple[float, float] | None = (
        None  # the time of step 0, and the period, as the file counts
    )


def read_log(
    path: Path,
    columns: Sequence[str],
    options: ReadOptions = _FROM_THE_FILE,
    *,
    truth_columns: Sequence[str] = (),
    sample_time: float | None = None,
    spell: Callable[[str], str] = str,
) -> Log:
    """Read the named columns, or the only one with readings.

    `sample_time` is the period that the user stated. `spell` turns a field of `ReadOptions`,
    "column" or "sample_time" into the name that the user knows. Notes, warnings and names hold
    text from the file, so escape them wherever markup is read.
    """
    request = Request(path, options, spell)
    if sample_time is not None and not 0 < sample_time < math.inf:
        raise request.error(f"{spell('sample_time')} must be a positive number of seconds.")
    table = build_table(read_rows(request), [*columns, *truth_columns], request)
    table = select_rows(table, request)
    chosen = [table.find(name, request) for name in columns]
    if len(set(chosen)) < len(chosen):
        raise request.error(f"{listing(columns)} name the same column twice.")
    true = [table.find(name, request) for name in truth_columns]
    time_columns = find_time_columns(table, chosen + true, request)
    chosen = chosen or [_only_column(table, time_columns + true, request)]
    names = [table.name(column) for column in chosen]
    if (wrap := options.periods(len(chosen))) is None:
        raise request.error(
            f"{spell('wrap')} has {len(options.wrap)} periods for {count(len(chosen), 'column')}. "
            "Give one for all, or one for each with 0 for none."
        )
    table = _without_empty_rows(table, bool(time_columns), request)
    values = np.column_stack([read_values(table, column, request) for column in chosen + true])
    request.notes.insert(0, f"Read {count(len(values), 'row')} of {listing(names)}.")

    times = span = None
    stamps = read_times(table, time_columns, request) if time_columns else None
    if stamps is None:
        request.notes.append("Took the rows in order, one a step, without times.")
        check_counter(table, request)
    else:
        grid = _on_grid(table, time_columns, stamps, values, sample_time, request)
        values = pd.DataFrame(grid.values).ffill().to_numpy() if options.hold else grid.values
        times = _step_times(grid, stamps) if stamps.dated else None
        span = grid.start, grid.period or 1.0
        sample_time = grid.period if stamps.unit_known else sample_time
    values, truth = values[:, : len(chosen)], values[:, len(chosen) :] if true else None
    _note_result(values, times, sample_time, request)
    about = request.notes, request.warnings
    return Log(names, values, times, sample_time, *about, truth, wrap, span)


def _is_counter(table: Table, column: int) -> bool:
    return len(table.names) > 1 and bool(COUNTER_NAME.fullmatch(table.names[column].lower()))


def _only_column(table: Table, taken: list[int], request: Request) -> int:
    others = [column for column in range(len(table.names)) if column not in taken]
    numeric = [c for c in others if table.kinds[c] == "number" and not _is_counter(table, c)]
    if len(numeric) != 1:
        names = listing([table.name(column) for column in numeric or range(len(table.names))])
        raise request.error(f"set {request.spell('column')} to one of {names}.")
    return numeric[0]


def _without_empty_rows(table: Table, timed: bool, request: Request) -> Table:
    """An empty row is a missing sample only where nothing else tells one step from the next."""
    empty = [row.line for row in table.rows if not any(row.cells)]
    if not empty or len(empty) == len(table.rows) or not (timed or _is_counter(table, 0)):
        return table
    request.notes.append(f"Skipped empty rows ({where(empty)}).")
    return replace(table, rows=[row for row in table.rows if any(row.cells)])


def _on_grid(
    table: Table,
    columns: list[int],
    stamps: Stamps,
    values: Array,
    stated: float | None,
    request: Request,
) -> Grid:
    source = listing([table.name(column) for column in columns])
    request.notes.append(f"Took the times from {source} ({request.spell('time_column')}).")
    lines = np.array([row.line for row in table.rows])
    timed = np.isfinite(stamps.seconds)
    if stamps.dated:
        timed &= np.abs(stamps.seconds) < 9e9  # the years that every pandas index can hold
    if not timed.all():
        row = int(np.argmin(timed))
        text = " ".join(table.cells(column)[row] for column in columns).strip()
        request.tolerate(
            lines[~timed].tolist(),
            len(lines),
            fault="the row has no time" if is_missing(text) else f"{quote(text)} is no valid time",
            outcome="Dropped such rows",
            remedy=f"Correct it, set {request.spell('date_order')}, or set "
            f"{request.spell('time_column')} to another column or to 'none'.",
        )
    if not stamps.unit_known:
        if stated is None:
            request.warnings.append(
                f"The unit of {source} is not stated, so the sample period is unknown. "
                f"Set {request.spell('time_unit')} or {request.spell('sample_time')}."
            )
        stated = None
    stamps = replace(stamps, seconds=stamps.seconds[timed])
    return place(stamps, values[timed], lines[timed], stated, request)


def _step_times(grid: Grid, stamps: Stamps) -> pd.DatetimeIndex:
    elapsed = np.arange(len(grid.values)) * (grid.period or 0)
    microseconds = round(grid.start * 1e6) + np.rint(elapsed * 1e6).astype(np.int64)
    times = pd.DatetimeIndex(microseconds.astype("datetime64[us]"))
    return times.tz_localize("UTC").tz_convert(stamps.zone) if stamps.zone else times


def _note_result(
    values: Array, times: pd.DatetimeIndex | None, period: float | None, request: Request
) -> None:
    absent = np.isnan(values)
    missing = absent.all(axis=1)
    if absent.all(axis=0).any():
        raise request.error("no step has a value in one of the chosen columns. Leave it out.")
    if partial := int((absent.any(axis=1) & ~missing).sum()):
        request.notes.append(f"Found {count(partial, 'row')} with only some of the columns.")
    spacing = "" if period is None else f" of {period:.10g} s"
    span = "" if times is None else f" from {times[0]} to {times[-1]}"
    request.notes.append(
        f"The log has {count(len(values), 'step')}{spacing}{span}, {missing.sum():,} missing."
    )
