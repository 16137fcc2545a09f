"""The load of many_sensors.py: real sensors' state machines, each on a connection of its own.

They act as real devices, with no simulation channel. Ten thousand ZeroMQ sockets would take more
than the one core that is left, so they speak its wire protocol (RFC 23) on plain TCP.
"""

import heapq
import random
import select
import socket
import time

from hushnet.runs.listening import allow_connections
from hushnet.scenario.experiment import Experiment
from hushnet_protocol.formats.msgpack_v1 import MsgpackCodec
from hushnet_protocol.geometry import Vector
from hushnet_protocol.messages import Hello, Report
from hushnet_sensor.machine import Sensor
from hushnet_sensor.states import State

CODEC = MsgpackCodec()
LONG, COMMAND = 2, 4  # a frame's flags
GREETING = (b"\xff" + bytes(8) + b"\x7f\3\0NULL").ljust(64, b"\0")
READY = b"\5READY\x0bSocket-Type\0\0\0\6DEALER"


def framed(body: bytes, flags: int = 0) -> bytes:
    if len(body) < 256:
        return bytes([flags, len(body)]) + body
    return bytes([flags | LONG]) + len(body).to_bytes(8, "big") + body


class Client:
    def __init__(self, name: str, samples: list[Vector | None], waits: list[float]) -> None:
        self.sensor = Sensor(Hello(name, 1, 0), live=False, buffer=1024, timeout=1.0)
        self.socket = socket.socket()
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.asked_at = 0.0  # of the report that awaits its batch
        self.served = False  # it has had a batch
        self._samples, self._waits = iter(samples), waits
        self._unread, self._greeted, self._ready = b"", False, False

    @property
    def welcomed(self) -> bool:
        return self.sensor.rules is not None

    def sample(self, now: float) -> None:
        """Take the next sample, and repeat a question whose time is up."""
        sensor = self.sensor
        if sensor.timer <= now:
            sensor.expire(now)
        if sensor.rules:
            sensor.sample(next(self._samples), now)
        if sensor.outbox and self._ready:
            self._send()

    def read(self) -> None:
        if not (news := self.socket.recv(65536)):
            raise ConnectionError("the observer closed a connection")
        data, now = self._unread + news, time.monotonic()
        if not self._greeted and len(data) >= len(GREETING):
            data, self._greeted = data[len(GREETING) :], True
            self.socket.sendall(framed(READY, COMMAND))
        while self._greeted and data:
            start = 9 if data[0] & LONG else 2
            if len(data) < (end := start + int.from_bytes(data[1:start], "big")):
                break
            if data[0] & COMMAND:
                self._ready = True
            elif end > start:
                self._receive(data[start:end], now)
            data = data[end:]
            self._send()
        self._unread = data

    def _receive(self, payload: bytes, now: float) -> None:
        sensor = self.sensor
        sensor.receive(CODEC.decode_downlink(payload), now)
        goes_on = any(isinstance(message, Report) for message in sensor.outbox)
        if self.asked_at and (goes_on or sensor.state is State.JUDGING):
            self._waits.append(now - self.asked_at)
            self.asked_at, self.served = 0.0, True

    def _send(self) -> None:
        for message in self.sensor.outbox:
            now = time.monotonic()
            if isinstance(message, Report) and not self.asked_at:
                self.asked_at = now
            self.socket.sendall(framed(CODEC.encode(message)))
            self.sensor.transmitted(now)
        self.sensor.outbox.clear()


class Fleet:
    """Each sensor has its own trajectory, and samples once a second at a random phase."""

    def __init__(self, experiment: Experiment, count: int) -> None:
        allow_connections(count)
        self._waits: list[float] = []
        self.clients = [
            Client(name, [each.value for each in experiment.readings(name)], self._waits)
            for name in (f"s{index}" for index in range(count))
        ]
        self._by_file = {client.socket.fileno(): client for client in self.clients}
        self._poller = select.epoll()
        self._due: list[tuple[float, int]] = []

    def connect(self, port: int) -> None:
        for file, client in self._by_file.items():
            client.socket.connect(("127.0.0.1", port))
            client.socket.sendall(GREETING)
            self._poller.register(file, select.EPOLLIN)
        now, dice = time.monotonic(), random.Random(1)
        self._due = sorted((now + dice.random(), file) for file in self._by_file)

    def run(self, seconds: float) -> None:
        due, clients, until = self._due, self._by_file, time.monotonic() + seconds
        while (now := time.monotonic()) < until:
            while due[0][0] <= now:
                when, file = due[0]
                heapq.heapreplace(due, (when + 1.0, file))
                clients[file].sample(now)
            for file, _ in self._poller.poll(max(due[0][0] - time.monotonic(), 0.0), 64):
                clients[file].read()

    def take_waits(self) -> list[float]:
        """The seconds that each reply took, since the last call."""
        waits = self._waits.copy()
        self._waits.clear()
        return waits

    def longest_open_wait(self) -> float:
        now = time.monotonic()
        return max((now - each.asked_at for each in self.clients if each.asked_at), default=0.0)

    def close(self) -> None:
        for client in self.clients:
            client.socket.close()
