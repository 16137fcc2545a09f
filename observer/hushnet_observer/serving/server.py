"""The observer's ZeroMQ socket: a ROUTER, optionally behind CURVE, that drives a hub."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import structlog
import zmq
from zmq.utils import z85

from hushnet_observer.serving.chores import Chores
from hushnet_observer.serving.hub import DEAD_AFTER, MAX_SENSORS, Hub
from hushnet_observer.serving.roster import Host
from hushnet_protocol.messages import ProtocolError
from hushnet_protocol.simulation.channel import Reply, Setup, decode_sensor_note, encode_note

log = structlog.get_logger()

LONGEST_WAIT = 0.05  # seconds, so that the caller stays in control
BURST = 32  # messages read between two turns
ANY_NAME = "*"
# Arithmetic on pyzmq's enums costs more than the calls that take them.
_NO_WAIT, _MORE = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)
_EVENTS, _READABLE = zmq.EVENTS, int(zmq.POLLIN)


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
        self._chores = Chores(self.hub, self.now)
        self._context = zmq.Context()
        self._poller = zmq.Poller()
        self._socket: zmq.Socket[bytes] = self._context.socket(zmq.ROUTER)
        self._poller.register(self._socket, zmq.POLLIN)
        self._gate: zmq.Socket[bytes] | None = None
        try:
            self._bind(address, host.largest_frame, max_sensors)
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
        wait = min(min(self.hub.wake_at, self._chores.wake_at) - self.now(), LONGEST_WAIT)
        if wait > 0:
            self._poller.poll(max(1, int(1000 * wait)))
        if self._gate is not None:
            self._check_keys(self._gate)
        self._read()
        self.hub.work()
        for each in self.hub.outgoing:
            self._send(*each)
        self.hub.outgoing.clear()
        self._chores.work()

    def close(self) -> None:
        self._context.destroy(linger=200)

    def _bind(self, address: str, largest_frame: int, max_sensors: int) -> None:
        socket = self._socket
        socket.router_mandatory = True
        socket.router_handover = True
        socket.maxmsgsize = largest_frame
        socket.rcvhwm = 8
        socket.sndhwm = 1024
        socket.backlog = max(max_sensors, 128)  # all may connect at once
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
                self._send(address, self.hub.refuse(address, error))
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

    def _is_connected(self, address: bytes) -> bool:
        """Probe with an empty message, which sensors ignore, and which fails if nobody is there."""
        return self._send(address, b"")

    def _send(self, address: bytes, payload: bytes, note: Setup | Reply | None = None) -> bool:
        send = self._socket.send
        try:
            send(address, _MORE)
            if note:
                send(payload, _MORE)
            send(encode_note(note) if note else payload, _NO_WAIT)
        except zmq.ZMQError:  # the sensor is gone or not reading, and will ask again if it can
            return False
        return True


def _readable(socket: "zmq.Socket[bytes]") -> bool:
    return bool(int(socket.get(_EVENTS)) & _READABLE)
