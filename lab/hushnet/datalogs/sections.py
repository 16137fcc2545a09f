"""Files whose header comes again with other columns or units, as after a change of firmware."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from hushnet.datalogs import limits
from hushnet.datalogs.cells import fold, holds_data, is_missing, is_unit, kind
from hushnet.datalogs.request import Request, listing, quote, where
from hushnet.datalogs.rows import SPACES, Record, Sheet
from hushnet.datalogs.table import Part, Table, build_table
from hushnet.datalogs.time_columns import names_a_time

_PLAINLY_DATA = re.compile(r"\d[-\d.,:/ TZ+]*")  # a quick test, as every row takes it
_MOST_LINES = 4  # from a header down to its data


class _Heading(NamedTuple):
    row: int
    names: list[str]
    units: list[str]

    @property
    def has_time(self) -> bool:
        return any(map(names_a_time, self.names))

    def differs_from(self, other: "_Heading") -> bool:
        both_have_units = bool(self.units and other.units)
        return self.names != other.names or (both_have_units and self.units != other.units)


def read_sections(sheet: Sheet, wanted: Sequence[str], request: Request) -> Table:
    """One table of all the file's parts, with their columns matched by name."""
    sheet = _with_headers_freed(sheet, request)
    changes = _changes(sheet, request)
    if not changes:
        return build_table(sheet, wanted, request)
    lines = [sheet.rows[row].line for row in changes]
    if len(changes) > limits.MAX_HEADERS:
        raise request.error(
            f"the header changes more often than the limit of {limits.MAX_HEADERS} times. "
            "Split the file.",
            lines[limits.MAX_HEADERS],
        )
    tables = []
    for start, end in zip([0, *changes], [*changes, len(sheet.rows)], strict=True):
        part = replace(sheet, rows=sheet.rows[start:end], is_last=end == len(sheet.rows))
        options = request.options.model_copy(update={"header_line": sheet.rows[start].line})
        asked = replace(request, options=options, notes=[]) if start else request
        tables.append(build_table(part, wanted, asked))
    request.notes.append(f"Matched the columns by name where the header changes ({where(lines)}).")
    return _joined(tables, [tables[0].rows[0].line, *lines], request)


def _with_headers_freed(sheet: Sheet, request: Request) -> Sheet:
    """A logger that loses power within a row writes its next header on the same line."""
    first = next(_headings(sheet), None)
    names = set(filter(None, first.names)) if first else set()
    rows = list(sheet.rows)
    for index, (line, cells) in enumerate(rows):
        if len(cells) < 2 or cells[-1] not in names or not any(map(_PLAINLY_DATA.match, cells)):
            continue
        start = max(n for n, cell in enumerate(cells) if _PLAINLY_DATA.match(cell))
        header = [re.sub(r"^[\W\d]+", "", cells[start]), *cells[start + 1 :]]
        if cells[start] not in names and len(names.intersection(header)) > 1:
            rows[index] = Record(line, header if header[0] else header[1:])
            request.warnings.append(f"Line {line}: dropped a cut row that runs into a header.")
    return replace(sheet, rows=rows)


def _changes(sheet: Sheet, request: Request) -> list[int]:
    """The rows whose names or units differ from those of the header before them."""
    first_line = request.options.header_line
    if first_line == 0:
        return []
    headings = [h for h in _headings(sheet) if sheet.rows[h.row].line >= (first_line or 0)]
    changes: list[int] = []
    current = headings[0] if headings else _Heading(0, [], [])
    for heading in headings[1:]:
        shared = _stems(heading) & _stems(current)
        is_related = shared or (heading.has_time and current.has_time)
        # Some files begin with a small table that describes the logger.
        is_brief = heading.row - current.row <= _MOST_LINES and len(shared) < 2
        if not (changes or first_line) and (is_brief or (heading.has_time and not is_related)):
            current = heading
        elif is_related and heading.differs_from(current):
            changes.append(heading.row)
            current = heading
    return changes


def _stems(heading: _Heading) -> set[str]:
    """The names without their units."""
    stems = set()
    for name in filter(None, heading.names):
        words = re.split(r"[(\[,]", fold(name))[0].split()
        stems.add(" ".join(words[:-1] if len(words) > 1 and is_unit(words[-1]) else words))
    return stems


