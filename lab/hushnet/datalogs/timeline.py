"""Each row's time, from the columns that hold it."""

import re
from dataclasses import replace
from datetime import UTC

import numpy as np

from hushnet.datalogs.cells import fold, split_clock
from hushnet.datalogs.clocks import unwrap_counter
from hushnet.datalogs.dates import DAY, HOUR, Stamps, read_dates
from hushnet.datalogs.header import COUNTER_NAME
from hushnet.datalogs.request import Request, count, quote, where
from hushnet.datalogs.table import Table
from hushnet.datalogs.time_columns import TIME_UNITS, date_parts, is_compact_date, stated_unit
from hushnet.datalogs.values import read_numbers
from hushnet_observer.state_space import Array

_UNIX_SECONDS = (6e8, 4.2e9)  # 1989 to 2103
_UNIX_UNITS = ("s", "ms", "us", "ns")
_MOST_STRAYS = 5  # times of another size that may be cut or spliced lines
_SERIAL_DAYS = (32_000, 74_000)  # about the same years, as spreadsheets count
_SERIAL_1970 = 25_569
_TIMER_NAME = re.compile(r"\b(up|run) ?time|elapsed|laufzeit")


def read_times(table: Table, columns: list[int], request: Request) -> Stamps | None:
    """Each row's time, or None where the column merely counts rows."""
    lines = [row.line for row in table.rows]
    first, *rest = columns
    numeric = [column for column in rest if table.kinds[column] == "number"]
    written = [table.cells(column) for column in rest if column not in numeric]
    clocks = [" ".join(parts) for parts in zip(*written, strict=True)]
    if rest and table.kinds[rest[0]] == "date" == table.kinds[first]:  # 13.30.00 reads as a date
        clocks = [clock.replace(".", ":", 2) for clock in clocks]
    is_number = table.kinds[first] == "number"
    compact = is_number and is_compact_date(table, first) and not request.options.time_unit
    if is_number and not compact:
        stamps = (
            _from_parts(table, [first, *numeric], request)
            if numeric
            else _from_numbers(table, first, request)
        )
        if stamps is None or not clocks:
            return stamps
        return replace(
            stamps, seconds=stamps.seconds + read_dates(clocks, lines, request).seconds % DAY
        )
    texts = table.cells(first)
    if compact:
        texts = [f"{text[:8]} {text[8:]:0<6}" if text else "" for text in texts]
    if numeric or (table.kinds[first] != "clock" and any(table.kinds[c] == "clock" for c in rest)):
        texts = [split_clock(text)[0] for text in texts]  # a spreadsheet adds a midnight to a date
    if clocks:
        texts = [" ".join(pair) if all(pair) else "" for pair in zip(texts, clocks, strict=True)]
    is_timer = bool(_TIMER_NAME.search(fold(table.own_name(first))))
    stamps = read_dates(texts, lines, request, "ymd" if compact else None, is_timer=is_timer)
    return replace(stamps, seconds=stamps.seconds + _time_of_day(table, numeric, request))


def _time_of_day(table: Table, columns: list[int], request: Request) -> Array:
    """Seconds from columns of hours, minutes and seconds, or from one such as 1330 or 133000."""
    parts = [read_numbers(table, column, request) for column in columns[:3]]
    if len(parts) == 1 and (parts[0] > 24).mean() > 0.5:
        with_seconds = max(len(cell.split(".")[0]) for cell in table.cells(columns[0])) > 4
        for _ in range(1 + with_seconds):
            parts[:1] = np.divmod(parts[0], 100)
    seconds = np.zeros(len(table.rows))
    for part, length, most in zip(parts, (HOUR, 60, 1), (24, 59, 61), strict=False):
        seconds += np.where((part >= 0) & (part <= most), part, np.nan) * length
    return seconds


def _from_parts(table: Table, columns: list[int], request: Request) -> Stamps:
    by_day_of_year = len(columns) == 2 or "day of year" in date_parts(table, columns[:2])
    size = 2 if by_day_of_year else 3
    parts = [read_numbers(table, column, request).tolist() for column in columns[:size]]
    days = np.zeros(len(table.rows))
    if by_day_of_year:
        days = np.array(parts.pop()) - 1
        parts += [[1] * len(days)] * 2
    texts = [f"{y:02.0f}-{m:.0f}-{d:.0f}" for y, m, d in zip(*parts, strict=True)]
    stamps = read_dates(texts, [row.line for row in table.rows], request, "ymd")
    return Stamps(stamps.seconds + days * DAY + _time_of_day(table, columns[size:], request))


