"""Writing and reading numbers bit by bit, the highest bit first."""

from collections.abc import Iterable

from hushnet_protocol.messages import ProtocolError

LONGEST_CODE = 63  # bits after a code's leading zeros


def folded(number: int) -> int:
    """0, −1, 1, −2, ... as 0, 1, 2, 3, ..."""
    return 2 * number if number >= 0 else -2 * number - 1


def unfolded(code: int) -> int:
    return -(code + 1) // 2 if code & 1 else code // 2


def code_length(number: int, order: int) -> int:
    return 2 * (number + (1 << order)).bit_length() - order - 1


class Writer:
    def __init__(self, first_byte: int) -> None:
        self._bits, self.length = first_byte, 8

    def fixed(self, number: int, width: int) -> None:
        assert number >> width == 0
        self._bits = self._bits << width | number
        self.length += width

    def row(self, numbers: Iterable[int], width: int) -> None:
        """Numbers that each fit the width."""
        bits, length = self._bits, self.length
        for number in numbers:
            bits = bits << width | number
            length += width
        self._bits, self.length = bits, length

    def code(self, number: int, order: int) -> None:
        """The exponential Golomb code: small numbers take few bits."""
        self.fixed(number + (1 << order), code_length(number, order))

    def signed(self, number: int, order: int) -> None:
        self.code(folded(number), order)

    def tail(self, data: bytes) -> bytes:
        """The message, padded with zeros to a whole byte, and then `data`."""
        padding = -self.length % 8
        return (self._bits << padding).to_bytes((self.length + padding) // 8) + data

    def done(self) -> bytes:
        return self.tail(b"")


class Reader:
    """It starts after the first byte. Whatever is wrong comes out as a ProtocolError."""

    def __init__(self, data: bytes) -> None:
        self._bits, self._left = int.from_bytes(data[1:]), 8 * len(data[1:])

    def fixed(self, width: int) -> int:
        if width > self._left:
            raise ProtocolError("the message ends too early")
        self._left -= width
        number = self._bits >> self._left
        self._bits -= number << self._left
        return number

    def code(self, order: int) -> int:
        zeros = self._left - self._bits.bit_length()
        if zeros + order >= LONGEST_CODE:
            raise ProtocolError("a number is too long")
        return self.fixed(2 * zeros + order + 1) - (1 << order)

    def signed(self, order: int) -> int:
        return unfolded(self.code(order))

    def tail(self) -> bytes:
        if self.fixed(self._left % 8):
            raise ProtocolError("the padding must be zeros")
        size = self._left // 8
        return self.fixed(self._left).to_bytes(size)

    def done(self) -> None:
        if (self._bits or self._left >= 8) and self.tail():
            raise ProtocolError("the message has bytes after its end")


def within(number: int, name: str, least: int, most: int) -> int:
    if not least <= number <= most:
        raise ProtocolError(f"{name} must be from {least} to {most}")
    return number
