"""InfluxDB's line protocol: 'env,room=attic temp=21.5,count=3i 1743278400000000000'."""

import re

from hushnet.datalogs.fields import NamedCells, table_of
from hushnet.datalogs.request import Request, quote
from hushnet.datalogs.table import Table

_WORD = r"(?:[^\s,=\\]|\\.)++"
_PAIR = re.compile(rf'({_WORD})=("(?:[^"\\]|\\.)*+"|{_WORD})')
_POINT = re.compile(
    rf"(?P<measurement>{_WORD})(?P<pairs>(?:,{_PAIR.pattern})* {_PAIR.pattern}"
    rf"(?:,{_PAIR.pattern})*) (?P<time>\d{{10,19}}) *"
)


def _statements(text: str) -> list[tuple[int, str]]:
    lines = enumerate(text.split("\n"), 1)
    return [(n, line) for n, line in lines if line and not line.startswith(("#", "CREATE "))]


def is_line_protocol(text: str) -> bool:
    lines = _statements(text[:20_000])[:20]
    return 2 * sum(bool(_POINT.fullmatch(line)) for _, line in lines) > len(lines)


def read_line_protocol(text: str, request: Request) -> Table:
    lines = dict(_statements(text))
    points = {number: _POINT.fullmatch(line) for number, line in lines.items()}
    if damaged := [number for number, point in points.items() if not point]:
        request.tolerate(
            damaged,
            len(lines),
            fault=f"{quote(lines[damaged[0]])} is no point with a time",
            outcome="Dropped such lines",
            remedy="Correct or remove such lines.",
        )
    request.notes.append("Read the text as InfluxDB's line protocol.")
    return table_of(((n, _fields(point)) for n, point in points.items() if point), request)


def _fields(point: re.Match[str]) -> NamedCells:
    fields = {"time": point["time"], "measurement": _unescaped(point["measurement"])}
    for name, value in _PAIR.findall(point["pairs"]):
        is_integer = re.fullmatch(r"-?\d+[iu]", value)
        fields[_unescaped(name)] = value[:-1] if is_integer else _unescaped(value.strip('"'))
    return fields


def _unescaped(text: str) -> str:
    return re.sub(r"\\(.)", r"\1", text)
