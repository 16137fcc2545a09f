"""The step at which a sensor joins the others on the real clock, and their skew."""

import pytest

from hushnet_protocol.formats.msgpack_v1 import MsgpackCodec
from hushnet_protocol.messages import Ack, Cause, Gap, Hello, Report
from hushnet_protocol.simulation.channel import Attach, Setup
from standing_pair import Fusing


@pytest.mark.parametrize("starts", [(0, 27, 104), (0, 29, 44, 58, 66, 72, 75)])
def test_sound_sensors_give_no_warning_wherever_in_a_period_they_start(tmp_path, starts):
    sensors = {f"s{i}": [i] for i in range(len(starts))}
    observer = Fusing(tmp_path, {"model.C": [[1.0]] * len(starts), "fusion.sensors": sensors})
    turns = [(at + 60 * k, k, f"s{i}") for i, at in enumerate(starts) for k in range(6)]
    firsts = {}
    for at, k, name in sorted(turns):
        if k:
            observer.send(firsts[name] + k, 1, float(k), name=name, at=at)
        else:
            firsts[name] = observer.hello(name, at=at).resume
            observer.say(name, Report(Cause.FORCED, firsts[name], 1, (), (0.0,)))
    summary, _ = observer.stored()
    assert 30 < summary["skew_s"] < 60 and not summary["clocks_disagree"]


@pytest.mark.parametrize("channels", [None, 1])
@pytest.mark.parametrize("heard", [0, 1], ids=["slow", "lost"])
def test_a_repeated_hello_is_told_the_present_step_and_either_welcome_holds(
    tmp_path, heard, channels
):
    observer = Fusing(tmp_path)
    observer.hello("a", at=0)
    observer.send(0, 1, 0.0, name="a")
    welcomes = [observer.hello("b", at=at, channels=channels) for at in (70, 250)]
    assert [(each.resume, each.present) for each in welcomes] == [(1, 1), (4, 4)]
    first = welcomes[heard].resume
    assert observer.say("b", Report(Cause.FORCED, first, 1, (), (0.0,))) == Ack(first + 1)
    observer.send(1, 5, 1.0, name="a")
    summary, steps = observer.stored()
    assert steps.sent_1.tolist() == [0] * first + [1]
    assert summary["sensors"]["b"]["samples_lost"] == first


def test_the_others_go_by_the_first_sensors_last_hello(tmp_path):
    observer = Fusing(tmp_path)
    assert [observer.hello("a", at=at).resume for at in (0, 300)] == [0, 0]
    assert observer.hello("b", at=370).resume == 1


def test_a_stray_copy_of_a_hello_lets_no_step_be_left_out(tmp_path):
    observer = Fusing(tmp_path)
    for name in "ab":
        observer.hello(name, at=0)
        observer.send(0, 1, 0.0, name=name)
    assert observer.hello("b", at=250).resume == 1


def test_a_first_report_that_needed_retries_does_not_mislead_the_next_sensor(tmp_path):
    observer = Fusing(tmp_path)
    observer.hello("a", at=0)
    observer.send(0, 1, 0.0, name="a", at=200)
    assert observer.hello("b", at=250).resume == 4


@pytest.mark.parametrize("is_first", [True, False])
def test_a_simulated_sensor_waits_for_no_absent_one_once_the_run_is_going(tmp_path, is_first):
    three = {"model.C": [[1.0]] * 3, "fusion.sensors": {"a": [0], "b": [1], "c": [2]}}
    observer = Fusing(tmp_path, three)
    hub = observer.hub

    def is_answered():
        while hub.wake_at <= observer.now:
            hub.work()
        return any(isinstance(each.note, Setup) for each in hub.outgoing)

    if is_first:
        hub.deliver(b"b", b"", Attach("b"))
        assert not is_answered(), "sensors that start together begin at one step"
        assert hub.is_holding, "the observer's time-out takes it for no sensor at all"
    hub.deliver(b"a", MsgpackCodec().encode(Hello("a", 1, 0)), None)
    hub.work()
    if not is_first:
        hub.deliver(b"b", b"", Attach("b"))
    assert is_answered() and not hub.is_holding


def test_a_sensor_that_has_only_been_welcomed_is_followed_after_a_restart(tmp_path):
    observer = Fusing(tmp_path)
    observer.hello("a", at=0)
    observer.restart()
    assert observer.hello("b", at=250).resume == 4


def test_hellos_in_quick_succession_do_not_hold_the_present_step_back(tmp_path):
    observer = Fusing(tmp_path)
    observer.hello("a", at=0)
    observer.send(0, 1, 0.0, name="a")
    steps = [observer.hello("a", token=2, at=at).present for at in range(600, 730, 20)]
    assert steps == [10, 10, 11, 11, 11, 12, 12]


def test_reports_of_its_downtime_do_not_make_a_sensor_look_behind(tmp_path):
    observer = Fusing(tmp_path, {"link.max_silence": 100})
    observer.hello("a", at=0)
    observer.send(0, 1, 0.0, name="a")
    assert observer.hello("a", token=2, at=60 * 500).present == 500
    for first in range(1, 401, 100):
        observer.say("a", Report(Cause.HEARTBEAT, first, 100, (Gap(0, 100, True),)))
    assert observer.hello("b").resume == 500
