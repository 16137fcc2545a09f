"""From a text to rows of cells, by finding what separates them."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

from hushnet.datalogs.cells import DATA, holds_data, is_unit, kind, spread
from hushnet.datalogs.request import Request, quote

SPACES = " "
ONE_COLUMN = "\0"  # never in decoded text
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", SPACES: "spaces"}
_SPELLED = {"tab": "\t", "\\t": "\t", "space": SPACES}
_ANNOTATIONS = ("#group", "#datatype", "#default")


class Record(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Sheet:
    rows: list[Record]
    separator: str | None  # None in a workbook
    text: str = ""
    is_last: bool = True  # of the file's parts

    @property
    def open_ended(self) -> bool:
        return self.is_last and not self.text.endswith("\n")


def split_rows(text: str, request: Request) -> Sheet:
    separator = request.options.separator
    if hint := re.match(r'"?sep=(.)"?[,;\t]*\n', text):
        separator, text = separator or hint[1], text[hint.end() - 1 :]
    separator = _SPELLED.get(separator, separator) if separator else _find_separator(text, request)
    if separator != ONE_COLUMN:
        request.notes.append(f"Split the columns at {SEPARATORS.get(separator, repr(separator))}.")
    return Sheet(_split_text(text, separator, request), separator, text)


def without_annotations(sheet: Sheet) -> Sheet:
    """InfluxDB describes each table in rows above it, and leaves out cells that have a default."""
    if not any(cells and cells[0] in _ANNOTATIONS for _, cells in sheet.rows[:20]):
        return sheet
    rows = []
    defaults: dict[int, str] = {}
    for line, cells in sheet.rows:
        if cells and cells[0] in _ANNOTATIONS:
            defaults = dict(enumerate(cells[1:], 1)) if cells[0] == "#default" else defaults
        elif any(cells):
            rows.append(Record(line, [cell or defaults.get(n, "") for n, cell in enumerate(cells)]))
    return replace(sheet, rows=rows)


def split_line(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        if '"' not in line:
            return line.split()
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def _split_text(text: str, separator: str, request: Request) -> list[Record]:
    if separator == SPACES:
        lines = enumerate(text.removesuffix("\n").split("\n"), 1)
        return [Record(number, split_line(line, SPACES)) for number, line in lines]
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows: list[Record] = []
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and _swallows_rows(cells, separator):
                raise request.error("a quotation mark is never closed. Close or remove it.", line)
            rows.append(Record(line, [cell.strip() for cell in cells]))
            line = reader.line_num + 1
    except csv.Error:
        raise request.error(
            f"a cell is too long. Close its quotation mark, or set {request.spell('separator')}.",
            line,
        ) from None
    return rows


def _swallows_rows(cells: list[str], separator: str) -> bool:
    inner_lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(holds_data(split_line(line, separator)) for line in inner_lines)


def _find_separator(text: str, request: Request) -> str:
    """The separator that leaves the most text in cells that are numbers or times."""
    if annotated := re.match(rf'"?(?:{"|".join(_ANNOTATIONS)})"?([,;|\t])', text):
        return annotated[1]
    lines = [line for line in text.split("\n") if line.strip()]
    sample = [line[:2000] for line in spread(lines[len(lines) // 2 :], 30)]

    def misfit(separator: str) -> int:
        cells = (cell for line in sample for cell in split_line(line, separator))
        return sum(sum(map(str.isalnum, cell)) for cell in cells if kind(cell) == "text")

    def is_regular(separator: str) -> bool:
        """Whether it gives rows of one width, below names of that width if spaces fit too."""
        rows = [split_line(line, separator) for line in sample]
        width = len(rows[len(rows) // 2])
        top = (split_line(line, separator) for line in lines[:50])
        named = any(len(cells) == width and not holds_data(cells) for cells in top)
        even = sum(len(cells) == width and holds_data(cells) for cells in rows) > 0.8 * len(rows)
        return width > 1 and (named or (even and misfit(SPACES) > 0))

    present = [mark for mark in SEPARATORS if any(mark in line for line in sample)]
    best = min([*present, ONE_COLUMN], key=misfit)
    if best == SPACES:  # spaces also part the words of a text cell, as in 'Room 101,2'
        best = min(filter(is_regular, present[:-1]), key=misfit, default=SPACES)
    if best in (",", SPACES) and misfit(ONE_COLUMN) == misfit(best):
        numbers = [line.strip() for line in sample if kind(line.strip()) in DATA]
        if not numbers or _is_one_column(lines, numbers, best, request):
            return ONE_COLUMN
    return best


def _is_one_column(lines: list[str], sample: Sequence[str], mark: str, request: Request) -> bool:
    """Whether lines such as '21,5' or '1 013' are one number each, or two."""
    if request.options.decimal and mark == ",":
        return request.options.decimal == ","
    if not any(mark in line for line in sample):
        return True
    first = next(index for index, line in enumerate(lines) if holds_data(split_line(line, mark)))
    if first:
        names = split_line(lines[first - 1], mark)
        return len(names) == 1 or (is_unit(names[1]) and not names[1].isalpha())
    leading = [line.split(mark)[0].strip() for line in lines[:20]]
    if all(map(str.isdecimal, leading)) and all(
        int(before) + 1 == int(after) for before, after in pairwise(leading)
    ):
        return False
    if mark == SPACES:
        return False
    raise request.error(
        f"{quote(sample[0])} may be one number or two. Set {request.spell('decimal')} to ',' "
        f"for one, or {request.spell('separator')} to ',' for two."
    )
