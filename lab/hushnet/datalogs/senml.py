"""SenML (RFC 8428), in which a record's base fields hold for those that follow it."""

from contextlib import suppress
from decimal import Decimal
from typing import Any

_BASES = ("bn", "bt", "bu", "bv")


def resolve_pack(records: list[Any]) -> None:
    """Give each record its whole time, unit and value, in place. Other lists stay as they are."""
    if not any(isinstance(first, dict) and first.keys() & _BASES for first in records[:1]):
        return
    if not all(isinstance(record, dict) for record in records):
        return
    if not any(record.keys() & {"v", "vb"} for record in records):
        return
    base: dict[str, Any] = {}
    for record in records:
        base |= {key: record.pop(key) for key in _BASES if key in record}
        if "bn" in base:
            record["base name"] = base["bn"]
        if unit := record.pop("u", base.get("bu")):
            record["unit"] = unit
        if "bt" in base or "t" in record:
            record["seconds"] = _sum(base.get("bt", "0"), record.pop("t", "0"))
        if "bv" in base and "v" in record:
            record["v"] = _sum(base["bv"], record["v"])


def _sum(first: Any, second: Any) -> str:
    """Numbers are text here, and keep every digit."""
    with suppress(ArithmeticError):
        return str(Decimal(str(first)) + Decimal(str(second)))
    return ""
