"""The fault simulator's world for several sensors that share one estimate."""

import math
import random
from dataclasses import replace

import numpy as np

from hushnet.runs.fused.parts import parts_of, readings_of
from hushnet.runs.in_memory import MemoryConnection, Replay
from hushnet.scenario.experiment import Experiment
from hushnet.service.fused_folder import FusedFolder
from hushnet.storage.summaries import read_summary
from hushnet_observer.evidence import NO_SAMPLE, Evidence
from hushnet_observer.fusion.hub import FusingHub
from hushnet_protocol.simulation.channel import Faults
from hushnet_sensor.emulation.clocks import VirtualWire
from hushnet_sensor.emulation.device import Device
from hushnet_sensor.emulation.faults import Direction
from simulated.draws import LOCAL_LEVEL, draw_experiment, draw_readings
from simulated.rows import check_sent, check_tolerance, column, judged_box, usable

MOST_EVENTS = 400_000
FOR_EVER = 1e5  # periods of waiting
THREE_LEVELS = {"name": "linear", "C": [[1.0]] * 3, "R": [0.1, 0.2, 0.4], "start": "first-sample"}


def draw_fused(dice, seed, faultless):
    experiment, scenario = draw_experiment(dice, seed, faultless)
    sensors, trigger = {"a": [0], "b": [1]}, scenario["trigger"]
    if scenario["model"] is LOCAL_LEVEL:
        scenario["model"] = THREE_LEVELS
        sensors = dice.choice([{"a": [2, 0], "b": [1]}, {"a": [0], "b": [1], "c": [2]}])
    elif scenario["model"]["name"] == "ungm":
        scenario["model"] = {"name": "ungm-pair"}
    if experiment.model.channels == 1:
        trigger |= {key: trigger[key][0] for key in ("delta", "resolution") if key in trigger}
    if seed % 10 == 9:  # the second sensor sends everything
        count = sum(map(len, sensors.values()))
        widths = np.broadcast_to(trigger["delta"], count).tolist()
        trigger["delta"] = [0.0 if i in sensors["b"] else each for i, each in enumerate(widths)]
    period = scenario["sample_time"]
    wait = dice.choice([0.0, 3 * period, None, FOR_EVER * period])
    scenario["fusion"] = {"sensors": sensors, "max_wait": wait}
    return Experiment.load(scenario), scenario, wait == FOR_EVER * period


