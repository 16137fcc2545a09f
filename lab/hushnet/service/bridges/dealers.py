"""A bridge's ZeroMQ sockets: one for each device, named by its routing id, all under one key."""

import math
from collections.abc import Iterator

import structlog
import zmq

from hushnet.errors import InputError
from hushnet.service.bridges.lane import ASSUMED_LIFETIME, MOST_WAITING
from hushnet_observer.serving.peers import NAMED
from hushnet_protocol.limits import MAX_UPLINK_BYTES
from hushnet_sensor.connection import Keys, dealer

log = structlog.get_logger()

COMPLAIN_AFTER = 5.0  # seconds without a connection


class Dealers:
    def __init__(self, address: str, keys: Keys | None, max_devices: int, bell: int) -> None:
        """`wait` also ends when the file `bell` is readable."""
        self._address, self._keys = address, keys
        self._context = zmq.Context()
        self._context.max_sockets = 2 * max_devices + 16  # closing one takes a moment
        self._sockets: dict[str, zmq.Socket[bytes]] = {}
        self._names: dict[zmq.Socket[bytes], str] = {}
        self._poller = zmq.Poller()
        self._poller.register(bell, zmq.POLLIN)
        self._is_blocked, self._blocked_since, self._complained = False, math.inf, False
        try:
            with self._context.socket(zmq.DEALER) as trial:
                trial.linger, trial.ipv6 = 0, "[" in address
                trial.connect(address)
        except zmq.ZMQError:
            self.close()
            raise InputError(f"{address!r} is not an address like tcp://127.0.0.1:5555") from None

    def send(self, name: str, payload: bytes) -> bool:
        socket = self._sockets.get(name) or self._open(name)
        try:
            socket.send(payload, zmq.NOBLOCK)
        except zmq.Again:
            self._poller.modify(socket, zmq.POLLIN | zmq.POLLOUT)
            self._is_blocked = True
            return False
        if self._complained:
            log.info("reached the observer", address=self._address)
        self._is_blocked, self._blocked_since, self._complained = False, math.inf, False
        return True

    def hang_up(self, name: str) -> None:
        if socket := self._sockets.pop(name, None):
            self._poller.unregister(socket)
            del self._names[socket]
            socket.close()

    def wait(self, seconds: float) -> Iterator[tuple[str, bytes | None]]:
        """Gives each downlink with its device, and None where `send` would no longer fail."""
        for socket, events in self._poller.poll(math.ceil(1000 * max(seconds, 0.0))):
            if socket not in self._names:
                continue
            if events & zmq.POLLOUT:
                self._poller.modify(socket, zmq.POLLIN)
                yield self._names[socket], None
            for _ in range(MOST_WAITING):
                try:
                    yield self._names[socket], socket.recv_multipart(zmq.NOBLOCK)[0]
                except zmq.Again:
                    break

    def complain_if_cut_off(self, now: float) -> None:
        if self._is_blocked:
            self._blocked_since = min(self._blocked_since, now)
        if now > self._blocked_since + COMPLAIN_AFTER and not self._complained:
            self._complained = True
            keys = "allows this key" if self._keys else "does not ask for --keys"
            check = f"that it runs there and {keys}"
            log.warning("waiting for the observer", address=self._address, check=check)

    def close(self) -> None:
        self._context.destroy(linger=0)

    def _open(self, name: str) -> "zmq.Socket[bytes]":
        socket = dealer(self._context, self._address, NAMED + name.encode(), self._keys)
        socket.immediate = True  # nothing waits, and ages unseen, while there is no connection
        socket.sndhwm = socket.rcvhwm = MOST_WAITING
        socket.maxmsgsize = MAX_UPLINK_BYTES  # room for the handshake
        socket.reconnect_ivl_max = 1000
        socket.tcp_maxrt = round(1000 * ASSUMED_LIFETIME)
        socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 30
        socket.connect(self._address)
        self._sockets[name], self._names[socket] = socket, name
        self._poller.register(socket, zmq.POLLIN)
        return socket
