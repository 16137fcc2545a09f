"""Which columns hold the time."""

import re
from collections.abc import Sequence
from itertools import pairwise

from hushnet.datalogs.cells import fold, is_half_of_day, number, split_clock, spread
from hushnet.datalogs.dates import DAY, HOUR
from hushnet.datalogs.request import Request, quote
from hushnet.datalogs.table import Table

_TIME_NAME = re.compile(
    r"((elapsed|unix|epoch|utc|local|rel|relative|sample|log|mess|run|up) ?)?"
    r"(time ?stamp|date ?/?time|time|date|datum|zeit|epoch|unix|elapsed|millis|micros|seconds|secs?"
    r"|minutes|hours|ms|ts)( ?(utc|unix|epoch|start|elapsed|local))?"
    r"|(created|received|recorded|measured) at|last (changed|updated)( ts)?"
)
TIME_UNITS = {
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
_STAMP_WORD = re.compile(r"\w*(time|stamp|date|epoch)|unix\w*|utc|ts|dt|at|created|updated|seen")
_BARE_CLOCK = re.compile(r"\d{1,6}|\d\d?\.\d\d\.\d\d")


def find_time_columns(table: Table, chosen: Sequence[int], request: Request) -> list[int]:
    """The columns that together hold the time, most significant first; or none."""
    given = request.options.time_column
    if given is not None:
        if fold(given) == "none":
            return []
        is_one = any(fold(given) in fold(name) for name in table.names)
        return [
            table.find(part.strip(), request) for part in ([given] if is_one else given.split("+"))
        ]
    free = [column for column in range(len(table.names)) if column not in chosen]
    if len(table.names) > 1 and (found := _detect(table, free)):
        return found
    for column in free:
        if (
            _is_time_name(table, column)
            and table.kinds[column] != "missing"
            and len(table.names) > 1
        ):
            request.warnings.append(
                f"Did not take {quote(table.name(column))}, with cells such as "
                f"{quote(table.cells(column)[0])}, as the time ({request.spell('time_column')}). "
                "Gaps and the order of the rows are unchecked."
            )
    return []


def _detect(table: Table, free: list[int]) -> list[int]:
    dates, clocks, numbers = (
        [column for column in free if table.kinds[column] == wanted]
        for wanted in ("date", "clock", "number")
    )
    halves = [c for c in free if _holds_halves(_sample(table, c))][:1]
    if stamped := [column for column in dates if _has_time_of_day(_sample(table, column))]:
        stamped.sort(key=lambda column: table.names[column] in ("_start", "_stop"))  # InfluxDB's
        return [max(stamped, key=lambda column: len(set(_sample(table, column)))), *halves]
    clocks = [max(clocks, key=lambda c: len(set(_sample(table, c)))), *halves] if clocks else []
    parts = date_parts(table, numbers)
    hours = [parts[part] for part in ("hour", "minute", "second") if part in parts]
    if not dates and "year" in parts and parts.keys() & {"day", "day of year"}:
        return [*parts.values(), *([] if hours else clocks)]
    named = [column for column in numbers if _is_time_name(table, column)]
    days = dates or [column for column in numbers if is_compact_date(table, column)]
    if clocks:
        return (days or [c for c in named if "dat" in fold(table.names[c])])[:1] + clocks
    if days and hours:
        return days[:1] + hours
    if days:  # a time of day written as 1330, 133000 or 13.30.00
        for column in free:
            is_clock = all(_BARE_CLOCK.fullmatch(cell) for cell in _sample(table, column))
            if column != days[0] and fold(table.names[column]) in ("time", "zeit") and is_clock:
                return [days[0], column]
    counted = named + [c for c in numbers if _may_be_stamp(table, c) and _is_absolute(table, c)]
    rising = [column for column in counted if _runs_one_way(table, column)]
    # A numeric column beats a column of dates only if it holds absolute times.
    finer = [column for column in rising if _is_absolute(table, column)]
    return ((finer or dates) if dates else rising)[:1]


def _may_be_stamp(table: Table, column: int) -> bool:
    """Elsewhere, a meter's reading or a serial number may have as many digits as a Unix time."""
    words = _words(table.own_name(column))
    return column == 0 or table.nested or any(map(_STAMP_WORD.fullmatch, words))


def _holds_halves(cells: list[str]) -> bool:
    return bool(cells) and all(map(is_half_of_day, cells))


def _runs_one_way(table: Table, column: int) -> bool:
    cells = (cell.replace(",", ".") for cell in table.cells(column)[:500])
    numbers = [value for cell in cells if (value := number(cell, ".")) is not None]
    signs = [after > before for before, after in pairwise(numbers) if after != before]
    return bool(signs) and not 0.2 < sum(signs) / len(signs) < 0.8


def _sample(table: Table, column: int) -> list[str]:
    return [cells[column] for _, cells in spread(table.rows) if any(cells[column : column + 1])]


def _has_time_of_day(cells: list[str]) -> bool:
    clocks = (split_clock(cell)[1] for cell in cells)
    return len({clock.groups()[:4] if clock else None for clock in clocks}) > 1


def is_compact_date(table: Table, column: int) -> bool:
    """Whether a column is written as 20240312, perhaps with hours, minutes and seconds."""
    cells = _sample(table, column)
    pattern = r"(19|20)\d\d(0[1-9]|1[0-2])([0-2]\d|3[01])(([01]\d|2[0-4])([0-5]\d){0,2})?"
    return sum(bool(re.fullmatch(pattern, cell)) for cell in cells) > 0.95 * len(cells)


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text)))


def stated_unit(table: Table, column: int) -> str | None:
    words = _words(table.own_name(column)) + _words("".join(table.units[column : column + 1]))
    for unit, (_, pattern) in TIME_UNITS.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return unit
    return None


def names_a_time(name: str) -> bool:
    return name == "t" or bool(_TIME_NAME.fullmatch(" ".join(_words(name))))


def _is_time_name(table: Table, column: int) -> bool:
    name = table.own_name(column)
    words = _words(name)
    has_unit = stated_unit(table, column) is not None
    if words[:1] == ["t"]:  # a capital T alone is a temperature
        return name == "t" or (has_unit and len(words) <= 2)
    stems = [words, words[:-1]] if has_unit else [words]
    return any(_TIME_NAME.fullmatch(" ".join(stem)) for stem in stems)


def _is_absolute(table: Table, column: int) -> bool:
    """Whether a column's numbers look like Unix times or compact dates, whatever its name."""
    cells = _sample(table, column)
    is_unix = all(re.fullmatch(r"1\d{9}((\d{3}){1,3}|\.\d+)?", cell) for cell in cells)
    return is_unix or is_compact_date(table, column)


def date_parts(table: Table, columns: Sequence[int]) -> dict[str, int]:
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
