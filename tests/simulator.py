"""The real sensor, hub and run folders against a faulty link and crashes, all from one seed.

python tests/simulator.py --seeds 10000                many seeds
python tests/simulator.py --first 5000 --seeds 5000    their second half
python tests/simulator.py --replay 4711                one seed, with its scenario and its faults
python tests/simulator.py --fused --seeds 2000         several sensors of one state
python tests/simulator.py --real --seeds 2000          the real clock's rules, also with --fused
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

from hushnet.runs.in_memory import Replay
from hushnet.scenario import experiment as experiments
from hushnet.service.folders import RunFolders
from hushnet.storage.summaries import read_summary
from hushnet_observer.evidence import NO_SAMPLE, Evidence
from hushnet_observer.serving.hub import Hub
from hushnet_protocol.fixed_point import FixedGeometry
from hushnet_protocol.geometry import Geometry
from hushnet_protocol.simulation.channel import Faults
from hushnet_sensor.emulation.clocks import VirtualWire
from hushnet_sensor.emulation.device import Device
from hushnet_sensor.emulation.faults import Direction
from hushnet_sensor.logs import log_to_stderr
from simulated.draws import draw_abilities, draw_experiment, draw_readings
from simulated.fused import FusedWorld
from simulated.real_clock import RealClockWorld
from simulated.rows import check_sent, check_tolerance, column, judged_box, usable
from simulated.tap import Tap, TappedCodec, TappedConnection

NAME = "s"
MOST_EVENTS = 200_000


class World:
    def __init__(self, seed, root, tell):
        self.dice = dice = random.Random(seed)
        self.tell = tell
        self.faultless = dice.random() < 0.15
        self.experiment, scenario = draw_experiment(dice, seed, self.faultless)
        self.steps, self.link = self.experiment.steps, self.experiment.scenario.link
        self.compact = self.link.format == "compact"
        self.abilities = draw_abilities(dice, self.experiment)
        self.tap = Tap(self.abilities or self.experiment.link.abilities)
        self.readings = draw_readings(dice, self.experiment.readings(NAME))
        self.live = dice.random() < 0.3
        self.crash_rate = 0.0 if self.faultless else dice.choice([0.0, 0.003, 0.02])
        self.keep = dice.choice([2, 8, 64])
        tell(scenario, self.abilities, f"live={self.live} keep={self.keep}")
        self.root = root
        self.judged = {}  # a sample's repr -> every centre that a sensor found it inside of
        self.stored = ""  # steps.csv, as far as it is durable
        self.lives = self.crashes = 0
        self.healed_at = self.first_sample_at = None

    def run(self):
        self.start_observer()
        self.start_sensor()
        for _ in range(MOST_EVENTS):
            if self.device.sensor.done:
                break
            self.device.step()
            self.check_ledger()
            if self.first_sample_at is None and self.device.sensor.next_step:
                self.first_sample_at = self.device.now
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
        self.connection = TappedConnection(self.tap, self.hub, self.address)
        setup = self.registry.setup(NAME)
        setup = replace(setup, seed=setup.seed + self.lives)
        source = Replay(self.readings)
        source.live = self.live
        wire, link = VirtualWire(self.connection), self.experiment.link
        codec = TappedCodec(self.tap) if self.compact else link.format()
        self.device = Device(
            NAME, 2**31 + self.lives, setup, source, wire, link.framing, codec, self.abilities
        )

    def meddle(self):
        device, luck = self.device, self.dice.random()
        member = self.hub.roster.members.get(NAME)
        if device.sensor.next_step >= self.steps or self.crashes > 20:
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
        allowed = 2 * max(8 * period, 4 * timeout) + 2 * self.steps * (exchange + period)
        assert self.device.now - self.healed_at <= allowed

    def check_results(self):
        self.check_durable_rows(torn=False)
        summary = read_summary(self.root / NAME)
        header, *lines = self.stored.splitlines()
        rows = [dict(zip(header.split(","), line.split(","), strict=True)) for line in lines]
        assert [int(row["k"]) for row in rows] == list(range(summary["steps"]))
        assert summary["complete"]
        assert "contradictions" not in summary, "a sound sensor is said to contradict its boxes"
        skips_ahead = self.live and self.lives > 1
        assert len(rows) == self.steps or (skips_ahead and len(rows) > self.steps)

        samples = [usable(each.value, self.compact) for each in self.readings]
        samples += [None] * (len(rows) - self.steps)
        blank = self.check_rows(rows, samples)
        missing, lost = summary["samples_missing"], summary["samples_lost"]
        skipped = len(blank) - missing - lost
        assert skipped == 0 or (skipped > 0 and self.experiment.strategy.skips)
        absent = sum(samples[step] is None for step in blank)
        assert missing <= absent, "a sample is wrongly counted as missing"
        assert missing >= absent - lost
        assert summary["events"] == sum(row["sent"] == "1" for row in rows)

        roomy = self.experiment.scenario.sensor.buffer > self.steps
        if not self.link.acknowledge:
            self.check_lost_uplinks(len(rows), blank, lost, roomy)
        elif roomy and not skips_ahead:
            assert lost == 0, "samples were lost without cause"
        if self.link.max_delay and self.faultless:
            self.check_delay(summary)
        assert math.isclose(sum(summary["time_by_state_s"].values()), self.device.now, abs_tol=3)

    def check_rows(self, rows, samples):
        """Filter the rows again. Returns the steps that have neither a value nor a box."""
        estimator, geometry = self.experiment.estimator(NAME), self.experiment.geometry
        ticks = self.experiment.scenario.trigger.resolution or self.experiment.ticks
        belief, blank = estimator.prior(), set()
        for step, (row, sample) in enumerate(zip(rows, samples, strict=True)):
            lows = column(row, "low", geometry.channels)
            if row["sent"] == "1":
                check_sent(value := column(row, "y", geometry.channels), sample, ticks)
                belief = estimator.update(belief, Evidence.sent(value))
            elif not all(map(math.isnan, lows)):
                assert sample, f"step {step} was missing, and is taken as silence"
                centre = judged_box(lows, sample, self.judged.get(repr(sample), ()), geometry)
                assert centre, f"step {step} is taken as silence in a box that was never used"
                check_tolerance(centre, sample, geometry, ticks)
                belief = estimator.update(belief, Evidence.silent(centre))
            else:
                blank.add(step)
                belief = estimator.update(belief, NO_SAMPLE)
            assert (row["mean_0"] or "nan") == repr(float(belief.mean[0])), f"step {step}"
        return blank

    def check_lost_uplinks(self, steps, blank, lost, roomy):
        heard = {step for report, _ in self.tap.heard() for step in range(report.first, report.end)}
        unheard = set(range(steps)) - heard
        assert unheard <= blank, "a lost uplink is taken as silence"
        assert lost >= len(unheard), "a lost uplink is not counted"
        in_order = not (self.link.jitter or self.link.reorder)
        if roomy and in_order and not self.crashes:
            assert lost == len(unheard), "samples were lost without cause"

    def check_delay(self, summary):
        period = self.experiment.sample_time
        delays = [
            time - self.first_sample_at - (report.end - 1) * period
            for report, time in self.tap.heard()
            if report.value
        ]
        if max(delays, default=0.0) <= self.link.max_delay:
            assert summary["delay_max_s"] <= self.link.max_delay, "a false warning of delay"
        else:  # an event may have to wait for one exchange, and then needs its own
            assert self.link.max_delay < 2 * self.experiment.link.exchange().duration, "it is late"
            assert summary["delay_exceeded"], "a late event is not warned of"


def simulate(seed, tell=lambda *_: None, fused=False, real=False):
    def noting(contains):
        def judge(geometry, centre, sample):
            if inside := contains(geometry, centre, sample):
                world.judged.setdefault(repr(sample), []).append(centre)
            return inside

        return judge

    with tempfile.TemporaryDirectory() as root:
        if real:
            world = RealClockWorld(seed, Path(root), tell, fused)
        else:
            world = (FusedWorld if fused else World)(seed, Path(root), tell)
        with (
            mock.patch.object(Geometry, "contains", noting(Geometry.contains)),
            mock.patch.object(FixedGeometry, "contains", noting(FixedGeometry.contains)),
            mock.patch.object(experiments, "KEEP", world.keep),
            mock.patch("os.fsync"),  # these crashes leave the operating system running
        ):
            try:
                world.run()
            except Exception as error:
                flags = " --fused" * fused + " --real" * real
                error.add_note(f"replay with: python tests/simulator.py --replay {seed}{flags}")
                raise
    return world


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--replay", type=int)
    parser.add_argument("--fused", action="store_true")
    parser.add_argument("--real", action="store_true")
    options = parser.parse_args()
    log_to_stderr(logging.CRITICAL if options.replay is None else logging.INFO)
    if options.replay is not None:
        simulate(options.replay, print, options.fused, options.real)
        print("passed")
        return 0
    failed = crashes = 0
    for seed in range(options.first, options.first + options.seeds):
        try:
            crashes += simulate(seed, fused=options.fused, real=options.real).crashes
        except Exception as error:
            failed += 1
            print(f"seed {seed}: {error!r}", flush=True)
    print(f"{options.seeds - failed} passed, {failed} failed, through {crashes} crashes")
    return failed > 0


if __name__ == "__main__":
    sys.exit(main())
