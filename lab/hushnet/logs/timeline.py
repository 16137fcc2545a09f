"""Which columns hold the time, and what it is in each row."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC

import numpy as np

from hushnet.logs.cells import fold, split_clock, spread
from hushnet.logs.dates import DAY, HOUR, Stamps, read_dates
from hushnet.logs.header import COUNTER_NAME
from hushnet.logs.reading import Reading, quote, where
from hushnet.logs.table import Table
from hushnet.logs.values import Floats, read_numbers

_TIME_NAME = re.compile(
    r"((elapsed|unix|epoch|utc|local|rel|relative|sample|log|mess|run|up) ?)?"
    r"(time ?stamp|date ?/?time|time|date|datum|zeit|epoch|unix|elapsed|millis|micros|seconds|secs?"
    r"|minutes|hours|ms|ts)( ?(utc|unix|epoch|start|elapsed|local))?"
)
_UNITS = {
    "ns": (1e-9, "ns|nanos(econds)?"),
    "us": (1e-6, "[uμ]s|micros(econds)?"),
    "ms": (1e-3, "ms|msec|millis(econds)?"),
    "s": (1.0, "s|secs?|seconds?"),
    "min": (60.0, "mins?|minutes?"),
    "h": (HOUR, "h|hrs?|hours?"),
    "d": (DAY, "d|days?"),
}
_PARTS = {
    "year": "y{2,4}|yr|year|jahr",
    "month": "mm|mo|mon|month|monat",
    "day": "dd|dy|day|tag",
    "day of year": "doy|jday|day of year|julian day",
    "hour": "hh|hr|hour|stunde|hhmm",
    "minute": "mm|mn|mi|min|minute",
    "second": "ss|sec|second|sekunde",
}
_UNIX_SECONDS = (6e8, 4.2e9)  # 1989 to 2103
_SERIAL_DAYS = (32_000, 74_000)  # about the same years, as spreadsheets count
_SERIAL_1970 = 25_569


def find_time_columns(table: Table, chosen: Sequence[int], reading: Reading) -> list[int]:
    """The columns that together hold the time, most significant first; or none."""
    given = reading.options.time_column
    if given is not None:
        if fold(given) == "none":
            return []
        parts = [given] if any(fold(given) in fold(n) for n in table.names) else given.split("+")
        return [table.find(part.strip(), reading) for part in parts]
    free = [column for column in range(len(table.names)) if column not in chosen]
    dates, clocks, numbers = (
        [column for column in free if table.kinds[column] == wanted]
        for wanted in ("date", "clock", "number")
    )
    halves = [c for c in free if {cell.upper() for cell in _sample(table, c)} in _HALVES]
    parts_by_name = _date_parts(table, numbers)
    if stamped := [column for column in dates if _has_time_of_day(_sample(table, column))]:
        return [max(stamped, key=lambda column: len(set(_sample(table, column))))]
    named = [column for column in numbers if _is_time_name(table, column)]
    days = dates or [column for column in numbers if _is_compact_date(_sample(table, column))]
    if "year" in parts_by_name and parts_by_name.keys() & {"day", "day of year"} and not dates:
        return [*parts_by_name.values(), *([] if "hour" in parts_by_name else clocks[:1])]
    if clocks:
        return (
            (days or [c for c in named if "dat" in fold(table.names[c])])[:1]
            + clocks[:1]
            + halves[:1]
        )
    if days and "hour" in parts_by_name:
        return days[:1] + [
            parts_by_name[p] for p in ("hour", "minute", "second") if p in parts_by_name
        ]
    if dates:
        return dates[:1]
    if len(table.names) > 1 and (
        found := named or [c for c in numbers[:1] if _is_unnamed_time(table, c)]
    ):
        return found[:1]
    for column in free:
        if _is_time_name(table, column) and table.kinds[column] == "text":
            reading.warnings.append(
                f"Cannot read {quote(table.cells(column)[0])} in {quote(table.name(column))} as a "
                "time, so gaps and the order of the rows are unchecked."
            )
    return []


_HALVES = ({"AM"}, {"PM"}, {"AM", "PM"})


def _sample(table: Table, column: int) -> list[str]:
    return [cells[column] for _, cells in spread(table.rows) if any(cells[column : column + 1])]


def _has_time_of_day(cells: list[str]) -> bool:
    clocks = (split_clock(cell)[1] for cell in cells)
    return len({clock.groups()[:4] if clock else None for clock in clocks}) > 1


def _is_compact_date(cells: list[str]) -> bool:
    pattern = r"(19|20)\d\d(0[1-9]|1[0-2])([0-2]\d|3[01])(([01]\d|2[0-4])([0-5]\d){0,2})?"
    return sum(bool(re.fullmatch(pattern, cell)) for cell in cells) > 0.95 * len(cells)


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text)))


def _stated_unit(table: Table, column: int) -> str | None:
    words = _words(table.names[column]) + _words("".join(table.units[column : column + 1]))
    for unit, (_, pattern) in _UNITS.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return unit
    return None


def _is_time_name(table: Table, column: int) -> bool:
    name = table.names[column]
    words = _words(name)
    has_unit = _stated_unit(table, column) is not None
    if words[:1] == ["t"]:  # a capital T alone is a temperature
        return name == "t" or (has_unit and len(words) <= 2)
    stems = [words, words[:-1]] if has_unit else [words]
    return any(_TIME_NAME.fullmatch(" ".join(stem)) for stem in stems)


def _is_unnamed_time(table: Table, column: int) -> bool:
    cells = _sample(table, column)
    is_unix = all(re.fullmatch(r"1\d{9}(\d{3}|\.\d+)?", cell) for cell in cells)
    return column == 0 and len(set(cells)) > len(cells) / 2 and (is_unix or _is_compact_date(cells))


def _date_parts(table: Table, columns: Sequence[int]) -> dict[str, int]:
    """Columns named after parts of a date. Of 'MM' and 'mm', the month comes first."""
    parts: dict[str, int] = {}
    for part, pattern in _PARTS.items():
        free = [column for column in columns if column not in parts.values()]
        found = [column for column in free if re.fullmatch(pattern, fold(table.names[column]))]
        if len(found) > 1 and "year" in parts and part == "month":
            found.sort(key=lambda column: abs(column - parts["year"]))
        needs = {"month": "year", "minute": "hour", "second": "minute"}.get(part)
        if found and (needs is None or needs in parts):
            parts[part] = found[0]
    if "day" in parts and "month" not in parts:
        parts["day of year"] = parts.pop("day")
    elif "day" in parts:
        parts.pop("day of year", None)
    return {part: parts[part] for part in _PARTS if part in parts}


def read_times(table: Table, columns: list[int], reading: Reading) -> Stamps | None:
    """Each row's time, or None where the column merely counts rows."""
    lines = [row.line for row in table.rows]
    numeric = [column for column in columns if table.kinds[column] == "number"]
    first, *rest = columns
    clocks = [column for column in rest if column not in numeric]
    compact = first in numeric and _is_compact_date(_sample(table, first))
    if first in numeric and not compact and len(numeric) > 1:
        stamps = _from_parts(table, numeric, reading)
        numeric = []
    elif first in numeric and (reading.options.time_unit or not compact):
        counted = _from_numbers(table, first, reading)
        if counted is None:
            return None
        stamps = counted
    else:
        texts = table.cells(first)
        if compact:
            texts = [f"{t[:8]} {t[8:]:0<6}" if t else "" for t in texts]
        elif rest and table.kinds[first] == "date":
            texts = [split_clock(text)[0] for text in texts]
        if clocks:
            joined = zip(texts, *map(table.cells, clocks), strict=True)
            texts = [" ".join(parts) if all(parts) else "" for parts in joined]
        stamps, clocks = read_dates(texts, lines, reading, "ymd" if compact else None), []
    seconds = stamps.seconds + _time_of_day(table, [c for c in numeric if c != first], reading)
    if clocks:
        texts = [" ".join(parts) for parts in zip(*map(table.cells, clocks), strict=True)]
        seconds += read_dates(texts, lines, reading).seconds % DAY
    return replace(stamps, seconds=seconds)


