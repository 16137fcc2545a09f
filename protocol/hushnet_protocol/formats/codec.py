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
        """Whether `data` is an uplink in this format. After a restart, it need not be a hello."""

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
        """For pricing, on a codec that has seen no message. One that needs some overrides this."""
        return len(self.encode(message))
