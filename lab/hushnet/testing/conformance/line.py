"""The scripted observer's socket. Every wait on it is bounded."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress

import msgpack
import zmq

from hushnet.errors import InputError
from hushnet.testing.conformance.outcomes import Violation
from hushnet_protocol.formats.codec import Codec
from hushnet_protocol.formats.compact.codec import LAST_UP_PART, UP_PART
from hushnet_protocol.formats.compact.parts import HEAD
from hushnet_protocol.formats.msgpack_v1 import MsgpackCodec
from hushnet_protocol.formats.registry import FORMATS, format_of
from hushnet_protocol.limits import MAX_NOTE_BYTES
from hushnet_protocol.messages import (
    Bundle,
    Downlink,
    Hello,
    More,
    ProtocolError,
    Rejoin,
    Report,
    Stray,
    Uplink,
)
from hushnet_protocol.simulation.channel import Attach, decode_sensor_note

SHOWN_BYTES = 40
LONGEST_POLL = 0.02  # seconds, so that the end of the sensor's process is soon noticed

Heard = Uplink | Stray
Answer = Downlink | bytes  # bytes are sent as they are


def describe(message: Heard) -> str:
    """A message's name and fields, in the order of docs/protocol.md on either wire."""
    if isinstance(message, Stray | More):
        return "a message that needs a welcome before it"
    if isinstance(message, Bundle):
        return f"bundle of age {message.age}: {'; '.join(map(describe, message.reports))}"
    text = str(msgpack.unpackb(MsgpackCodec().encode(message)))
    if not isinstance(message, Report):
        return f"{type(message).__name__.lower()} {text}"
    text += "".join(
        f", gap {each.offset} lacking {each.lacking:#b}" for each in message.gaps if each.lacking
    )
    if message.line:
        text += f", levels {list(message.line.level)}, slopes {list(message.line.slope)}"
    return f"{message.cause.name.lower()} {text}"


class ExamSocket:
    def __init__(self, address: str, wire_format: str) -> None:
        self.kind = FORMATS[wire_format]
        self.codecs: dict[bytes, Codec] = defaultdict(self.kind)  # by connection
        self.is_deserted: Callable[[], bool] = lambda: False  # then no wait goes on
        self.first_byte = 0  # of the latest message
        self._frames: dict[bytes, int] = {}  # the size that each connection has declared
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

    def forget(self, quiet: float, longest: float) -> None:
        """Drop what a stopped sensor has left on the link, until nothing comes for `quiet`."""
        self.is_deserted, deadline = lambda: False, time.monotonic() + longest
        while self.has_message(quiet) and time.monotonic() < deadline:
            self._socket.recv_multipart()
        self.codecs.clear()
        self._frames.clear()

    def send(self, peer: bytes, message: Answer) -> bool:
        """False if nobody is there."""
        frames = [message] if isinstance(message, bytes) else self.codecs[peer].send(message, 0.0)
        with suppress(zmq.ZMQError):
            for frame in frames:
                self._socket.send_multipart([peer, frame], zmq.NOBLOCK)
            return True
        return False

    def has_message(self, seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            if self._socket.poll(max(1, int(1000 * min(left, LONGEST_POLL)))):
                return True
            if self.is_deserted():
                break
        return False

    def messages(self, seconds: float) -> Iterator[tuple[bytes, Heard]]:
        """Each whole message that comes within `seconds`, with its connection."""
        deadline = time.monotonic() + seconds
        while self.has_message(deadline - time.monotonic()):
            peer, *frames = self._socket.recv_multipart()
            if _is_attach(frames):
                self.send(peer, Rejoin())  # any one frame says that there is no simulation here
            elif len(frames) != 1:
                raise Violation(
                    "one frame a message, from a DEALER socket", f"{len(frames)} frames"
                )
            elif isinstance(message := self._decode(peer, frames[0]), More):
                for part in self.codecs[peer].part(message.index):
                    self.send(peer, part)
            elif message:
                yield peer, message

    def _decode(self, peer: bytes, frame: bytes) -> Heard | None:
        shown = frame[:SHOWN_BYTES].hex(" ") + " …" * (len(frame) > SHOWN_BYTES)
        try:
            message = self.codecs[peer].decode_uplink(frame)
        except ProtocolError as error:
            others = (name for name, kind in FORMATS.items() if kind is not self.kind)
            hint = "".join(
                f"; it may need --format {name}"
                for name in others
                if format_of(frame) is FORMATS[name]
            )
            raise Violation(f"a valid message ({error}{hint})", shown or "an empty frame") from None
        if isinstance(message, Hello) and message.abilities:
            self._frames[peer] = message.abilities.frame
        size = self._frames.get(peer, len(frame))
        if len(frame) > size or (frame[0] == UP_PART and len(frame) < size):
            raise Violation(f"parts that fill the declared frame of {size} bytes", shown)
        if frame[0] not in (UP_PART, LAST_UP_PART):
            self.first_byte = frame[0]
        elif frame[1] == 0:
            self.first_byte = frame[HEAD]
        return message


def _is_attach(frames: list[bytes]) -> bool:
    with suppress(ProtocolError):
        return len(frames) == 2 and isinstance(decode_sensor_note(frames[1]), Attach)
    return False
