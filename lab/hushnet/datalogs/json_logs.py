"""From JSON or JSON Lines to a table, with a column for each field, such as 'payload.temp'."""

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

from hushnet.datalogs import limits
from hushnet.datalogs.cells import kind, spread
from hushnet.datalogs.fields import NamedCells, table_of
from hushnet.datalogs.request import Request, quote
from hushnet.datalogs.table import Table
from hushnet.datalogs.time_columns import names_a_time

_OPENING = re.compile(r'\s*(\{\s*["}]|\[\s*([\[\]{]|("[^"\n]*"|[-\d.e+]+|null)\s*,))')
# The next bracket outside a string, or else a string that never ends, or the end of the text.
_BRACKET = re.compile(r'(?:[^"\[\]{}]++|"(?:[^"\\\n]++|\\.)*+")*+([\[\]{}"]|\Z)')
_REMARK = re.compile(r"^(//|#|```).*", re.MULTILINE)
_LONGEST_PART = 16  # a longer list holds records, and is not part of one


class _JsonObject(dict[str, Any]):
    line: int


def is_json(text: str) -> bool:
    start = _REMARK.sub("", text[:200_000])
    return bool(_OPENING.match(start)) or _has_object_lines(start)


def _has_object_lines(text: str) -> bool:
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    whole = sum(line.startswith('{"') and line.endswith("}") for line in spread(lines))
    return 2 * whole > len(spread(lines)) > 1


def read_json(text: str, request: Request) -> Table:
    text = _REMARK.sub("", text)
    is_document = re.match(r"\s*(\[\s*[\[{\n]|\{\s*\n|\{.*\[\s*\n)", text)
    by_line = not is_document and "\n" in text.strip()
    values = _parse_lines(text, request) if by_line else _parse_document(text, request)
    request.notes.append(f"Read the text as JSON{' Lines' if by_line else ''}.")
    found = (_records(value, {}, line, alone=len(values) == 1) for line, value in values)
    return table_of(chain.from_iterable(found), request)


def _parse_document(text: str, request: Request) -> list[tuple[int, Any]]:
    try:
        return _parse(text, 1, request)
    except json.JSONDecodeError as error:
        raise request.error(
            f"this is not valid JSON at character {error.colno:,} ({error.msg}). Correct it, or "
            "export it again if it is cut off.",
            error.lineno,
        ) from None


def _parse_lines(text: str, request: Request) -> list[tuple[int, Any]]:
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    values, damaged = [], {}
    for number, line in lines:
        try:
            values += _parse(line, number, request)
        except json.JSONDecodeError:
            damaged[number] = line
    if not values or len(damaged) > len(values):  # one value, over several lines
        return _parse_document(text, request)
    if lines[-1][0] in damaged:
        request.warnings.append(f"Dropped the last line (line {lines[-1][0]}), which is cut off.")
        del damaged[lines[-1][0]]
    if damaged:
        request.tolerate(
            list(damaged),
            len(lines),
            fault=f"{quote(next(iter(damaged.values())))} is not valid JSON",
            outcome="Dropped such lines",
            remedy="Correct or remove such lines.",
        )
    return values


def _parse(text: str, line: int, request: Request) -> list[tuple[int, Any]]:
    """The values in a text that starts on `line`. Numbers stay text, and so keep every digit."""
    object_lines = iter(_object_lines(text, line, request))

    def with_line(pairs: list[tuple[str, Any]]) -> _JsonObject:
        found = _JsonObject(pairs)
        found.line = next(object_lines, line)
        return found

    decoder = json.JSONDecoder(
        object_pairs_hook=with_line, parse_float=str, parse_int=str, parse_constant=str
    )
    values, position, more = [], 0, re.compile(r"[^\s,]")
    while start := more.search(text, position):
        value, position = decoder.raw_decode(text, start.start())
        values.append((line, value))
    return values


def _object_lines(text: str, line: int, request: Request) -> list[int]:
    """The line on which each object opens, in the order in which they close. Checks the depth."""
    opened: list[int] = []
    closed = []
    for match in _BRACKET.finditer(text):
        line += text.count("\n", *match.span())
        if match[1] in ("[", "{"):
            opened.append(line)
            if len(opened) > limits.MAX_NESTING:
                raise request.error(
                    f"the JSON is nested beyond the limit of {limits.MAX_NESTING} levels. "
                    "Export the records alone.",
                    line,
                )
        elif match[1] in ('"', "") or not opened:
            break
        elif match[1] == "}":
            closed.append(opened.pop())
        else:
            opened.pop()
    return closed


