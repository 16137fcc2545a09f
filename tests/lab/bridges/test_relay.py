"""The relay's duties, with no socket and on a made-up clock."""

from dataclasses import replace

import pytest

from bridged import experiment, hello
from hushnet.service.bridges.lane import ASSUMED_LIFETIME, MOST_WAITING
from hushnet.service.bridges.link import Heard
from hushnet.service.bridges.relay import Relay
from hushnet_protocol.formats.compact.codec import CompactCodec
from hushnet_protocol.formats.msgpack_v1 import MsgpackCodec
from hushnet_protocol.messages import Ack, Cause, Hello, Reason, Refusal, Rejoin, Report, Welcome

LIFETIME, DOZE = 3.0, 0.5
RULES = replace(experiment().link.rules(1, False, 8), lifetime_ms=3000)
encode = CompactCodec.under(RULES, 51).encode
REPORT, ACK = encode(Report(Cause.FORCED, 0, 1, (), (1.0,))), encode(Ack(1))
NEXT_REPORT = encode(Report(Cause.EVENT, 1, 1, (), (2.0,)))


class Devices:
    queued = False

    def __init__(self, rig):
        self.rig = rig

    def send(self, route, payload, keep):
        self.rig.down.append((self.rig.now, payload))


class Rig:
    """A relay between two lists. It is the observer's side itself."""

    def __init__(self, max_devices=10):
        self.now, self.connected = 0.0, True
        self.up, self.down, self.hung_up = [], [], []
        self.relay = Relay(Devices(self), self, max_devices)

    def send(self, name, payload):
        if self.connected:
            self.up.append((name, payload))
        return self.connected

    def hang_up(self, name):
        self.hung_up.append(name)

    def hear(self, payload, name="attic", waited=0.0, **more):
        self.relay.hear(Heard(name, payload, **more), self.now - waited, self.now)
        self.relay.advance(self.now)

    def answer(self, payload, name="attic", waited=0.0):
        self.relay.answer(name, payload, self.now - waited)
        self.relay.advance(self.now)

    def wait(self, seconds):
        end = self.now + seconds
        while self.relay.wake_at <= end:
            self.now = self.relay.wake_at
            self.relay.advance(self.now)
        self.now = end

    def reconnect(self):
        self.connected = True
        self.relay.connected("attic")
        self.relay.advance(self.now)

    def join(self, frame=51, token=1, **rules):
        for part in CompactCodec().send(hello(token, frame=frame), 0.0):
            self.hear(part)
        codec = CompactCodec.under(RULES, frame)
        parts = codec.send(Welcome(0, 0, 0, replace(RULES, **rules), 2), 0.0)
        while more := codec.part(len(parts)):
            parts += more
        for part in parts:
            self.answer(part)
        assert self.down[-1] == (self.now, part), "a first welcome is never held"
        self.up.clear()
        self.down.clear()
        return self

    @property
    def passed(self):
        return [payload for _, payload in self.up]


@pytest.mark.parametrize("frame", [8, 51])
@pytest.mark.parametrize(("waited", "passes"), [(LIFETIME - 0.01, True), (LIFETIME + 0.01, False)])
def test_a_message_that_outlived_the_welcomes_lifetime_is_dropped(frame, waited, passes):
    rig = Rig().join(frame)
    rig.wait(100)
    rig.hear(REPORT, waited=waited)
    rig.answer(ACK, waited=waited)
    assert (len(rig.up), len(rig.down)) == (passes, passes)


def test_uplinks_wait_for_the_observer_for_one_lifetime():
    rig = Rig().join()
    rig.connected = False
    rig.hear(REPORT)
    rig.wait(2)
    rig.hear(NEXT_REPORT)
    rig.wait(2)
    rig.reconnect()
    assert rig.passed == [NEXT_REPORT]


def test_only_so_many_uplinks_wait():
    rig = Rig().join()
    rig.connected = False
    for payload in [NEXT_REPORT] + [REPORT] * MOST_WAITING:
        rig.hear(payload)
    rig.reconnect()
    assert rig.passed == [REPORT] * MOST_WAITING


@pytest.mark.parametrize(
    ("listen_every", "answer", "hung_up"), [(0, None, ["attic"]), (0, b"", []), (4, None, [])]
)
def test_a_connection_that_owes_an_answer_for_a_lifetime_is_closed(listen_every, answer, hung_up):
    rig = Rig().join(listen_every=listen_every)
    rig.hear(REPORT)
    rig.wait(LIFETIME - 0.01)
    assert not rig.hung_up
    if answer is not None:
        rig.answer(answer)
    rig.wait(100)
    assert (rig.hung_up, rig.down) == (hung_up, [])


def test_a_new_token_drops_what_waits_from_before_it():
    rig = Rig().join(doze_us=500_000)
    rig.hear(REPORT)
    rig.answer(ACK)
    rig.connected = False
    rig.hear(NEXT_REPORT)
    rig.hear(restart := encode(hello(token=2)))
    rig.reconnect()
    rig.wait(1)
    assert (rig.passed, rig.down) == ([REPORT, restart], [])


