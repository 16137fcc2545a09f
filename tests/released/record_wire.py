"""Recording what the release's sensor and observer say to each other, for make_fixtures."""

import shutil
import signal
from contextlib import contextmanager

import msgpack
import zmq

from processes import free_address, wait_for
from released import wire
from released.commands import KILLED, run_command

# Recovery is named, because its default may come to depend on the kind of sensor.
COMMON = {"filter.particles": 30, "filter.recovery": 0, "link.max_silence": 7, "sample_time": 600.0}
EXCHANGES = {
    "always": ("ungm", {"trigger.rule": "always"}),
    "send-on-delta": ("range-bearing", {"trigger.rule": "send-on-delta", "trigger.delta": [3, 1]}),
    "precompute": (
        "two-channel",
        {"horizon.rule": "fixed", "horizon.steps": 6, "trigger.delta": [0.3, 0.4]},
    ),
    "periodic-downlink": ("ungm", {"link.strategy": "periodic-downlink", "sample_time": 0.05}),
    "local-predictor": (
        "two-channel",
        {"link.strategy": "local-predictor", "trigger.F": [[1.0, 0.5], [0.0, 1.0]]},
    ),
}
MISSING_STEPS = (9, 10, 21)
TURNS_TO_CHECKPOINT, TURNS_TO_KILL = 6, 9


class Relay:
    """Passes each message on once, and writes it down."""

    def __init__(self, to_sensor, to_observer, pushed):
        self.turns = []
        self._to_sensor, self._to_observer, self._pushed = to_sensor, to_observer, pushed

    def pass_turn(self):
        previous = self.turns[-1].uplink if self.turns else None
        uplink = previous
        while uplink == previous:
            sender, message = self._to_sensor.recv_multipart()
            uplink = wire.with_field(message, wire.HELLO, wire.TOKEN, wire.RECORDED_TOKEN)
        assert wire.kind(uplink) != wire.ASK, "the machine was too busy; record again"
        self._to_observer.send(uplink)
        self.turns.append(wire.Turn(uplink, []))
        poller = zmq.Poller()
        poller.register(self._to_sensor, zmq.POLLIN)
        poller.register(self._to_observer, zmq.POLLIN)
        while True:
            downlink = wire.next_downlink(self._to_observer)
            self.turns[-1].downlinks.append(downlink)
            passed = downlink if self._pushed else wire.hastened(downlink)
            self._to_sensor.send_multipart([sender, passed])
            if not self._pushed or self.ended or self._to_sensor in dict(poller.poll(10_000)):
                return

    @property
    def ended(self):
        return bool(self.turns) and wire.kind(self.turns[-1].downlinks[-1]) == wire.GOODBYE

    def pass_all(self):
        while not self.ended:
            self.pass_turn()


@contextmanager
def relayed_sensor(bench, samples, *, pushed=False):
    """A bare sensor, which reaches the bench's observer through a relay."""
    path, address = bench.folder / "samples.txt", free_address()
    path.write_text("".join(f"{line}\n" for line in samples))
    with (
        wire.open_socket(zmq.ROUTER, address) as to_sensor,
        wire.open_socket(zmq.DEALER, bench.address) as to_observer,
    ):
        sensor = bench.sensor(path, "--bare", "--connect", address)
        relay = Relay(to_sensor, to_observer, pushed)
        yield relay
        relay.pass_all()
        sensor.ends()


def record_exchange(bench, strategy):
    scenario, settings = EXCHANGES[strategy]
    settings, samples = COMMON | settings, _samples(bench, scenario, 40)
    observer = bench.observer(settings, scenario=scenario)
    with relayed_sensor(bench, samples, pushed=strategy == "periodic-downlink") as relay:
        pass
    _stop(observer)
    return {"scenario": scenario, "settings": settings, "samples": samples, "turns": _hex(relay)}


def record_kill(bench, killed, uninterrupted):
    """Kill an observer some reports after its checkpoint, and record how the sensor comes back."""
    samples = _samples(bench, "ungm", 60)
    observer = bench.observer(KILLED)
    with relayed_sensor(bench, samples) as relay:
        while len(relay.turns) < TURNS_TO_CHECKPOINT:
            relay.pass_turn()
        _, first, count, *_ = msgpack.unpackb(relay.turns[-1].uplink)
        wait_for(lambda: bench.summary()["steps"] == first + count, "a checkpoint")
        while len(relay.turns) < TURNS_TO_KILL:
            relay.pass_turn()
        observer.kill()
        observer.wait()
        assert bench.summary()["steps"] == first + count, "the machine was too busy; record again"
        shutil.copytree(bench.out, killed)
        observer = bench.observer(KILLED)
    _stop(observer)
    exchange = {"samples": samples, "turns_before_kill": TURNS_TO_KILL, "turns": _hex(relay)}

    shutil.rmtree(bench.out)
    observer = bench.observer(KILLED)
    with relayed_sensor(bench, samples):
        pass
    _stop(observer)
    shutil.copytree(bench.out, uninterrupted)
    return exchange


def _samples(bench, scenario, steps):
    lines = run_command(bench, "samples", scenario, f"--set=steps={steps}").splitlines()
    values = [" ".join(f"{float(y):.6f}" for y in line.partition("|")[0].split()) for line in lines]
    return ["" if step in MISSING_STEPS else line for step, line in enumerate(values)]


def _hex(relay):
    return [[message.hex() for message in (up, *downs)] for up, downs in relay.turns]


def _stop(observer):
    observer.send_signal(signal.SIGINT)
    observer.ends()
