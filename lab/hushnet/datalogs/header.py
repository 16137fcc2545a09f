"""Where a sheet's data begins, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from hushnet.datalogs import limits
from hushnet.datalogs.cells import DATA, Kind, fold, holds_data, is_missing, is_unit, kind, spread
from hushnet.datalogs.request import Request, count, quote, where
from hushnet.datalogs.rows import SEPARATORS, SPACES, Record, Sheet, split_line

_LONGEST_PREAMBLE = 1000
COUNTER_NAME = re.compile(
    r"[#kin]|(no|nr|id|idx|index|row|record|reading|sample|step|seq|count(er)?) ?(#|no|number)?\.?"
    r"|entry[ _]id|f[ _]?cnt"
)


@dataclass(frozen=True)
class Layout:
    names: list[str]  # empty for a column without one
    units: list[str]
    kinds: list[Kind]  # of the fields in a usual row
    start: int  # index of the first row of data


def find_layout(sheet: Sheet, wanted: Sequence[str], request: Request) -> Layout:
    rows = sheet.rows
    kinds = _column_kinds(sheet, request)
    header_line = request.options.header_line
    if header_line:
        header = next((index for index, row in enumerate(rows) if row.line == header_line), None)
        if header is None or not any(rows[header].cells):
            raise request.error(f"{request.spell('header_line')} names an empty line.", header_line)
    else:
        first = _first_data_row(rows, kinds)
        header = None if header_line == 0 else _best_header(sheet, first, kinds, wanted)
        if header is None:
            while first and _is_sample(rows[first - 1].cells, kinds):
                first -= 1
            while first and not any(rows[first].cells):  # the space below a title
                first += 1
            _note_skipped(rows[:first], "above the data", request)
            request.notes.append("Found no column names, so columns go by number, from 1.")
            return Layout([""] * len(kinds), [], kinds, first)
    start = header + 1
    limit = min(len(rows), header + 5)
    for index in range(start, limit):
        if holds_data(rows[index].cells):
            break
        if _is_units_row(rows, index, kinds):
            start = index + 1
    _note_skipped(rows[:header], "above the column names", request)
    _note_skipped(rows[header + 1 : start], "of units below the column names", request)
    names = _align(rows[header], sheet, kinds, rows[start:], request)
    if len(names) == 1 and header and any(rows[header - 1].cells) and not (wanted or header_line):
        request.warnings.append(
            f"Took {quote(names[0])} on line {rows[header].line} as the column's name, not as a "
            f"damaged sample ({request.spell('header_line')})."
        )
    units = rows[header + 1].cells if start > header + 1 else []
    return Layout(names, units, kinds, start)


def _note_skipped(rows: list[Record], place: str, request: Request) -> None:
    if written := [row for row in rows if any(row.cells)]:
        text = " ".join(filter(None, written[0].cells))
        lines = where([row.line for row in written])
        starts = (re.split(r"[,;|\t]", row.cells[0])[0] for row in written)
        are_samples = sum(kind(start) == "date" for start in starts) > 4
        is_asked = request.options.header_line
        messages = request.warnings if are_samples and not is_asked else request.notes
        messages.append(f"Skipped text {place} ({lines}): {quote(text)}.")


def _column_kinds(sheet: Sheet, request: Request) -> list[Kind]:
    """What each field usually holds, judged by the later rows, where no title is."""
    written = [row.cells for row in sheet.rows if any(row.cells)]
    if max(map(len, written), default=0) > limits.MAX_COLUMNS:
        raise request.error(f"the file exceeds the limit of {limits.MAX_COLUMNS:,} columns.")
    for part in (written[len(written) // 2 :], written):
        if sample := [cells for cells in spread(part) if holds_data(cells)]:
            break
    else:
        raise request.error(
            f"found no rows of numbers. If there are some, set {request.spell('separator')} "
            f"or {request.spell('encoding')}."
        )
    widths = Counter(map(len, sample))
    width = max(widths, key=lambda n: (widths[n] if sheet.separator else 0, n))
    return usual_kinds(sample, width)


def usual_kinds(sample: Sequence[list[str]], width: int) -> list[Kind]:
    kinds: list[Kind] = []
    for column in range(width):
        found = Counter(kind(cells[column]) for cells in sample if column < len(cells))
        del found["missing"]
        kinds.append(max(found, key=lambda k: (found[k], k != "text"), default="missing"))
    return kinds


def _first_data_row(rows: list[Record], kinds: list[Kind]) -> int:
    for index, (_, cells) in enumerate(rows[:_LONGEST_PREAMBLE]):
        pairs = [(kind(cell), usual) for cell, usual in zip(cells, kinds, strict=False)]
        found = [
            actual == usual for actual, usual in pairs if usual in DATA and actual != "missing"
        ]
        if found and all(found) and 2 * len(cells) > len(kinds) and not cells[0].startswith("#"):
            return index
    return next(index for index, row in enumerate(rows) if holds_data(row.cells))


def _is_sample(cells: list[str], kinds: list[Kind]) -> bool:
    """Whether a row is data, though perhaps with missing or damaged values."""
    if not cells or cells[0].startswith("# "):
        return False
    if all(map(is_missing, cells)):
        return len(cells) == len(kinds)
    if len(cells) == len(kinds) == 1 and re.fullmatch(r"\W*\d[\W\d]*", cells[0]):
        return True
    first = next((index for index, usual in enumerate(kinds) if usual in DATA), 0)
    times = [index for index, usual in enumerate(kinds) if usual in ("date", "clock")]
    return any(kind(cells[i]) == kinds[i] for i in times or [first] if i < len(cells))


def _is_units_row(rows: list[Record], index: int, kinds: list[Kind]) -> bool:
    written = [cell for cell in rows[index].cells if cell]
    if set(written) == {"-"}:  # a dash means 'no unit', unless the data uses it too
        return not any("-" in row.cells for row in rows[index + 1 :])
    if all(map(is_missing, written)):
        return False
    return len(kinds) > 1 or all(map(is_unit, written))


def _best_header(sheet: Sheet, first: int, kinds: list[Kind], wanted: Sequence[str]) -> int | None:
    """Of the last lines above the data, the one most like a row of names."""
    used = sum(usual != "missing" for usual in kinds)
    parts = [fold(name) for name in wanted if not name.isdecimal()]
    above = [
        index
        for index, (_, cells) in enumerate(sheet.rows[:first])
        if any(cells) and not _is_sample(cells, kinds)
    ]
    ranked = []
    for index in above[-5:]:
        names = _split_names(sheet.rows[index].cells, sheet.separator, len(kinds))
        written = [name for name in names if name]
        if len(written) + (not names[0]) < max(used - 1, min(used, 2)):
            continue
        matches = sum(any(part in fold(name) for name in written) for part in parts)
        wordy = sum(_is_wordy(name) for name in written)
        fits = abs(len(names) - len(kinds)) <= 1
        ranked.append(
            (matches > 0 or 2 * wordy >= len(written), fits, matches, min(wordy, used), index)
        )
    return max(ranked)[-1] if ranked else None


def _is_wordy(name: str) -> bool:
    return kind(name) == "text" and not is_unit(name) and not re.search(r" -?\d+[.,]\d+$", name)


def _split_names(cells: list[str], separator: str | None, width: int) -> list[str]:
    """A header's names, even where it is split otherwise than the rows."""
    if separator == SPACES:
        words = cells[1:] if cells[0] == "#" and len(cells) > width else cells
        if len(words) <= width:
            return words
        names = words[:1]
        for word in words[1:]:
            if is_unit(word) and not word.isalpha():
                names[-1] += f" {word}"
            else:
                names.append(word)
        return names if len(names) == width else words
    if len(cells) == 1 < width and ": " not in cells[0]:
        for other in SEPARATORS:
            names = split_line(cells[0], other)
            if other == SPACES:
                names = _split_names(names, SPACES, width)
            if len(names) == width:
                return names
    return cells


