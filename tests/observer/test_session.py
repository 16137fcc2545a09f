"""The per-sensor state machine and the hub, driven by hand."""

import math
import shutil
from contextlib import suppress

import msgpack
import pytest

from hushnet.scenario.experiment import Experiment
from hushnet.service.folders import RunFolders
from hushnet_observer.evidence import Status
from hushnet_observer.serving.checks import MAX_JUMP, MAX_LEAD
from hushnet_observer.serving.hub import DEAD_AFTER, QUEUE, SLICE, Hub
from hushnet_observer.serving.roster import START_BURST, START_EVERY
from hushnet_observer.track import QUICK_STRIDE
from hushnet_protocol.messages import (
    Ack,
    Ask,
    Boxes,
    Cause,
    Gap,
    Goodbye,
    Hello,
    ProtocolError,
    Reason,
    Rejoin,
    Report,
    Welcome,
)
from hushnet_protocol.simulation.channel import Note
from wire_v1 import decode_downlink, encode

WALK = {
    "model": {"name": "local-level", "q": 1.0, "r": 0.01},
    "trigger": {"delta": 1.0},
    "horizon": {"rule": "fixed", "steps": 6},
}
FIRST = Report(Cause.FORCED, 0, 1, (), (10.0,))


def tell(session, message, now):
    session.outbox.clear()
    session.receive(message, now)
    while session.wake_at < now + 0.5:
        session.tick(session.wake_at)
    return session.outbox


@pytest.fixture
def session():
    """It has sample 0 at time 0, and has sent the boxes for steps 1 to 5."""
    session = Experiment.load(WALK).session("s", virtual=True)
    tell(session, Hello("s", 1, 0), 0.0)
    (batch,) = tell(session, FIRST, 0.0)
    assert (batch.batch, len(batch.cells), batch.last) == (1, 5, True)
    session.track.take_final()
    return session


def test_silence_is_provisional_and_a_late_event_revises_it(session):
    provisional = session.outlook(4.2, overdue=False)
    assert [each.evidence.status for each in provisional] == [Status.SILENT] * 4
    assert session.track.take_final() == []
    tell(session, Report(Cause.EVENT, 1, 2, (), (20.0,)), 4.3)
    final = session.track.take_final()
    assert [each.evidence.status for each in final] == [Status.SILENT, Status.EVENT]
    assert final[0].belief.mean == provisional[0].belief.mean
    assert provisional[1].belief.mean[0] == pytest.approx(10, abs=0.3)
    assert final[1].belief.mean[0] == pytest.approx(20, abs=0.3)


@pytest.mark.parametrize(
    ("keys", "until", "boxes"),
    [
        ({}, math.inf, QUICK_STRIDE),
        ({}, 0.35, 3),
        ({}, -math.inf, 1),
        ({"filter.particles": 5000}, math.inf, 1),
        ({"trigger.rule": lambda forecast: forecast.mean}, math.inf, 1),
    ],
)
def test_a_tick_computes_several_boxes_only_if_they_are_quick_and_due(keys, until, boxes):
    slow_link = {"horizon.steps": 50, "link.bound_time": 0.1, "sample_time": 100}
    session = Experiment.load(WALK, slow_link | keys).session("s", virtual=True)
    tell(session, Hello("s", 1, 0), 0.0)
    session.receive(FIRST, 0.0)
    assert session.tick(session.wake_at, until=until) == pytest.approx(0.1 * boxes)
    assert session.plan.computed == boxes


def test_a_missed_forced_event_makes_it_overdue_and_leaves_prediction_alone(session):
    assert not session.is_overdue(6.1)
    assert session.is_overdue(7.0)
    spreads = [row.belief.std[0] for row in session.outlook(9.1, overdue=True)]
    assert spreads == pytest.approx([math.sqrt(n + 0.01) for n in range(1, 10)], rel=0.15)
    assert session.outlook(5.1, overdue=False)[-1].belief.std[0] < 0.7


def test_a_repeated_report_is_answered_again_and_applied_once(session):
    event = Report(Cause.EVENT, 1, 1, (), (12.0,))
    answer = list(tell(session, event, 1.0))
    assert tell(session, event, 1.2) == answer
    assert tell(session, FIRST, 1.3) == [Ack(1)]
    assert tell(session, Ask(2, 3), 1.4) == [Boxes(2, 3, True, answer[0].cells[3:])]
    assert len(session.track.take_final()) == 1


def test_a_report_from_the_future_is_not_read_as_silence(session):
    assert tell(session, Report(Cause.EVENT, 10**12, 1, (), (0.0,)), 1.0) == [Rejoin()]
    assert session.track.take_final() == []


