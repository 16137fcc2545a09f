"""The two clocks, as two ways of waiting on a connection to the observer."""

import math
import time
from abc import ABC, abstractmethod
from typing import Protocol

from hushnet_protocol.simulation.channel import Note, Reply, Telemetry

LONGEST_WAIT = 0.1  # seconds, so that the caller can handle signals and send telemetry


class Connection(Protocol):
    """Carries bytes to the observer and back: a ZeroMQ socket, or the in-memory network."""

    def send(self, payload: bytes, note: Note | None, answered: bool = False) -> None:
        """If the payload is `answered`, a long silence after it means that no observer is there."""

    def receive(self, timeout: float) -> bytes | None:
        """The next downlink, if one comes within `timeout` seconds."""

    def exchange(self, payload: bytes, note: Note) -> tuple[bytes, Reply]:
        """Send, and wait for the reply to this turn."""


class Wire(ABC):
    simulated = True  # whether it has the simulation channel

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._turn = 0

    @abstractmethod
    def send(self, payload: bytes, telemetry: Telemetry, now: float, answered: bool) -> None: ...

    @abstractmethod
    def wait(self, now: float, until: float) -> tuple[float, bytes | None]:
        """Let time pass, to `until` at most. Return the new time, and any downlink that came."""

    @abstractmethod
    def tell(self, telemetry: Telemetry, now: float) -> None:
        """Send telemetry without an uplink. If it is final, wait until the observer stores it."""

    def _note(self, now: float, until: float, telemetry: Telemetry | None) -> Note:
        self._turn += 1
        return Note(self._turn, now, until, telemetry)


class VirtualWire(Wire):
    """Sensor and observer take turns, so time jumps ahead and nothing depends on their speed."""

    def __init__(self, connection: Connection) -> None:
        super().__init__(connection)
        self._uplink: tuple[bytes, Telemetry] | None = None
        self._observer_wakes = math.inf

    def send(self, payload: bytes, telemetry: Telemetry, now: float, answered: bool) -> None:
        self._uplink = payload, telemetry

    def wait(self, now: float, until: float) -> tuple[float, bytes | None]:
        if until < now:
            until = now
        if self._uplink is None and self._observer_wakes > until:
            return until, None
        payload, telemetry = self._uplink or (b"", None)
        self._uplink = None
        downlink, reply = self._connection.exchange(payload, self._note(now, until, telemetry))
        self._observer_wakes = reply.wake_at
        return (reply.now if reply.now > now else now, downlink) if downlink else (until, None)

    def tell(self, telemetry: Telemetry, now: float) -> None:
        self._connection.exchange(b"", self._note(now, now, telemetry))


class RealWire(Wire):
    def __init__(self, connection: Connection, start: float, *, simulated: bool) -> None:
        """Unless `simulated`, the wire carries only what a real device would send."""
        super().__init__(connection)
        self._origin = time.monotonic() - start
        self.simulated = simulated

    def send(self, payload: bytes, telemetry: Telemetry, now: float, answered: bool) -> None:
        note = self._note(now, now, telemetry) if self.simulated else None
        self._connection.send(payload, note, answered)

    def wait(self, now: float, until: float) -> tuple[float, bytes | None]:
        remaining = until - (time.monotonic() - self._origin)
        downlink = self._connection.receive(min(max(remaining, 0.0), LONGEST_WAIT))
        return max(now, time.monotonic() - self._origin), downlink

    def tell(self, telemetry: Telemetry, now: float) -> None:
        if self.simulated:
            deliver = self._connection.exchange if telemetry.final else self._connection.send
            deliver(b"", self._note(now, now, telemetry))
