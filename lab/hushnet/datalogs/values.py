"""From a column's text to its numbers, with NaN for what is missing."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from decimal import Decimal

import numpy as np

from hushnet.datalogs.cells import (
    holds_data,
    is_missing,
    is_unit,
    number,
    split_any_unit,
    split_unit,
    spread,
)
from hushnet.datalogs.request import Request, count, listing, quote, where
from hushnet.datalogs.splices import check_splices
from hushnet.datalogs.table import Table
from hushnet.datalogs.time_columns import names_a_time
from hushnet.datalogs.units import common_unit
from hushnet_observer.state_space import Array

# Rows of nines, the ends of integer types, and the faults of common probes and loggers.
_NINES = [99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999]
_FAULTS = [-127, 85, 255, 327.67, -327.68, 3276.7, -3276.8, 655.35, 6553.5, 32767, -32767, -32768]
_FAULTS += [65535, 6999, -6999, 7999, -7999, -200, -888, -888.88, -8888, 2**31 - 1, -(2**31)]
_USUAL_MARKERS = [*_NINES, *(-nines for nines in _NINES), *_FAULTS]
_HUGE = 1e30
_DOTTED_DATE = re.compile(r"\d\d?\.\d\d?\.\d\d")  # as in lands with a decimal comma
_STATES = {"off": "0", "on": "1", "false": "0", "true": "1", "f": "0", "t": "1"}
_STATES |= {"closed": "0", "open": "1"}


def read_values(table: Table, column: int, request: Request) -> Array:
    """One channel, with every reason for a missing sample reported."""
    name = quote(table.name(column), 30)
    cells = table.cells(column)
    values = read_numbers(table, column, request)
    absent = np.flatnonzero(np.isnan(values))
    words = Counter(cells[row] for row in absent)
    if column >= len(table.names) - len(table.sources):
        del words[""]  # the rows of the long table's other series
    if unreadable := {word for word in words if not is_missing(word)}:
        rows = [int(row) for row in absent if cells[row] in unreadable]
        _check_no_header(table, column, rows, request)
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
            f"set {request.setting('missing', [*request.options.missing, marker])}"
        )
    if table.separator:
        check_splices(table, column, values, request)
    return values


def _check_no_header(table: Table, column: int, rows: list[int], request: Request) -> None:
    """Stop at a word that says that the column holds something else from there on."""
    own_unit = "".join(table.units[column : column + 1])
    for line, cells in (table.rows[row] for row in rows):
        word = cells[column]
        is_name = word in table.names and word != table.names[column]
        is_other_unit = own_unit and word != own_unit and is_unit(word)
        if (is_name or is_other_unit or any(map(names_a_time, cells))) and not holds_data(cells):
            raise request.error(
                f"{quote(word)} stands in the column {quote(table.name(column))}, as if the "
                "header changes. Split the file there, or make the parts agree.",
                line,
            )


def read_numbers(table: Table, column: int, request: Request) -> Array:
    """A column's numbers, with NaN for any other cell."""
    cells = table.cells(column)
    name = quote(table.name(column), 30)
    parts = _split_cells(cells, name, request)
    texts = {text: cell for cell, (text, _) in parts.items()}
    mark = request.options.decimal or _decimal_mark(texts, table, column, request)
    numbers = {cell: number(text, mark) for cell, (text, _) in parts.items()}
    units = {cell: unit for cell, (_, unit) in parts.items() if numbers[cell] is not None}
    sizes = _unit_sizes(table, column, numbers, units, request) if any(units.values()) else {}
    for cell, unit in units.items():
        if sizes.get(unit, 1) != 1:  # in decimal, so that 1.1 kW is exactly 1100
            numbers[cell] = float(Decimal(repr(numbers[cell])) * sizes[unit])
    if mark == ",":
        request.notes.append(f"Read {name} with a decimal comma.")
    values = np.array([numbers[cell] for cell in cells], dtype=np.float64)
    is_prefix = bool(sizes) and _dot_goes_with_unit(units)
    if mark == "." and table.separator and not (request.options.decimal or is_prefix):
        _check_thousands(table, column, values, texts, request)
    return values


