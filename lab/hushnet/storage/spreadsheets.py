"""CSV files that are safe to open in a spreadsheet."""

import csv
import io
import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from hushnet.storage.atomic import write_atomically

_STARTS_A_FORMULA = ("=", "+", "-", "@")


def write_table(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    write_atomically(path, to_csv(rows))


def to_csv(rows: Sequence[Mapping[str, object]]) -> bytes:
    """The columns are the rows' keys, in the order in which they first appear."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(map(_cell, columns))
    table.writerows([_cell(row.get(name)) for name in columns] for row in rows)
    return text.getvalue().encode(errors="replace")


def _cell(value: object) -> object:
    if isinstance(value, str):
        text = " ".join(value.splitlines())
        return "'" + text if text.lstrip().startswith(_STARTS_A_FORMULA) else text
    return json.dumps(value, default=str) if isinstance(value, bool | list | dict) else value
