"""What a standing observer knows, and refuses, when it or a sensor starts again."""

import math
from dataclasses import replace

import numpy as np
import pytest

import hushnet
from hushnet.runs.in_memory import MemoryConnection, Replay
from hushnet.scenario.experiment import Experiment
from hushnet.scenario.files import load_scenario
from hushnet.service import box_journal
from hushnet.service.folders import OtherSettings, RunFolders
from hushnet_observer.serving.hub import Hub
from hushnet_observer.strategies import local_predictor
from hushnet_observer.triggers import TRIGGERS
from hushnet_protocol.geometry import Geometry
from hushnet_protocol.messages import Boxes, Cause, Hello, Report
from hushnet_protocol.simulation.channel import Reading
from hushnet_sensor.emulation.clocks import VirtualWire
from hushnet_sensor.emulation.device import Device
from hushnet_sensor.machine import SensorError
from wire_v1 import decode_downlink, encode

WALK = {
    "steps": 200,
    "model": {"name": "local-level", "q": 0.01, "r": 0.01},
    "filter": {"particles": 30},
    "trigger": {"delta": 0.5},
}
SENDS_BOXES = ["precompute", "periodic-downlink", "local-predictor"]


class Site:
    """An observer's folder, with one observer and one sensor at a time. Neither ends cleanly."""

    def __init__(self, root, overrides=None):
        self.root, self.lives = root, 0
        self.connection = MemoryConnection(None, lambda: 0.0)
        self.start_observer(Experiment.load(WALK, overrides))
        self.readings = list(self.experiment.readings("s"))

    def start_observer(self, experiment=None):
        self.experiment = experiment or self.experiment
        self.host = RunFolders(self.experiment, self.root, lambda _: None)
        self.host.take_stock()
        self.hub = self.connection.hub = Hub(self.host, lambda: 0.0, lambda _: False)

    def start_sensor(self, readings=None):
        self.lives += 1
        self.connection = MemoryConnection(self.hub, lambda: 0.0, bytes([self.lives]))
        source, link = Replay(readings or self.readings), self.experiment.link
        wire, setup = VirtualWire(self.connection), self.host.setup("s")
        self.device = Device("s", self.lives, setup, source, wire, link.framing, link.format())

    def run(self, until=math.inf):
        while not self.device.sensor.done and self.device.sensor.next_step < until:
            self.device.step()

    def pause(self):
        self.device.pause()
        self.finish()

    def finish(self):
        self.run()
        self.device.display(final=True)
        self.hub.close()
        return hushnet.load(self.root / "s")


@pytest.fixture
def judged(monkeypatch):
    """The centre that the sensor held each sample against."""
    centres, contains = {}, Geometry.contains

    def noting(geometry, centre, sample):
        centres[sample[0]] = centre[0]
        return contains(geometry, centre, sample)

    monkeypatch.setattr(Geometry, "contains", noting)
    return centres


def move_every_box(monkeypatch):
    """As another processor would, only by much more."""
    monkeypatch.setitem(TRIGGERS, "innovation", lambda forecast: forecast.mean + 0.05)
    exact = local_predictor.affine_predictor
    monkeypatch.setattr(
        local_predictor, "affine_predictor", lambda track: replace(exact(track), d=(0.05,))
    )


def assert_conditioned_on_the_sensors_boxes(result, judged):
    boxed = result.steps.dropna(subset="low_0")
    assert len(boxed) > 20
    assert list(boxed["low_0"]) == [judged[y] - 0.5 for y in boxed["y_0"]]


@pytest.mark.parametrize("stop", ["killed", "killed twice", "stopped", "stopped and moved"])
@pytest.mark.parametrize("strategy", SENDS_BOXES)
def test_after_a_restart_it_conditions_on_the_boxes_that_the_sensor_holds(
    tmp_path, monkeypatch, judged, strategy, stop
):
    site = Site(tmp_path, {"link.strategy": strategy})
    site.start_sensor()
    site.run(until=100)
    if stop.startswith("stopped"):
        site.hub.close()
    if stop == "stopped and moved":  # a sensor's folder is then whole without the journal
        (tmp_path / box_journal.FILE).unlink()
    move_every_box(monkeypatch)
    site.start_observer()
    if stop == "killed twice":
        while not site.hub.roster.members or site.hub.roster.members["s"].session.next_step < 30:
            site.device.step()
        site.start_observer()
    result = site.finish()
    assert_conditioned_on_the_sensors_boxes(result, judged)
    assert (result.summary["steps"], result.summary["samples_lost"]) == (200, 0)


