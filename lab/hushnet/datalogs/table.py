"""The rows of data in a sheet, without comments, footers and damage; and their columns."""

import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from hushnet.datalogs.cells import Kind, fold, holds_data, is_missing, kind, spread
from hushnet.datalogs.header import Layout, find_layout, usual_kinds
from hushnet.datalogs.limits import MAX_DAMAGED_SHARE
from hushnet.datalogs.request import Request, count, listing, quote, where
from hushnet.datalogs.rows import SEPARATORS, SPACES, Record, Sheet, split_line

_SUMMARY = re.compile(
    r"((grand )?totals?|sum|summe|mean|average|avg|median|min(imum)?|max(imum)?|count|std\w*):?",
    re.IGNORECASE,
)
_UNWRITTEN = ("", "null", "undefined")  # as dashboards fill the rows of other series
_EVIDENCE_ROWS = 20


@dataclass(frozen=True)
class Part:
    """The rows below one of a file's several headers."""

    line: int
    last_line: int
    units: dict[int, str]  # of each column that it has

    def holds_any(self, lines: list[int]) -> bool:
        return bisect_left(lines, self.line) < bisect_left(lines, self.last_line + 1)


@dataclass(frozen=True)
class Table:
    names: list[str]
    units: list[str]
    kinds: list[Kind]
    rows: list[Record]
    separator: str | None  # None where the file itself says what is a number
    nested: bool = False  # the names are paths, such as 'payload.temperature'
    parts: tuple[Part, ...] = ()  # if the header changes
    sources: tuple[int, ...] = ()  # of the last columns, where they are a long table's series

    def cells(self, column: int) -> list[str]:
        return [cells[column] if column < len(cells) else "" for _, cells in self.rows]

    def written(self, columns: Sequence[int]) -> NDArray[np.bool_]:
        """Rows by columns: the cells that are not empty."""
        cells = [[cell not in _UNWRITTEN for cell in self.cells(column)] for column in columns]
        return np.array(cells, dtype=bool).reshape(len(columns), len(self.rows)).T

    def name(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"

    def own_name(self, column: int) -> str:
        """A column's name without the path to it."""
        return self.names[column].rpartition(".")[2] if self.nested else self.names[column]

    def with_rows(self, rows: list[Record]) -> "Table":
        """Some of the rows, whose columns may hold other things than the rest."""
        kinds = usual_kinds([cells for _, cells in spread(rows)], len(self.names))
        return replace(self, rows=rows, kinds=kinds)

    def matches(self, wanted: str) -> list[int]:
        """Columns by their name, their number from 1, a nested field's own name, or a part."""
        part = fold(wanted)
        names = [self.name(column) for column in range(len(self.names))]
        folded = [fold(name) for name in names]
        return (
            [column for column, name in enumerate(names) if name == wanted]
            or [column for column, name in enumerate(folded) if name == part]
            or [column for column in range(len(names)) if str(column + 1) == part]
            or [c for c, name in enumerate(folded) if self.nested and name.endswith(f".{part}")]
            or [c for c, name in enumerate(folded) if part and part in name and self.names[c]]
        )

    def find(self, wanted: str, request: Request) -> int:
        found = self.matches(wanted)
        names = [self.name(column) for column in range(len(self.names))]
        if self.nested and len(found) > 1:  # as where a field's unit is listed under its name
            found = [column for column in found if self.kinds[column] != "text"] or found
        if len(found) == 1:
            return found[0]
        if found:
            matches = ", ".join(f"{quote(names[i])} (number {i + 1})" for i in found[:20])
            changes = [part.line for part in self.parts if found[0] not in part.units]
            remedy = "Give more of the name, or the number."
            if changes and self.parts[0].line not in changes:
                remedy = (
                    "The header changes here. Split the file, or make the parts agree. To read "
                    f"the last part, set {request.setting('header_line', self.parts[-1].line)}"
                )
            raise request.error(f"{quote(wanted)} matches {matches}. {remedy}", *changes[:1])
        raise request.error(
            f"no column matches {quote(wanted)}. The columns are {listing(names)}. If these are "
            f"not the file's names, set {request.spell('header_line')}, "
            f"{request.spell('separator')} or {request.spell('encoding')}."
        )


def build_table(sheet: Sheet, wanted: Sequence[str], request: Request) -> Table:
    layout = find_layout(sheet, wanted, request)
    _check_one_separator(sheet, layout.names, request)
    rows = _without_footer(sheet.rows[layout.start :], request)
    rows = _without_text(rows, sheet, layout, request)
    if sheet.separator is not None and rows:
        ends_open = sheet.open_ended and rows[-1] is sheet.rows[-1]
        rows = _without_cut(rows, len(layout.kinds), ends_open, request)
        rows = _even_out(rows, sheet.separator, layout, request)
    if not rows:
        raise request.error("found no rows of data below the column names.")
    kinds = layout.kinds + ["missing"] * (len(layout.names) - len(layout.kinds))
    return Table(layout.names, layout.units, kinds, rows, sheet.separator)


def _check_one_separator(sheet: Sheet, names: list[str], request: Request) -> None:
    """Stop at a header with another separator, whose rows would be skipped as text."""
    known = set(map(fold, names)) - {""}
    for (line, cells), (_, below) in pairwise(sheet.rows if len(known) > 1 else ()):
        if len(cells) != 1 or line < (request.options.header_line or 0):
            continue
        for mark in SEPARATORS.keys() - {sheet.separator, SPACES}:
            others = split_line(cells[0], mark)
            if len(known.intersection(map(fold, others))) > 1:
                data = split_line(",".join(below), mark)
                if len(data) == len(others) and holds_data(data):
                    raise request.error(
                        f"this header is split by {SEPARATORS[mark]}, and another is not. Split "
                        "the file, or make the parts agree.",
                        line,
                    )


def _without_footer(rows: list[Record], request: Request) -> list[Record]:
    usual = {cell for row in spread(rows[: len(rows) // 2]) for cell in row.cells}
    last = Counter(cell for row in rows[-_EVIDENCE_ROWS:] for cell in set(row.cells))
    usual |= {cell for cell, times in last.items() if times > 3}  # a series named 'max'
    end = len(rows)
    while end:
        cells = rows[end - 1].cells
        is_summary = any(_SUMMARY.fullmatch(cell) and cell not in usual for cell in cells)
        is_sample = holds_data(cells) or all(map(is_missing, cells))
        # A quoted empty cell is how a one-column file writes a missing last value.
        if (any(cells) or cells == [""]) and is_sample and not is_summary:
            break
        end -= 1
    if footer := [row for row in rows[end:] if any(row.cells)]:
        text = quote(" ".join(filter(None, footer[0].cells)))
        lines = where([row.line for row in footer])
        request.warnings.append(f"Skipped what follows the data ({lines}): {text}.")
    elif empty := [row.line for row in rows[end:] if len(row.cells) > 1]:
        request.notes.append(f"Skipped empty rows below the data ({where(empty)}).")
    return rows[:end]


def _without_text(
    rows: list[Record], sheet: Sheet, layout: Layout, request: Request
) -> list[Record]:
    """Drop blank lines, comments and repeated headers. In one column a blank is a sample."""
    width = len(layout.kinds)
    one_column = len(layout.names) == 1
    preamble = {
        tuple(cells) for _, cells in sheet.rows[: layout.start] if not all(map(is_missing, cells))
    }
    kept, blank, text = [], [], []
    for row in rows:
        cells = row.cells
        if len(cells) <= 1 and not any(cells):
            if one_column or sheet.separator is None:
                kept.append(row)
            else:
                blank.append(row.line)
        elif (
            tuple(cells) in preamble
            or (cells[0].startswith(("# ", "//")) and not is_missing(cells[0]))
            or (len(cells) != width and not holds_data(cells) and not all(map(is_missing, cells)))
        ):
            text.append(row.line)
        else:
            kept.append(row)
    if blank:
        request.notes.append(f"Skipped blank lines ({where(blank)}).")
    if text:
        request.notes.append(f"Skipped comments or repeated headers ({where(text)}).")
    return kept


def _without_cut(rows: list[Record], width: int, ends_open: bool, request: Request) -> list[Record]:
    """Drop a last row that was being written when the file was copied."""
    line, last = rows[-1]
    before = [cells for _, cells in rows[-_EVIDENCE_ROWS - 1 : -1] if any(cells)]
    if not before or not any(last):
        return rows
    usual = kind(before[-1][-1])
    shortest = all(len(last[-1]) < len(cells[-1]) for cells in before)
    garbled = usual in ("date", "clock") or (usual, kind(last[-1])) == ("number", "text")
    if (ends_open and shortest and garbled) or len(last) < min(width, *map(len, before)):
        request.warnings.append(f"Dropped the last row (line {line}), which is cut off.")
        return rows[:-1]
    if ends_open and len(last[-1]) < len(before[-1][-1]):
        doubt = f"The last cell, {quote(last[-1])} on line {line}, is short and has no line end"
        if 2 * len(before) > _EVIDENCE_ROWS and shortest:
            request.warnings.append(f"{doubt}. Took it as cut off, and so as missing.")
            return [*rows[:-1], Record(line, [*last[:-1], ""])]
        request.warnings.append(f"{doubt}. Kept it, but it may be cut off.")
    return rows


def _without_cut_cell(rows: list[Record], index: int, width: int) -> Record:
    """A row that ends early may end within a cell, which is then shorter than those around it."""
    line, cells = row = rows[index]
    if not 0 < len(cells) < width:
        return row
    near = rows[max(index - 2, 0) : index + 3]
    lengths = [len(other[len(cells) - 1]) for _, other in near if len(other) == width]
    return Record(line, cells[:-1]) if len(cells[-1]) < max(lengths, default=0) else row


def _even_out(rows: list[Record], separator: str, layout: Layout, request: Request) -> list[Record]:
    """Empty the rows whose fields cannot be matched to the columns."""
    usual, most = len(layout.kinds), len(layout.names)
    uneven = [row for row in rows if len(row.cells) != usual and any(row.cells)]
    short = [row.line for row in uneven if len(row.cells) < usual]
    damaged = [row for row in uneven if any(row.cells[most:]) or separator == SPACES]
    if short and separator != SPACES:
        request.warnings.append(
            f"Some rows have fewer than {usual} fields ({where(short)}). "
            "Took their last columns as empty."
        )
        if len(short) <= max(MAX_DAMAGED_SHARE * len(rows), 1):
            rows = [_without_cut_cell(rows, index, usual) for index in range(len(rows))]
    longer = [row.line for row in uneven if any(row.cells[usual:most])]
    if longer and separator != SPACES:
        request.warnings.append(
            f"Most rows have {usual} fields, but some have more ({where(longer)}, last line "
            f"{longer[-1]}). Check that the others lack only their last columns."
        )
    if not damaged:
        return rows
    request.tolerate(
        [row.line for row in damaged],
        len(rows),
        fault=f"the row has {count(len(damaged[0].cells), 'field')} where others have {usual}",
        outcome="Took such rows as missing",
        remedy=f"Correct the row, or set {request.spell('separator')}.",
    )
    lines = {row.line for row in damaged}
    return [Record(row.line, ["-"] * most) if row.line in lines else row for row in rows]
