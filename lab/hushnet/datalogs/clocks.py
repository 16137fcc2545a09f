"""Clocks that do not simply run on: unset, wrapping, restarted, or changed for summer time."""

from calendar import FRIDAY, SUNDAY
from datetime import date, timedelta

import numpy as np
from numpy.typing import NDArray

from hushnet.datalogs.dates import DAY, HOUR, Stamps
from hushnet.datalogs.request import Request, count, where
from hushnet.datalogs.spacing import Integers
from hushnet_observer.state_space import Array

_YEAR = 365 * DAY
_FACTORY_YEARS = ("1900", "1904", "1970", "1980", "2000", "2001")  # where unset clocks begin
_FACTORY_TIMES = np.array(_FACTORY_YEARS, "datetime64[s]").astype(float)
# A counter's range, also after a division by 1,000 or 1,000,000.
_RANGES = (2.0**32, 2.0**31, 2.0**30, 2.0**24, 2.0**16, 2.0**32 / 1e3, 2.0**32 / 1e6)
_MOST_JUMPS = 30  # rows that go back more often are shuffled
_LEAST_OVERLAP = 3  # rows
# The days of change, each a weekday on or after a month's day, and the hours that are skipped.
_SUMMER_BEGINS = {
    (SUNDAY, 3, 25): (0, 1, 2, 3),  # Europe and Lebanon
    (SUNDAY, 3, 8): (0, 1, 2, 3),  # North America and Cuba
    (SUNDAY, 10, 1): (1, 2, 3),  # Australia
    (SUNDAY, 9, 24): (1, 2, 3),  # New Zealand
    (SUNDAY, 9, 2): (0,),  # Chile
    (FRIDAY, 4, 24): (0,),  # Egypt
    (FRIDAY, 3, 23): (2,),  # Israel
}
_SUMMER_ENDS = ((SUNDAY, 10, 25), (SUNDAY, 11, 1), (SUNDAY, 4, 1))
_SUMMER_ENDS_AT_MIDNIGHT = ((SUNDAY, 4, 2), (FRIDAY, 10, 26), (SUNDAY, 10, 25))


def unwrap_counter(numbers: Array, lines: list[int], request: Request) -> Array:
    """A count such as millis(), running on where it overflows."""
    rows = np.flatnonzero(~np.isnan(numbers))
    steps = np.diff(numbers[rows])
    forward = _direction(steps)
    steps = forward * steps
    if not (steps > 0).any() or not (steps < 0).any():
        return numbers
    usual = np.median(steps[steps > 0])
    for size in _RANGES:
        # A restart also goes back. Only a wrap does so from the very end of the range.
        longest = max(1.5 * usual, min(size / 1000, 100 * usual))
        wraps = (steps < -size / 2) & (steps + size > 0) & (steps + size <= longest)
        if wraps.any() and np.nanmax(np.abs(numbers)) <= size:
            places = where([lines[row] for row in rows[1:][wraps]])
            request.notes.append(f"Counted on where the time wraps at {size:,.10g} ({places}).")
            numbers = numbers.copy()
            numbers[rows[1:]] += forward * size * np.cumsum(wraps)
            break
    return numbers


def rows_with_clock_set(seconds: Array, lines: Integers, request: Request) -> NDArray[np.bool_]:
    """All rows but those written while the clock still ran from its factory date."""
    age = seconds[:, None] - _FACTORY_TIMES
    unset = np.count_nonzero((age > -2 * DAY) & (age < 60 * DAY), axis=1) > 0
    if unset.any() and not unset.all():
        others = seconds[~unset]
        if others.min() - seconds[unset].max() > max(_YEAR, np.ptp(others)):
            year = np.datetime64(int(seconds[unset][0]) + 2 * DAY, "s").astype("datetime64[Y]")
            request.warnings.append(
                f"Dropped {count(int(unset.sum()), 'row')} dated {year}, before the clock was set "
                f"({where(lines[unset].tolist())})."
            )
            return np.asarray(~unset)
    return np.ones(len(seconds), dtype=bool)


