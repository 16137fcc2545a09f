"""From rows at their own times to samples on a regular grid."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hushnet.datalogs import limits
from hushnet.datalogs.dates import DAY, HOUR, Stamps
from hushnet.datalogs.request import Request, count, where
from hushnet_observer.state_space import Array

Integers = NDArray[np.int64]

_SAME_PERIOD = 0.01  # relative
_MOST_CLASHES = 0.25  # share of rows that may lose their step to a different reading


@dataclass(frozen=True)
class Grid:
    values: Array
    start: float
    period: float | None  # None where all rows have one time


def place(
    stamps: Stamps, values: Array, lines: Integers, stated: float | None, request: Request
) -> Grid:
    """Put each row at its nearest step. A stated period replaces the file's own."""
    unit = " s" if stamps.unit_known else ""
    order, times = _oldest_first(stamps, values, lines, request)
    values, lines = values[order], lines[order]
    origin = times[0]
    times = np.round(times - origin, 6)
    steps = np.diff(np.unique(times))
    if len(steps):
        period, start, slots = _fit(times, steps)
    else:
        period, start, slots = stated or 1.0, 0.0, np.zeros(len(times))
    thinned = False
    if stated is not None and abs(stated - period) > _SAME_PERIOD * period:
        option = request.spell("sample_time")
        own = f"rows are {period:g} s apart, but {option} is {stated:g} s"
        if stated < 0.9 * np.quantile(steps, 0.1, method="lower"):
            raise request.error(
                f"the {own}. Leave it out, or set {request.spell('time_column')} to 'none' to "
                "replay the rows at that period."
            )
        request.warnings.append(f"Most {own}. Took the row nearest to each step.")
        thinned, period, start, slots = True, stated, 0.0, np.rint(times / stated)
    elif stated is not None:
        period = stated
    _check_size(slots, times, lines, f"{period:.10g}{unit}", unit, request)

    offsets = np.abs(times - start - slots * period)
    absent = np.isnan(values).sum(axis=1)
    ranked = np.lexsort((offsets, absent, slots))
    kept = ranked[np.r_[True, np.diff(slots[ranked]) > 0]]
    grid = np.full((int(slots[-1]) + 1, values.shape[1]), np.nan)
    grid[slots[kept].astype(int)] = values[kept]
    dropped = np.setdiff1d(np.arange(len(times)), kept)
    if thinned and len(dropped):
        request.warnings.append(f"Left out {count(len(dropped), 'row')} between the steps.")
    elif len(dropped):
        differs = (values[dropped] != grid[slots[dropped].astype(int)]) & ~np.isnan(values[dropped])
        _report_repeats(lines[dropped], differs.any(axis=1), len(times), request)
    _report_jitter(offsets[kept], period, unit, request)
    _report_gaps(slots[kept], lines[kept], request)
    return Grid(grid, origin + start, period if len(steps) else stated)


def _oldest_first(
    stamps: Stamps, values: Array, lines: Integers, request: Request
) -> tuple[Integers, Array]:
    """The rows' order, and their times in it."""
    order = np.arange(len(lines))
    steps = np.diff(stamps.seconds)
    if (steps < 0).sum() > (steps > 0).sum():
        request.notes.append("Reversed the rows, which run from newest to oldest.")
        order = order[::-1]
    times = stamps.seconds[order]
    if stamps.dated and stamps.zone is None:
        times = _undo_clock_changes(times, values[order], lines[order], request)
    if len(back := np.flatnonzero(np.diff(times) < 0)):
        request.warnings.append(
            f"The time goes back ({where(lines[order][back + 1].tolist())}). Sorted the rows by "
            f"time; to keep their order, set {request.spell('time_column')} to 'none'."
        )
    by_time = np.argsort(times, kind="stable")
    return order[by_time], times[by_time]


def _undo_clock_changes(times: Array, values: Array, lines: Integers, request: Request) -> Array:
    """Where summer time ends, local clocks repeat an hour of the night with new readings."""
    steps = np.diff(times)
    usual = np.median(steps) if len(steps) else 0
    if not 0 < usual < HOUR:
        return times
    rows = np.flatnonzero((np.abs(steps + HOUR - usual) < usual / 2) & (steps < 0)) + 1
    repeated = round(HOUR / usual)
    for row in rows if len(rows) < 30 else []:  # summer time ends only once a year
        month = np.datetime64(int(times[row]), "s").astype("datetime64[M]").astype(int) % 12 + 1
        before, after = values[max(row - repeated, 0) : row], values[row : row + repeated]
        if (
            month in (3, 4, 10, 11)
            and times[row] % DAY <= 3 * HOUR + usual
            and not np.array_equal(before, after, equal_nan=True)
        ):
            request.warnings.append(
                f"Line {lines[row]}: the clock goes back an hour. Took this as the end of summer "
                "time, and moved the later times on by an hour."
            )
            times = np.r_[times[:row], times[row:] + HOUR]
    return times


