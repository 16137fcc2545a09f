"""The sensor's ZeroMQ socket, and its patience with an observer that does not answer."""

import math
import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import zmq

from hushnet_protocol.limits import MAX_DOWNLINK_BYTES
from hushnet_protocol.messages import ProtocolError
from hushnet_protocol.simulation.channel import (
    Attach,
    Note,
    Reply,
    Setup,
    decode_observer_note,
    encode_note,
    supplemented,
)
from hushnet_sensor.emulation.device import GRACE
from hushnet_sensor.logs import warn
from hushnet_sensor.machine import SensorError

RESEND_AFTER = 0.5  # seconds
RECONNECT_AFTER = 3.0
POLL = 0.1
LONGEST_GRACE = 30.0  # seconds for which a stop waits on a slow link that keeps answering


@dataclass(frozen=True)
class Keys:
    """CURVE keys, in ZeroMQ's 40-character text form."""

    public: bytes
    secret: bytes
    observer: bytes


def dealer(
    context: "zmq.Context[zmq.Socket[bytes]]", address: str, routing_id: bytes, keys: Keys | None
) -> "zmq.Socket[bytes]":
    """A socket that is ready to connect to the observer at `address`."""
    socket = context.socket(zmq.DEALER)
    socket.linger = 0
    socket.routing_id = routing_id
    socket.ipv6 = "[" in address
    if keys:
        socket.curve_publickey = keys.public
        socket.curve_secretkey = keys.secret
        socket.curve_serverkey = keys.observer
    return socket


class Socket:
    def __init__(self, address: str, keys: Keys | None, patience: float) -> None:
        self.is_answer_due: Callable[[], bool] = lambda: False  # and not yet overdue
        self._stopped_at = math.inf
        self._heard = False
        self._address = address
        self._keys = keys
        self._patience = patience
        # The routing id outlives each socket, so that the observer knows a reconnected sensor.
        self._identity = b"\1" + os.urandom(7)
        self._context = zmq.Context()
        self._unanswered_since: float | None = None
        self._connect()

    @property
    def stopping(self) -> bool:
        return self._stopped_at < math.inf

    def stop(self) -> None:
        """Allow a short time to confirm the last steps, if an observer has ever answered."""
        self._stopped_at = min(self._stopped_at, time.monotonic() if self._heard else -math.inf)

    def close(self) -> None:
        self._context.destroy(linger=0)

    def attach(self, name: str) -> Setup | None:
        """Ask the observer for the simulation's `Setup`. None if it offers none."""
        _, answer = self._insist([b"", encode_note(Attach(name))], turn=None)
        return answer if isinstance(answer, Setup) else None

    def send(self, payload: bytes, note: Note | None, answered: bool = False) -> None:
        self._put([payload, encode_note(note)] if note else [payload], answered=answered)

    def receive(self, timeout: float) -> bytes | None:
        frames = self._get(timeout)
        # A second frame marks a late answer on the simulation channel, such as a repeated setup.
        return frames[0] if len(frames) == 1 else None

    def exchange(self, payload: bytes, note: Note) -> tuple[bytes, Reply]:
        downlink, reply = self._insist([payload, encode_note(note)], note.turn)
        if not isinstance(reply, Reply):
            raise SensorError("the observer does not follow the simulation channel; try --bare")
        return downlink, reply

    def _insist(self, frames: list[bytes], turn: int | None) -> tuple[bytes, Setup | Reply | None]:
        """Send `frames` until they are answered. The observer applies a repeated turn only once."""
        while True:
            self._put(frames, answered=True)
            resend_at = time.monotonic() + RESEND_AFTER
            while time.monotonic() < resend_at:
                answer = self._get(POLL)
                if len(answer) == 1 and answer[0] and turn is None:
                    return answer[0], None
                if len(answer) == 2:
                    try:
                        note = decode_observer_note(answer[1])
                        if isinstance(note, Setup):
                            note = supplemented(note, answer[0])
                    except ProtocolError as error:
                        raise SensorError(f"the simulation channel is broken: {error}") from None
                    if turn == (note.turn if isinstance(note, Reply) else None):
                        return answer[0], note

    def _put(self, frames: list[bytes], *, answered: bool) -> None:
        now = time.monotonic()
        if answered and self._unanswered_since is None:
            self._unanswered_since = now
        if answered and now - max(self._unanswered_since or now, self._opened) > RECONNECT_AFTER:
            # A connection can die with no error, and then only a new socket helps.
            warn("waiting for the observer", address=self._address)
            self._socket.close()
            self._connect()
        with suppress(zmq.Again):  # a full queue loses a message, as a link may
            self._socket.send_multipart(frames, zmq.NOBLOCK)

    def _get(self, timeout: float) -> list[bytes]:
        # poll counts whole milliseconds, so a shorter wait is slept.
        if self._socket.poll(int(timeout * 1000)):
            self._heard, self._unanswered_since = True, None
            return self._socket.recv_multipart()
        if 0 < timeout < 0.001:
            time.sleep(timeout)
        self.check_patience()
        return []

    def check_patience(self) -> None:
        """Raise if the observer has been silent, or a stop has been waiting, for too long."""
        now = time.monotonic()
        if now > self._stopped_at + (LONGEST_GRACE if self.is_answer_due() else GRACE):
            raise SensorError("stopped before the observer confirmed the last steps")
        if self._unanswered_since is not None and now - self._unanswered_since > self._patience:
            keys = "this sensor's key is allowed" if self._keys else "it does not ask for --keys"
            raise SensorError(
                f"no answer from an observer at {self._address} for {self._patience:g} s. Check "
                f"that `hushnet observer` runs there and that {keys}, or raise --timeout"
            )

    def _connect(self) -> None:
        self._opened = time.monotonic()
        self._socket = dealer(self._context, self._address, self._identity, self._keys)
        self._socket.maxmsgsize = MAX_DOWNLINK_BYTES + 1024
        self._socket.sndhwm = 16
        self._socket.connect(self._address)
