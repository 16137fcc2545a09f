"""The real sensor, hub and run folders against a faulty link and crashes, all from one seed.

python tests/simulator.py --seeds 10000      many seeds
python tests/simulator.py --replay 4711      one seed, with its scenario and its faults printed
"""

import argparse
import logging
import math
import random
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from unittest import mock

from hushnet.runs.in_memory import MemoryConnection, Replay
from hushnet.scenario import experiment as experiments
from hushnet.scenario.experiment import Experiment
from hushnet.scenario.wire import Unsupported
from hushnet.service.folders import RunFolders
from hushnet.storage.summaries import read_summary
from hushnet_observer.evidence import NO_SAMPLE, Evidence
from hushnet_observer.serving.hub import Hub
from hushnet_protocol.geometry import Geometry
from hushnet_protocol.simulation.channel import Faults
from hushnet_sensor.emulation.clocks import VirtualWire
from hushnet_sensor.emulation.device import Device
from hushnet_sensor.emulation.faults import Direction
from hushnet_sensor.logs import log_to_stderr

NAME = "s"
STEPS = 80
MOST_EVENTS = 200_000
MODELS = [
    {"name": "ungm"},
    {"name": "local-level", "q": 1.0, "r": 0.1},
    {"name": "linear", "A": 0.9, "C": [[1.0], [2.0]], "Q": 1.0, "R": [[0.5, 0.1], [0.1, 0.5]]}
    | {"x0": 0.0, "P0": 1.0},
]


def draw_scenario(dice, seed):
    def sometimes(value, otherwise=0.0):
        return value if dice.random() < 0.5 else otherwise

    radio = dice.choice(["ideal", "cc2420", "cc2420", "esp32", "lorawan"])
    period = 20.0 if radio == "lorawan" else 1.0
    strategies = ["precompute"] * 3 + ["local-predictor", "periodic-downlink"]
    return {
        "seed": seed,
        "steps": STEPS,
        "sample_time": period,
        "model": dice.choice(MODELS),
        "filter": {"particles": 8, "kind": dice.choice(["auxiliary", "bootstrap", "hybrid"])},
        "trigger": {
            "rule": dice.choice(["innovation"] * 4 + ["coverage", "send-on-delta", "always"]),
            "delta": dice.choice([1.0, 3.0, 8.0]),
        },
        "horizon": {
            "rule": dice.choice(["first-maximum", "energy-rate", "quantile"]),
            "limit": dice.choice([1, 3, 12, 12]),
        },
        "radio": {"profile": radio},
        "sensor": {"buffer": dice.choice([2, 8, 1024])},
        "link": {
            "strategy": dice.choice(strategies),
            "bound_time": dice.choice([1e-4, 0.25, 0.7]),
            "latency": dice.choice([0.0, 1e-3, 0.3]),
            "max_silence": dice.choice([2, 9, 255]),
            "loss": sometimes(dice.uniform(0, 0.5)),
            "burst": sometimes(dice.uniform(1, 6), 1.0),
            "jitter": sometimes(dice.uniform(0, 0.4)),
            "duplicate": sometimes(dice.uniform(0, 0.6)),
            "reorder": sometimes(dice.uniform(0, 0.5)),
            "outage_every": sometimes(30 * period),
            "outage_length": 8 * period,
        },
    }