@pytest.mark.parametrize(
    ("report", "complaint"),
    [
        (Report(Cause.HEARTBEAT, 1, 6), "step 6 .* never sent"),
        (Report(Cause.EVENT, 1, 6, (), (0.0,)), "step 6 .* never sent"),
        (Report(Cause.HEARTBEAT, 1, 256, (Gap(0, 256, True),)), "at most 255"),
        (Report(Cause.EVENT, 1, 1, (), (0.0, 0.0)), "1 values"),
        (Report(Cause.HEARTBEAT, 0, 3), "must start at step 1"),
        (Report(Cause.END, 0, 50), "must start at step 1"),
    ],
)
def test_an_impossible_report_is_refused_and_changes_nothing(session, report, complaint):
    with pytest.raises(ProtocolError, match=complaint):
        session.receive(report, 1.0)
    assert (session.track.take_final(), session.next_step) == ([], 1)


def test_a_restarted_sensor_learns_how_many_steps_it_missed(session):
    (welcome,) = tell(session, Hello("s", 2, 0), 30.5)
    assert (welcome.resume, welcome.present, session.must_save) == (1, 31, True)


def test_under_the_real_clock_the_horizon_follows_the_measured_time_per_box():
    experiment = Experiment.load(WALK, {"horizon.rule": "first-maximum", "trigger.delta": 3.0})

    def settled_batch(box_time, listeners=1):
        session, now = experiment.session("s", virtual=False), 0.0
        session.receive(Hello("s", 1, 0), now)
        for step in range(25):
            session.receive(Report(Cause.FORCED, step, 1, (), (0.0,)), now)
            while session.wake_at < math.inf:
                session.tick(now, listeners)
                now += box_time
        assert session.horizon.bound_time == pytest.approx(box_time, rel=0.05)
        return session.plan.offered

    assert settled_batch(0.2) < settled_batch(1e-4) / 2
    assert settled_batch(0.002, listeners=100) == pytest.approx(settled_batch(0.2), abs=1)


@pytest.fixture
def hub(tmp_path):
    registry = RunFolders(Experiment.load(WALK), tmp_path, lambda _: None)
    return Hub(registry, clock=lambda: 0.0, is_connected=lambda _: True, max_sensors=2)


def answers(hub, now=0.0):
    while hub.wake_at <= now:
        hub.work()
    found = [(each.address, decode_downlink(each.payload)) for each in hub.outgoing if each.payload]
    hub.outgoing.clear()
    return found


def test_the_hub_refuses_sensors_past_its_limit_other_versions_and_unsafe_names(hub, tmp_path):
    for name in "abc":
        hub.deliver(name.encode(), encode(Hello(name, 1, 0)), None)
    hub.deliver(b"d", encode(Hello("d", 1, 0, version=9)), None)
    hub.deliver(b"e", msgpack.packb([0, 1, "..", 1, 0]), None)
    first, second, *refused = (message for _, message in answers(hub))
    assert isinstance(first, Welcome) and isinstance(second, Welcome)
    assert [each.reason for each in refused] == [Reason.FULL, Reason.VERSION, Reason.MALFORMED]
    for name in "abc":
        hub.deliver(name.encode(), encode(FIRST), None)
    answers(hub)
    assert sorted(path.name for path in tmp_path.glob("*/")) == ["a", "b"]


def test_a_sensor_with_much_to_say_does_not_hold_up_another(hub):
    for name in "ab":
        hub.deliver(name.encode(), encode(Hello(name, 1, 0)), None)
    answers(hub)
    for report in range(1000):
        long = Report(Cause.HEARTBEAT, 255 * report, 255, (Gap(0, 255, True),))
        hub.deliver(b"a", encode(long), None)
    hub.deliver(b"b", encode(FIRST), None)
    while not any(each.address == b"b" for each in hub.outgoing):
        hub.work()
    assert hub.roster.members["a"].session.next_step <= SLICE
    answers(hub)
    assert hub.roster.members["a"].session.next_step == 255 * QUEUE


@pytest.mark.parametrize(
    "damage", [shutil.rmtree, lambda path: (path / "steps.csv").write_text("")]
)
def test_a_damaged_folder_fails_its_own_sensor_and_no_other(hub, tmp_path, damage):
    for name in "ab":
        hub.deliver(name.encode(), encode(Hello(name, 1, 0)), None)
        hub.deliver(name.encode(), encode(FIRST), None)
    answers(hub)
    damage(tmp_path / "a")
    for address in (b"a", b"b"):
        hub.deliver(address, encode(Report(Cause.END, 1, 0)), None)
    (_, refusal), (_, goodbye) = answers(hub)
    assert (refusal.reason, goodbye) == (Reason.FAILED, Goodbye(1))


def test_a_sensor_that_repeats_a_long_turn_hears_that_the_observer_lives(hub):
    hub.deliver(b"a", encode(Hello("a", 1, 0)), Note(1, 0.0, 0.0, None))
    answers(hub)
    long = encode(Report(Cause.HEARTBEAT, 0, 255, (Gap(0, 255, True),)))
    hub.deliver(b"a", long, Note(2, 1.0, 2.0, None))
    hub.work()
    hub.work()
    assert [each.note.turn for each in hub.outgoing] == [2]
    hub.outgoing.clear()
    hub.deliver(b"a", b"", Note(3, 1.0, 2.0, None))
    hub.work()
    hub.deliver(b"a", b"", Note(3, 1.0, 2.0, None))
    assert [each.note.turn for each in hub.outgoing] == [0]


