"""Lines that were cut short or ran into the next, though their fields still look whole."""

import re

import numpy as np
from numpy.typing import NDArray

from hushnet.datalogs.request import Request, quote, where
from hushnet.datalogs.spacing import Integers
from hushnet.datalogs.table import Table
from hushnet_observer.state_space import Array

_MOST = 5  # in one column; more are a habit of the signal
_LEAST_ROWS = 20
_DECIMALS = re.compile(r"-?\d+(?:[.,](\d*))?")


def check_splices(table: Table, column: int, values: Array, request: Request) -> None:
    """Blank a line's last reading where it is cut short. Warn where its first is two in one."""
    name, cells = quote(table.name(column), 30), table.cells(column)
    width = len(table.names) - len(table.sources)
    place = column if column < width else table.sources[column - width]
    if place == width - 1 and (cut := _lacking_decimals(cells, values)):
        values[cut] = np.nan
        request.warnings.append(
            f"Took {quote(cells[cut[0]])} in {name} as cut off, and so as missing "
            f"({where([table.rows[row].line for row in cut])}): the other readings have more "
            "decimals. If it is a reading, pad it with zeros."
        )
    if place == width - 1 and not request.options.wrap and (cut := _cut_short(cells, values)):
        values[cut] = np.nan
        request.warnings.append(
            f"Took {quote(cells[cut[0]])} in {name} as cut off, and so as missing "
            f"({where([table.rows[row].line for row in cut])}): it is the start of the readings "
            "around it. If it is a reading, write it with a decimal fraction."
        )
    if place == 0 and (spliced := _run_together(cells, values)):
        request.warnings.append(
            f"Kept {quote(cells[spliced[0]])} in {name} as a reading "
            f"({where([table.rows[row].line for row in spliced])}). If a cut line runs into the "
            "next one there, set "
            f"{request.setting('missing', [*request.options.missing, *values[spliced].tolist()])}"
        )


def _lacking_decimals(cells: list[str], values: Array) -> list[int]:
    """Lone readings such as 19.4 or 19, from a logger that pads its others, as in 19.40."""
    rows = np.flatnonzero(np.abs(values) < 1e100)
    forms = {cell: _DECIMALS.fullmatch(cell) for cell in {cells[row] for row in rows}}
    places = {cell: len(form[1] or "") for cell, form in forms.items() if form}
    if len(rows) < _LEAST_ROWS or len(places) < len(forms):
        return []
    most = max(places.values())
    short = [index for index, row in enumerate(rows) if places[cells[row]] < most]
    is_padded = sum(places[cell] == most and cell[-1] == "0" for cell in places) > 2
    if not is_padded or len(short) > min(_MOST, len(rows) / _LEAST_ROWS):
        return []
    usual, found = np.quantile(np.abs(np.diff(values[rows])), 0.8), []
    for index in short:  # a bare 0, or a number unlike those beside it, may be meant
        row, beside = rows[index], np.setdiff1d(rows[max(index - 1, 0) : index + 2], rows[index])
        gap = np.abs(values[beside] - values[row]).min()
        is_start = any(cells[other].startswith(cells[row]) for other in beside)
        if values[row] and (is_start or gap < 10.0 ** -places[cells[row]] + 3 * usual):
            found.append(int(row))
    return found


def _cut_short(cells: list[str], values: Array) -> list[int]:
    """Lone dips, such as 4 between 467 and 470, whose text is the start of a neighbour's."""
    rows = np.flatnonzero(np.abs(values) < 1e100)
    if len(rows) < _LEAST_ROWS:
        return []
    moves = np.abs(np.diff(values[rows]))
    usual = np.maximum(np.quantile(moves, 0.8), np.abs(values[rows[2:]] - values[rows[:-2]]))
    lone = np.flatnonzero(np.minimum(moves[1:], moves[:-1]) > 5 * usual) + 1
    found = []
    for index in lone if len(lone) <= 2 * _MOST else ():
        before, cell, after = (cells[row] for row in rows[index - 1 : index + 2])
        lacks_digits = 5 * abs(values[rows[index]]) < abs(values[rows[index - 1]])
        is_north = 300 < values[rows[index - 1]] <= values[rows].max() <= 360  # 358, 3, 359
        is_start = (before.startswith(cell) or after.startswith(cell)) and not is_north
        if is_start and values[rows[index]] and (lacks_digits or cell[-1] in ".,"):
            found.append(int(rows[index]))
    return found if len(found) <= _MOST else []


def _run_together(cells: list[str], values: Array) -> list[int]:
    """Lone huge values that read as the start of a usual one, and then a whole one."""
    middle, sizes = np.abs(values[1:-1]), np.abs(values)
    found = []
    for row in np.flatnonzero(middle / 10 > np.maximum(sizes[:-2], sizes[2:])) + 1:
        before, cell, after = cells[row - 1 : row + 2]
        start, rest = cell[: -len(after)], cell[-len(after) :]
        if len(after) > 2 and start and before.startswith(start[:1]) and rest[0] == after[0]:
            found.append(int(row))
    return found if len(found) <= _MOST else []


def rows_in_place(times: Array, lines: Integers, request: Request) -> NDArray[np.bool_]:
    """All rows but lone ones whose time is neither that of their place nor that of a gap."""
    kept = np.ones(len(times), dtype=bool)
    if len(times) < _LEAST_ROWS:
        return kept
    steps = np.diff(times)
    usual = np.median(steps)
    if not usual or (steps / usual < 0).mean() > 0.2:  # shuffled rows have no place to stray from
        return kept
    steps, across = steps / usual, (times[2:] - times[:-2]) / usual
    strays = 1 + np.flatnonzero(
        (np.minimum(steps[1:], steps[:-1]) < -2.5) & (across > 1.5) & (across < 3.5)
    )
    if not 0 < len(strays) <= _MOST:
        return kept
    others = np.delete(times, strays)
    for row in strays:
        is_taken = np.abs(others - times[row]).min() < abs(usual) / 2
        is_outside = max(others.min() - times[row], times[row] - others.max()) > 1.5 * abs(usual)
        kept[row] = not (is_taken or is_outside)
    if not kept.all():
        request.warnings.append(
            "Dropped rows whose time is far from those around them, as in a cut or spliced line "
            f"({where(lines[~kept].tolist())})."
        )
    return kept
