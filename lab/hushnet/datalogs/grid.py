"""From rows at their own times to samples on a regular grid."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hushnet.datalogs import limits
from hushnet.datalogs.request import Request, count, where
from hushnet.datalogs.spacing import Integers, Spacing, fit_spacing, phase
from hushnet_observer.state_space import Array

_SAME_PERIOD = 0.01  # relative
# The shares of rows that may lose their step to a different reading: at the same time, and at all.
_MOST_TIES, _MOST_CLASHES = 0.25, 0.4


@dataclass(frozen=True)
class TimedRows:
    """Oldest first."""

    times: Array  # from the first row
    values: Array
    written: NDArray[np.bool_]  # the cells that are not empty, if only to say 'unavailable'
    lines: Integers
    unit: str  # of the times, as it follows a number

    def only(self, rows: NDArray[np.bool_], channels: slice = slice(None)) -> "TimedRows":
        values, written = self.values[rows, channels], self.written[rows, channels]
        return TimedRows(self.times[rows], values, written, self.lines[rows], self.unit)


@dataclass(frozen=True)
class Grid:
    values: Array
    start: float
    period: float | None  # None where all rows have one time


def place(rows: TimedRows, stated: float | None, request: Request) -> Grid:
    """Put each row at its nearest step. A stated period replaces the file's own."""
    spacing, thinned = _spacing(rows, stated, request)
    size = _checked_size(spacing.slots, rows, spacing.period, request)
    values, kept = _fill(rows, spacing, size, thinned, request)
    _report_gaps(spacing.slots[kept], rows.lines[kept], request)
    return Grid(values, spacing.start, spacing.period if np.ptp(rows.times) else stated)


def place_apart(rows: TimedRows, stated: float | None, request: Request) -> Grid:
    """Put channels that have rows of their own on the grid of the one with the most."""
    channels = [
        rows.only(written, slice(channel, channel + 1))
        for channel, written in enumerate(rows.written.T)
    ]
    lead = max(channels, key=lambda channel: len(channel.times))
    (period, start, lead_slots), thinned = _spacing(lead, stated, request)
    slots = []
    for channel in channels:
        # Rows half a period late must all go the same way, whatever their jitter.
        lag, closeness = phase(channel.times - start, period)
        lag = (lag + 0.49) % 1 - 0.49 if closeness > 0.9 else 0.0
        own = np.rint((channel.times - start) / period - lag)
        slots.append(lead_slots if channel is lead else own)
    first = min(each[0] for each in slots)
    size = _checked_size(np.sort(np.concatenate(slots)) - first, rows, period, request)
    start += first * period
    columns = [
        _fill(channel, Spacing(period, start, own - first), size, thinned, request)[0]
        for channel, own in zip(channels, slots, strict=True)
    ]
    request.notes.append("Joined the columns by time, as each has rows of its own.")
    return Grid(np.hstack(columns), start, period)


def hold(rows: TimedRows, stated: float | None, request: Request) -> Grid:
    """Give each step the value that each channel had then."""
    if not np.ptp(rows.times):
        return place(rows, stated, request)
    # The lag from one channel's rows to another's is no period.
    own_times = [rows.times[written] for written in rows.written.T]
    are_apart = rows.written.sum(axis=1).max() == 1 and all(map(np.ptp, own_times))
    fits = [
        fit_spacing(times, shortest=True) for times in (own_times if are_apart else [rows.times])
    ]
    period, start = min(fits, key=lambda fit: fit.period)[:2]
    if stated is not None and stated != period:
        period, start = stated, rows.times[0]
    places = (rows.times - start) / period
    # Rows from a regular poll belong to their nearest step, and others to the one that follows.
    is_polled = (np.abs(places - np.rint(places)) < 0.25).mean() > 0.9
    if not is_polled:
        start, places = rows.times[0], (rows.times - rows.times[0]) / period
    slots = np.rint(places) if is_polled else np.ceil(places - 0.01)
    size = _checked_size(slots, rows, period, request)
    grid = np.full((size, rows.values.shape[1]), np.nan)
    for channel, written in enumerate(rows.written.T):
        latest = np.searchsorted(slots[written], np.arange(size), side="right")
        grid[:, channel] = np.r_[np.nan, rows.values[written, channel]][latest]
    holes = np.diff(slots).astype(int) - 1
    longest = int(np.argmax(holes))
    if holes[longest] > 0:
        messages = request.warnings if holes[longest] > size / 2 else request.notes
        messages.append(
            f"Held values over {count(holes[holes > 0].sum(), 'step')} without a row. The longest "
            f"run, of {holes[longest]:,}, follows line {rows.lines[longest]}."
        )
    replaced = (holes < 0) & (rows.written[1:] & rows.written[:-1]).any(axis=1)
    if replaced.any():
        request.notes.append(
            "Left out values that changed again before the next step "
            f"({where(rows.lines[:-1][replaced].tolist())})."
        )
    return Grid(grid, start, period)


