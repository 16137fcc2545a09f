"""The in-memory network: sensor and observer in one process, passing the same bytes as ZeroMQ."""

import itertools
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

from hushnet.runs.one_run import OneRun
from hushnet.runs.recorder import Recorder
from hushnet.runs.watch import Watch
from hushnet_observer.serving.hub import Hub
from hushnet_protocol.simulation.channel import Note, Reading, Reply
from hushnet_sensor.emulation.clocks import RealWire, VirtualWire
from hushnet_sensor.emulation.device import GRACE, Device
from hushnet_sensor.emulation.readings import SKIPPED_READINGS

TOKEN = 1 << 31  # takes as many bytes on the wire as a sensor's random token
LOOK_EVERY = 0.05  # seconds


class _OutOfGrace(Exception):
    """A stopped sensor's last steps stay unconfirmed: the link is down, or the filter is slow."""


class MemoryConnection:
    """The sensor's `Connection` with no socket. It runs the hub while the sensor waits."""

    def __init__(self, hub: Hub, clock: Callable[[], float], address: bytes = b"memory") -> None:
        self.hub = hub
        self._clock = clock
        self._address = address
        self.while_waiting: Callable[[], None] = lambda: None  # called during a long exchange

    def send(self, payload: bytes, note: Note | None, answered: bool = False) -> None:
        self.hub.deliver(self._address, payload, note)

    def receive(self, timeout: float) -> bytes | None:
        hub, deadline = self.hub, self._clock() + timeout
        hub.work()
        while not hub.outgoing and (now := self._clock()) < deadline:
            time.sleep(max(min(hub.wake_at, deadline) - now, 0.0))
            hub.work()
        return hub.outgoing.pop(0).payload if hub.outgoing else None

    def exchange(self, payload: bytes, note: Note) -> tuple[bytes, Reply]:
        hub = self.hub
        hub.deliver(self._address, payload, note)
        while True:
            hub.work()
            while not hub.outgoing:
                self.while_waiting()
                hub.work()
            _, downlink, reply = hub.outgoing.pop(0)
            if isinstance(reply, Reply):
                return downlink, reply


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
    experiment, host = recorder.experiment, OneRun(recorder)
    hub = Hub(host, time.monotonic, is_connected=lambda _: True)
    connection = MemoryConnection(hub, time.monotonic)
    wire = (
        VirtualWire(connection) if experiment.virtual else RealWire(connection, 0, simulated=True)
    )
    setup, link = host.setup(recorder.sensor), experiment.link
    device = Device(
        recorder.sensor, TOKEN, setup, Replay(readings), wire, link.framing, link.format()
    )
    look_at, give_up_at = 0.0, math.inf

    def check_grace() -> None:
        nonlocal give_up_at
        if watch.signal:
            give_up_at = min(give_up_at, time.monotonic() + GRACE)
            if time.monotonic() > give_up_at:
                raise _OutOfGrace

    connection.while_waiting = check_grace
    try:
        with suppress(_OutOfGrace):
            while not device.sensor.done:
                device.step()
                if (now := time.monotonic()) > look_at:
                    look_at = now + LOOK_EVERY
                    if watch.signal:
                        device.pause()
                    check_grace()
                    if watch.progress:
                        watch.progress(recorder.totals.steps)
        with suppress(_OutOfGrace):
            device.display(final=True)
    except BaseException as error:
        hub.close(failure=str(error) or "interrupted")
        raise
    hub.close()