def _align(
    header: Record, sheet: Sheet, kinds: list[Kind], body: list[Record], request: Request
) -> list[str]:
    """One name for each field, or an error: a name over the wrong field is a silent misread."""
    names = _split_names(header.cells, sheet.separator, len(kinds))
    if sheet.separator == SPACES:
        names = _aligned_names(sheet.text.split("\n", header.line)[header.line - 1], names, kinds)
    names = [" ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", name).split()) for name in names]
    names[0] = re.sub(r"^#\s*(?=\w)", "", names[0])
    sample = [cells for _, cells in spread(body) if len(cells) == len(kinds) and holds_data(cells)]
    filled = max((i + 1 for cells in sample for i, cell in enumerate(cells) if cell), default=0)
    one_short = len(names) == len(kinds) - 1
    while len(names) > 1 and not names[-1] and (one_short or len(names) > filled):
        names.pop()
    dates_shifted = kinds[:2] == ["number", "date"] and fold(names[0]).startswith(("date", "time"))
    if sheet.separator and (len(names) == filled - 1 or (one_short and dates_shifted)):
        pairs = list(pairwise(kinds))
        if sheet.separator == SPACES and ("date", "clock") in pairs:
            names.insert(pairs.index(("date", "clock")) + 1, "")
        elif _has_row_names(names[0], kinds, sample):
            request.notes.append("Took the first field, which has no name, as row numbers.")
            names.insert(0, "")
    if sheet.separator is None or filled <= len(names) <= len(kinds):
        return names + [""] * (len(kinds) - len(names))
    mismatch = f"{count(len(names), 'column name')} stand over rows of {count(len(kinds), 'field')}"
    if len(names) < filled or sheet.separator == SPACES:
        raise request.error(
            f"{mismatch}. Set {request.spell('separator')} if the columns are split wrongly, or "
            f"set {request.spell('header_line')} to 0 and choose columns by number.",
            header.line,
        )
    request.warnings.append(f"Line {header.line}: {mismatch}. Matched them from the left.")
    return names


def _aligned_names(line: str, words: list[str], kinds: list[Kind]) -> list[str]:
    """In aligned columns, one space may lie within a name and two between names."""
    names = re.split(r"\s{2,}|\t", line.strip())
    if len(words) != len(kinds):
        stamped = ("date", "clock") in pairwise(kinds)
        return names if len(kinds) - stamped <= len(names) <= len(kinds) else words
    if "clock" in kinds and len(names) == len(kinds) - 1:
        over_clock = fold(words[kinds.index("clock")])
        return words if re.search(r"time|zeit|hour|hora|heure|hh|utc|clock", over_clock) else names
    return words


def _has_row_names(first_name: str, kinds: list[Kind], sample: list[list[str]]) -> bool:
    """R writes row numbers with no name above them."""
    name = fold(first_name)
    if kinds[1] == "number" and (COUNTER_NAME.fullmatch(name) or re.match(r"t$|time", name)):
        return False
    labels = [cells[0] for cells in sample if kind(cells[0]) == "number"]
    return 0 < len(labels) == len({label for label in labels if re.fullmatch(r"\d+(\.0)?", label)})
