"""The real sensor, relay, dialects and hub, around a Class A queue and on a made-up clock."""

import heapq
import itertools
import math
import os
import random

import pytest

from bridged import Firmware, assert_stored, experiment, stairs
from hushnet.service.bridges.dialects import DIALECTS
from hushnet.service.bridges.relay import Relay
from hushnet.service.folders import RunFolders
from hushnet_observer.serving.hub import Hub
from lorawan import NETWORKS

EPOCH = 1.8e9
RX1, IN_TIME, LATE = 1.0, 0.1, 2.5  # seconds from an uplink to its window, and to its answer
LORA = {"sample_time": 60.0, "radio.profile": "lorawan"}
PRECOMPUTE = {"trigger.rule": "innovation"}

pytestmark = pytest.mark.parametrize("dialect", NETWORKS)


class Site:
    """One device behind a network. It is the relay's link, and its way to the observer too."""

    queued = True

    def __init__(self, root, dialect, samples, overrides=None, **of_hello):
        self.root, self.experiment = root, experiment(LORA | (overrides or {}))
        self.dialect, self.network = DIALECTS[dialect](), NETWORKS[dialect]()
        self.firmware = Firmware(samples, timeout=3.0, **of_hello)
        self.now, self.uplinks, self.longest_queue = 0.0, 0, 0
        self.answer_takes, self.loses = lambda: IN_TIME, lambda: False
        self.takes_window = lambda: False  # for a MAC command, which leaves the queue as it is
        self._events, self._order, self._free_at = [], itertools.count(), 0.0
        self.restart_bridge()
        self.restart_observer()

    def restart_bridge(self):
        self.relay = Relay(self, ToHub(self), 1)

    def restart_observer(self):
        folders = RunFolders(self.experiment, self.root, lambda _: None)
        self.hub = Hub(folders, lambda: EPOCH + self.now, lambda _: True)

    def send(self, route, payload, keep):
        self._command(*self.dialect.downlink(route, payload, EPOCH + self.now + keep))

    def withdraw(self, route):
        if message := self.dialect.withdrawal(route):
            self._command(*message)

    def _command(self, topic, body):
        self.network.command(topic, body)
        self.longest_queue = max(self.longest_queue, len(self.network.queue))

    def at(self, time, action, *arguments):
        heapq.heappush(self._events, (time, next(self._order), action, arguments))

    def run(self, seconds=math.inf):
        end = self.now + seconds
        while not self.firmware.sensor.done:
            due = self._events[0][0] if self._events else math.inf
            self.now = max(self.now, min(due, self.firmware.wake_at, self.relay.wake_at, end))
            assert self.now < 200_000, f"stuck: {self.firmware.sensor.state}"
            if self.now >= end:
                return
            if self.now >= due:
                _, _, action, arguments = heapq.heappop(self._events)
                action(*arguments)
            for frame in self.firmware.frames(self.now):
                # A device sends nothing until the windows of its last uplink have passed.
                self._free_at = max(self._free_at, self.now) + 3.0
                self.at(self._free_at - 3.0, self._transmit, frame, self.firmware)
                self.firmware.sensor.transmitted(self._free_at - 3.0)
            self.relay.advance(self.now)
        self.hub.close()

    def _transmit(self, frame, firmware):
        if firmware is not self.firmware:  # it has restarted since
            return
        self.uplinks += 1
        if not self.loses():
            message = self.network.uplink(frame, self.uplinks - 1, EPOCH + self.now)
            self.at(self.now + self.answer_takes(), self._publish, message)
            self.at(self.now + RX1, self._open_window, firmware)

    def _publish(self, message):
        for _ in range(2):  # every uplink is delivered again
            self.relay.hear(self.dialect.read(*message), self.now, self.now)

    def _open_window(self, firmware):
        if self.takes_window():
            return
        if (frame := self.network.window(EPOCH + self.now)) and not self.loses():
            firmware.hear(frame, self.now)

    def assert_complete(self):
        self.run()
        assert_stored(self.root / self.network.name, self.firmware.samples)


class ToHub:
    def __init__(self, site):
        self.site = site

    def send(self, name, payload):
        site = self.site
        site.hub.deliver(b"name:" + name.encode(), payload, None)
        while site.hub.wake_at <= EPOCH + site.now:
            site.hub.work()
        for _, answer, _ in site.hub.outgoing:
            site.at(site.now, lambda a: site.relay.answer(name, a, site.now), answer)
        site.hub.outgoing.clear()
        return True

    def hang_up(self, name):
        pass