def oldest_first(
    stamps: Stamps, values: Array, lines: Integers, request: Request
) -> tuple[Integers, Array]:
    """The rows' order, and their times in it on a clock that only runs on."""
    order = np.arange(len(lines))
    if _direction(np.diff(stamps.seconds)) < 0:
        request.notes.append("Reversed the rows, which run from newest to oldest.")
        order = order[::-1]
    times, values, lines = stamps.seconds[order], values[order], lines[order]
    steps = np.diff(times)
    if (steps > 0).any():
        usual = float(np.median(steps[steps > 0]))
        if not stamps.dated:
            times = _join_restarts(times, usual, values, lines, request)
        elif stamps.zone is None:
            times = _undo_summer_time(times, usual, values, lines, request)
        _check_set_back(times, usual, values, lines, request)
    if len(back := np.flatnonzero(np.diff(times) < 0)):
        request.warnings.append(
            f"The time goes back ({where(lines[back + 1].tolist())}). Sorted the rows by time. "
            f"To keep their order, set {request.setting('time_column', 'none')}"
        )
    by_time = np.argsort(times, kind="stable")
    return order[by_time], times[by_time]


def _direction(steps: Array) -> int:
    return -1 if (steps < 0).sum() > (steps > 0).sum() else 1


def _overlap(times: Array, usual: float, values: Array, row: int) -> tuple[int, int]:
    """How many rows from `row` on fall on an earlier row's step, and how many of them differ."""
    order = np.argsort(times[:row], kind="stable")
    earlier, later = times[order], times[row:]
    nearest = np.searchsorted((earlier[1:] + earlier[:-1]) / 2, later)
    shared = (np.abs(later - earlier[nearest]) < 0.6 * usual) & (later <= earlier[-1])
    old, new = values[order[nearest[shared]]], values[row:][shared]
    return int(shared.sum()), int(((old < new) | (old > new)).any(axis=1).sum())


def _join_restarts(
    times: Array, usual: float, values: Array, lines: Integers, request: Request
) -> Array:
    """Where a timer starts again from about zero, the rows go on in the file's order."""
    backs = np.flatnonzero(np.diff(times) < 0) + 1
    if len(backs) > max(len(times) / 5, 1) or _are_parts_of_one(times, usual):
        return times
    shifts, restarts = np.zeros(len(times)), []
    for row, end in zip(backs, [*backs[1:], len(times)], strict=False):
        before, start, following = times[row - 1], times[row], times[row + 1 : row + 2]
        is_early = start <= max(times[0], 0) + 10 * usual and start < before / 2
        is_stray = (following > max(before, start + 2.5 * usual)).any() or (
            row > 1 and times[row - 2] < start  # this row or the one before is out of place
        )
        leads_up = abs(times[end - 1] + usual - times[0]) < usual / 100  # parts in the wrong order
        if (
            is_early
            and not (is_stray or leads_up)
            and not _is_copy(times[:end], values[:end], int(row))
        ):
            shifts[row] = before + usual - start
            restarts.append(int(lines[row]))
    if restarts:
        request.warnings.append(
            f"The time starts again ({where(restarts)}). Took this as a restart, and went on at "
            "the next step: how long the logger was off is unknown."
        )
    return times + np.cumsum(shifts)


def _are_parts_of_one(times: Array, usual: float) -> bool:
    """Whether no step comes twice, and the first row is the oldest or follows another."""
    is_first = times[0] == times.min() or np.abs(times + usual - times[0]).min() < usual / 100
    return bool(is_first and np.diff(np.sort(times)).min() > 0.75 * usual)


def _is_copy(times: Array, values: Array, row: int) -> bool:
    """Whether the rows from `row` on repeat the first ones, as when a download is appended."""
    size = min(row, len(times) - row)
    return (
        np.array_equal(times[:size], times[row : row + size])
        and np.array_equal(values[:size], values[row : row + size], equal_nan=True)
        and len(np.unique(values[:size], axis=0)) > 1
    )