def _records(
    node: Any, shared: NamedCells, line: int, *, alone: bool
) -> Iterator[tuple[int, NamedCells]]:
    """The records within a value, each with the fields of what surrounds it."""
    if isinstance(node, dict):
        line = getattr(node, "line", line)
        yield from _object_records(_as_records(node), shared, line, alone=alone)
    elif not isinstance(node, list):
        yield line, shared | {"value": _cell(node)}
    elif alone or _holds_records(node):
        for item in node:
            if isinstance(item, dict) and "entity_id" in item:  # Home Assistant may give it once
                shared = shared | {"entity_id": _cell(item["entity_id"])}
            yield from _records(item, shared, line, alone=len(node) == 1)
    elif node:
        yield line, shared | {f"column {n}": _cell(item) for n, item in enumerate(node, 1)}


def _object_records(
    node: dict[str, Any], shared: NamedCells, line: int, *, alone: bool
) -> Iterator[tuple[int, NamedCells]]:
    leaves = dict(_leaves(node, "", into_lists=False))
    lists = {path: value for path, value in leaves.items() if isinstance(value, list)}
    fields = {path: _cell(value) for path, value in leaves.items() if path not in lists}
    tables = {path: items for path, items in lists.items() if _holds_records(items)}
    longest = max(map(len, lists.values()), default=0)
    if not longest or (not alone and longest <= _LONGEST_PART and _has_time(fields)):
        yield line, shared | _flat(node)
    elif tables:
        usual = _shape(max(tables.values(), key=len))
        tables = {
            path: items
            for path, items in tables.items()
            if len(items) > _LONGEST_PART or _shape(items) == usual
        }
        for path, items in tables.items():
            series = {"series": path} if len(tables) > 1 else {}
            yield from _records(items, shared | fields | series, line, alone=True)
    elif alone or any(names_a_time(path.rpartition(".")[2]) for path in lists):
        columns = {path: items for path, items in lists.items() if len(items) == longest}
        for row in zip(*columns.values(), strict=True):
            yield line, shared | fields | dict(zip(columns, map(_cell, row), strict=True))
    else:
        yield line, shared | _flat(node)


def _as_records(node: dict[str, Any]) -> dict[str, Any]:
    """The same, with its rows as a list of objects, where a service lays them out otherwise."""
    names, channel = node.get("columns"), node.get("channel")
    for key in ("values", "data"):  # InfluxDB 1.x, and pandas
        rows = node.get(key)
        if isinstance(names, list) and isinstance(rows, list) and _all_are(list, rows):
            records = [dict(zip(map(str, names), row, strict=False)) for row in rows]
            return {k: v for k, v in node.items() if not isinstance(v, list)} | {key: records}
    if isinstance(channel, dict) and isinstance(feeds := node.get("feeds"), list):  # ThingSpeak
        titles = {key: f"{key} ({name})" for key, name in channel.items() if key[:5] == "field"}
        return {"feeds": [_renamed(entry, titles) for entry in feeds]}
    parts = list(node.values())
    if not _all_are(dict, parts):
        return node
    keys = parts[0].keys()
    if len(keys) > max(len(parts), _LONGEST_PART) and all(part.keys() == keys for part in parts):
        return {"key": list(keys)} | {n: [part[k] for k in keys] for n, part in node.items()}
    if len(parts) > _LONGEST_PART:  # a record under each time or id
        return {"records": [{"key": key} | part for key, part in node.items()]}
    return node


def _renamed(entry: Any, titles: NamedCells) -> Any:
    if not isinstance(entry, _JsonObject):
        return entry
    renamed = _JsonObject((titles.get(key, key), value) for key, value in entry.items())
    renamed.line = entry.line
    return renamed


def _leaves(node: Any, path: str, *, into_lists: bool) -> Iterator[tuple[str, Any]]:
    if isinstance(node, dict):
        parts = list(node.items())
    elif isinstance(node, list) and into_lists:
        # Items that bear a name may come in any order.
        names = [_name_of(item) for item in node]
        is_named = all(names) and len(set(names)) == len(names)
        parts = list(zip(names if is_named else map(str, range(len(node))), node, strict=True))
    else:
        yield path, node
        return
    for key, part in parts:
        inner = f"{path}.{key}" if path else key
        yield from _leaves(part, inner[-limits.MAX_PATH :], into_lists=into_lists)


def _name_of(item: Any) -> str:
    keys = ("name", "n", "id", "type", "key") if isinstance(item, dict) else ()
    return next((item[key] for key in keys if isinstance(item.get(key), str)), "")


def _flat(node: dict[str, Any]) -> NamedCells:
    return {path: _cell(value) for path, value in _leaves(node, "", into_lists=True)}


def _has_time(fields: NamedCells) -> bool:
    return any(
        names_a_time(path.rpartition(".")[2]) or kind(cell) == "date"
        for path, cell in fields.items()
    )


def _shape(items: list[Any]) -> set[str]:
    return set(items[-1]) if isinstance(items[-1], dict) else set()


def _holds_records(items: list[Any]) -> bool:
    return any(isinstance(item, dict | list) for item in items)


def _all_are(wanted: type, items: list[Any]) -> bool:
    return bool(items) and all(isinstance(item, wanted) for item in items)


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return value.strip() if isinstance(value, str) else ""
