"""A standing observer whose real clock the test sets, and the messages of bare sensors."""

from hushnet.scenario.experiment import Experiment
from hushnet.service.folders import RunFolders
from hushnet.service.monitoring import Monitor
from hushnet_observer.serving.hub import Hub
from hushnet_protocol.formats.compact.codec import CompactCodec
from hushnet_protocol.formats.msgpack_v1 import MsgpackCodec
from hushnet_protocol.messages import COMPACT_POLICIES, Abilities, Cause, Hello, Report

START = 1_800_000_000.0  # 2027-01-15T08:00:00Z
WALK = {
    "sample_time": 60,
    "clock": "real",
    "model": {"name": "local-level", "q": 0.01, "r": 0.01},
    "filter": {"kind": "kalman"},
    "trigger": {"rule": "send-on-delta", "delta": 0.5},
}


class Standing:
    def __init__(self, root, overrides=None, **options):
        self.root, self.now, self.codecs = root, START, {}
        self.restart(overrides, **options)

    def restart(self, overrides=None, *, scenario=WALK, own=(), new_runs=False):
        """As after a kill: nothing is stored first."""
        self.experiment, self.monitor = Experiment.load(scenario, overrides), Monitor(self.root)
        self.host = RunFolders(self.experiment, self.root, self.monitor.closed, own=own)
        self.host.on_open, self.host.on_saved = self.monitor.opened, self.monitor.saved
        self.host.take_stock(new_runs=new_runs)
        self.hub = Hub(self.host, lambda: self.now, lambda _: False, wall_clock=lambda: self.now)

    def say(self, name, message, at=None):
        """The last answer. `at` is in seconds since the start."""
        self.now, codec = self.now if at is None else START + at, self.codecs[name]
        for frame in codec.send(message, self.now):
            self.hub.deliver(name.encode(), frame, None)
        while self.hub.wake_at <= self.now:
            self.hub.work()
        answers = [codec.decode_downlink(each.payload) for each in self.hub.outgoing]
        self.hub.outgoing.clear()
        return answers[-1] if answers else None

    def hello(self, name="a", token=1, attempt=0, at=None, channels=None):
        """With `channels`, on the compact wire."""
        if channels is None:
            self.codecs[name] = MsgpackCodec()
            return self.say(name, Hello(name, token, attempt), at)
        self.codecs[name], able = CompactCodec(), Abilities(channels, COMPACT_POLICIES, 200, 64, 64)
        return self.say(name, Hello(name, token, attempt, 2, able), at)

    def send(self, first, count, *value, name="a", at=None):
        """An event, by default on time."""
        report = Report(Cause.EVENT if first else Cause.FORCED, first, count, (), value)
        return self.say(name, report, 60 * (first + count - 1) if at is None else at)

    def save(self):
        for member in self.hub.roster.members.values():
            member.save()
