"""From written dates and times of day to seconds."""

import re
from dataclasses import dataclass
from datetime import UTC, date, timedelta, timezone

import numpy as np

from hushnet.datalogs.cells import date_fields, month_number, split_clock
from hushnet.datalogs.request import Request, quote
from hushnet_observer.state_space import Array

HOUR, DAY = 3600, 86400
_EPOCH = date(1970, 1, 1).toordinal()
_ORDERS = {"ymd": "year-month-day", "dmy": "day-month-year", "mdy": "month-day-year"}
_SUMMER_ZONE = re.compile(r"[A-Z]{1,2}DT|[CEMW]ES[TZ]|BST")


@dataclass(frozen=True)
class Stamps:
    """Each row's time, NaN where it is unreadable."""

    seconds: Array  # since 1970 if dated
    dated: bool = True
    zone: timezone | None = None
    unit_known: bool = True  # if not, `seconds` are in the file's own unit


def read_dates(
    texts: list[str],
    lines: list[int],
    request: Request,
    order: str | None = None,
    *,
    is_timer: bool = False,
) -> Stamps:
    """Timestamps with a date, a time of day or both. A timer knows no midnight."""
    dates, clocks = [], []
    for text in texts:
        day, clock = split_clock(text)
        dates.append(day)
        clocks.append(clock.groups() if clock else None)
    parsed = {clock: _read_clock(clock) for clock in set(clocks) if clock}
    # A date alone means midnight, since spreadsheets leave that time out.
    times, offsets = np.array([parsed[clock] if clock else (0, np.nan) for clock in clocks]).T
    if 2 * sum(map(bool, dates)) <= sum(map(bool, texts)):
        times[[bool(day) or not clock for day, clock in zip(dates, clocks, strict=True)]] = np.nan
        has_two_fields = not any(clock[2] for clock in parsed)
        if has_two_fields and _are_minutes_and_seconds(texts[0], times, request):
            return Stamps((times if is_timer else _unwrap(times, 60 * HOUR)) / 60, dated=False)
        return Stamps(times if is_timer else _unwrap(times, DAY), dated=False)
    times[times > DAY] = np.nan
    seconds = _read_days(dates, times, lines, request, order) * DAY + times
    readable = ~np.isnan(seconds)
    stated = np.unique(offsets[readable & ~np.isnan(offsets)])
    if len(stated):
        zone = timezone(timedelta(seconds=stated[0])) if len(stated) == 1 else UTC
        if len(stated) > 1:
            request.notes.append("Converted the times to UTC, as their offsets differ.")
        return Stamps(seconds - offsets, zone=zone)
    summer = {clock for clock in parsed if _SUMMER_ZONE.fullmatch(clock[4] or "")}
    if 0 < len(summer) < len(parsed):
        request.notes.append("Converted summer time to standard time.")
        seconds -= HOUR * np.array([clock in summer for clock in clocks])
    return Stamps(seconds)


def _read_clock(groups: tuple[str, ...]) -> tuple[float, float]:
    """Seconds since midnight, and the offset from UTC or NaN."""
    hours, minutes, seconds, half, zone, sign, offset_hours, offset_minutes = groups
    hour = int(hours)
    if half and hour <= 12:
        hour = hour % 12 + 12 * (half in "Pp")
    second = float(re.sub("[,:]", ".", seconds or "0"))
    offset = 0.0 if zone in ("Z", "UTC", "GMT") else np.nan
    if sign:
        offset = int(sign + "1") * (int(offset_hours) * HOUR + int(offset_minutes or 0) * 60)
    if int(minutes) > 59 or second >= 61 or abs(offset) >= DAY:
        return np.nan, np.nan
    return hour * HOUR + int(minutes) * 60 + second, offset


def _are_minutes_and_seconds(example: str, times: Array, request: Request) -> bool:
    """Of times with two fields, which are otherwise hours and minutes."""
    readable, unit = times[~np.isnan(times)], request.options.time_unit
    highest = readable.max(initial=0)
    wraps = 59 * HOUR <= highest < 60 * HOUR and (np.abs(np.diff(readable)) > 55 * HOUR).any()
    if unit == "s" or (wraps and not unit):
        request.notes.append(f"Read times such as {quote(example)} as minutes and seconds.")
        return True
    note = f"Read times such as {quote(example)} as hours and minutes."
    if not unit and (highest > DAY or (highest < 23 * HOUR and readable.min(initial=DAY) == 0)):
        hint = request.setting("time_unit", "s")
        request.warnings.append(f"{note} If they are minutes and seconds, set {hint}")
    else:
        request.notes.append(note)
    return False


