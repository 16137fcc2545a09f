"""The observer's ZeroMQ socket: a ROUTER, optionally behind CURVE, that drives a hub."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import structlog
import zmq
from zmq.utils import z85

from hushnet_observer.serving.hub import DEAD_AFTER, MAX_SENSORS, Hub
from hushnet_observer.serving.roster import Host
from hushnet_protocol.messages import ProtocolError
from hushnet_protocol.simulation.channel import decode_sensor_note, encode_note

log = structlog.get_logger()

LONGEST_WAIT = 0.05  # seconds, so that the caller stays in control
SWEEP_EVERY = 0.1
CHORE_SHARE = 0.03  # of the time, for sweeps and for saves that the protocol does not demand
MOST_DELAY = 1.0  # seconds for which a busy observer puts off those sweeps and saves
BURST = 32  # messages read between two turns
ANY_NAME = "*"


@dataclass(frozen=True)
class Access:
    """CURVE keys in text form. `allowed` maps a sensor's public key to its name, or to ANY_NAME."""

    secret: bytes
    allowed: Mapping[bytes, str]


class Server:
    def __init__(
        self,
        host: Host,
        address: str,
        access: Access | None = None,
        max_sensors: int = MAX_SENSORS,
        make_hub: Callable[..., Hub] = Hub,
    ) -> None:
        # The clock is monotonic, but set by the wall clock, so that saved times survive a restart.
        self._offset = time.time() - time.monotonic()
        self.hub = make_hub(host, self.now, self._is_connected, max_sensors)
        self._access = access
        self._sweep_at = self._save_at = 0.0
        self._context = zmq.Context()
        self._poller = zmq.Poller()
        self._socket: zmq.Socket[bytes] = self._context.socket(zmq.ROUTER)
        self._poller.register(self._socket, zmq.POLLIN)
        self._gate: zmq.Socket[bytes] | None = None
        try:
            self._bind(address, host.largest_frame)
        except zmq.ZMQError:
            self._context.destroy(linger=0)
            raise

    @property
    def address(self) -> str:
        """The bound address, with the port that was chosen where the caller gave `*`."""
        return self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def now(self) -> float:
        return time.monotonic() + self._offset

    def step(self) -> None:
        """Wait briefly for something to do, and do a little of it."""
        wait = min(self.hub.wake_at - self.now(), LONGEST_WAIT)
        if wait > 0:
            self._poller.poll(max(1, int(1000 * wait)))
        if self._gate is not None:
            self._check_keys(self._gate)
        self._read()
        self.hub.work()
        for address, payload, note in self.hub.outgoing:
            self._send([address, payload, encode_note(note)] if note else [address, payload])
        self.hub.outgoing.clear()
        self._keep_house()

    def close(self) -> None:
        self._context.destroy(linger=200)

    def _bind(self, address: str, largest_frame: int) -> None:
        socket = self._socket
        socket.router_mandatory = True
        socket.router_handover = True
        socket.maxmsgsize = largest_frame
        socket.rcvhwm = 8
        socket.sndhwm = 1024
        socket.backlog = 2048
        socket.ipv6 = "[" in address
        # A sensor that loses power leaves its connection open. Keepalive ends an idle one. Linux
        # skips keepalive while sent data is unacknowledged, as a probe is, so that has a limit too.
        socket.tcp_maxrt = round(1000 * DEAD_AFTER)
        socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 30
        socket.tcp_keepalive_intvl, socket.tcp_keepalive_cnt = 10, 3
        if self._access:
            self._gate = self._context.socket(zmq.REP)
            self._gate.bind("inproc://zeromq.zap.01")
            self._poller.register(self._gate, zmq.POLLIN)
            socket.curve_server = True
            socket.curve_secretkey = self._access.secret
        socket.bind(address)

    def _check_keys(self, gate: "zmq.Socket[bytes]") -> None:
        """Answer ZeroMQ's authentication requests (RFC 27)."""
        assert self._access is not None
        for _ in range(BURST):
            if not _readable(gate):
                return
            version, request, _, origin, _, _, key = gate.recv_multipart()
            name = self._access.allowed.get(z85.encode(key))
            if name is None:
                log.warning("refused a key that is not on the list", host=origin.decode())
            status = b"400" if name is None else b"200"
            gate.send_multipart([version, request, status, b"", (name or "").encode(), b""])

    def _read(self) -> None:
        for _ in range(BURST):
            if not _readable(self._socket):
                return
            sender, *frames = self._receive_frames()
            address = sender.bytes
            try:
                if len(frames) > 2:
                    raise ProtocolError("a message has one frame, or two with simulation data")
                note = decode_sensor_note(frames[1].bytes) if len(frames) == 2 else None
            except ProtocolError as error:
                self._send([address, self.hub.refuse(address, error)])
            else:
                owner = str(frames[0].get("User-Id")) if self._access else ANY_NAME
                self.hub.deliver(
                    address, frames[0].bytes, note, None if owner == ANY_NAME else owner
                )

    def _receive_frames(self) -> list[zmq.Frame]:
        """The address and at most three frames, since ZeroMQ cannot limit their number."""
        frames = [frame := self._socket.recv(copy=False)]
        while frame.more:
            frame = self._socket.recv(copy=False)
            if len(frames) < 4:
                frames.append(frame)
        return frames

    def _keep_house(self) -> None:
        """Sweep or save if one is due. Waiting sensors go first, for up to MOST_DELAY."""
        now = self.now()
        due = now - (MOST_DELAY if self.hub.wake_at <= now else 0.0)
        if due >= self._sweep_at:
            self.hub.sweep()
            self._sweep_at = now + max((self.now() - now) / CHORE_SHARE, SWEEP_EVERY)
        elif due >= self._save_at:
            self.hub.roster.save_oldest(now)
            self._save_at = now + max((self.now() - now) / CHORE_SHARE, LONGEST_WAIT)

    def _is_connected(self, address: bytes) -> bool:
        """Probe with an empty message, which sensors ignore, and which fails if nobody is there."""
        return self._send([address, b""])

    def _send(self, frames: list[bytes]) -> bool:
        try:
            self._socket.send_multipart(frames, zmq.NOBLOCK)
        except zmq.ZMQError:  # the sensor is gone or not reading, and will ask again if it can
            return False
        return True


def _readable(socket: "zmq.Socket[bytes]") -> bool:
    return bool(int(socket.getsockopt(zmq.EVENTS)) & zmq.POLLIN)
