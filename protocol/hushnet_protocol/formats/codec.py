"""What every wire format offers."""

from abc import ABC, abstractmethod

from hushnet_protocol.messages import Downlink, Uplink


class Codec(ABC):
    """A codec serves one end of one connection, so it may remember earlier messages.

    Decoding raises ProtocolError, and nothing else, for bytes that are no message.
    """

    @classmethod
    @abstractmethod
    def recognises(cls, data: bytes) -> bool:
        """Whether a connection whose first uplink is `data` speaks this format."""

    @abstractmethod
    def encode(self, message: Uplink | Downlink) -> bytes: ...

    @abstractmethod
    def decode_uplink(self, data: bytes) -> Uplink: ...

    @abstractmethod
    def decode_downlink(self, data: bytes) -> Downlink: ...

    @abstractmethod
    def box_size(self, channels: int) -> int:
        """The bytes that one more box usually adds to a batch."""

    def size(self, message: Uplink | Downlink) -> int:
        return len(self.encode(message))
