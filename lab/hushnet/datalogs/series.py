"""Picking one series from a table that holds several."""

from collections.abc import Collection

from hushnet.datalogs.cells import number
from hushnet.datalogs.options import ANY_VALUE
from hushnet.datalogs.request import Request, listing, printable, quote
from hushnet.datalogs.table import Table


def select_rows(table: Table, request: Request) -> Table:
    """The rows that meet every condition of `where`."""
    for name, wanted in request.options.where.items():
        column = table.find(name, request)
        if wanted == ANY_VALUE:
            continue
        cells = table.cells(column)
        labels = dict.fromkeys(cells)
        if not (matching := _matching(labels, wanted)):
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


def _matching(labels: Collection[str], wanted: str) -> set[str]:
    """The label as written, or else in another letter case, or else as the same number."""
    if wanted in labels:
        return {wanted}
    value = number(wanted, ".")
    found = [label for label in labels if printable(label).casefold() == wanted.casefold()] or [
        label for label in labels if value is not None and number(label, ".") == value
    ]
    return set(found) if len(found) == 1 else set()  # '1.1' and '1.10' may be two sensors
