"""Reading untrusted msgpack. Whatever is wrong with it comes out as a ProtocolError."""

import math
import threading
from typing import Any

import msgpack

from hushnet_protocol.geometry import Vector
from hushnet_protocol.limits import MAX_STEP, NAME_RULE, is_valid_name
from hushnet_protocol.messages import ProtocolError


class _Packing(threading.local):
    """Each thread keeps a packer, since making one takes longer than packing a message."""

    def __init__(self) -> None:
        self.pack = msgpack.Packer().pack


_packing = _Packing()


def pack(fields: object) -> bytes:
    data: bytes = _packing.pack(fields)
    return data


def unpack(data: bytes, limit: int) -> list[Any]:
    """The fields of one message, of which the first is its type."""
    if len(data) > limit:
        raise ProtocolError(f"a message of {len(data)} bytes is over the limit of {limit}")
    try:
        fields = msgpack.unpackb(data)
    except Exception as error:  # msgpack's errors share no base class
        raise ProtocolError(f"the message is not msgpack ({type(error).__name__})") from None
    if type(fields) is not list or not fields or type(fields[0]) is not int:
        raise ProtocolError("a message must be an array that starts with its type")
    return fields


def array(value: object, name: str, least: int, most: int | None = None) -> list[Any]:
    most = least if most is None else most
    if type(value) is not list or not least <= len(value) <= most:
        size = least if least == most else f"{least} to {most}"
        raise ProtocolError(f"{name} must be an array of {size} entries")
    return value


def integer(value: object, name: str, least: int = 0, most: int = MAX_STEP) -> int:
    if type(value) is not int or not least <= value <= most:
        raise ProtocolError(f"{name} must be an integer from {least} to {most}")
    return value


def number(value: object, name: str, least: float = -math.inf) -> float:
    if (type(value) is not float and type(value) is not int) or not math.isfinite(value):
        raise ProtocolError(f"{name} must be a finite number")
    if value < least:
        raise ProtocolError(f"{name} must be at least {least}")
    return float(value)


def numbers(values: list[Any], name: str) -> Vector:
    for value in values:
        if type(value) is not float or not math.isfinite(value):
            return tuple([number(each, name) for each in values])
    return tuple(values)


def vector(value: object, name: str, least: int, most: int | None = None) -> Vector:
    return numbers(array(value, name, least, most), name)


def flag(value: object, name: str) -> bool:
    if type(value) is not bool:
        raise ProtocolError(f"{name} must be true or false")
    return value


def text(value: object, name: str) -> str:
    if type(value) is not str:
        raise ProtocolError(f"{name} must be a string")
    return value


def sensor_name(value: object) -> str:
    name = text(value, "the name")
    if not is_valid_name(name):
        raise ProtocolError(f"the name must be {NAME_RULE}")
    return name


def binary(value: object, name: str) -> bytes:
    if type(value) is not bytes:
        raise ProtocolError(f"{name} must be binary")
    return value