def _spacing(rows: TimedRows, stated: float | None, request: Request) -> tuple[Spacing, bool]:
    """The rows' steps, and whether the stated period leaves rows out."""
    times = rows.times
    if not np.ptp(times):
        return Spacing(stated or 1.0, times[0], np.zeros(len(times))), False
    own = fit_spacing(times)
    if stated is None:
        return own, False
    by_time = Spacing(stated, times[0], np.rint((times - times[0]) / stated))
    if abs(stated - own.period) <= _SAME_PERIOD * own.period:
        same_steps = own._replace(period=stated)
        drifts = stated != own.period and same_steps.offsets(times).max() > stated / 2
        is_uneven = own.offsets(times).max() > own.period / 4
        return by_time if drifts and is_uneven else same_steps, False
    option = request.spell("sample_time")
    mismatch = f"rows are {own.period:g} s apart, but {option} is {stated:g} s"
    if stated < 0.9 * np.quantile(np.diff(np.unique(times)), 0.1, method="lower"):
        raise request.error(
            f"the {mismatch}. Leave it out. To replay the rows at that period, set "
            f"{request.setting('time_column', 'none')}"
        )
    request.warnings.append(f"Most {mismatch}. Took the row nearest to each step.")
    return by_time, True


def _fill(
    rows: TimedRows, spacing: Spacing, size: int, thinned: bool, request: Request
) -> tuple[Array, Integers]:
    """The value at each step, and the rows that gave them."""
    values, slots, offsets = rows.values, spacing.slots.astype(int), spacing.offsets(rows.times)
    ranked = np.lexsort((offsets, np.isnan(values).sum(axis=1), slots))
    kept = ranked[np.r_[True, np.diff(slots[ranked]) > 0]]
    grid = np.full((size, values.shape[1]), np.nan)
    grid[slots[kept]] = values[kept]
    dropped = np.setdiff1d(np.arange(len(slots)), kept)
    if thinned and len(dropped):
        request.warnings.append(f"Left out {count(len(dropped), 'row')} between the steps.")
    elif len(dropped):
        differs = (values[dropped] != grid[slots[dropped]]) & ~np.isnan(values[dropped])
        _report_repeats(rows, dropped, differs.any(axis=1), spacing.period, request)
    _report_jitter(offsets[kept], spacing.period, rows.unit, request)
    return grid, kept


def _checked_size(slots: Array, rows: TimedRows, period: float, request: Request) -> int:
    allowed = max(limits.STEPS_ALWAYS_ALLOWED, limits.MAX_STEPS_PER_ROW * len(rows.times))
    allowed = limits.MAX_STEPS if request.options.hold else min(allowed, limits.MAX_STEPS)
    if slots[-1] < allowed:
        return int(slots[-1]) + 1
    row = int(np.argmax(np.diff(rows.times)))
    raise request.error(
        f"the time jumps by {rows.times[row + 1] - rows.times[row]:,.0f}{rows.unit} between lines "
        f"{rows.lines[row]} and {rows.lines[row + 1]}. At a period of {period:.10g}{rows.unit}, "
        f"the log would have {slots[-1] + 1:,.0f} steps; the limit for "
        f"{count(len(rows.times), 'row')} is {allowed:,}. Correct the time, split the file, or "
        f"give a longer {request.spell('sample_time')}. To replay the rows in their order, set "
        f"{request.setting('time_column', 'none')}"
    )


def _report_repeats(
    rows: TimedRows, dropped: Integers, differs: NDArray[np.bool_], period: float, request: Request
) -> None:
    lines, total = rows.lines[dropped], len(rows.lines)
    clashes, copies = sorted(lines[differs].tolist()), sorted(lines[~differs].tolist())
    ties = min(len(clashes), int((np.diff(rows.times) < period / 100).sum()))
    if ties > max(_MOST_TIES * total, 2) or len(clashes) > max(_MOST_CLASHES * total, 2):
        raise request.error(
            f"{len(clashes):,} of {total:,} rows fall on the same step as a different reading. If "
            f"the file mixes sensors, pick one with {request.spell('where')} or split it. If its "
            f"times are irregular, choose a period with {request.spell('sample_time')}. If they "
            f"are coarse, set {request.setting('time_column', 'none')}",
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