def _dot_goes_with_unit(units: dict[str, str]) -> bool:
    """Whether no unit comes both with a dot and without, as when 998 W runs into 1.006 kW."""
    dotted = {unit for cell, unit in units.items() if "." in cell}
    return dotted.isdisjoint(unit for cell, unit in units.items() if "." not in cell)


def _split_cells(cells: list[str], name: str, request: Request) -> dict[str, tuple[str, str]]:
    """Each cell's number and unit. Any word is a unit if most cells end with it."""
    parts = {cell: split_unit(cell) for cell in dict.fromkeys(cells)}
    sample = [cell for cell in spread(cells) if not is_missing(cell)]
    if sample and all(cell.lower() in _STATES for cell in sample):
        request.notes.append(f"Read {name} as 1 for on or true, and 0 for off or false.")
        return {cell: (_STATES.get(cell.lower(), cell), "") for cell in parts}
    endings = Counter(split_any_unit(cell)[1] for cell in sample if not parts[cell][1])
    del endings[""]
    if 2 * endings.total() > len(sample):
        return {cell: split_any_unit(cell) for cell in parts}
    return parts


def _unit_sizes(
    table: Table,
    column: int,
    numbers: dict[str, float | None],
    units: dict[str, str],
    request: Request,
) -> dict[str, Decimal]:
    """The factor that brings each unit to the column's one unit."""
    name, cells = quote(table.name(column), 30), table.cells(column)
    by_unit = defaultdict(list)
    for cell in cells:
        if cell in units:
            by_unit[units[cell]].append(numbers[cell] or 0.0)
    if not any(by_unit.get("", [1.0])):  # zero is the same in any unit
        del by_unit[""]
    named = [unit for unit in by_unit if unit]
    if len(by_unit) > 1 and (common := common_unit(by_unit)):
        target = quote(common[0]) if common[0] else "plain numbers"
        messages = request.notes if common[0] == min(by_unit, key=len) else request.warnings
        messages.append(f"Converted {name} from {listing(named)} to {target}.")
        return common[1]
    if len(named) > 1:
        row = next(row for row, cell in enumerate(cells) if units.get(cell) == named[1])
        raise request.error(
            f"{name} mixes the units {listing(named)}, as in {quote(cells[row])}. "
            "Convert them to one, or split the file.",
            table.rows[row].line,
        )
    messages, which = (request.warnings, "some") if "" in by_unit else (request.notes, "the")
    messages.append(f"Removed the unit {listing(named)} from {which} cells of {name}.")
    return {}


def _check_thousands(
    table: Table, column: int, values: Array, texts: dict[str, str], request: Request
) -> None:
    """Stop where 998 runs into 1.006, as it does if the dot groups thousands."""
    points, _, either = _votes(spread(list(texts), 5000))
    if points or not either:
        return
    rows = np.flatnonzero(np.isfinite(values) & (values != 0))
    cells = table.cells(column)
    dotted = np.array(["." in cells[row] for row in rows])
    plain = np.unique(values[rows[~dotted]])
    if len(plain) == 0 or np.abs(plain).max() >= 1000 or np.isin(plain, _USUAL_MARKERS).all():
        return
    meetings = np.flatnonzero(dotted[1:] != dotted[:-1])
    leaps = np.abs(np.diff(np.log10(np.abs(values[rows]))))[meetings]
    # What writes 2.110 for a fraction would write 12.000, and not 12.
    is_padded = len(plain) > 2 and any(text.endswith("0") for text in either)
    if len(meetings) and (np.median(leaps) > 1.5 or is_padded):
        row = rows[np.argmax(dotted)]
        raise request.error(
            f"{quote(cells[row])} in {quote(table.name(column), 30)} lies among whole "
            f"numbers, so its dot seems to group thousands. If it is a decimal point, set "
            f"{request.setting('decimal', '.')} and if not, set {request.setting('decimal', ',')}",
            table.rows[row].line,
        )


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
        has_dotted_dates = any(map(_DOTTED_DATE.match, table.rows[0].cells))
        if not points and (
            table.separator == ";" or (table.separator == "\t" and has_dotted_dates)
        ):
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