class FusedWorld:
    def __init__(self, seed, root, tell):
        self.dice = dice = random.Random(seed)
        self.root, self.tell = root, tell
        self.faultless = dice.random() < 0.25
        self.experiment, scenario, self.waits_for_ever = draw_fused(dice, seed, self.faultless)
        self.steps, self.link = self.experiment.steps, self.experiment.scenario.link
        self.parts, whole = parts_of(self.experiment), list(self.experiment.readings())
        self.readings = {
            name: draw_readings(dice, readings_of(self.experiment.layout, name, whole))
            for name in self.parts
        }
        self.crash_rates = [dice.choice([0.0, 0.002, 0.01]) for _ in ("observer", "sensor")]
        self.keep = dice.choice([2, 8, 64])
        tell(scenario, f"keep={self.keep}")
        self.judged, self.stored = {}, ""
        self.devices, self.connections, self.down_until = {}, {}, {}
        self.shifts = dict.fromkeys(self.parts, 0.0)
        self.lives = self.crashes = self.sensor_crashes = self.late = 0
        self.healed, self.restarted_at = False, -math.inf

    def run(self):
        self.start_observer()
        for name in self.parts:
            self.start_sensor(name)
        for _ in range(MOST_EVENTS):
            running = [name for name, each in self.devices.items() if not each.sensor.done]
            if not running and self.healed:
                break
            if running:
                name = min(running, key=lambda each: self.devices[each].now + self.shifts[each])
                self.devices[name].step()
                self.check_waiting()
            if not running or self.devices[name].sensor.next_step >= self.steps:
                self.heal()
            elif not self.healed:
                self.meddle(name)
        else:
            raise AssertionError("the run does not end")
        for device in self.devices.values():
            device.display(final=True)
        self.hub.close()
        self.check_results()

    def start_observer(self):
        self.host = FusedFolder(self.experiment, self.root, lambda _: None)
        self.host.grace = 0.0  # `run` gives the turns in order
        self.host.take_stock()
        self.hub = FusingHub(self.host, lambda: 0.0, self.is_connected)
        for connection in self.connections.values():
            connection.hub = self.hub

    def is_connected(self, address):
        return any(each._address == address for each in self.connections.values())

    def start_sensor(self, name):
        self.lives += 1
        self.down_until.pop(name, None)
        self.connections[name] = MemoryConnection(self.hub, lambda: 0.0, b"%d" % self.lives)
        setup, link = self.host.setup(name), self.parts[name].link
        setup = replace(setup, seed=setup.seed + self.lives)
        source, wire = Replay(self.readings[name]), VirtualWire(self.connections[name])
        token = 2**31 + self.lives
        self.devices[name] = Device(name, token, setup, source, wire, link.framing, link.format())

    def meddle(self, name):
        luck, step = self.dice.random(), self.devices[name].sensor.next_step
        for each in [each for each, until in self.down_until.items() if until <= step]:
            self.tell(f"step {step}: {each} starts again")
            self.start_sensor(each)
        if self.crashes > 20:
            self.heal()
        elif luck < self.crash_rates[0]:
            self.tell(f"step {step}: the observer crashes")
            self.crashes += 1
            self.check_durable_rows()
            self.start_observer()
            self.restarted_at = None
        elif luck < sum(self.crash_rates) and len(self.devices) > 1:
            self.tell(f"step {step}: {name} dies")
            self.crashes, self.sensor_crashes = self.crashes + 1, self.sensor_crashes + 1
            del self.devices[name], self.connections[name]
            self.down_until[name] = step + self.dice.choice([0, 5, 40])
        elif luck > 0.995 and (member := self.hub.roster.members.get(name)):
            member.save()
        elif luck > 0.98:
            self.devices[name].display()

    def heal(self):
        if self.healed:
            return
        self.healed = True
        for name in list(self.down_until):
            self.start_sensor(name)
        for name, device in self.devices.items():
            device._up = device._down = Direction(Faults(self.link.latency), 0, name, "")

    def check_waiting(self):
        """No step stays open for longer than the stated limit, which a restart starts again."""
        if not (shared := self.host.shared) or shared.now == -math.inf:
            return
        self.shifts = {name: feed.shift for name, feed in shared.feeds.items()}
        if self.restarted_at is None:
            self.restarted_at = shared.now
        if shared.lead > shared.next_step:
            since = max(shared._opened_at[0], self.restarted_at)
            assert shared.now - since <= shared.waiting.longest + 1e-6, "a step waits for too long"

    def check_durable_rows(self):
        if (path := self.root / "fused" / "steps.csv").exists():
            text = path.read_text()
            assert text.startswith(self.stored), "a stored row changed"
            self.stored = text

    def check_results(self):
        self.check_durable_rows()
        summary = read_summary(self.root / "fused")
        header, *lines = self.stored.splitlines()
        rows = [dict(zip(header.split(","), line.split(","), strict=True)) for line in lines]
        assert [int(row["k"]) for row in rows] == list(range(self.steps))
        assert summary["complete"] and summary["steps"] == self.steps

        said = [
            list(self.check_sensor(name, rows, summary["sensors"][name])) for name in self.parts
        ]
        estimator = self.experiment.estimator("fused")
        belief = estimator.prior()
        for row, each in zip(rows, zip(*said, strict=True), strict=True):
            belief = estimator.update(belief, self.experiment.layout.merged(each))
            assert (row["mean_0"] or "nan") == repr(float(belief.mean[0])), (
                f"the estimate at step {row['k']} does not follow from the final evidence"
            )
        self.late = summary["samples_late"]
        assert bool(self.late) == any(
            "after their steps were final" in w for w in summary["warnings"]
        )

    def check_sensor(self, name, rows, summary):
        """Yields its evidence at each step, once that is checked against its true samples."""
        part, compact, blank, sent = self.parts[name], self.link.format == "compact", [], 0
        count = self.experiment.model.channels
        for step, (row, reading) in enumerate(zip(rows, self.readings[name], strict=True)):
            sample = usable(reading.value, compact)
            value, lows = (part._own(column(row, stem, count)) for stem in ("y", "low"))
            if any(row[f"sent_{i}"] == "1" for i in part.channels):
                check_sent(value, sample, part.ticks)
                sent += 1
                yield Evidence.sent(value)
            elif not all(map(math.isnan, lows)):
                assert sample, f"step {step} was missing, and is taken as silence"
                centre = judged_box(lows, sample, self.judged.get(repr(sample), ()), part.geometry)
                assert centre, f"step {step} is taken as silence in a box that was never used"
                check_tolerance(centre, sample, part.geometry, part.ticks)
                yield Evidence.silent(centre)
            else:
                blank.append(sample)
                yield NO_SAMPLE
        missing, lost, late = (summary[f"samples_{kind}"] for kind in ("missing", "lost", "late"))
        assert summary["steps"] == self.steps
        assert sent <= summary["events"] <= sent + late
        unexplained = len(blank) - missing - lost - late
        assert unexplained == 0 or (unexplained > 0 and part.strategy.skips), (
            "a sample is not counted"
        )
        assert blank.count(None) - lost <= missing <= blank.count(None)
        roomy = self.experiment.scenario.sensor.buffer > self.steps
        if self.waits_for_ever:
            assert late == 0, "a sample is late without cause"
            assert lost == 0 or not (roomy and self.link.acknowledge), (
                "samples were lost without cause"
            )