def test_an_uplink_that_a_new_hello_has_overtaken_is_dropped():
    rig = Rig().join()
    rig.wait(10)
    rig.hear(restart := encode(hello(token=2)), stamp=5010.0, counter=0)
    rig.wait(0.1)
    rig.hear(REPORT, stamp=5009.0, counter=77)
    assert rig.passed == [restart]


@pytest.mark.parametrize("frame", [8, 51])
def test_a_hello_from_an_earlier_start_is_dropped_unless_it_is_all_that_comes(frame):
    rig = Rig().join(frame, token=1).join(frame, token=2)
    old = CompactCodec().send(hello(1, frame=frame), 0.0)
    for others in ([REPORT], [REPORT], [], []):
        assert old[-1] not in rig.passed
        for payload in old + others:
            rig.hear(payload)
        rig.wait(LIFETIME + 1)
    assert rig.passed[-1] == old[-1]


def test_a_brokers_copy_is_dropped_and_a_devices_repeat_is_not():
    rig = Rig().join()
    for counter in (7, 7, 8, 7):
        rig.hear(REPORT, stamp=float(counter), counter=counter)
        rig.wait(0.5)
    assert rig.passed == [REPORT] * 2


@pytest.mark.parametrize("offset", [-1e8, 0.0, 1e8])
def test_a_servers_stamps_show_a_delay_whatever_its_clock_says(offset):
    rig = Rig().join()
    for counter, (payload, delay) in enumerate([(REPORT, 0.3), (NEXT_REPORT, 4.0), (REPORT, 2.0)]):
        rig.wait(60)
        rig.hear(payload, stamp=offset + rig.now - delay, counter=counter)
    assert rig.passed == [REPORT] * 2


def test_a_servers_clock_that_jumps_back_costs_three_uplinks():
    rig = Rig().join()
    for counter in range(10):
        rig.wait(60)
        rig.hear(REPORT, stamp=rig.now - 3600 * (counter > 0), counter=counter)
    assert len(rig.up) == 7


def test_an_answer_is_held_while_the_device_dozes():
    rig = Rig().join(doze_us=500_000)
    for thinking in (0.1, 0.75):
        rig.hear(REPORT)
        heard_at = rig.now
        rig.wait(thinking)
        rig.answer(ACK)
        rig.wait(1)
        assert rig.down.pop() == (heard_at + max(DOZE, thinking), ACK)
    rig.join(token=2, doze_us=500_000)


@pytest.mark.parametrize("doze", [0.012, 0.3, 7.0, 40.0])
def test_a_restarted_bridge_gets_a_dozing_device_to_rejoin(doze):
    rig = Rig()
    for _ in range(2):
        rig.hear(REPORT)
        rig.answer(ACK)
    rig.wait(1.25 * doze + 0.002)  # the shortest time-out that an observer states
    assert next(payload for at, payload in rig.down if at >= doze) == encode(Rejoin())
    rig.hear(encode(hello(attempt=1)))
    heard_at, rig.down = rig.now, []
    rules = replace(RULES, doze_us=round(1e6 * doze), lifetime_ms=100_000)
    rig.answer(welcome := encode(Welcome(1, 1, 1, rules, 2)))
    rig.wait(100)
    assert rig.down == [(heard_at + doze, welcome)]


def test_a_restarted_bridge_leaves_a_device_alone_that_hears_its_answers():
    rig = Rig()
    for payload in (REPORT, NEXT_REPORT):
        rig.hear(payload)
        rig.answer(ACK)
        rig.wait(100)
    assert [payload for _, payload in rig.down] == [ACK] * 2


def test_a_device_is_told_of_a_malformed_uplink_only_if_it_repeats_it():
    rig = Rig().join()
    malformed, full = (encode(Refusal(why, "no")) for why in (Reason.MALFORMED, Reason.FULL))
    for payload in (malformed, ACK, malformed, malformed, ACK, full):
        rig.answer(payload)
    assert [payload for _, payload in rig.down] == [ACK, malformed, ACK, full]


@pytest.mark.parametrize(
    "name", ["", "..", ".hidden", "a b", "a/b", "é", "a\n", "_bridge", "a" * 65]
)
def test_a_name_that_no_sensor_can_have_is_not_mended_into_anothers(name):
    (rig := Rig()).hear(encode(hello(name="attic")), name)
    assert not rig.up


@pytest.mark.parametrize(
    "payload", [b"", b"on", REPORT.ljust(256, b"\0"), MsgpackCodec().encode(Hello("cellar", 1, 0))]
)
def test_only_compact_frames_pass(payload):
    (rig := Rig()).hear(payload)
    assert not rig.up


def test_a_name_or_a_place_is_given_up_only_by_a_device_that_is_gone():
    rig = Rig(max_devices=2).join(max_silence=100, sample_time=1.0)
    rig.hear(REPORT, "passing")
    rig.hear(REPORT, "third")
    rig.wait(ASSUMED_LIFETIME + 1)
    rig.hear(NEXT_REPORT, "third")
    rig.hear(REPORT, "attic", route="elsewhere")
    rig.wait(100)
    rig.hear(NEXT_REPORT, "attic", route="elsewhere")
    assert rig.up == [("passing", REPORT), ("third", NEXT_REPORT), ("attic", NEXT_REPORT)]
    assert rig.hung_up == ["passing", "attic"]
