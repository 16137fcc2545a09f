"""A ZeroMQ relay with the simulator's faults, for sensors that are real programs."""

import heapq
import itertools
import time
from collections import Counter
from contextlib import suppress
from dataclasses import fields
from typing import Any, NamedTuple

import zmq

from hushnet.errors import InputError
from hushnet.testing.background import Background
from hushnet_protocol.formats.msgpack_v1 import MsgpackCodec
from hushnet_protocol.messages import Rejoin
from hushnet_protocol.simulation.channel import Faults
from hushnet_sensor.emulation.faults import Direction

LONGEST_WAIT = 0.02  # seconds
CHANCES = ("loss", "duplicate", "reorder")


class InFlight(NamedTuple):
    arrives: float
    order: int
    socket: "zmq.Socket[bytes]"
    frames: list[bytes]


class FaultyLink:
    """The seed decides the fate of the nth message each way. Times count from the link's start.

    `counts` has the messages that were `carried`, `lost` and `duplicated`.
    """

    def __init__(self, observer: str, seed: int = 0, **faults: Any) -> None:
        self.counts: Counter[str] = Counter()
        self._up, self._down = (Direction(_read(faults), seed, "", way) for way in ("up", "down"))
        self._observer, self._began = observer, time.monotonic()
        self._flying: list[InFlight] = []
        self._order = itertools.count()
        self._context, self._poller = zmq.Context(), zmq.Poller()
        self._front: zmq.Socket[bytes] = self._context.socket(zmq.ROUTER)
        self._front.router_handover = True
        self._front.bind("tcp://127.0.0.1:*")
        self._poller.register(self._front, zmq.POLLIN)
        self._backs: dict[bytes, zmq.Socket[bytes]] = {}  # one for each of the front's connections
        self.address = self._front.getsockopt_string(zmq.LAST_ENDPOINT)
        self._loop = Background(self._step)

    def close(self) -> None:
        try:
            self._loop.stop()
        finally:
            self._context.destroy(linger=0)

    def _step(self) -> None:
        due = self._flying[0].arrives - self._now() if self._flying else LONGEST_WAIT
        ready = dict(self._poller.poll(round(1000 * min(max(due, 0), LONGEST_WAIT))))
        if self._front in ready:
            peer, *frames = self._front.recv_multipart()
            if len(frames) > 1:  # one frame tells `hushnet-sensor` to act as a real device
                self._front.send_multipart([peer, MsgpackCodec().encode(Rejoin())])
            else:
                self._carry(self._up, self._back(peer), frames)
        for peer, back in self._backs.items():
            if back in ready and (frame := back.recv()):  # an empty one only tests the connection
                self._carry(self._down, self._front, [peer, frame])
        while self._flying and self._flying[0].arrives <= self._now():
            _, _, socket, frames = heapq.heappop(self._flying)
            with suppress(zmq.Again):
                socket.send_multipart(frames, zmq.NOBLOCK)

    def _carry(self, way: Direction, socket: "zmq.Socket[bytes]", frames: list[bytes]) -> None:
        arrivals = way.arrivals(self._now())
        self.counts[("lost", "carried", "duplicated")[len(arrivals)]] += 1
        for arrival in arrivals:
            heapq.heappush(self._flying, InFlight(arrival, next(self._order), socket, frames))

    def _back(self, peer: bytes) -> "zmq.Socket[bytes]":
        if peer not in self._backs:
            back = self._backs[peer] = self._context.socket(zmq.DEALER)
            if peer[0]:  # the sensor chose it, and a bridge names its device by it
                back.routing_id = peer
            back.connect(self._observer)
            self._poller.register(back, zmq.POLLIN)
        return self._backs[peer]

    def _now(self) -> float:
        return time.monotonic() - self._began


def _read(faults: dict[str, Any]) -> Faults:
    names = [each.name for each in fields(Faults)]
    for name, value in faults.items():
        if name not in names:
            raise InputError(f"a link has no fault `{name}`; choose among {', '.join(names)}")
        if name in CHANCES and not 0 <= value <= 1:
            raise InputError(f"`{name}` is {value}; give a chance from 0 to 1")
        if name != "outages" and not value >= 0:
            raise InputError(f"`{name}` is {value}; give 0 or more")
    if faults.get("loss") == 1:
        raise InputError("`loss` is 1; for a link that is down, give `outages`")
    return Faults(**faults)