def _headings(sheet: Sheet) -> Iterator[_Heading]:
    """Above each run of data, the line that is most like its header, if any is."""
    above: list[int] = []
    for index, (_, cells) in enumerate(sheet.rows):
        if not any(cells):
            continue
        if not any(map(_PLAINLY_DATA.fullmatch, cells)) and not holds_data(cells):
            above.append(index)
        elif above:
            lines, above = above[-_MOST_LINES:], []
            scores = {row: _likeness(sheet.rows[row].cells, cells, sheet) for row in lines}
            row = max(reversed(lines), key=scores.__getitem__)
            if scores[row] and not _is_setting(sheet.rows[index : index + 50]):
                below = [sheet.rows[other].cells for other in lines if other > row]
                units = below[0] if below and any(map(is_unit, below[0])) else []
                yield _Heading(row, _trimmed(sheet.rows[row].cells), _trimmed(units))


def _likeness(names: list[str], data: list[str], sheet: Sheet) -> int:
    """How many names a line has, or 0 if it cannot head this row."""
    names = _trimmed(names)
    written = [name for name in names if name and not is_missing(name)]
    fits = len(_trimmed(data)) - 1 <= len(names) <= len(data) + 1 or sheet.separator == SPACES
    if not fits or len(written) < min(len(data), 2):
        return 0
    return len(written) + sum(not is_unit(name) for name in written)


def _is_setting(rows: list[Record]) -> bool:
    """Whether the first row is such as 'Serial,1234' or 'Max,25.3', whose word is its own."""
    word = rows[0].cells[0]
    return kind(word) == "text" and not any(cells[:1] == [word] for _, cells in rows[1:])


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell), default=0)]


def _joined(tables: list[Table], lines: list[int], request: Request) -> Table:
    columns: dict[tuple[str, int], int] = {}  # by name, and by count where names repeat
    names: list[str] = []
    places = []
    for table in tables:
        folded = list(map(fold, table.names))
        keys = [(name, folded[:index].count(name)) for index, name in enumerate(folded)]
        names += [name for key, name in zip(keys, table.names, strict=True) if key not in columns]
        places.append([columns.setdefault(key, len(columns)) for key in keys])
    if len(names) * sum(len(table.rows) for table in tables) > limits.MAX_CELLS:
        raise request.error(
            f"with all its headers, the file exceeds the limit of {limits.MAX_CELLS:,} cells. "
            "Split it."
        )
    rows, parts = [], []
    for table, line, place in zip(tables, lines, places, strict=True):
        units = dict(zip(place, table.units + [""] * len(place), strict=False))
        parts.append(Part(line, table.rows[-1].line, units))
        for row in table.rows:
            cells = dict(zip(place, row.cells, strict=False))
            rows.append(Record(row.line, [cells.get(column, "") for column in range(len(names))]))
    return replace(tables[0], names=names, parts=tuple(parts)).with_rows(rows)


def check_sections(table: Table, columns: Sequence[int], request: Request) -> None:
    """Stop where a column in use changes its name or unit, and warn where it is absent."""
    lines = [row.line for row in table.rows] if table.parts else []
    parts = [part for part in table.parts if part.holds_any(lines)]
    for column in columns if len(parts) > 1 else ():
        name = quote(table.name(column))
        having = [part for part in parts if column in part.units]
        if not having:
            continue
        for part in parts:
            line = max(part.line, having[0].line)
            new = [other for other in part.units if other not in having[0].units]
            others = [table.name(other) for other in new if table.kinds[other] != "text"]
            unit, usual = part.units.get(column), having[0].units[column]
            if unit and usual and unit != usual:
                fault = f"the unit of {name} changes from {quote(usual)} to {quote(unit)}"
            elif unit is None and others:
                fault = f"the header changes: one part has {name}, and another {listing(others)}"
            else:
                if unit is None:
                    request.warnings.append(
                        f"Line {line}: the header changes. Took {name} as missing where it is "
                        "not named."
                    )
                continue
            last = parts[-1]
            remedy = "Split the file there, or make the parts agree."
            if all(each in last.units for each in columns):
                remedy += f" To read the last part, set {request.setting('header_line', last.line)}"
            raise request.error(f"{fault}. {remedy}", line)
