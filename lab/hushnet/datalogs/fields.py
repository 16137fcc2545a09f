"""From records of named fields to a table, for formats that have no header."""

from collections.abc import Iterable

from hushnet.datalogs import limits
from hushnet.datalogs.request import Request, printable
from hushnet.datalogs.rows import Record
from hushnet.datalogs.table import Table

NamedCells = dict[str, str]


def table_of(records: Iterable[tuple[int, NamedCells]], request: Request) -> Table:
    """A row for each line's record, and a column for each field that any of them has."""
    columns: NamedCells = {}
    rows: list[Record] = []
    for line, fields in records:
        columns |= fields
        rows.append(Record(line, [fields.get(name, "") for name in columns]))
        height, width = len(rows), len(columns)
        too_many = height > limits.MAX_ROWS or width > limits.MAX_COLUMNS
        if too_many or height * width > limits.MAX_CELLS:
            raise request.error(
                f"the file exceeds the limit of {limits.MAX_ROWS:,} records, "
                f"{limits.MAX_COLUMNS:,} fields or {limits.MAX_CELLS:,} cells. Split it, or "
                "export fewer fields."
            )
    if not columns:
        raise request.error("the file holds no records. Export a time span that has readings.")
    return Table(list(map(printable, columns)), [], [], [], None, nested=True).with_rows(rows)
