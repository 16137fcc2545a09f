"""A message on a serial line: a zero, the COBS code of the message and its CRC-16, and a zero."""

from hushnet_protocol.formats.compact.parts import checksum
from hushnet_protocol.limits import MAX_FRAME

FULL_BLOCK = 254  # bytes other than zero that one COBS code can announce
LONGEST_CODE = MAX_FRAME + 2 + 2  # the CRC, and COBS's own bytes


def framed(message: bytes) -> bytes:
    code = bytearray()
    for run in (message + checksum(message)).split(b"\0"):
        for start in range(0, len(run) + 1, FULL_BLOCK):
            block = run[start : start + FULL_BLOCK]
            code += bytes([len(block) + 1]) + block
    return b"\0" + code + b"\0"


class Deframer:
    """Finds the messages in a stream of bytes. After noise it starts afresh at the next zero."""

    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, data: bytes) -> list[bytes | None]:
        """The messages that `data` completes, with None for each damaged frame."""
        *codes, rest = (self._unfinished + data).split(b"\0")
        self._unfinished = rest[: LONGEST_CODE + 1]
        return [_message_in(code) for code in codes if code]


def _message_in(code: bytes) -> bytes | None:
    if len(code) > LONGEST_CODE:
        return None
    data, at = b"", 0
    while at < len(code):
        size = code[at]
        data += code[at + 1 : at + size]
        at += size
        if size <= FULL_BLOCK and at < len(code):
            data += b"\0"
    message, check = data[:-2], data[-2:]
    return message if at == len(code) and message and checksum(message) == check else None