def _time_of_day(table: Table, columns: list[int], reading: Reading) -> Floats:
    """Seconds from columns of hours, minutes and seconds, or from one such as 1330."""
    parts = [read_numbers(table, column, reading) for column in columns[:3]]
    if len(parts) == 1 and (parts[0] > 24).mean() > 0.5:
        parts = list(np.divmod(parts[0], 100))
    seconds = np.zeros(len(table.rows))
    for part, length, most in zip(parts, (HOUR, 60, 1), (24, 59, 61), strict=False):
        seconds += np.where((part >= 0) & (part <= most), part, np.nan) * length
    return seconds


def _from_parts(table: Table, columns: list[int], reading: Reading) -> Stamps:
    by_day_of_year = len(columns) == 2 or "day of year" in _date_parts(table, columns[:2])
    size = 2 if by_day_of_year else 3
    parts = [read_numbers(table, column, reading).tolist() for column in columns[:size]]
    days = np.zeros(len(table.rows))
    if by_day_of_year:
        days = np.array(parts.pop()) - 1
        parts += [[1] * len(days)] * 2
    texts = [f"{y:02.0f}-{m:.0f}-{d:.0f}" for y, m, d in zip(*parts, strict=True)]
    stamps = read_dates(texts, [row.line for row in table.rows], reading, "ymd")
    return Stamps(stamps.seconds + days * DAY + _time_of_day(table, columns[size:], reading))


