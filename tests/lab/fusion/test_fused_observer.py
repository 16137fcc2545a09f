"""A standing observer with two bare sensors, under a real clock that the test sets."""

import json

import pytest

from hushnet.live.board import Board
from hushnet.live.shelf import Shelf, View
from hushnet.runs.pairing import steps_paid_for
from hushnet.service.stream.feed import Feed
from hushnet.storage.summaries import read_summary
from hushnet_protocol.messages import Ack, Cause, Goodbye, Refusal, Report
from standing_pair import SILENCE, WAIT, Fusing


@pytest.fixture
def pair(tmp_path):
    """Both sensors have sent step 0."""
    pair = Fusing(tmp_path)
    for name in "ab":
        pair.hello(name, at=0)
        pair.send(0, 1, 0.0, name=name)
    return pair


def test_a_step_is_final_once_both_have_confirmed_it(pair):
    pair.send(1, 3, 1.0, name="a")
    assert pair.final_at(180) == 1
    pair.send(1, 5, 1.0, name="b")
    assert pair.final_at(300) == 4
    _, steps = pair.stored()
    assert (steps.sent_0.tolist(), steps.sent_1.tolist()) == ([1, 0, 0, 1], [1, 0, 0, 0])
    assert steps.time.diff()[1:].dt.total_seconds().tolist() == pytest.approx([60] * 3, abs=0.1)


def test_a_dead_sensor_holds_the_rows_from_its_heartbeat_for_the_wait_and_no_more(pair):
    for step in range(1, 16):
        pair.send(step, 1, float(step), name="a")
        assert pair.final_at(60 * step) == 1
    due = 60 * SILENCE
    assert pair.final_at(due + WAIT) == 1
    assert pair.final_at(due + WAIT + 1) == SILENCE + 1
    assert pair.final_at(60 * 15 + WAIT + 1) == 16
    summary, steps = pair.stored()
    assert summary["longest_hold_s"] == due + WAIT and summary["sensors"]["b"]["samples_lost"] == 15
    assert steps_paid_for(summary, 60) == 16
    assert steps.low_1[1:].isna().all(), "a dead sensor's silence is taken as evidence"
    assert steps.mean_0[15] == pytest.approx(15, abs=0.1)


def test_a_late_report_is_acknowledged_and_counted_and_changes_no_row(pair):
    for step in range(1, 20):
        pair.send(step, 1, float(step), name="a")
    before = pair.stored()[1]
    assert pair.send(1, 4, 4.0, name="b", at=60 * 19) == Ack(5)
    summary, after = pair.stored()
    assert (summary["samples_late"], summary["late_reports"]) == (4, 1)
    assert any("max_wait" in each and each.endswith("concerns b.") for each in summary["warnings"])
    assert after[: len(before)].equals(before)


def test_a_sensor_that_runs_ahead_cannot_fill_the_memory(pair):
    shared, step = pair.host.shared, 1
    while step < shared.waiting.most_open + 5 * SILENCE:
        pair.send(step, SILENCE, float(step), name="a", at=60)
        step += SILENCE
        assert shared.lead - shared.next_step <= shared.waiting.most_open


def test_a_restarted_sensor_is_told_the_present_step(pair):
    for step in range(1, 30):
        pair.send(step, 1, float(step), name="a")
    welcome = pair.hello("b", token=2, at=60 * 29 + 40)
    assert (welcome.resume, welcome.present) == (30, 30)
    pair.say("b", Report(Cause.FORCED, 30, 1, (), (30.0,)), at=60 * 30)
    pair.send(30, 1, 30.0, name="a")
    summary, steps = pair.stored()
    assert (len(steps), steps.sent_1[30], summary["sensors"]["b"]["samples_lost"]) == (31, 1, 29)


@pytest.mark.parametrize(("restarts", "step"), [(True, 9), (False, 500)])
def test_a_new_sensor_joins_at_the_step_of_one_that_is_unheard(tmp_path, restarts, step):
    """The first sleeps through the observer's restart, or its link is down."""
    observer = Fusing(tmp_path)
    observer.hello("a", at=0)
    observer.send(0, 1, 0.0, name="a")
    observer.save()
    if restarts:
        observer.restart()
    welcome = observer.hello("b", at=60 * step + 10)
    assert (welcome.resume, welcome.present) == (step, step)


def test_a_first_start_after_the_others_end_keeps_to_their_clock_unless_it_replays(tmp_path):
    observer = Fusing(tmp_path)
    observer.hello("a", at=0)
    observer.send(0, 1, 0.0, name="a")
    observer.say("a", Report(Cause.END, 1, 0), at=60)
    welcome = observer.hello("b", at=60 * 3 + 10)
    assert (welcome.resume, welcome.present) == (0, 3)


def test_after_a_long_pause_of_all_a_file_is_taken_up_where_it_stopped(pair):
    welcome = pair.hello("b", token=2, at=60 * 500 + 10)
    assert (welcome.resume, welcome.present) == (1, 500)


def test_restarts_do_not_carry_the_sensors_apart(tmp_path):
    """Each starts a little before a step of the one that started last."""
    three = {"model.C": [[1.0]] * 3, "fusion.sensors": {"a": [0], "b": [1], "c": [2]}}
    observer, epochs = Fusing(tmp_path, three), {}
    for turn, name in enumerate("abcbc"):
        step = observer.hello(name, token=turn + 1, at=35 * turn).resume
        epochs[name] = 35 * turn - 60 * step
        observer.say(name, Report(Cause.FORCED, step, 1, (), (0.0,)))
        assert max(epochs.values()) - min(epochs.values()) < 45


