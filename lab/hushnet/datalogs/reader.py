"""Read a sensor log into regularly spaced samples, and say what that took."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hushnet.datalogs import files
from hushnet.datalogs.channels import with_series_as_columns
from hushnet.datalogs.dates import Stamps
from hushnet.datalogs.grid import Grid
from hushnet.datalogs.header import COUNTER_NAME
from hushnet.datalogs.json_logs import is_json, read_json
from hushnet.datalogs.line_protocol import is_line_protocol, read_line_protocol
from hushnet.datalogs.mixing import check_one_series
from hushnet.datalogs.options import ReadOptions
from hushnet.datalogs.placing import on_grid
from hushnet.datalogs.request import Request, count, listing, where
from hushnet.datalogs.rows import Record, Sheet, split_rows, without_annotations
from hushnet.datalogs.sections import check_sections, read_sections
from hushnet.datalogs.series import select_rows
from hushnet.datalogs.suggestions import suggest_wrap
from hushnet.datalogs.table import Table
from hushnet.datalogs.time_columns import find_time_columns
from hushnet.datalogs.timeline import check_counter, read_times, row_counts
from hushnet.datalogs.turns import check_turns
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
    table = select_rows(_read_table([*columns, *truth_columns], request), request)
    table = with_series_as_columns(table, [*columns, *truth_columns], request)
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
    check_sections(table, chosen + true + time_columns, request)
    table = _without_empty_rows(table, bool(time_columns), request)
    stamps = read_times(table, time_columns, request) if time_columns else None
    clock = row_counts(table) if stamps is None else stamps.seconds
    clock = np.arange(float(len(table.rows))) if clock is None else clock
    for series in [[column] for column in chosen] if table.sources else [chosen]:
        check_one_series(table, series, chosen + true + time_columns, clock, request)
    if stamps is None and len(table.sources) > 1:
        raise request.error(
            f"the series {listing(table.names[-len(table.sources) :])} have no times to join them "
            f"by. Set {spell('time_column')} to a column of times or counts, and "
            f"{spell('time_unit')} to its unit."
        )
    values = np.column_stack([read_values(table, column, request) for column in chosen + true])
    check_turns(table, chosen[0], values[:, 0], stamps, request)
    request.notes.insert(0, f"Read {count(len(values), 'row')} of {listing(names)}.")

    times = span = None
    if stamps is None:
        request.notes.append("Took the rows in order, one a step, without times.")
        check_counter(table, request)
        if options.hold:
            values = _held(values, table.written(chosen + true))
    else:
        grid = on_grid(table, chosen + true, time_columns, stamps, values, sample_time, request)
        values = grid.values
        times = _step_times(grid, stamps) if stamps.dated else None
        span = grid.start, grid.period or 1.0
        sample_time = grid.period if stamps.unit_known else sample_time
    values, truth = values[:, : len(chosen)], values[:, len(chosen) :] if true else None
    _note_result(values, times, sample_time, request)
    suggest_wrap(names, values, request)
    about = request.notes, request.warnings
    return Log(names, values, times, sample_time, *about, truth, wrap, span)


def _read_table(wanted: list[str], request: Request) -> Table:
    data = files.load(request)
    if files.is_workbook(data):
        rows = enumerate(files.workbook_rows(data, request), 1)
        sheet = Sheet([Record(line, cells) for line, cells in rows], None)
    else:
        text = files.decode(data, request)
        if not text.strip():
            raise request.error("the file is empty.")
        if not request.options.separator and is_json(text):
            return read_json(text, request)
        if not request.options.separator and is_line_protocol(text):
            return read_line_protocol(text, request)
        sheet = split_rows(text, request)
    return read_sections(without_annotations(sheet), wanted, request)


def _is_counter(table: Table, column: int) -> bool:
    return len(table.names) > 1 and bool(COUNTER_NAME.fullmatch(table.own_name(column).lower()))


def _only_column(table: Table, taken: list[int], request: Request) -> int:
    labels = [table.find(name, request) for name in request.options.where]
    others = [column for column in range(len(table.names)) if column not in taken]
    numeric = [c for c in others if table.kinds[c] == "number" and not _is_counter(table, c)]
    numeric = [column for column in numeric if column not in labels] or numeric
    if "_value" in table.names:  # InfluxDB's, beside its numbered tables
        numeric = [table.names.index("_value")]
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


def _held(values: Array, written: NDArray[np.bool_]) -> Array:
    """Each empty cell with the value above it."""
    latest = np.maximum.accumulate(np.arange(len(values))[:, None] * written)
    return np.take_along_axis(values, latest, axis=0)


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