def _from_numbers(table: Table, column: int, reading: Reading) -> Stamps | None:
    """Unix time, a spreadsheet's day numbers, or time since the start."""
    numbers = read_numbers(table, column, reading)
    numbers[~(np.abs(numbers) < 1e20)] = np.nan
    readable = numbers[~np.isnan(numbers)]
    name, option = quote(table.name(column)), reading.spell("time_unit")
    if len(readable) < 2:
        return None
    unit = reading.options.time_unit or _stated_unit(table, column)
    typical, step = np.median(readable), np.median(np.abs(np.diff(readable)))
    for candidate in ("s", "ms", "us", "ns"):
        length = _UNITS[candidate][0]
        # A count of micro- or milliseconds since start-up reaches these sizes too.
        if unit in (None, candidate) and _UNIX_SECONDS[0] < typical * length < _UNIX_SECONDS[1]:
            reading.notes.append(f"Read {name} as Unix time in {candidate} ({option}).")
            return Stamps(numbers * length, zone=UTC)
    is_fraction = 0 < step < 1 and step != round(step, 4)
    is_days = unit == "d" or (not unit and (is_fraction or "dat" in fold(table.names[column])))
    if is_days and _SERIAL_DAYS[0] < typical < _SERIAL_DAYS[1]:
        reading.notes.append(f"Read {name} as a spreadsheet's day numbers ({option}).")
        return Stamps(np.round((numbers - _SERIAL_1970) * DAY, 3))
    if unit:
        reading.notes.append(f"Read {name} as elapsed time in {unit} ({option}).")
        return Stamps(numbers * _UNITS[unit][0], dated=False)
    if (np.diff(readable) == 1).all():
        reading.notes.append(f"Took {name} as a row counter. If it is a time, set {option}.")
        return None
    return Stamps(numbers, dated=False, unit_known=False)


def check_counter(table: Table, reading: Reading) -> None:
    """Rows without times replay as they stand, even where their numbers skip."""
    if len(table.names) > 1 and COUNTER_NAME.fullmatch(fold(table.names[0])):
        cells = table.cells(0)
        steps = np.diff([float(cell) if cell.isdecimal() else np.nan for cell in cells])
        skips = np.flatnonzero((steps != 1) & ~np.isnan(steps))
        if len(skips) and (np.abs(steps) == 1).mean() > 0.5:
            reading.warnings.append(
                f"{quote(table.name(0))} does not always count up by one "
                f"({where([table.rows[row + 1].line for row in skips])}). To place the rows by "
                f"it, set {reading.spell('time_column')} to it."
            )
