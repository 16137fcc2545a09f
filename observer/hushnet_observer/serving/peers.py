"""A connection to the hub, and what is sent on it."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from hushnet_observer.serving.roster import Member
from hushnet_protocol.formats.codec import Codec
from hushnet_protocol.formats.fields import sensor_name
from hushnet_protocol.formats.registry import DEFAULT_FORMAT, FORMATS, format_of
from hushnet_protocol.messages import Downlink, Hello, ProtocolError, Reason, Stray, Uplink
from hushnet_protocol.simulation.channel import Attach, Note, Reply, Setup

NAMED = b"name:"  # a bridge gives a compact sensor its name in a routing id that starts so

Job = Iterator[float | None]  # yields after each piece of work: None, or a time to sleep until


class Outgoing(NamedTuple):
    address: bytes
    payload: bytes
    note: Setup | Reply | None


@dataclass(slots=True)
class Peer:
    """One connection."""

    address: bytes
    owner: str | None  # the only sensor name that its CURVE key may use
    codec: Codec = field(default_factory=FORMATS[DEFAULT_FORMAT])
    member: Member | None = None
    inbox: deque[tuple[bytes, Attach | Note | None]] = field(default_factory=deque)
    downlinks: deque[bytes] = field(default_factory=deque)
    job: Job | None = None
    unserved: bool = False  # its job has not had a turn yet
    woke_at: float = 0.0  # when its job began
    parked: bool = False  # its job sleeps until `timer`
    timer: float = math.inf
    turn: int = 0
    last_reply: Outgoing | None = None

    def served(self) -> Member | None:
        """The sensor on this connection, unless it has moved to another or has been dismissed."""
        member = self.member
        if member and (member.dismissed or member.address != self.address):
            self.member = None
        return self.member

    def decode(self, payload: bytes) -> Uplink | Stray | None:
        """Until a sensor is served here, each uplink decides the connection's format."""
        if self.member is None and (kind := format_of(payload)) and kind is not type(self.codec):
            self.codec = kind()
        return self.codec.decode_uplink(payload)

    def send(self, message: Downlink) -> int:
        """Returns the bytes that it takes."""
        size = 0
        for payload in self.codec.send(message, 0.0):
            self.downlinks.append(payload)
            size += len(payload)
        return size

    def named(self, hello: Hello) -> Hello:
        """The hello, with the name that this connection may use."""
        if hello.abilities and self.address.startswith(NAMED):
            hello = replace(hello, name=sensor_name(self.address[len(NAMED) :].decode("latin-1")))
        elif not hello.name:
            if not self.owner:
                raise ProtocolError("a hello with no name needs a routing id like name:attic")
            hello = replace(hello, name=self.owner)
        if self.owner not in (None, hello.name):
            raise ProtocolError(f"this key is for the name {self.owner!r}", Reason.NAME_IN_USE)
        if self.member and self.member.name != hello.name:
            raise ProtocolError("a connection carries one sensor; open another for a new name")
        return hello
