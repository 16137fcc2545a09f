"""The real sensor and observer, as the two ends of a bridge under test."""

import csv
import math
import threading
import time
from contextlib import contextmanager

from hushnet.scenario.experiment import Experiment
from hushnet.scenario.files import load_scenario
from hushnet.service.bridges.bridge import Bridge
from hushnet.service.folders import RunFolders
from hushnet.storage.keys import load_access
from hushnet_observer.serving.server import Server
from hushnet_protocol.formats.compact.codec import CompactCodec
from hushnet_protocol.messages import COMPACT_POLICIES, Abilities, Cause, Hello
from hushnet_sensor.machine import Sensor

SCENARIO = {
    "clock": "real",
    "sample_time": 0.02,
    "model": {"name": "local-level", "q": 0.01, "r": 0.01},
    "filter": {"kind": "kalman"},
    "trigger": {"delta": 0.5, "rule": "send-on-delta", "resolution": 0.125},
    "link": {"format": "compact"},
}
PATIENCE = 30  # seconds


def experiment(overrides=None):
    return Experiment(load_scenario(SCENARIO, overrides or {}))


def stairs(steps, start=0):
    """Samples on the resolution's grid, of which every third is an event."""
    return [float(start + k // 3) for k in range(steps)]


def hello(token=1, attempt=0, name="", frame=51):
    return Hello(name, token, attempt, 2, Abilities(1, COMPACT_POLICIES, frame, 64, 8))


def assert_stored(folder, samples, rounding=0.0):
    """Every step is there once: with its sample, or as silence within Δ of it."""
    with (folder / "steps.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [int(row["k"]) for row in rows] == list(range(len(samples)))
    for row, sample in zip(rows, samples, strict=True):
        if row["sent"] == "1":
            assert abs(float(row["y_0"]) - sample) <= rounding
        else:
            assert float(row["low_0"]) <= sample <= float(row["high_0"])


class Firmware:
    """The Python sensor's state machine, which takes and gives frames of the compact wire."""

    def __init__(self, samples, timeout=0.3, **of_hello):
        self.codec = CompactCodec()
        self.sensor = Sensor(hello(**of_hello), live=False, buffer=10_000, timeout=timeout)
        self.samples, self.ends = samples, True
        self.sample_at = math.inf

    @property
    def wake_at(self):
        return -math.inf if self.sensor.outbox else min(self.sensor.timer, self.sample_at)

    def hear(self, frame, now):
        if message := self.codec.decode_downlink(frame):
            had_joined = self.sensor.rules is not None
            self.sensor.receive(message, now)
            if self.sensor.rules and not had_joined:
                self.sample_at = now

    def frames(self, now):
        """Take the samples that are due, and return what is to be sent."""
        sensor = self.sensor
        while now >= self.sample_at and sensor.next_step < len(self.samples):
            sensor.sample((self.samples[sensor.next_step],), now)
            self.sample_at += sensor.rules.sample_time
        if now >= self.sample_at and self.ends:
            sensor.close(Cause.END, now)
            self.sample_at = math.inf
        if now >= sensor.timer:
            sensor.expire(now)
        frames = [frame for each in sensor.outbox for frame in self.codec.send(each, now)]
        sensor.outbox.clear()
        if frames:
            sensor.transmitted(now)
        return frames


def drive(devices, until=None):
    """Run devices on the real clock. Each has a `firmware`, and can `send` and `receive` frames."""
    until = until or (lambda: all(each.firmware.sensor.done for each in devices))
    deadline = time.monotonic() + PATIENCE
    while not until():
        now = time.monotonic()
        assert now < deadline, [each.firmware.sensor.state for each in devices]
        for device in devices:
            for frame in device.receive():
                device.firmware.hear(frame, now)
            for frame in device.firmware.frames(now):
                device.send(frame)
        time.sleep(0.005)


def drive_for_steps(devices, steps):
    """Until each has had an answer to a report that reaches past so many steps."""
    for each in devices:
        each.firmware.ends = False
    drive(devices, lambda: all(each.firmware.sensor._draft.first > steps for each in devices))
    for each in devices:
        each.firmware.ends = True


@contextmanager
def stepping(loop):
    """Call `loop.step` in a thread, and then close it."""
    stop, errors = threading.Event(), []

    def run():
        try:
            while not stop.is_set():
                loop.step()
        except Exception as error:
            errors.append(error)

    (thread := threading.Thread(target=run)).start()
    try:
        yield loop
    finally:
        stop.set()
        thread.join()
        loop.close()
        assert not errors


@contextmanager
def observing(root, address, overrides=None, keys=None, new_runs=False):
    root.mkdir(exist_ok=True)
    folders = RunFolders(experiment(overrides), root, lambda _: None)
    server = Server(folders, address, load_access(keys) if keys else None)
    folders.take_stock(new_runs=new_runs)
    with stepping(server):
        yield server
    server.hub.close()


def bridging(link, address, keys=None, max_devices=100):
    return stepping(Bridge(link, address, keys, max_devices))