def _unwrap(times: Array, turn: float) -> Array:
    """A clock's times, running on where it comes round."""
    readable = times[~np.isnan(times)]
    if len(readable) > 1 and readable.max() <= turn:
        steps = np.diff(readable)
        forward = 1 if (steps > 0).sum() >= (steps < 0).sum() else -1
        days = np.cumsum(np.r_[False, forward * steps < -turn / 2])
        times[~np.isnan(times)] = readable + forward * turn * days
    return times


def _day_number(fields: tuple[str, ...] | None, order: str) -> float:
    if fields is None:
        return np.nan
    year, month, day = (fields[order.index(letter)] for letter in "ymd")
    try:
        full_year = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 69 else 1900)
        found = date(full_year, month_number(month) or int(month), int(day))
    except ValueError:
        return np.nan
    return found.toordinal() - _EPOCH if len(year) in (2, 4) and len(day) <= 2 else np.nan


def _read_days(
    dates: list[str], times: Array, lines: list[int], request: Request, known_order: str | None
) -> Array:
    """Days since 1970, in the order of year, month and day that the dates bear out."""
    index = {text: position for position, text in enumerate(dict.fromkeys(dates))}
    fields = [date_fields(text) for text in index]
    rows = np.array([index[text] for text in dates])
    days: dict[str, Array] = {
        order: np.array([_day_number(f, order) for f in fields])[rows] for order in _ORDERS
    }
    # A spreadsheet may respell only some dates. Those that begin with the year stay as they are.
    year_first = np.array([f is not None and len(f[0]) == 4 and f[0].isdecimal() for f in fields])[
        rows
    ]
    for order in ("dmy", "mdy"):
        if not np.isnan(days[order]).all():
            days[order] = np.where(year_first, days["ymd"], days[order])
    if given := known_order or request.options.date_order:
        return days[given]
    failures = {order: np.isnan(days[order]).sum() for order in _ORDERS}
    orders = [order for order in _ORDERS if failures[order] == min(failures.values())]
    row = int(np.argmin(np.isnan(days[orders[0]]) + year_first / 2))
    if "dmy" in orders and "." in dates[row]:
        orders = [order for order in orders if order != "mdy"]
    if all(np.array_equal(days[order], days[orders[0]], equal_nan=True) for order in orders):
        if orders[0] != "ymd":
            request.notes.append(f"Read the dates as {_ORDERS[orders[0]]}.")
        return days[orders[0]]

    if len(rows) > 20 and (~year_first).sum() == 1:  # a line that has lost its start
        return np.where(year_first, days["ymd"], np.nan)

    # The right order is the one in which days follow each other. With 12 dates or fewer and no
    # times of day, they might be months instead.
    if len(np.unique(times)) > 1 or len(index) > 12:
        runs = {order: (np.abs(np.diff(days[order])) == 1).sum() for order in orders}
        orders = [order for order in orders if runs[order] == max(runs.values())]
    if "/" in dates[row] and len(orders) > 1 and orders[0] == "ymd":
        orders.append(orders.pop(0))
    best, option = orders[0], request.spell("date_order")
    if len(orders) == 1:
        request.notes.append(
            f"Read dates such as {quote(dates[row])} as {_ORDERS[best]}, in which order the days "
            f"follow one another ({option})."
        )
        return days[best]
    doubt = (
        f"{quote(dates[row])} may be {' or '.join(_ORDERS[order] for order in orders)}. "
        f"Set {option} to {' or '.join(orders)}."
    )
    steps = np.diff(days[best])
    if not all(np.array_equal(np.diff(days[order]), steps, equal_nan=True) for order in orders):
        raise request.error(f"the date {doubt}", lines[row])
    request.warnings.append(f"The date {doubt} Took {best}; the samples are the same either way.")
    return days[best]
