"""From JSON or JSON Lines to a table, with a column for each field, such as 'payload.temp'."""

import contextlib
import json
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain
from types import UnionType
from typing import Any

from hushnet.datalogs import limits
from hushnet.datalogs.cells import kind, spread
from hushnet.datalogs.fields import NamedCells, table_of
from hushnet.datalogs.request import Request, quote
from hushnet.datalogs.senml import resolve_pack
from hushnet.datalogs.table import Table
from hushnet.datalogs.time_columns import names_a_time

_ITEM = r'("[^"\n]*"|[-\d.e+]+|null)\s*,'
_OPENING = re.compile(rf'\s*(\{{\s*["}}]|\[\s*([\[\]{{]|{_ITEM}))')
_JSON_LINE = re.compile(rf'[\[\]{{}}]|"\s*:|^,|^({_ITEM}\s*)++$')
# The next bracket outside a string, or else a string that never ends, or the end of the text.
_BRACKET = re.compile(r'(?:[^"\[\]{}]++|"(?:[^"\\\n]++|\\.)*+")*+([\[\]{}"]|\Z)')
_REMARK = re.compile(r"^(//|#|```).*", re.MULTILINE)
_BATCH_NAME = re.compile(r"samples|readings|measurements|records|values|data|batch|history|points")
_LONGEST_PART = 16  # a longer list holds records, and is not part of one


class _JsonObject(dict[str, Any]):
    __slots__ = ("line",)
    line: int


class _UnevenListsError(Exception):
    """With the line, the list of times, and a longer list."""


def is_json(text: str) -> bool:
    start = _REMARK.sub("", text[:200_000])
    lines = spread([line.strip() for line in start.split("\n") if line.strip()])
    if _OPENING.match(start):  # a table may have its logger's settings above it
        return 2 * sum(bool(_JSON_LINE.search(line)) for line in lines) >= len(lines)
    whole = sum(line.startswith('{"') and line.endswith("}") for line in lines)
    return 2 * whole > len(lines) > 1


def read_json(text: str, request: Request) -> Table:
    text = _REMARK.sub("", text)
    # Counted before parsing, as a few bytes of text become a hundred in memory.
    if text.count("{") + text.count("[") > limits.MAX_OBJECTS or text.count(",") > limits.MAX_CELLS:
        raise request.error(
            f"the JSON exceeds the limit of {limits.MAX_OBJECTS:,} objects and lists, or "
            f"{limits.MAX_CELLS:,} values. Split it, or export fewer fields."
        )
    is_document = re.match(r"\s*(\[\s*[\[{\n]|\{\s*\n|\{.*\[\s*\n)", text)
    by_line = not is_document and "\n" in text.strip()
    values = _parse_lines(text, request) if by_line else _parse_document(text, request)
    request.notes.append(f"Read the text as JSON{' Lines' if by_line else ''}.")
    found = (_records(value, {}, line, alone=len(values) == 1) for line, value in values)
    try:
        return table_of(chain.from_iterable(found), request)
    except _UnevenListsError as error:
        line, times, other = error.args
        raise request.error(
            f"the list {quote(times)} is shorter than {quote(other)}, so the readings cannot be "
            "matched to their times. Give them one length.",
            line,
        ) from None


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
        resolve_pack(node)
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
    batches = [items for path, items in tables.items() if _is_batch(path, items)]
    if len(shared) + len(fields) > limits.MAX_COLUMNS:
        yield line, shared | fields  # too wide to be read, so not worth copying into each record
    elif len(batches) == 1 and not alone:
        yield from _records(batches[0], shared | _untimed(fields), line, alone=True)
    elif not longest or (not alone and longest <= _LONGEST_PART and _has_time(fields)):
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
        times = [path for path in lists if names_a_time(path.rpartition(".")[2])]
        if times and not columns.keys() & times:
            raise _UnevenListsError(line, times[0], next(iter(columns)))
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
            names = _told_apart(list(map(str, names)))
            records = [dict(zip(names, row, strict=False)) for row in rows]
            if isinstance(index := node.get("index"), list) and len(index) == len(rows):
                records = [{"key": at} | row for at, row in zip(index, records, strict=True)]
            return {k: v for k, v in node.items() if not isinstance(v, list)} | {key: records}
    match node:
        case {"schema": {"fields": list(fields)} as schema, "data": {"values": list(lists)}}:
            if _all_are(dict, fields):
                return _frame(schema, fields, lists)
    if isinstance(channel, dict) and isinstance(feeds := node.get("feeds"), list):  # ThingSpeak
        titles = {
            key: f"{key} ({name})" for key, name in channel.items() if key[:5] == "field" and name
        }
        return {"feeds": [_renamed(entry, titles) for entry in feeds]}
    parts = list(node.values())
    are_cells = len(parts) > _LONGEST_PART and _all_are(str | None, parts)
    if are_cells and all(kind(key) == "date" or key.isdecimal() for key in spread(list(node))):
        return {"key": list(node), "value": parts}  # a reading under each time
    if not _all_are(dict, parts):
        return node
    keys = parts[0].keys()
    if len(keys) > max(len(parts), _LONGEST_PART) and all(part.keys() == keys for part in parts):
        return {"key": list(keys)} | {n: [part[k] for k in keys] for n, part in node.items()}
    if len(parts) > _LONGEST_PART:  # a record under each time or id
        return {"records": [{"key": key} | part for key, part in node.items()]}
    return node


