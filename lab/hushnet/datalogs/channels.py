"""A long table's series as channels: 'temp' for the rows with that label, or 'value@temp'."""

import re
from collections.abc import Sequence
from dataclasses import replace

from hushnet.datalogs.cells import fold
from hushnet.datalogs.mixing import label_rank, may_label
from hushnet.datalogs.request import Request, count, listing, quote
from hushnet.datalogs.rows import Record
from hushnet.datalogs.series import matching_labels
from hushnet.datalogs.table import Part, Table
from hushnet.datalogs.time_columns import names_a_time

_VALUE_NAME = re.compile(r"v|val(ue|eur|or)?|state|s|wert|y")


def with_series_as_columns(table: Table, wanted: Sequence[str], request: Request) -> Table:
    """A new column for each name that is a label, filled in that label's rows alone."""
    found = {name: s for name in wanted if (s := _find_series(table, name, request))}
    if not found:
        return table
    width = len(table.names)
    columns, sources = [], []
    for name, (source, labels, label) in found.items():
        pairs = zip(table.cells(source), table.cells(labels), strict=True)
        columns.append([cell if own == label else None for cell, own in pairs])
        sources.append(source)
        request.notes.append(
            f"Took {quote(name)} from {quote(table.name(source))}, in the "
            f"{count(len(table.rows) - columns[-1].count(None), 'row')} with {quote(label)} in "
            f"{quote(table.name(labels))}."
        )
    if len(set(found.values())) < len(found):
        raise request.error(f"{listing(list(found))} name the same series twice.")
    rows = [
        Record(line, [*cells[:width], *[""] * (width - len(cells)), *(new or "" for new in added)])
        for (line, cells), *added in zip(table.rows, *columns, strict=True)
        if added.count(None) < len(added)
    ]
    return replace(
        table,
        names=[*table.names, *found],
        parts=tuple(_with_units(part, dict(enumerate(sources, width))) for part in table.parts),
        sources=tuple(sources),
    ).with_rows(rows)


def _with_units(part: Part, sources: dict[int, int]) -> Part:
    units = {new: part.units[old] for new, old in sources.items() if old in part.units}
    return replace(part, units=part.units | units)


def _find_series(table: Table, name: str, request: Request) -> tuple[int, int, str] | None:
    """The column of readings, the column of labels and the label; None for a column's name."""
    if any(table.kinds[c] == "number" or table.name(c) == name for c in table.matches(name)):
        return None
    holders = [column for column in range(len(table.names)) if may_label(table, column)]
    holders.sort(key=lambda column: -label_rank(table, column))
    head, _, tail = name.partition("@")
    for source, wanted in [("", name), *[(head, tail)] * bool(head and tail)]:
        for column in holders:
            if not (source or table.kinds[column] == "text"):
                continue
            for label in matching_labels(dict.fromkeys(table.cells(column)), wanted) - {""}:
                if source:
                    return table.find(source, request), column, label
                return _readings(table, name, request), column, label
    if holders and label_rank(table, holders[0]) == 2 and not table.matches(name):
        series = [cell for cell in dict.fromkeys(table.cells(holders[0])) if cell]
        series.sort(key=lambda label: fold(name) not in fold(label))
        raise request.error(
            f"no column matches {quote(name)}, and no series has this whole name. The columns are "
            f"{listing([table.name(column) for column in range(len(table.names))])}, and "
            f"{quote(table.name(holders[0]))} holds {listing(series)}."
        )
    return None


def _value_columns(table: Table, columns: Sequence[int]) -> list[int]:
    """Those that are named as a long table names its readings."""
    return [column for column in columns if _VALUE_NAME.fullmatch(fold(table.own_name(column)))]


def _readings(table: Table, label: str, request: Request) -> int:
    columns = [c for c in range(len(table.names)) if not names_a_time(table.own_name(c))]
    numeric = [column for column in columns if table.kinds[column] == "number"]
    found = _value_columns(table, numeric) or _value_columns(table, columns) or numeric or columns
    if len(found) != 1:
        names = [f"{table.name(column)}@{label}" for column in found]
        raise request.error(
            f"{quote(label)} is a series, which may have readings in several columns. "
            f"Set {request.spell('column')} to one of {listing(names)}."
        )
    return found[0]