def _from_numbers(table: Table, column: int, request: Request) -> Stamps | None:
    """Unix time, a spreadsheet's day numbers, or time since the start."""
    numbers = read_numbers(table, column, request)
    numbers[~(np.abs(numbers) < 1e20)] = np.nan
    readable = numbers[~np.isnan(numbers)]
    name, option = quote(table.name(column)), request.spell("time_unit")
    if len(readable) < 2:
        return None
    unit = request.options.time_unit or stated_unit(table, column)
    counted = unwrap_counter(numbers, [row.line for row in table.rows], request)
    if counted is not numbers:  # only a timer wraps, whatever the size of its numbers
        return _elapsed(counted, unit, name, request)
    typical, step = np.median(readable), np.median(np.abs(np.diff(readable)))
    for candidate in _UNIX_UNITS:
        length = TIME_UNITS[candidate][0]
        if unit in (None, candidate) and _UNIX_SECONDS[0] < typical * length < _UNIX_SECONDS[1]:
            request.notes.append(f"Read {name} as Unix time in {candidate} ({option}).")
            return Stamps(_in_own_units(numbers, candidate, name, request), zone=UTC)
    is_fraction = 0 < step < 1 and (step != round(step, 4) or _is_part_of_day(readable))
    is_days = unit == "d" or (not unit and (is_fraction or "dat" in fold(table.names[column])))
    if is_days and _SERIAL_DAYS[0] < typical < _SERIAL_DAYS[1]:
        request.notes.append(f"Read {name} as a spreadsheet's day numbers ({option}).")
        return Stamps(np.round((numbers - _SERIAL_1970) * DAY, 3))
    return _elapsed(numbers, unit, name, request)


def _in_own_units(numbers: Array, usual: str, name: str, request: Request) -> Array:
    """Unix times in seconds, where new firmware may write them in another unit."""
    seconds = numbers * TIME_UNITS[usual][0]
    for unit in _UNIX_UNITS:
        scaled = numbers * TIME_UNITS[unit][0]
        fits = (scaled > _UNIX_SECONDS[0]) & (scaled < _UNIX_SECONDS[1])
        # The uptime of an unset clock, in ms, also comes to the size of a Unix time in s.
        if unit != usual and fits.sum() > _MOST_STRAYS and _adjoin(scaled[fits], seconds[~fits]):
            request.warnings.append(f"Read {count(fits.sum(), 'time')} of {name} as in {unit}.")
            seconds[fits] = scaled[fits]
    return seconds


def _adjoin(times: Array, others: Array) -> bool:
    return bool(abs(np.median(times) - np.nanmedian(others)) < 366 * DAY)


def _is_part_of_day(days: Array) -> bool:
    """Whether steps of rounded day numbers are whole minutes, though no round decimals."""
    steps = np.abs(np.diff(days))
    usual = steps[np.abs(steps - np.quantile(steps, 0.5, method="lower")) <= 1.5e-3]
    minutes = usual.mean() * DAY / 60
    return bool(np.ptp(usual) > 1e-7 and abs(minutes - round(minutes)) < 0.02 * minutes)


def _elapsed(numbers: Array, unit: str | None, name: str, request: Request) -> Stamps | None:
    option = request.spell("time_unit")
    if unit:
        request.notes.append(f"Read {name} as elapsed time in {unit} ({option}).")
        return Stamps(numbers * TIME_UNITS[unit][0], dated=False)
    if (np.diff(numbers[~np.isnan(numbers)]) == 1).all():
        request.notes.append(f"Took {name} as a row counter. If it is a time, set {option}.")
        return None
    return Stamps(numbers, dated=False, unit_known=False)


def row_counts(table: Table) -> Array | None:
    """The numbers in the first column, if it is named as a count of the rows."""
    if len(table.names) < 2 or not COUNTER_NAME.fullmatch(fold(table.names[0])):
        return None
    cells = table.cells(0)
    counts = np.array([float(c) if c.isdecimal() and len(c) < 20 else np.nan for c in cells])
    return counts if (np.abs(np.diff(counts)) <= 1).sum() > (len(counts) - 1) / 2 else None


def check_counter(table: Table, request: Request) -> None:
    """Warn if a counter column skips, since rows without times are replayed as they stand."""
    if (counts := row_counts(table)) is not None:
        steps = np.diff(counts)
        skips = np.flatnonzero((steps != 1) & ~np.isnan(steps))
        if len(skips) and (np.abs(steps) == 1).mean() > 0.5:
            request.warnings.append(
                f"{quote(table.name(0))} does not always count up by one "
                f"({where([table.rows[row + 1].line for row in skips])}). To place the rows by "
                f"it, set {request.setting('time_column', table.name(0))}"
            )
