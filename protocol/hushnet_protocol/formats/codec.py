"""What every wire format offers."""

from abc import ABC, abstractmethod
from typing import ClassVar, Self

from hushnet_protocol.messages import (
    VERSION_1_POLICIES,
    Boxes,
    Downlink,
    More,
    Policy,
    Rules,
    Stray,
    Uplink,
)

TYPICAL_STEP = TYPICAL_CELL = 1000  # numbers that take as many bytes as those of a usual run


class Codec(ABC):
    """A codec serves one end of one connection, so it may remember earlier messages.

    Decoding raises ProtocolError, and nothing else, for bytes that are no message. It gives None
    for bytes that call for no action, such as a late copy.
    """

    version: ClassVar[int] = 1
    policies: ClassVar[frozenset[Policy]] = VERSION_1_POLICIES

    @classmethod
    @abstractmethod
    def recognises(cls, data: bytes) -> bool:
        """Whether `data` is an uplink in this format. After a restart, it need not be a hello."""

    @abstractmethod
    def encode(self, message: Uplink | Downlink) -> bytes:
        """The whole message, with no effect on what the codec remembers."""

    @abstractmethod
    def decode_uplink(self, data: bytes) -> Uplink | Stray | None: ...

    @abstractmethod
    def decode_downlink(self, data: bytes) -> Downlink | More | None:
        """`More` is what to send, if this is only a part of a downlink."""

    def send(self, message: Uplink | Downlink, now: float) -> list[bytes]:
        """What to transmit for the message now, one frame after another."""
        return [self.encode(message)]

    def part(self, index: int) -> list[bytes]:
        """The answer to `More`."""
        return []

    @property
    def awaits_parts(self) -> bool:
        return False

    def fits(self, message: Uplink | Downlink) -> bool:
        """Whether it needs no parts."""
        return True

    # The rest is for planning and pricing, on a codec from `under`.

    @classmethod
    def under(cls, rules: Rules, frame: int) -> Self:
        """A codec as it is after a welcome with these rules."""
        return cls()

    def size(self, message: Uplink | Downlink) -> int:
        return len(self.encode(message))

    @abstractmethod
    def box_size(self, channels: int) -> int:
        """The bytes that one more box adds to a batch, if it has the usual `weight`."""

    def batch_size(self, boxes: int, channels: int) -> int:
        return self.size(Boxes(TYPICAL_STEP, 0, True, ((TYPICAL_CELL,) * channels,) * boxes))

    def weight(self, boxes: Boxes) -> float:
        """The number of usual boxes that take as many bytes as so many more of these would."""
        return len(boxes.cells)

    def shaped(self, draft: Boxes) -> Boxes:
        """The boxes as the sensor will decode them. They may have moved, and be `cut`."""
        return draft

    def cut(self, boxes: Boxes) -> Boxes:
        """As many of the boxes as fit a frame, and at least one."""
        return boxes