def _fit(times: Array, steps: Array) -> tuple[float, float, Array]:
    """The period, the first step's time and each row's step, with the fewest holes and clashes."""
    usual, short = np.quantile(steps, [0.5, 0.1], method="lower")
    multiples = steps / short
    if 1.9 < usual / short < 10.5 and (np.abs(multiples - np.rint(multiples)) < 0.05).mean() > 0.9:
        usual = short  # most steps span a gap
    single = steps[np.abs(steps - usual) <= usual / 2]
    mean = float(single.mean())
    doubt = min(3 * single.std() / np.sqrt(len(single)), 0.05 * mean) + 1e-9 * mean
    roundings = [float(f"{mean:.{digits}g}") for digits in range(1, 13)]
    rounded = next(period for period in roundings if abs(period - mean) <= doubt)

    def on_fixed_grid(period: float) -> tuple[float, float, Array]:
        phase = np.angle(np.exp(2j * np.pi * times / period).sum()) / (2 * np.pi)
        slots = np.rint(times / period - phase)
        slots -= slots[0]
        return period, float(np.quantile(times - slots * period, 0.5, method="lower")), slots

    def flaws(fit: tuple[float, float, Array]) -> float:
        """Clashes, and holes between rows that are about one period apart."""
        moves = np.diff(fit[2])
        return float((moves == 0).sum() + ((moves > 1) & (np.diff(times) < 1.5 * mean)).sum())

    # A clock that drifts, or restarts out of step, fits no fixed grid: count from row to row.
    stepwise = np.r_[0, np.cumsum(np.rint(np.diff(times) / mean))]
    fits = [on_fixed_grid(rounded), on_fixed_grid(roundings[8]), (rounded, 0.0, stepwise)]
    if np.isclose(steps, usual).mean() > 0.5:
        fits.insert(0, on_fixed_grid(float(f"{usual:.12g}")))
    return min(fits, key=flaws)


def _check_size(
    slots: Array, times: Array, lines: Integers, period: str, unit: str, request: Request
) -> None:
    allowed = max(limits.STEPS_ALWAYS_ALLOWED, limits.MAX_STEPS_PER_ROW * len(slots))
    allowed = min(allowed, limits.MAX_STEPS)
    if slots[-1] >= allowed:
        row = int(np.argmax(np.diff(times)))
        raise request.error(
            f"the time jumps by {times[row + 1] - times[row]:,.0f}{unit} between lines "
            f"{lines[row]} and {lines[row + 1]}. At a period of {period}, the log would have "
            f"{slots[-1] + 1:,.0f} steps; the limit for {count(len(slots), 'row')} is {allowed:,}. "
            f"Correct the time, split the file, or set {request.spell('time_column')} to 'none'."
        )


def _report_repeats(
    lines: Integers, differs: NDArray[np.bool_], total: int, request: Request
) -> None:
    clashes, copies = sorted(lines[differs].tolist()), sorted(lines[~differs].tolist())
    if len(clashes) > max(_MOST_CLASHES * total, 2):
        raise request.error(
            f"{len(clashes):,} of {total:,} rows fall on the same step as a different reading. If "
            "the file mixes sensors, split it. If its times are coarse, set "
            f"{request.spell('time_column')} to 'none'. If they are irregular, choose a period "
            f"with {request.spell('sample_time')}.",
            clashes[0],
        )
    if clashes:
        request.warnings.append(
            f"Dropped rows on the same step as a different reading ({where(clashes)}). "
            "Kept the nearest in time, or else the first."
        )
    if copies:
        request.notes.append(f"Dropped rows that repeat a step's reading ({where(copies)}).")


def _report_jitter(offsets: Array, period: float, unit: str, request: Request) -> None:
    if moved := int((offsets > 1e-4 * period).sum()):
        messages = request.warnings if offsets.max() > period / 4 else request.notes
        messages.append(
            f"Moved {count(moved, 'row')} onto the grid, by up to {offsets.max():.4g}{unit}."
        )


def _report_gaps(slots: Array, lines: Integers, request: Request) -> None:
    holes = np.diff(slots).astype(int) - 1
    if holes.any():
        longest = int(np.argmax(holes))
        messages = request.warnings if holes.sum() > len(slots) else request.notes
        messages.append(
            f"Filled {count(int((holes > 0).sum()), 'gap')} with "
            f"{count(holes.sum(), 'missing sample')}. The longest, of {holes[longest]:,}, lies "
            f"between lines {lines[longest]} and {lines[longest + 1]}."
        )