@pytest.mark.parametrize(
    ("damage", "loses"),
    [
        (lambda data: b"", True),
        (lambda data: data[:100] + b"?" + data[101:], True),
        (lambda data: data + b"0badc0de [[", False),
    ],
    ids=["emptied", "a byte changed", "a torn last line"],
)
def test_silence_against_boxes_that_it_cannot_know_is_lost(
    tmp_path, monkeypatch, judged, damage, loses
):
    site = Site(tmp_path, {"steps": 700, "horizon.limit": 8})
    site.start_sensor()
    site.run(until=100)
    journal = tmp_path / box_journal.FILE
    journal.write_bytes(damage(journal.read_bytes()))
    move_every_box(monkeypatch)
    site.start_observer()
    result = site.finish()
    assert_conditioned_on_the_sensors_boxes(result, judged)
    assert bool(result.summary["samples_lost"]) == bool(result.summary["warnings"]) == loses


def test_boxes_are_durable_before_they_leave_and_waiting_sensors_share_a_sync(
    tmp_path, monkeypatch
):
    site = Site(tmp_path, {"horizon.rule": "fixed", "horizon.steps": 4})
    hub, names = site.hub, [f"s{n}" for n in range(20)]
    for name in names:
        hub.deliver(name.encode(), encode(Hello(name, 1, 0)), None)
        hub.deliver(name.encode(), encode(Report(Cause.FORCED, 0, 1, (), (1.0,))), None)
    while hub.wake_at <= 0:  # a first report makes the folder, which has syncs of its own
        hub.work()
    hub.outgoing.clear()
    syncs = []
    monkeypatch.setattr("os.fsync", lambda _: syncs.append(len(hub.outgoing)))
    for name in names:
        hub.deliver(name.encode(), encode(Report(Cause.EVENT, 1, 1, (), (3.0,))), None)
    while hub.wake_at <= 0:
        hub.work()
    assert syncs == [0]
    stored, run = box_journal.BoxJournal(tmp_path), site.experiment.fingerprint
    for name, (_, payload, _) in zip(names, hub.outgoing, strict=True):
        assert isinstance(decode_downlink(payload), Boxes)
        assert stored.boxes_of(box_journal.Holder(name, 1, run))[1:] == [payload]


def test_the_journal_stays_small(tmp_path, monkeypatch):
    monkeypatch.setattr(box_journal, "SLACK", 1000)
    site = Site(tmp_path, {"steps": 1000, "horizon.limit": 2})
    site.start_sensor()
    assert site.finish().summary["events"] >= 500
    assert (tmp_path / box_journal.FILE).stat().st_size < 3 * 64 * 60


def with_a_wild_reading(readings, *, truth):
    return [
        Reading((-3.4e38,) if step == 50 else each.value, each.truth if truth else None)
        for step, each in enumerate(readings)
    ]


@pytest.mark.parametrize(
    ("truth", "overrides", "recovery"),
    [
        (False, {}, 10),
        (True, {}, 0),
        (False, {"filter.recovery": 0}, 0),
        (True, {"filter.recovery": 7}, 7),
    ],
)
def test_a_sensor_with_no_true_state_gets_recovery_by_default(tmp_path, truth, overrides, recovery):
    site = Site(tmp_path, overrides)
    site.start_sensor(with_a_wild_reading(site.readings, truth=truth))
    result = site.finish()
    assert load_scenario(tmp_path / "s").filter.recovery == recovery
    error = abs(result.steps["mean_0"] - [each.truth[0] for each in site.readings])[53:]
    assert (error.max() < 1) == bool(recovery)
    assert result.particles(199)[0].shape == (30, 1)  # the stored settings give the stored estimate


@pytest.mark.parametrize("truth", [False, True])
@pytest.mark.parametrize("settings", ["the same", "the folder's", "no recovery"])
def test_a_resumed_folder_keeps_its_recovery(tmp_path, settings, truth):
    site = Site(tmp_path)
    site.start_sensor(with_a_wild_reading(site.readings, truth=truth))
    site.run(until=30)
    site.pause()
    given = {"the folder's": (tmp_path / "s",), "no recovery": (WALK, {"filter.recovery": 0})}
    site.start_observer(Experiment.load(*given.get(settings, (WALK,))))
    site.start_sensor(with_a_wild_reading(site.readings, truth=False))
    assert bool(site.finish().summary["recoveries"]) != truth


def test_another_recovery_is_other_settings(tmp_path):
    site = Site(tmp_path)
    site.start_sensor(with_a_wild_reading(site.readings, truth=False))
    site.run(until=30)
    site.pause()
    with pytest.raises(OtherSettings):
        site.start_observer(Experiment.load(WALK, {"filter.recovery": 5}))


def test_another_input_is_not_spliced_onto_a_paused_run(tmp_path):
    site = Site(tmp_path)
    site.start_sensor()
    site.run(until=100)
    site.pause()
    stored = (tmp_path / "s/steps.csv").read_bytes()
    other = [*site.readings[:70], Reading((0.0,)), *site.readings[71:]]
    site.start_sensor(other)
    with pytest.raises(SensorError, match="line 71 of its input is not the sample"):
        site.run()
    site.hub.close()
    assert (tmp_path / "s/steps.csv").read_bytes() == stored
    site.start_sensor()
    samples = site.finish().steps["y_0"]
    np.testing.assert_array_equal(samples, [each.value[0] for each in site.readings])
