"""A message that is longer than a frame travels in parts: a type, an index, a CRC and a piece."""

import binascii
import math

from hushnet_protocol.messages import ProtocolError, Reason

HEAD = 4
MAX_PARTS = 256


def split(message: bytes, frame: int, part_type: int) -> list[bytes]:
    """The last part has the type after `part_type`."""
    size, check = frame - HEAD, checksum(message)
    pieces = [message[at : at + size] for at in range(0, len(message), size)]
    if len(pieces) > MAX_PARTS:
        least = HEAD + math.ceil(len(message) / MAX_PARTS)
        raise ProtocolError(f"a message needs a frame of {least} bytes or more", Reason.FAILED)
    return [
        bytes([part_type + (index + 1 == len(pieces)), index]) + check + piece
        for index, piece in enumerate(pieces)
    ]


class Assembly:
    """The parts of one message so far. They add up over the message's repeats."""

    def __init__(self, check: bytes) -> None:
        self.check = check
        self.pieces: dict[int, bytes] = {}
        self._count: int | None = None

    @property
    def lacking(self) -> int:
        """The first index that has not come."""
        return next(i for i in range(MAX_PARTS + 1) if i not in self.pieces)

    def add(self, part: bytes, *, last: bool) -> bytes | None:
        """The message, once it is whole."""
        self.pieces[part[1]] = part[HEAD:]
        self._count = part[1] + 1 if last else self._count
        if self._count is None or self.lacking < self._count:
            return None
        message = b"".join(self.pieces[i] for i in range(self._count))
        if checksum(message) == self.check:
            return message
        self.pieces, self._count = {}, None  # two messages shared a CRC; a repeat will mend it
        return None


def check_of(part: bytes) -> bytes:
    if len(part) <= HEAD:
        raise ProtocolError("a part must hold at least one byte of its message")
    return part[2:HEAD]


def checksum(message: bytes) -> bytes:
    return binascii.crc_hqx(message, 0xFFFF).to_bytes(2)