def test_a_kill_loses_no_evidence_that_was_waiting_for_the_other_sensor(pair, tmp_path):
    pair.send(1, 3, 1.0, name="a")
    pair.save()
    pair.restart()
    assert [pair.hello(name, attempt=1, at=290).resume for name in "ab"] == [4, 1]
    pair.send(1, 5, 1.0, name="b")
    assert pair.stored()[1].y_0[3] == 1.0


def test_a_restarted_observer_waits_for_what_it_acknowledged_and_did_not_store(pair):
    """Sensor b sleeps through the restart, for longer than the usual wait."""
    pair.send(1, 9, 1.0, name="a")
    pair.save()
    assert pair.send(1, 9, 1.0, name="b") == Ack(10)
    pair.restart()
    pair.hello("a", attempt=1)
    for step in range(10, 20):
        pair.send(step, 1, float(step), name="a")
    assert pair.hello("b", attempt=1, at=60 * 19).resume == 1
    pair.send(1, 9, 1.0, name="b", at=60 * 19)
    summary, steps = pair.stored()
    assert (summary["samples_late"], steps.y_1[9]) == (0, 1.0)


def test_an_ended_run_is_taken_up_only_for_a_goodbye(pair):
    for name in "ab":
        assert pair.say(name, Report(Cause.END, 1, 2), at=120) == Goodbye(3)
    pair.restart()
    pair.hello("b", attempt=1)
    assert pair.say("b", Report(Cause.END, 1, 2)) == Goodbye(3)
    assert pair.hello("a", token=2).resume == 0
    assert read_summary(pair.root / "fused" / "earlier" / "1")["complete"]


def test_sensors_that_rejoin_for_their_goodbyes_do_not_put_each_other_out(pair):
    for name in "ab":
        pair.say(name, Report(Cause.END, 1, 2), at=120)
    pair.restart()
    for name in "ab":
        pair.hello(name, attempt=1)
    assert [pair.say(name, Report(Cause.END, 1, 2)) for name in "ab"] == [Goodbye(3)] * 2


@pytest.mark.parametrize(("skew", "warns"), [(5, False), (45, False), (65, True)])
def test_skew_is_measured_through_delays_and_gives_a_warning(pair, skew, warns):
    for step in range(1, 13):
        pair.send(step, 1, float(step), name="a")
        pair.send(step, 1, float(step), name="b", at=60 * step + skew + step % 3)
    summary, _ = pair.stored()
    assert summary["skew_s"] == summary["sensors"]["b"]["skew_s"] == pytest.approx(skew)
    assert any("Check their clocks" in each for each in summary["warnings"]) == warns


def test_a_clock_that_runs_far_too_fast_is_not_taken_for_a_backlog(pair):
    reports = [
        (period * k, name, k) for name, period in (("a", 60), ("b", 40)) for k in range(1, 7)
    ]
    for at, name, step in sorted(reports):
        pair.send(step, 1, float(step), name=name, at=at)
    assert pair.stored()[0]["skew_s"] == pytest.approx(6 * 20)


def test_strangers_are_refused_with_the_remedy(tmp_path):
    observer = Fusing(tmp_path, {"trigger.delta": 50.0})
    answers = observer.hello("c"), observer.hello("a", channels=2), observer.hello("b", channels=1)
    assert all(isinstance(each, Refusal) for each in answers)
    assert "a and b" in answers[0].text and "link.format" in answers[2].text
    assert not (tmp_path / "fused").exists()


@pytest.mark.parametrize("name", "ab")
def test_the_page_shows_sensors_on_either_wire_also_once_they_have_gone(tmp_path, eager, name):
    three = {"model.C": [[1.0]] * 3, "fusion.sensors": {"a": [0], "b": [1, 2]}}
    observer, shelf, view = Fusing(tmp_path, three), Shelf(), View(name)
    board = Board(shelf, observer.experiment, lambda _: tmp_path / "fused")
    board(observer.hub, observer.now)
    observer.hello("a", at=0)
    observer.hello("b", channels=2)
    observer.send(0, 1, 0.0, name="a")
    observer.send(0, 1, 0.0, 0.0, name="b")
    for change in (observer.save, observer.hub.close):
        change()
        shelf.ask(view)
        board(observer.hub, observer.now)
        page = json.loads(shelf.ready[view])
        assert "problem" not in page
        assert page["status"] == "offline" or change == observer.save


def test_the_page_and_the_stream_mark_open_steps_as_provisional(pair, eager):
    pair.send(1, 3, 1.0, name="a")
    shelf, view = Shelf(), View("a")
    board = Board(shelf, pair.experiment, lambda _: pair.root / "fused")
    shelf.ask(view)
    board(pair.hub, pair.now)
    page = json.loads(shelf.ready[view])
    assert page["summary"]["steps"] == 1 and page["steps"]["sent"] == [1, 0, 0, 1]
    assert [each["value"] for each in page["totals"]["samples"]] == [2, 4]
    assert [row[:2] for row in page["network"]["rows"]] == [["a", "2"], ["b", "1"]]

    feed = Feed()
    feed.wanted = (("*",),)
    feed.refresh(pair.hub, pair.now)
    line = json.loads(feed.provisional["fused"].lines[3])
    assert (line["final"], line["value"], line["high"][1]) == (False, [1.0, None], 0.5)
    assert line["mean"] == [page["steps"]["mean"][3]]