def _frame(schema: dict[str, Any], fields: list[Any], lists: list[Any]) -> dict[str, Any]:
    """Grafana's. Its series are told apart by their labels, or by their frames' names."""
    labels = [field.get("labels") for field in fields]
    names = list(map(_name_of, fields))
    names = [
        f"{name} {{{', '.join(f'{key}={value}' for key, value in own.items())}}}"
        if names.count(name) > 1 and isinstance(own, dict)
        else name
        for name, own in zip(names, labels, strict=True)
    ]
    shown = dict(_leaves(fields[-1], "", into_lists=False)).get("config.displayNameFromDS")
    about = {"labels": labels[-1], "name": schema.get("name") or shown or schema.get("refId")}
    return about | dict(zip(_told_apart(names), lists, strict=False))


def _told_apart(names: list[str]) -> list[str]:
    """As keys, a name would replace an earlier one like it."""
    uses = Counter(names)
    return [f"{name} #{n}" if uses[name] > 1 else name for n, name in enumerate(names, 1)]


def _renamed(entry: Any, titles: NamedCells) -> Any:
    if not isinstance(entry, _JsonObject):
        return entry
    renamed = _JsonObject((titles.get(key, key), value) for key, value in entry.items())
    renamed.line = entry.line
    return renamed


def _unquoted(node: Any) -> Any:
    """The object within a text, as MQTT clients save a payload."""
    is_quoted = isinstance(node, str) and node.startswith('{"')
    if is_quoted and node.count("{") + node.count("[") <= limits.MAX_NESTING:
        with contextlib.suppress(json.JSONDecodeError):
            return json.loads(node, parse_float=str, parse_int=str, parse_constant=str)
    return node


def _leaves(node: Any, path: str, *, into_lists: bool) -> Iterator[tuple[str, Any]]:
    node = _unquoted(node)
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


def _untimed(fields: NamedCells) -> NamedCells:
    return {path: cell for path, cell in fields.items() if not _has_time({path: cell})}


def _is_batch(path: str, items: list[Any]) -> bool:
    """Whether a message's list holds samples, each with its own time."""
    is_named = _BATCH_NAME.fullmatch(path.rpartition(".")[2])
    if not (is_named and _all_are(dict, items)) or any(map(_name_of, items)):
        return False
    return all(any(map(names_a_time, item)) for item in items)


def _shape(items: list[Any]) -> set[str]:
    return set(items[-1]) if isinstance(items[-1], dict) else set()


def _holds_records(items: list[Any]) -> bool:
    return any(isinstance(item, dict | list) for item in items)


def _all_are(wanted: type | UnionType, items: list[Any]) -> bool:
    return bool(items) and all(isinstance(item, wanted) for item in items)


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return value.strip() if isinstance(value, str) else ""
