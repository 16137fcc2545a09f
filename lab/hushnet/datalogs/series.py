"""Picking one series from a table that holds several."""

import re
from collections.abc import Collection
from dataclasses import replace

from hushnet.datalogs.cells import number
from hushnet.datalogs.options import ANY_VALUE
from hushnet.datalogs.request import Request, listing, printable, quote
from hushnet.datalogs.table import Table
from hushnet.datalogs.values import read_numbers

_RANGE = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)?\.\.(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)?")


def select_rows(table: Table, request: Request) -> Table:
    """The rows that meet every condition of `where`."""
    for name, wanted in request.options.where.items():
        column = table.find(name, request)
        if wanted == ANY_VALUE:
            continue
        cells = table.cells(column)
        labels = dict.fromkeys(cells)
        matching = matching_labels(labels, wanted) or _in_range(table, column, wanted, request)
        if not matching:
            example = request.options.where | {name: next(iter(labels))}
            raise request.error(
                f"no row has {quote(wanted)} in {quote(table.name(column))}. "
                f"It holds {listing(list(labels))}. For example, set "
                f"{request.setting('where', example)}"
            )
        rows = [row for row, cell in zip(table.rows, cells, strict=True) if cell in matching]
        request.notes.append(
            f"Kept the {len(rows):,} of {len(cells):,} rows with {quote(wanted)} in "
            f"{quote(table.name(column))}."
        )
        table = table.with_rows(rows)
    return table


def _in_range(table: Table, column: int, wanted: str, request: Request) -> set[str]:
    """The cells whose numbers lie within 'LOW..HIGH', of which either may be left out."""
    if not (bounds := _RANGE.fullmatch(wanted)):
        return set()
    low, high = float(bounds[1] or "-inf"), float(bounds[2] or "inf")
    numbers = read_numbers(table, column, replace(request, notes=[], warnings=[]))
    return {cell for cell, n in zip(table.cells(column), numbers, strict=True) if low <= n <= high}


def matching_labels(labels: Collection[str], wanted: str) -> set[str]:
    """The label as written, or else in another letter case, or else as the same number."""
    if wanted in labels:
        return {wanted}
    value = number(wanted, ".")
    found = [label for label in labels if printable(label).casefold() == wanted.casefold()] or [
        label for label in labels if value is not None and number(label, ".") == value
    ]
    return set(found) if len(found) == 1 else set()  # '1.1' and '1.10' may be two sensors
