"""The fault simulator's world under the real clock's rules, on a clock that jumps ahead.

No one takes turns here: time runs on while a side is down. Crashes come mostly while a sensor
joins or closes.
"""

import math
import random
from collections import deque
from dataclasses import replace

from hushnet.runs.fused.parts import parts_of, readings_of
from hushnet.runs.in_memory import Replay
from hushnet.scenario.experiment import Experiment
from hushnet.service.folders import RunFolders
from hushnet.service.fused_folder import FusedFolder
from hushnet_observer.fusion.hub import hub_kind
from hushnet_observer.serving.hub import DEAD_AFTER
from hushnet_observer.serving.roster import START_BURST
from hushnet_protocol.messages import Cause
from hushnet_protocol.simulation.channel import Faults
from hushnet_sensor.emulation.clocks import RealWire
from hushnet_sensor.emulation.device import Device
from hushnet_sensor.emulation.faults import Direction
from hushnet_sensor.states import State
from simulated.draws import draw_abilities, draw_experiment, draw_readings
from simulated.fused import draw_fused
from simulated.real_clock_checks import check_results

START = 1_800_000_000.0
MOST_EVENTS = 100_000
MOST_CRASHES = 8


class Life(RealWire):
    """A sensor from one start to its end: its wire, and the source that notes when it samples."""

    def __init__(self, world, name):
        super().__init__(self, 0.0, simulated=world.simulated[name])
        self.world, self.name, self.live = world, name, world.live[name]
        self.address = name.encode() + b"%d" % len(world.lives) * (not world.is_bridged)
        self.inbox, self.wake_at, self.is_waiting = deque(), world.now, False
        self.sampled_at, self.acknowledged, self.welcomed_at = {}, set(), math.inf
        self.confirmed, self.stopped_at = [], math.inf  # the former has each report's end and time
        self._replay = Replay(world.readings[name])
        self._replay.live = self.live
        self.seek = self._replay.seek
        setup, link = world.setups[name], world.parts[name].link
        setup = replace(setup, seed=setup.seed + len(world.lives))
        self._origin = world.now - setup.ledger.duration
        token, abilities = 2**31 + len(world.lives), world.abilities[name]
        self.device = Device(name, token, setup, self, self, link.framing, link.format(), abilities)
        self.sensor = self.device.sensor
        self._acknowledge = self.sensor._backlog.acknowledge
        self.sensor._backlog.acknowledge = self.acknowledge

    def acknowledge(self, end):
        for report in (each for each in self.sensor._backlog.open if each.first < end):
            self.acknowledged |= {*range(report.first, report.end)} - {
                report.first + gap.offset + i for gap in report.gaps for i in range(gap.length)
            }
        self._acknowledge(end)

    def read(self):
        if reading := self._replay.read():
            self.sampled_at[self.sensor.next_step] = self.world.now
        return reading

    def send(self, payload, telemetry, now, answered):
        if self.world.hub:
            note = self._note(now, now, telemetry) if self.simulated else None
            self.world.hub.deliver(self.address, payload, note)

    def wait(self, now, until):
        now = max(now, self.world.now - self._origin)
        if self.inbox:
            return now, self.inbox.popleft()
        self.wake_at = self._origin + until
        self.is_waiting = self.wake_at > self.world.now
        return (min(now, math.nextafter(until, 0)) if self.is_waiting else max(now, until)), None

    def heal(self):
        clean = Direction(Faults(self.world.link.latency), 0, self.name, "")
        self.device._up = self.device._down = clean