def _check_set_back(
    times: Array, usual: float, values: Array, lines: Integers, request: Request
) -> None:
    """Stop where rows cover the same times again with other readings: sorting would mix them."""
    backs = np.flatnonzero(np.diff(times) < 0) + 1
    if len(backs) > max(len(times) / 5, 1):
        return
    for row in backs[:_MOST_JUMPS]:
        end = min([len(times), *backs[backs > row][:1]])
        shared, differing = _overlap(times[:end], usual, values[:end], row)
        if differing >= max(_LEAST_OVERLAP, shared / 4):
            raise request.error(
                f"the time goes back, and {count(differing, 'row')} give other readings for times "
                "that came before. The clock may have been set, or lack AM and PM, or another "
                "series may begin. Correct the times or split the file. To replay the rows in "
                f"their order, set {request.setting('time_column', 'none')}",
                lines[row],
            )


def _undo_summer_time(
    times: Array, usual: float, values: Array, lines: Integers, request: Request
) -> Array:
    """Local clocks skip an hour of one night in spring, and repeat one in autumn."""
    steps = np.diff(times)
    slack = min(usual, HOUR) / 2
    skips = np.abs(steps - HOUR - usual) < slack
    repeats = (np.abs(steps + HOUR - usual) < slack) | ((steps < 0) & (steps > -HOUR))
    if usual >= DAY / 2:
        return times
    shifts = np.zeros(len(times))
    nights = set()
    days, since_eve = np.divmod(times + HOUR, DAY)  # a night begins at 23:00
    for row in np.flatnonzero((skips | repeats) & (since_eve[1:] <= 5 * HOUR + usual)) + 1:
        day = date(1970, 1, 1) + timedelta(days=int(days[row]))
        if day in nights:
            continue
        if skips[row - 1]:
            change = -HOUR * _skips_an_hour(day, times[row - 1], times[row])
        else:
            change = HOUR * _repeats_an_hour(day, times, usual, values, int(row))
        if change:
            nights.add(day)
            shifts[row] = change
            way, edge, undone = ("back", "end", "on") if change > 0 else ("on", "start", "back")
            request.warnings.append(
                f"Line {lines[row]}: the clock goes {way} an hour. Took this as the {edge} of "
                f"summer time, and moved the later times {undone} by an hour."
            )
    return times + np.cumsum(shifts)


def _falls_on(day: date, rule: tuple[int, int, int]) -> bool:
    weekday, month, first = rule
    return day.weekday() == weekday and 0 <= (day - date(day.year, month, first)).days < 7


def _skips_an_hour(day: date, before: float, after: float) -> bool:
    midnight = after - after % DAY
    hours = (hour for rule, each in _SUMMER_BEGINS.items() if _falls_on(day, rule) for hour in each)
    return any(before < midnight + hour * HOUR <= after - HOUR for hour in hours)


def _repeats_an_hour(day: date, times: Array, usual: float, values: Array, row: int) -> bool:
    step, clock = times[row] - times[row - 1], (times[row] + HOUR) % DAY - HOUR
    rules = _SUMMER_ENDS_AT_MIDNIGHT if clock < 0 else _SUMMER_ENDS
    ends_summer = any(_falls_on(day, rule) for rule in rules)
    if clock < 0 and not ends_summer:
        return False
    if day.month not in (3, 4, 10, 11) or clock > 3 * HOUR + min(usual, HOUR):
        return ends_summer and usual > HOUR and step > 0
    if usual >= 0.9 * HOUR:  # one row is too little to go by, without the calendar
        is_lone = (np.diff(times) == 0).sum() <= 1 + np.ptp(times) / _YEAR
        differs = not np.array_equal(values[row], values[row - 1], equal_nan=True)
        return ends_summer and bool(differs or (is_lone and not 0 <= clock <= HOUR / 2))
    size = round(HOUR / usual)
    before, after = values[max(row - size, 0) : row], values[row : row + size]
    if abs(step + HOUR - usual) >= usual / 2:  # uneven rows, of which several share the hour
        stays_back = bool((times[row + 1 : row + 2] < times[row - 1]).all())
        return ends_summer and step < -HOUR / 2 and stays_back
    is_flat = len(np.unique(after, axis=0)) == 1
    return not np.array_equal(before, after, equal_nan=True) or (is_flat and ends_summer)