EXCHANGES = 1 + 10 + 1  # for 30 steps: the hello, the reports and the end


def test_answers_in_time_cost_one_uplink_each(tmp_path, dialect):
    (site := Site(tmp_path, dialect, stairs(30))).assert_complete()
    assert site.uplinks == EXCHANGES


def test_answers_that_are_always_late_cost_two(tmp_path, dialect):
    site = Site(tmp_path, dialect, stairs(30))
    site.answer_takes = lambda: LATE
    site.assert_complete()
    assert site.uplinks == 2 * EXCHANGES
    assert site.longest_queue == 1


def test_one_late_answer_does_not_make_the_later_ones_late(tmp_path, dialect):
    site = Site(tmp_path, dialect, stairs(30))
    site.answer_takes = lambda: LATE if site.uplinks == 3 else IN_TIME
    site.assert_complete()
    assert site.uplinks == EXCHANGES + 1


def test_windows_that_the_network_takes_leave_no_lasting_backlog(tmp_path, dialect):
    site = Site(tmp_path, dialect, stairs(30))
    site.takes_window = lambda: site.uplinks in (3, 4, 5)
    site.assert_complete()
    # ChirpStack's queue cannot be replaced, so one copy is left, and takes one more window.
    assert site.uplinks == EXCHANGES + 3 + (dialect == "chirpstack")


def test_an_answer_that_no_repeat_fetches_goes_with_its_lifetime(tmp_path, dialect):
    site = Site(tmp_path, dialect, stairs(30))
    site.run(100)
    site.answer_takes, before = lambda: LATE, site.uplinks
    while site.uplinks == before:
        site.run(1)
    site.loses = lambda: True
    site.run(site.firmware.sensor.rules.lifetime_ms / 1000)
    assert site.network.queue[0][1] > EPOCH + site.now
    site.run(LATE + 0.1)
    assert site.network.window(EPOCH + site.now) is None


@pytest.mark.parametrize("frame", [11, 51])
@pytest.mark.parametrize("restart", ["", "restart_bridge", "restart_observer"])
def test_late_answers_reach_a_device_that_has_backed_off_past_their_lifetime(
    tmp_path, dialect, restart, frame
):
    site = Site(tmp_path, dialect, stairs(45), frame=frame)
    site.answer_takes = lambda: LATE
    site.run(500)
    site.loses = lambda: True
    site.run(1500)
    site.loses = lambda: False
    if restart:
        getattr(site, restart)()
    site.assert_complete()


def test_unacknowledged_reports_need_no_downlink(tmp_path, dialect):
    site = Site(tmp_path, dialect, stairs(30), {"link.acknowledge": False})
    site.answer_takes = lambda: LATE
    site.assert_complete()
    assert site.relay.tally["downlinks"] == 3  # the welcome, its copy for the repeat, the goodbye


def test_a_late_rejoin_waits_for_an_unacknowledged_devices_next_report(tmp_path, dialect):
    samples = [0.0] * 5 + [1.0] * 100 + [2.0] * 5
    site = Site(tmp_path, dialect, samples, {"link.acknowledge": False})
    site.answer_takes = lambda: LATE
    site.run(200)
    site.restart_observer()
    site.run(105 * 60 - 150)
    assert site.network.name in site.hub.roster.members


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("HUSHNET_SEEDS", 4))))
def test_no_mix_of_late_lost_and_stale_answers_does_harm(tmp_path, dialect, seed):
    dice = random.Random(seed)
    frame, overrides = dice.choice([11, 51]), dice.choice([{}, PRECOMPUTE])
    samples = list(itertools.accumulate(dice.choice([0, 0, 1, -1.5]) for _ in range(120)))
    site = Site(tmp_path, dialect, samples, overrides, frame=frame)
    late, loss = dice.choice([0.3, 1.0]), dice.choice([0.0, 0.2])
    site.answer_takes = lambda: LATE if dice.random() < late else IN_TIME
    site.loses = lambda: dice.random() < loss
    site.takes_window = lambda: dice.random() < loss / 2
    for token in range(2, 6):
        site.run(dice.choice([10, 1000]) * dice.random())
        if (luck := dice.random()) < 0.5:
            site.firmware = Firmware(samples, timeout=3.0, token=token, frame=frame)
        else:
            site.restart_bridge() if luck < 0.75 else site.restart_observer()
    site.assert_complete()