class World:
    def __init__(self, seed, root, tell):
        self.dice = dice = random.Random(seed)
        self.tell = tell
        scenario = draw_scenario(dice, seed)
        try:
            self.experiment = Experiment.load(scenario)
        except Unsupported:
            scenario["link"]["strategy"] = "precompute"
            self.experiment = Experiment.load(scenario)
        missing = dice.choice([0.0, 0.1, 0.6])
        self.readings = [
            each._replace(value=None) if dice.random() < missing else each
            for each in self.experiment.readings(NAME)
        ]
        self.live = dice.random() < 0.3
        self.crash_rate = dice.choice([0.0, 0.003, 0.02])
        self.keep = dice.choice([2, 8, 64])
        tell(scenario, f"live={self.live} missing={missing} keep={self.keep}")
        self.root = root
        self.judged = {}  # sample -> every centre that a sensor found it inside of
        self.stored = ""  # steps.csv, as far as it is durable
        self.lives = self.crashes = 0
        self.healed_at = None

    def run(self):
        self.start_observer()
        self.start_sensor()
        for _ in range(MOST_EVENTS):
            if self.device.sensor.done:
                break
            self.device.step()
            self.check_ledger()
            if self.healed_at is None:
                self.meddle()
        else:
            raise AssertionError("the run does not end")
        self.device.display(final=True)
        self.hub.close()
        self.check_convergence()
        self.check_results()

    def start_observer(self):
        self.registry = RunFolders(self.experiment, self.root, lambda _: None)
        self.hub = Hub(self.registry, lambda: 0.0, lambda address: address == self.address)

    def start_sensor(self):
        self.lives += 1
        self.address = bytes([self.lives % 256])
        self.connection = MemoryConnection(self.hub, lambda: 0.0, self.address)
        setup = self.registry.setup(NAME)
        setup = replace(setup, seed=setup.seed + self.lives)
        source = Replay(self.readings)
        source.live = self.live
        wire, link = VirtualWire(self.connection), self.experiment.link
        self.device = Device(
            NAME, 2**31 + self.lives, setup, source, wire, link.framing, link.format()
        )

    def meddle(self):
        device, luck = self.device, self.dice.random()
        member = self.hub.roster.members.get(NAME)
        if device.sensor.next_step >= STEPS or self.crashes > 20:
            self.heal()
        elif luck < self.crash_rate:
            self.tell(f"{device.now:.3f} s: the observer crashes")
            self.crashes += 1
            self.check_durable_rows(torn=self.dice.random() < 0.5)
            self.start_observer()
            self.connection.hub = self.hub
        elif luck < 2 * self.crash_rate:
            self.tell(f"{device.now:.3f} s: the sensor crashes")
            self.crashes += 1
            self.start_sensor()
        elif luck > 0.995 and member and not member.session.busy:
            member.save()
        elif luck > 0.98:
            device.display()
            if member:
                member.session.outlook(member.virtual_now, overdue=member.is_overdue(0.0))

    def heal(self):
        self.healed_at = self.device.now
        self.tell(f"{self.healed_at:.3f} s: the link heals")
        clean = Direction(Faults(self.experiment.scenario.link.latency), 0, NAME, "")
        self.device._up = self.device._down = clean

    def check_ledger(self):
        radio = self.device.radio
        assert min(radio.ledger.seconds) >= 0
        assert math.isclose(radio.ledger.duration, radio.free_at, abs_tol=1e-6)

    def check_durable_rows(self, torn):
        path = self.root / NAME / "steps.csv"
        if path.exists():
            text = path.read_text()
            assert text.startswith(self.stored), "a stored row changed"
            self.stored = text.removesuffix("torn").removesuffix("torn")
            if torn and not text.endswith("torn"):
                path.write_text(text + "torn")

    def check_convergence(self):
        """On a healed link: one back-off, then at most a clean exchange or two for each step."""
        link, period = self.experiment.link, self.experiment.sample_time
        timeout = link.timeout_ms(virtual=True) / 1000
        exchange = (
            link.costs.round_trip + 2 * timeout + 12 * self.experiment.scenario.link.bound_time
        )
        allowed = 2 * max(8 * period, 4 * timeout) + 2 * STEPS * (exchange + period)
        assert self.device.now - self.healed_at <= allowed

    def check_results(self):
        self.check_durable_rows(torn=False)
        summary = read_summary(self.root / NAME)
        header, *lines = self.stored.splitlines()
        rows = [dict(zip(header.split(","), line.split(","), strict=True)) for line in lines]
        assert [int(row["k"]) for row in rows] == list(range(summary["steps"]))
        assert summary["complete"]
        assert len(rows) == STEPS or (self.live and self.lives > 1 and len(rows) > STEPS)

        estimator, geometry = self.experiment.estimator(NAME), self.experiment.geometry
        belief, unheard, absent = estimator.prior(), 0, 0
        for step, row in enumerate(rows):
            sample = self.readings[step].value if step < STEPS else None
            if row["sent"] == "1":
                assert tuple(float(row[f"y_{i}"]) for i in range(geometry.channels)) == sample
                belief = estimator.update(belief, Evidence.sent(sample))
            elif row["low_0"]:
                assert sample, f"step {step} was missing, and is taken as silence"
                lows = [float(row[f"low_{i}"]) for i in range(geometry.channels)]
                same = [
                    centre
                    for centre in self.judged.get(sample, ())
                    if lows == [c - delta for c, delta in zip(centre, geometry.delta, strict=True)]
                ]
                assert same, f"step {step} is taken as silence in a box that the sensor never used"
                belief = estimator.update(belief, Evidence.silent(same[0]))
            else:
                unheard += 1
                absent += sample is None
                belief = estimator.update(belief, NO_SAMPLE)
            assert (row["mean_0"] or "nan") == repr(float(belief.mean[0])), f"step {step}"

        assert summary["samples_missing"] + summary["samples_lost"] == unheard
        assert summary["samples_missing"] <= absent
        assert summary["events"] == sum(row["sent"] == "1" for row in rows)
        roomy = self.experiment.scenario.sensor.buffer > STEPS
        if roomy and not (self.live and self.lives > 1):
            assert summary["samples_lost"] == 0, "samples were lost without cause"
        assert math.isclose(sum(summary["time_by_state_s"].values()), self.device.now, abs_tol=3)


def simulate(seed, tell=lambda *_: None):
    contains = Geometry.contains

    def noting(geometry, centre, sample):
        if inside := contains(geometry, centre, sample):
            world.judged.setdefault(sample, []).append(centre)
        return inside

    with tempfile.TemporaryDirectory() as root:
        world = World(seed, Path(root), tell)
        with (
            mock.patch.object(Geometry, "contains", noting),
            mock.patch.object(experiments, "KEEP", world.keep),
            mock.patch("os.fsync"),  # these crashes leave the operating system running
        ):
            try:
                world.run()
            except Exception as error:
                error.add_note(f"replay with: python tests/simulator.py --replay {seed}")
                raise
    return world


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--replay", type=int)
    options = parser.parse_args()
    log_to_stderr(logging.CRITICAL if options.replay is None else logging.INFO)
    if options.replay is not None:
        simulate(options.replay, print)
        print("passed")
        return 0
    failed = crashes = 0
    for seed in range(options.seeds):
        try:
            crashes += simulate(seed).crashes
        except Exception as error:
            failed += 1
            print(f"seed {seed}: {error!r}", flush=True)
    print(f"{options.seeds - failed} passed, {failed} failed, through {crashes} crashes")
    return failed > 0


if __name__ == "__main__":
    sys.exit(main())