class Clocked:
    """A hub whose time and connections the test decides."""

    def __init__(self, root):
        self.now, self.connected = 0.0, {b"old", b"new"}
        host = RunFolders(Experiment.load(WALK), root, lambda _: None)
        self.hub = Hub(host, lambda: self.now, self.connected.__contains__)

    def say(self, address, *messages):
        for message in messages:
            self.hub.deliver(address, encode(message), None)
        return [answer for to, answer in answers(self.hub, self.now) if to == address]

    def wait_for_answer(self, until):
        while self.now < until:
            self.now += 0.05
            if found := self.say(b"new"):
                return found
        return []


@pytest.mark.parametrize("holder", ["dead", "asleep", "talking"])
def test_a_hello_for_a_name_in_use_waits_until_the_holder_is_known_to_be_there(tmp_path, holder):
    site = Clocked(tmp_path)
    site.say(b"old", Hello("s", 1, 0))
    assert site.say(b"new", Hello("s", 2, 0), Hello("s", 2, 0)) == []
    assert site.wait_for_answer(DEAD_AFTER if holder == "dead" else 3) == []
    if holder == "dead":
        site.connected.remove(b"old")
    if holder == "talking":
        site.say(b"old", FIRST)
    (answer,) = site.wait_for_answer(5 if holder == "talking" else 15)
    assert isinstance(answer, Welcome) if holder == "dead" else answer.reason == Reason.NAME_IN_USE


def test_a_hello_that_was_held_is_told_the_step_that_is_due_by_then(tmp_path):
    site = Clocked(tmp_path)
    site.say(b"old", Hello("s", 1, 0), FIRST)
    site.say(b"new", Hello("s", 2, 0))
    site.wait_for_answer(DEAD_AFTER)
    site.connected.remove(b"old")
    (welcome,) = site.wait_for_answer(15)
    assert welcome.present == int(site.now) + 1


def test_welcomes_that_never_arrive_do_not_set_the_clock_back(tmp_path):
    site = Clocked(tmp_path)
    site.say(b"old", Hello("s", 1, 0), FIRST)
    for site.now, token in ((10.5, 2), (50.5, 2), (70.5, 3)):
        (welcome,) = site.say(b"old", Hello("s", token, 0))
    assert welcome.present == 71


def test_a_held_hello_of_a_sensor_that_has_died_too_is_no_sign_of_life(tmp_path):
    site = Clocked(tmp_path)
    site.connected.add(b"between")
    site.say(b"old", Hello("s", 1, 0))
    site.say(b"between", Hello("s", 2, 0))
    site.wait_for_answer(2)
    site.say(b"new", Hello("s", 3, 0))
    for until, dead in ((DEAD_AFTER, b"old"), (2 * DEAD_AFTER + 1, b"between")):
        assert site.wait_for_answer(until) == []
        site.connected.remove(dead)
    assert isinstance(site.wait_for_answer(30)[0], Welcome)


def test_a_held_hello_does_not_reopen_a_run_that_a_later_start_has_ended(tmp_path):
    site = Clocked(tmp_path)
    site.say(b"old", Hello("s", 1, 0))
    site.say(b"new", Hello("s", 2, 0))
    assert site.wait_for_answer(DEAD_AFTER) == []
    site.connected.remove(b"old")
    assert site.say(b"later", Hello("s", 3, 0), FIRST, Report(Cause.END, 1, 0))[-1] == Goodbye(1)
    assert site.wait_for_answer(15) == [Rejoin()]
    assert not (tmp_path / "earlier").exists()
    assert isinstance(site.say(b"new", Hello("s", 2, 0))[0], Welcome)


def test_one_connection_cannot_start_run_after_run(tmp_path):
    site = Clocked(tmp_path)

    def started(token):
        answer, _ = site.say(b"new", Hello("s", token, 0), Report(Cause.END, 0, 0))
        return isinstance(answer, Welcome)

    assert sum(map(started, range(100))) == START_BURST
    site.now += START_EVERY
    assert sum(map(started, range(100, 200))) == 1
    assert isinstance(site.say(b"old", Hello("s", 7, 0))[0], Welcome)


@pytest.mark.parametrize("lost", [True, False])
def test_gaps_cannot_run_far_ahead_of_the_clock(lost):
    def accepted(session, now, reports):
        with suppress(ProtocolError):
            for _ in range(reports):
                gap = Report(Cause.HEARTBEAT, session.next_step, 255, (Gap(0, 255, lost),))
                tell(session, gap, now)
        return session.next_step

    def joined(attempt):
        session = Experiment.load(WALK, {"filter.particles": 1}).session("s", virtual=False)
        tell(session, Hello("s", 1, attempt), 0.0)
        return session

    session = joined(attempt=0)
    assert MAX_LEAD - 255 < accepted(session, 0.0, 100) <= MAX_LEAD
    assert accepted(session, 20_000.0, 30) > 17_000  # by now their time has come
    assert MAX_LEAD < accepted(joined(attempt=1), 0.0, 50) == 50 * 255 < MAX_JUMP
