"""From a column's text to its numbers, with NaN for what is missing."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from hushnet.datalogs.cells import is_missing, number, split_unit, spread
from hushnet.datalogs.request import Request, count, listing, quote, where
from hushnet.datalogs.table import Table
from hushnet_observer.state_space import Array

# Rows of nines, the ends of integer types, and the faults of common probes and loggers.
_NINES = [99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999]
_FAULTS = [-127, 85, 255, 327.67, -327.68, 3276.7, -3276.8, 655.35, 6553.5, 32767, -32767, -32768]
_FAULTS += [65535, 6999, -6999, 7999, -7999, -200, -888, -888.88, -8888, 2**31 - 1, -(2**31)]
_USUAL_MARKERS = [*_NINES, *(-nines for nines in _NINES), *_FAULTS]
_HUGE = 1e30


def read_values(table: Table, column: int, request: Request) -> Array:
    """One channel, with every reason for a missing sample reported."""
    name = quote(table.name(column), 30)
    cells = table.cells(column)
    values = read_numbers(table, column, request)
    absent = np.flatnonzero(np.isnan(values))
    words = Counter(cells[row] for row in absent)
    if unreadable := {word for word in words if not is_missing(word)}:
        rows = [row for row in absent if cells[row] in unreadable]
        request.tolerate(
            [table.rows[row].line for row in rows],
            len(cells),
            fault=f"{quote(cells[rows[0]])} in {name} is not a number",
            outcome="Took such cells as missing",
            remedy="Correct or empty such cells, choose another column, or set "
            f"{request.spell('decimal')} or {request.spell('separator')}.",
        )
    if known := [word for word in words if word not in unreadable]:
        total = count(sum(words[word] for word in known), "cell")
        shown = listing(known).replace("''", "empty")
        request.notes.append(f"Took {total} of {name} as missing ({shown}).")
    if len(infinite := np.flatnonzero(np.isinf(values))):
        lines = where([table.rows[row].line for row in infinite])
        request.warnings.append(f"Took infinite values of {name} as missing ({lines}).")
        values[infinite] = np.nan
    for marker in request.options.missing:
        marked = values == marker
        request.notes.append(
            f"Took {count(marked.sum(), 'cell')} of {name} as missing ({marker:.12g})."
        )
        values[marked] = np.nan
    if np.isnan(values).all():
        raise request.error(f"{name} has no values. Choose another column.")
    for marker in _likely_markers(values):
        lines = where([table.rows[row].line for row in np.flatnonzero(values == marker)])
        request.warnings.append(
            f"Kept {marker!r} in {name} as a reading ({lines}). If it marks a missing sample, "
            f"set {request.spell('missing')} to it."
        )
    return values


def read_numbers(table: Table, column: int, request: Request) -> Array:
    """A column's numbers, with NaN for any other cell."""
    cells = table.cells(column)
    parts = {cell: split_unit(cell) for cell in dict.fromkeys(cells)}
    name = quote(table.name(column), 30)
    texts = {text: cell for cell, (text, _) in parts.items()}
    mark = request.options.decimal or _decimal_mark(texts, table, column, request)
    numbers = {cell: number(text, mark) for cell, (text, _) in parts.items()}
    units = {unit: cell for cell, (_, unit) in parts.items() if unit and numbers[cell] is not None}
    if len(units) > 1:
        other = list(units.values())[1]
        raise request.error(
            f"{name} mixes the units {listing(list(units))}, as in {quote(other)}. "
            "Convert them to one.",
            table.rows[cells.index(other)].line,
        )
    if units:
        bare = any(not unit and numbers[cell] is not None for cell, (_, unit) in parts.items())
        messages, which = (request.warnings, "some") if bare else (request.notes, "the")
        messages.append(f"Removed the unit {listing(list(units))} from {which} cells of {name}.")
    if mark == ",":
        request.notes.append(f"Read {name} with a decimal comma.")
    return np.array([numbers[cell] for cell in cells], dtype=np.float64)


def _votes(texts: Iterable[str]) -> tuple[int, int, list[str]]:
    """How many texts need a decimal point, how many a comma, and which allow either."""
    points, commas, either = 0, 0, []
    for text in texts:
        if "." in text or "," in text:
            as_point, as_comma = number(text, ".") is not None, number(text, ",") is not None
            points += as_point and not as_comma
            commas += as_comma and not as_point
            if as_point and as_comma:
                either.append(text)
    return points, commas, either


def _decimal_mark(texts: dict[str, str], table: Table, column: int, request: Request) -> str:
    points, commas, either = _votes(spread(list(texts), 5000))
    mark = "," if commas > points else "."
    grouped = [text for text in either if mark not in text]
    # A stray '15,3' must not turn a column of 15.342 into thousands.
    if not either or max(points, commas) > len(grouped):
        return mark
    stray = points or commas
    # For numbers such as 1,234 or 1.234, the other columns may tell.
    points, commas, _ = _votes(cell for row in spread(table.rows) for cell in row.cells)
    written = set() if stray else {"," if "," in text else "." for text in either}
    doubt = (
        f"{quote(either[0])} in {quote(table.name(column), 30)} may have a decimal mark or a "
        f"thousands mark. Set {request.spell('decimal')} to '.' or ','."
    )
    if written == {","} and commas > points:
        return ","
    if written == {"."} and (commas <= points or table.separator in (",", None)):
        if table.separator == ";" and not points:
            request.warnings.append(f"{doubt} Took it as a decimal point.")
        return "."
    raise request.error(doubt, table.rows[table.cells(column).index(texts[either[0]])].line)


def _likely_markers(values: Array) -> list[float]:
    """The usual markers among the values, where they lie well apart from the others."""
    suspect = np.isin(values, _USUAL_MARKERS) | (np.abs(values) >= _HUGE)
    others = values[~suspect & ~np.isnan(values)]
    markers = np.unique(values[suspect])
    if len(others):
        low, high = np.quantile(others, [0.001, 0.999])
        margin = (high - low) / 2
        apart = (markers < low - margin) | (markers > high + margin)
        markers = markers[apart | np.isin(markers, (-999, -9999))]
    return [float(marker) for marker in markers[:5]]
