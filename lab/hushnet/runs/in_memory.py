"""The in-memory network: sensor and observer in one process, passing the same bytes as ZeroMQ."""

import heapq
import itertools
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

from hushnet.runs.one_run import host_of
from hushnet.runs.recorder import Recorder
from hushnet.runs.watch import Watch
from hushnet_observer.fusion.hub import hub_kind
from hushnet_observer.serving.hub import Hub
from hushnet_observer.serving.peers import Outgoing
from hushnet_protocol.simulation.channel import Note, Reading, Reply
from hushnet_sensor.emulation.clocks import RealWire, VirtualWire
from hushnet_sensor.emulation.device import GRACE, Device
from hushnet_sensor.emulation.readings import SKIPPED_READINGS

TOKEN = 1 << 31  # takes as many bytes on the wire as a sensor's random token
LOOK_EVERY = 0.05  # seconds
SHARED_WAIT = 0.001  # seconds in which several sensors on the real clock each have a look


class _OutOfGrace(Exception):
    """A stopped sensor's last steps stay unconfirmed: the link is down, or the filter is slow."""


class MemoryConnection:
    """The sensor's `Connection` with no socket. It runs the hub while the sensor waits."""

    def __init__(self, hub: Hub, clock: Callable[[], float], address: bytes = b"memory") -> None:
        self.hub = hub
        self._clock = clock
        self._address = address
        self.longest_wait = math.inf  # seconds
        self.while_waiting: Callable[[], None] = lambda: None  # called during a long exchange

    def send(self, payload: bytes, note: Note | None, answered: bool = False) -> None:
        self.hub.deliver(self._address, payload, note)

    def receive(self, timeout: float) -> bytes | None:
        hub, deadline = self.hub, self._clock() + min(timeout, self.longest_wait)
        hub.work()
        while not (answer := self._take()) and (now := self._clock()) < deadline:
            time.sleep(max(min(hub.wake_at, deadline) - now, 0.0))
            hub.work()
        return answer.payload if answer else None

    def exchange(self, payload: bytes, note: Note) -> tuple[bytes, Reply]:
        hub = self.hub
        hub.deliver(self._address, payload, note)
        while True:
            hub.work()
            while not (answer := self._take()):
                self.while_waiting()
                hub.work()
            if isinstance(answer.note, Reply):
                return answer.payload, answer.note

    def _take(self) -> Outgoing | None:
        outgoing = self.hub.outgoing
        for index, each in enumerate(outgoing):
            if each.address == self._address:
                return outgoing.pop(index)
        return None


class Replay:
    """A `Source` of readings that are already in this process."""

    live = False

    def __init__(self, readings: Iterable[Reading]) -> None:
        self._readings: Iterator[Reading] = iter(readings)

    def seek(self, step: int, channels: int) -> list[Reading]:
        skipped = deque(itertools.islice(self._readings, step), SKIPPED_READINGS)
        return [] if self.live else list(skipped)

    def read(self) -> Reading | None:
        return next(self._readings, None)


def run_in_memory(recorder: Recorder, readings: Iterable[Reading], watch: Watch) -> None:
    host = host_of(recorder, in_turn=True)
    hub = hub_kind(host)(host, time.monotonic, lambda _: True)
    look_at, give_up_at = 0.0, math.inf

    def check_grace() -> None:
        nonlocal give_up_at
        if watch.signal:
            give_up_at = min(give_up_at, time.monotonic() + GRACE)
            if time.monotonic() > give_up_at:
                raise _OutOfGrace

    def device_for(name: str, whole: Iterable[Reading]) -> Device:
        connection = MemoryConnection(hub, time.monotonic, name.encode())
        connection.while_waiting = check_grace
        if len(host.sensors) > 1:
            connection.longest_wait = SHARED_WAIT / len(host.sensors)
        wire = VirtualWire(connection) if host.virtual else RealWire(connection, 0, simulated=True)
        source, link = Replay(host.readings_for(name, whole)), host.sensors[name].link
        return Device(name, TOKEN, host.setup(name), source, wire, link.framing, link.format())

    devices = list(map(device_for, host.sensors, itertools.tee(readings, len(host.sensors))))
    try:
        with suppress(_OutOfGrace):
            for device in in_turn(devices):
                device.step()
                if (now := time.monotonic()) > look_at:
                    look_at = now + LOOK_EVERY
                    for each in devices * bool(watch.signal):
                        each.pause()
                    check_grace()
                    if watch.progress:
                        watch.progress(recorder.totals.steps)
        with suppress(_OutOfGrace):
            for device in devices:
                device.display(final=True)
    except BaseException as error:
        hub.close(failure=str(error) or "interrupted")
        raise
    hub.close()


def in_turn(devices: list[Device]) -> Iterator[Device]:
    """Always the one whose clock is earliest, which is the order of `Lockstep` over ZeroMQ."""
    queue = [(device.now, rank, device) for rank, device in enumerate(devices)]
    while len(queue) > 1:
        _, rank, device = queue[0]
        yield device
        if device.sensor.done:
            heapq.heappop(queue)
        else:
            heapq.heapreplace(queue, (device.now, rank, device))
    last = queue[0][2]
    while not last.sensor.done:
        yield last
