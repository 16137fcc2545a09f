"""Signs that a log needs `hold`, `wrap` or trimming, which only the user can confirm."""

import math
import re

import numpy as np

from hushnet.datalogs.cells import fold
from hushnet.datalogs.dates import HOUR
from hushnet.datalogs.request import Request, count, listing
from hushnet.datalogs.spacing import Integers
from hushnet_observer.state_space import Array

_ANGLE_NAME = re.compile(
    r"dir(ec\w*|ez\w*)?\b|heading|bearing|azimut|yaw|course|compass|angle|phase|richtung|winkel"
    r"|\b(wd|mwd|hdg|cog|rad|lon|longitude)\b"
)
_TURNS = (math.tau, 360)


def looks_like_changes(times: Array, values: Array, time_name: str) -> bool:
    """Whether rows come at uneven times, and only when a value changes."""
    whole = ~np.isnan(values).all(axis=1)
    steps = np.diff(np.unique(times))
    if len(steps) < 5 or whole.sum() < 5:
        return False
    long = steps > 1.7 * np.quantile(steps, 0.25)
    if "last changed" in fold(time_name):
        return bool(long.any())
    rows = np.nan_to_num(values[whole])
    with np.errstate(over="ignore"):
        moves = np.abs(np.diff(rows, axis=0)).max(axis=1)
    repeats = int((moves == 0).sum())
    if long.sum() < max(3, len(steps) / 10) or repeats > len(moves) / 50:
        return False
    # Readings with many digits never repeat anyway. Others would, about as often as they move by
    # the least step, unless the logger waits for a change.
    least = int((moves < 1.5 * moves[moves > 0].min()).sum())
    return least > max(10 * repeats, len(moves) / 5)


def hold_hint(request: Request) -> str:
    return (
        "There seems to be a row only when a value changes. If a value lasts until the next row, "
        f"set {request.setting('hold', True)}"
    )


def check_hourly_start(times: Array, lines: Integers, request: Request) -> None:
    """Home Assistant fills the days that it has purged with each hour's mean."""
    first = int(np.argmin(times % HOUR == 0))  # the first row that is not on the hour
    if first < 24 or len(times) - first < 24:
        return
    if np.median(np.diff(times[:first])) == HOUR and np.median(np.diff(times[first:])) < HOUR / 1.5:
        request.warnings.append(
            f"The first {count(first, 'row')} are on the hour, and those from line {lines[first]} "
            "are more frequent. If they are hourly means, as Home Assistant keeps for older days, "
            "they hide changes and flatter every scheme. Remove them."
        )


def suggest_wrap(names: list[str], values: Array, request: Request) -> None:
    if request.options.wrap:
        return
    found = [_turn(name, column) for name, column in zip(names, values.T, strict=True)]
    if angles := [name for name, (period, _) in zip(names, found, strict=True) if period]:
        periods = [period for period, _ in found]
        request.warnings.append(
            f"Found {count(sum(jumps for _, jumps in found), 'jump')} of nearly a full turn in "
            f"{listing(angles)}. To read an angle the short way round, set "
            f"{request.setting('wrap', periods if len(set(periods)) > 1 else periods[0])}"
        )


def may_be_angle(name: str, column: Array) -> bool:
    return _turn(name, column)[0] > 0


def _turn(name: str, column: Array) -> tuple[float, int]:
    """The period of the angle that a column seems to be, or 0, and how often it wraps."""
    values = column[~np.isnan(column)]
    if len(values) < 2:
        return 0, 0
    low, high = values.min(), values.max()
    is_named = _ANGLE_NAME.search(fold(name))
    for period in _TURNS:
        half = period / 2 * 1.001
        if not ((low >= 0 and high <= 2 * half) or (low >= -half and high <= half)):
            continue
        moves = np.abs(np.diff(values))
        jumps = moves > 0.8 * period
        is_smooth = (jumps | (moves < period / 8)).mean() > 0.98 and len(np.unique(values)) > 6
        fills_turn = high - low > 0.98 * period and (moves > 0.95 * period).sum() > 1
        if jumps.any() and (is_named or (period == 360 and is_smooth and fills_turn)):
            return period, int(jumps.sum())
    return 0, 0