class RealClockWorld:
    def __init__(self, seed, root, tell, fused):
        self.dice = dice = random.Random(seed)
        self.root, self._tell, self.now = root, tell, START
        _, scenario, *_ = (draw_fused if fused else draw_experiment)(dice, seed, False)
        scenario |= {"clock": "real", "steps": 60}
        self.experiment = experiment = Experiment.load(scenario)
        self.link, self.period = experiment.scenario.link, experiment.sample_time
        self.parts = parts_of(experiment) if fused else {"s": experiment}
        whole = list(experiment.readings())
        self.readings = {
            name: draw_readings(
                dice, readings_of(experiment.layout, name, whole) if fused else whole
            )
            for name in self.parts
        }
        self.live = {name: dice.random() < 0.6 for name in self.parts}
        self.simulated = {name: dice.random() < 0.3 for name in self.parts}
        self.abilities = {name: self._draw_abilities(part) for name, part in self.parts.items()}
        self.is_bridged, self.keep = dice.random() < 0.5, dice.choice([2, 8, 64])
        self.loses_power = dice.random() < 0.3
        self.crash_rates = [dice.choice([0.0, 0.02, 0.1]) for _ in ("observer", "sensor")]
        tell(scenario, self.abilities, self.live, self.simulated, f"keep={self.keep}")
        self.judged, self.stored = {}, ""
        self.lives, self.running, self.setups, self.ended = [], {}, {}, set()
        self.hub, self.crashes, self.observer_crashes, self.heals_at = None, 0, 0, math.inf
        # When each side that is down starts again. The observer's name is None.
        self.starts = {None: START}
        for name in self.parts:
            self.starts[name] = START + dice.choice([0, 1, 12]) * dice.random() * self.period

    def tell(self, text):
        self._tell(f"{(self.now - START) / self.period:.2f} periods: {text}")

    def run(self):
        self.heals_at = START + 150 * self.period
        for _ in range(MOST_EVENTS):
            if len(self.ended) == len(self.parts) and self.hub and not self.running:
                break
            self.advance()
        else:
            raise AssertionError("the run does not end")
        self.now += 3600 + 2e5 * self.period
        self.serve()
        assert not self.hub.roster.members, "a sensor that has ended is still served"
        self.hub.close()
        check_results(self)

    def advance(self):
        """Go on to the next thing that happens."""
        due = [life.wake_at for life in self.running.values()] + [*self.starts.values()]
        self.now = max(self.now, min([*due, self.hub.wake_at if self.hub else math.inf]))
        assert self.now < math.inf, "the run does not end"
        for name in [name for name, at in self.starts.items() if at <= self.now]:
            self.start(name)
        self.serve()
        for life in list(self.running.values()):
            if life.wake_at <= self.now:
                self.step(life)

    def start(self, name):
        del self.starts[name]
        self.tell(f"{name or 'the observer'} starts")
        if name is None:
            kind = FusedFolder if self.experiment.layout else RunFolders
            self.host = kind(self.experiment, self.root, lambda _: None)
            self.host.take_stock()
            clock = lambda: self.now  # noqa: E731
            self.hub = hub_kind(self.host)(self.host, clock, self.is_connected, wall_clock=clock)
        elif name not in self.ended:
            self.setups[name] = self.host.setup(name)
            self.running[name] = Life(self, name)
            self.lives.append(self.running[name])

    def is_connected(self, address):
        """A sensor that loses its power closes no connection."""
        since = self.now - DEAD_AFTER * self.loses_power
        return any(life.address == address and life.stopped_at > since for life in self.lives)

    def serve(self):
        if not (hub := self.hub):
            return
        list(hub.sweep())
        hub.roster.save_oldest(self.now)
        while hub.wake_at <= self.now:
            hub.work()
        for address, payload, _ in hub.outgoing:
            for life in self.running.values():
                if life.address == address and payload:
                    life.inbox.append(payload)
                    life.welcomed_at = min(life.welcomed_at, self.now)
                    life.wake_at = self.now
        hub.outgoing.clear()
        self.ended |= {n for n, m in hub.roster.members.items() if m.session.closed is Cause.END}

    def step(self, life):
        if self.now > self.heals_at:
            life.heal()
        member = self.hub and self.hub.roster.members.get(life.name)
        before = member and member.session.next_step
        life.device.step()
        self.serve()
        if member and life.sampled_at and member.session.next_step > before:
            life.confirmed.append((member.session.next_step, self.now))
        if life.sensor.done:
            self.stop(life, "has its goodbye")
        elif not life.is_waiting and self.now < self.heals_at and self.crashes < MOST_CRASHES:
            self.meddle(life)

    def meddle(self, life):
        is_delicate = (
            life.sensor.state in (State.JOINING, State.CLOSING) or len(life.sampled_at) < 2
        )
        luck = self.dice.random() * (1 if is_delicate else 20)
        if luck < self.crash_rates[0]:
            if self.hub:
                self.tell("the observer crashes")
                self.crashes, self.observer_crashes = self.crashes + 1, self.observer_crashes + 1
                self.check_durable_rows()
                self.hub, self.starts[None] = None, self.now + self._downtime()
        elif luck < sum(self.crash_rates) and self._may_restart(life.name):
            self.crashes += 1
            if life.sensor.rules and self.dice.random() < 0.3:
                self.tell(f"{life.name} is stopped")
                life.device.pause()
                life.wake_at = self.now
            else:
                self.stop(life, "dies")

    def stop(self, life, how):
        self.tell(f"{life.name} {how}")
        self.running.pop(life.name).stopped_at = self.now
        if life.name not in self.ended:
            self.starts[life.name] = self.now + self._downtime()

    @property
    def folder(self):
        return self.root / ("fused" if self.experiment.layout else "s")

    def check_durable_rows(self):
        if (path := self.folder / "steps.csv").exists():
            text = path.read_text()
            assert text.startswith(self.stored), "a stored row changed"
            self.stored = text

    def _may_restart(self, name):
        """The observer refuses a connection that starts too often."""
        own = sum(life.name == name for life in self.lives)
        return own < START_BURST and len(self.lives) < len(self.parts) + START_BURST - 1

    def _downtime(self):
        return self.dice.choice([0, 2, 15]) * self.dice.random() * self.period

    def _draw_abilities(self, part):
        able = draw_abilities(self.dice, part)
        return able and able._replace(channels=able.channels and part.geometry.channels)
