"""The scripted observer's socket. Every wait on it is bounded."""

import time
from collections.abc import Iterator
from contextlib import suppress

import msgpack
import zmq

from hushnet.errors import InputError
from hushnet.testing.conformance.outcomes import Violation
from hushnet_protocol.formats.msgpack_v1 import MsgpackCodec
from hushnet_protocol.formats.registry import FORMATS, format_of
from hushnet_protocol.limits import MAX_NOTE_BYTES
from hushnet_protocol.messages import Downlink, ProtocolError, Rejoin, Report, Uplink
from hushnet_protocol.simulation.channel import Attach, decode_sensor_note

CODEC = MsgpackCodec()

SHOWN_BYTES = 40
LONGEST_POLL = 1.0  # seconds


def describe(message: Uplink) -> str:
    """A message's name and fields, as docs/protocol.md writes them."""
    name = message.cause.name if isinstance(message, Report) else type(message).__name__
    return f"{name.lower()} {msgpack.unpackb(CODEC.encode(message))}"


class ExamSocket:
    def __init__(self, address: str) -> None:
        self._context = zmq.Context()
        self._socket: zmq.Socket[bytes] = self._context.socket(zmq.ROUTER)
        self._socket.router_mandatory = self._socket.router_handover = True
        self._socket.maxmsgsize = MAX_NOTE_BYTES
        self._socket.rcvhwm = 8
        self._socket.ipv6 = "[" in address
        try:
            self._socket.bind(address.replace("//localhost:", "//127.0.0.1:"))
        except zmq.ZMQError as error:
            self.close()
            why = zmq.strerror(error.errno or 0)
            raise InputError(f"cannot listen on {address}: {why}; choose another --bind") from None
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def close(self) -> None:
        self._context.destroy(linger=200)

    def send(self, peer: bytes, message: Downlink | None) -> bool:
        """Send a message, or for None an empty frame. False if nobody is there."""
        with suppress(zmq.ZMQError):
            self._socket.send_multipart(
                [peer, CODEC.encode(message) if message else b""], zmq.NOBLOCK
            )
            return True
        return False

    def has_message(self, seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            if self._socket.poll(max(1, int(1000 * min(left, LONGEST_POLL)))):
                return True
        return False

    def messages(self, seconds: float) -> Iterator[tuple[bytes, Uplink]]:
        """Each message that comes within `seconds`, with its connection."""
        deadline = time.monotonic() + seconds
        while self.has_message(deadline - time.monotonic()):
            peer, *frames = self._socket.recv_multipart()
            if len(frames) == 1:
                yield peer, _decode(frames[0])
            elif _is_attach(frames):
                self.send(peer, Rejoin())  # any one frame says that there is no simulation here
            else:
                raise Violation(
                    "one frame a message, from a DEALER socket", f"{len(frames)} frames"
                )


def _decode(frame: bytes) -> Uplink:
    try:
        return CODEC.decode_uplink(frame)
    except ProtocolError as error:
        shown = frame[:SHOWN_BYTES].hex(" ") + " …" * (len(frame) > SHOWN_BYTES)
        is_compact = format_of(frame) is FORMATS["compact"]
        hint = "; it may be compact, and only version 1 is checked" * is_compact
        raise Violation(f"a valid message ({error}{hint})", shown or "an empty frame") from None


def _is_attach(frames: list[bytes]) -> bool:
    with suppress(ProtocolError):
        return len(frames) == 2 and isinstance(decode_sensor_note(frames[1]), Attach)
    return False
