"""The two places where numbers are packed tighter than msgpack would: boxes and predictors."""

import itertools
import math
import operator
import struct
from collections.abc import Sequence

from hushnet_protocol.formats import fields
from hushnet_protocol.geometry import MAX_CELL, Cells, Vector
from hushnet_protocol.limits import MAX_CHANNELS, MAX_HORIZON
from hushnet_protocol.messages import ProtocolError

BYTES_PER_CELL = 2


def pack_cells(boxes: Sequence[Cells]) -> tuple[Cells | int, bytes]:
    """The first box, then 16-bit differences. If a difference overflows, every cell in 64 bits."""
    if not boxes:
        return (), b""
    channels = len(boxes[0])
    flat = list(itertools.chain.from_iterable(boxes))
    steps = list(map(operator.sub, flat[channels:], flat))
    try:
        return boxes[0], struct.pack(f">{len(steps)}h", *steps)
    except struct.error:
        return channels, struct.pack(f">{len(flat)}q", *flat)


def unpack_cells(head: object, body: bytes) -> tuple[Cells, ...]:
    columns: list[Sequence[int]] = []  # one for each channel
    if type(head) is int:
        channels = fields.integer(head, "the number of channels", 1, MAX_CHANNELS)
        flat = _unpack(body, "q", channels)
        columns += (flat[channel::channels] for channel in range(channels))
    elif first := fields.array(head, "the first box", 0, MAX_CHANNELS):
        steps = _unpack(body, "h", channels := len(first))
        for channel, cell in enumerate(first):
            start = fields.integer(cell, "a cell", -MAX_CELL)
            columns.append(list(itertools.accumulate((start, *steps[channel::channels]))))
    elif body:
        raise ProtocolError("packed steps need a first box")
    for column in columns:
        if len(column) >= MAX_HORIZON:
            raise ProtocolError(f"a batch holds at most {MAX_HORIZON - 1} boxes")
        if column and (max(column) > MAX_CELL or min(column) < -MAX_CELL):
            raise ProtocolError(f"a cell must lie within ±{MAX_CELL}")
    return tuple(zip(*columns, strict=True))


def single(value: float) -> float:
    """The nearest 32-bit float, or the value itself where there is none."""
    try:
        return float(struct.unpack(">f", struct.pack(">f", value))[0])
    except OverflowError:
        return value


def pack_floats(values: Vector) -> bytes:
    """Floats take four bytes each if that loses nothing, or else eight."""
    fits = all(abs(value) < 1e38 and single(value) == value for value in values)
    return struct.pack(f">{len(values)}{'f' if fits else 'd'}", *values)


def unpack_floats(body: bytes, count: int) -> Vector:
    if len(body) not in (4 * count, 8 * count):
        raise ProtocolError(f"expected {count} floats of 4 or 8 bytes, not {len(body)} bytes")
    values = struct.unpack(f">{count}{'f' if len(body) == 4 * count else 'd'}", body)
    if not all(map(math.isfinite, values)):
        raise ProtocolError("packed floats must be finite")
    return values


def _unpack(body: bytes, code: str, channels: int) -> tuple[int, ...]:
    size = struct.calcsize(f">{code}")
    if len(body) % (size * channels):
        raise ProtocolError(f"{len(body)} packed bytes are not a whole number of boxes")
    return struct.unpack(f">{len(body) // size}{code}", body)
