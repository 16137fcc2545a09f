"""What a standing observer does when many sensors wait at once."""

import gc
import json
import math
import random
import resource
import shutil
import weakref
import zlib
from datetime import UTC, datetime, timedelta

import pytest

import hushnet
from hushnet.live import board as boards
from hushnet.live.shelf import Shelf
from hushnet.runs.listening import allow_connections
from hushnet.service import box_journal
from hushnet.service.box_journal import BoxJournal, Holder
from hushnet.service.garbage import FEWEST_ENDED, GarbageSchedule
from hushnet.storage.steps import format_time
from hushnet_observer.evidence import Evidence
from hushnet_observer.horizons import LATE, MOST_FORCED
from hushnet_observer.serving.chores import Chores
from hushnet_observer.serving.hub import CROWD
from hushnet_protocol.messages import Cause, Hello, Reason, Report
from standing import START, Standing
from wire_v1 import decode_downlink, encode

NAMES = [f"s{n}" for n in range(CROWD + 3)]
BATCHES = {"trigger.rule": "innovation"}
FIRST = Report(Cause.FORCED, 0, 1, (), (1.5,))


@pytest.fixture(autouse=True)
def no_syncs(monkeypatch):
    monkeypatch.setattr("os.fsync", lambda _: None)


def all_say(site, messages, wait=0.0):
    """The answers to (name, message) pairs that arrive together, and wait so long for a turn."""
    for name, message in messages:
        site.hub.deliver(name.encode(), encode(message), None)
    site.now += wait
    while site.hub.wake_at <= site.now:
        site.hub.work()
    answers = [decode_downlink(each.payload) for each in site.hub.outgoing]
    site.hub.outgoing.clear()
    return answers


def crowded(root, overrides=None):
    site = Standing(root, overrides)
    all_say(site, [(name, Hello(name, 1, 0)) for name in NAMES])
    answers = all_say(site, [(name, FIRST) for name in NAMES])
    assert len(answers) == len(NAMES) and not (root / "s0").exists()
    return site, answers


@pytest.mark.parametrize("overrides", [None, BATCHES], ids=["acknowledged", "with boxes"])
def test_a_first_step_that_was_answered_before_its_folder_survives_a_kill(tmp_path, overrides):
    site, answers = crowded(tmp_path, overrides)
    site.restart(overrides)
    stored = hushnet.load(tmp_path / "s0")
    assert stored.steps["y_0"].tolist() == [1.5] and stored.summary["steps"] == 1
    assert site.hello("s0", attempt=1).resume == 1
    if overrides:
        assert site.hub.roster.members["s0"].session.sent_boxes.of(1) == answers[:1]
    site.send(1, 3, 9.0, name="s0")
    site.hub.close()
    result = hushnet.load(tmp_path / "s0")
    assert result.steps["sent"].tolist() == [1, 0, 0, 1] and not result.summary["samples_lost"]
    assert result.steps[:1].equals(stored.steps)


def test_no_answer_leaves_before_its_run_is_in_the_journal(tmp_path):
    site = Standing(tmp_path)
    all_say(site, [(name, Hello(name, 1, 0)) for name in NAMES])
    for name in NAMES:
        site.hub.deliver(name.encode(), encode(FIRST), None)
    while not site.hub.outgoing:
        site.hub.work()
    stored = {name for name, _ in BoxJournal(tmp_path).folders()}
    assert "s0" in stored
    stored |= {path.parent.name for path in tmp_path.glob("*/checkpoint.msgpack")}
    assert stored >= {each.address.decode() for each in site.hub.outgoing}


@pytest.mark.parametrize("made_by", ["a save", "a restart", "a failure"])
def test_a_folder_that_was_made_resumes_and_one_that_is_removed_stays_away(tmp_path, made_by):
    site, _ = crowded(tmp_path)
    {"a save": site.save, "a restart": site.restart}.get(made_by, lambda: site.hub.close("x"))()
    shutil.rmtree(tmp_path / "s0")
    site.restart()
    assert not (tmp_path / "s0").exists() and not (tmp_path / "s1/earlier").exists()
    assert site.hello("s1", attempt=1).resume == 1


def test_a_users_file_in_a_waiting_folders_way_loses_nothing(tmp_path):
    site, _ = crowded(tmp_path)
    (tmp_path / "s0").mkdir()
    (theirs := tmp_path / "s0/steps.csv").write_text("mine")
    site.restart()
    assert theirs.read_text() == "mine" and site.hello("s1", attempt=1).resume == 1
    theirs.unlink()
    site.restart()
    assert site.hello("s0", attempt=1).resume == 1


def test_a_journal_is_whole_after_each_commit_of_its_compaction(tmp_path, monkeypatch):
    monkeypatch.setattr(box_journal, "SLACK", 300)
    monkeypatch.setattr(box_journal, "PIECE", 50)
    journal, dice, owed, drafts = BoxJournal(tmp_path), random.Random(1), {}, []
    draft = tmp_path / f".{box_journal.FILE}.draft"
    for turn in range(300):
        name, message = dice.choice(NAMES), dice.randbytes(8)
        if dice.random() < 0.3:
            journal.forget(name)
            owed.pop(name, None)
        journal.add(Holder(name, 1, 2), [message])
        owed.setdefault(name, []).append(message)
        journal.commit()
        drafts.append(draft.exists())
        if turn % 50 == 0:
            draft.unlink(missing_ok=True)
        stored = BoxJournal(tmp_path)
        assert stored.id == journal.id
        for name, messages in owed.items():
            assert stored.boxes_of(Holder(name, 1, 2))[-len(messages) :] == messages
    assert sum(drafts) > 50 and (tmp_path / box_journal.FILE).stat().st_size < 6000


def test_a_journal_of_format_1_is_read(tmp_path):
    lines = b'{"format":1,"id":7}', b'[["a",1,2,"c0de"],["a",3,2,"ff"]]'
    data = b"".join(b"%08x %s\n" % (zlib.crc32(line), line) for line in lines)
    (tmp_path / box_journal.FILE).write_bytes(data)
    journal = BoxJournal(tmp_path)
    assert (journal.id, journal.boxes_of(Holder("a", 1, 2))) == (7, [b"\xc0\xde"])


def test_a_long_wait_shortens_a_batch_to_the_boxes_that_are_likely_to_be_used(tmp_path):
    def boxes(wait, overrides):
        site = Standing(tmp_path / f"{wait}-{len(overrides)}", overrides)
        site.root.mkdir()
        site.hello()
        return len(all_say(site, [("a", FIRST)], wait)[0].cells), site.experiment

    (prompt, experiment), (late, _) = boxes(0, BATCHES), boxes(LATE, BATCHES)
    assert prompt > boxes(LATE / 2, BATCHES)[0] > late == boxes(5.0, BATCHES)[0]
    estimator, survival = experiment.estimator("a"), [1.0]
    belief = estimator.update(estimator.prior(), Evidence.sent(FIRST.value))
    for _ in range(late):
        _, probability, belief = estimator.plan_box(belief, experiment.trigger)
        survival.append(survival[-1] * (1 - probability))
    assert survival[-1] < MOST_FORCED <= survival[-2]
    assert boxes(5.0, BATCHES | {"horizon.rule": "fixed", "horizon.steps": 200})[0] == 199


@pytest.mark.parametrize(("wait", "answers"), [(0.0, 2), (1.0, 1)])
def test_a_retry_of_a_message_that_is_still_queued_is_dropped(tmp_path, wait, answers):
    site = Standing(tmp_path)
    site.hello()
    site.hub.deliver(b"a", encode(FIRST), None)
    site.now += wait
    assert len(all_say(site, [("a", FIRST)])) == answers


def test_saves_go_oldest_first_and_give_way_to_a_hub_that_is_behind(tmp_path):
    site, saved = Standing(tmp_path), []
    for name in "abc":
        site.hello(name)
        site.send(0, 1, 0.0, name=name)
    for step, name in ((1, "b"), (1, "c"), (2, "b"), (1, "a")):
        site.send(step, 1, float(step), name=name, at=site.now - START + 0.1)

    def slow_save(name):
        saved.append(name)
        site.now += 0.01

    def work_for(seconds):
        for _ in range(round(seconds / 0.01)):
            site.now += 0.01
            chores.work()

    site.host.on_saved, chores = slow_save, Chores(site.hub, lambda: site.now)
    work_for(1.5)
    assert not saved
    site.hub.deliver(b"a", encode(FIRST), None)
    work_for(0.6)
    assert saved == ["b"]
    all_say(site, [])
    work_for(0.1)
    assert saved == ["b", "c", "a"] and site.hub.roster.save_at == math.inf


def test_a_sweep_goes_in_pieces_and_misses_nobody(tmp_path):
    site, _ = crowded(tmp_path)
    members = site.hub.roster.members.values()

    def slow_clock():
        site.now += 0.001
        return site.now

    site.now += 1e6
    chores, overdue = Chores(site.hub, slow_clock), []
    for _ in NAMES:
        chores.work()
        overdue.append(sum(each.reported_overdue for each in members))
    assert 0 < overdue[0] < overdue[1] < overdue[-1] == len(NAMES)


def test_a_long_list_of_sensors_is_whole_and_is_renewed_in_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(boards, "MOST_RENEWED", 4)
    monkeypatch.setattr(boards, "REFRESH", 0.0)
    monkeypatch.setattr(boards, "SHARE", math.inf)
    (site, _), shelf = crowded(tmp_path), Shelf()
    board = boards.Board(shelf, site.experiment, tmp_path.joinpath)

    def steps():
        shelf.ask(None)
        board(site.hub, site.now)
        return sorted(each[2] for each in json.loads(shelf.ready[None])["sensors"])

    assert steps() == [1] * len(NAMES)
    all_say(site, [(name, Report(Cause.EVENT, 1, 1, (), (9.0,))) for name in NAMES])
    assert [steps().count(2) for _ in range(3)] == [4, 7, len(NAMES)]


def test_a_name_that_differs_by_case_is_free_once_the_other_has_left(tmp_path):
    site = Standing(tmp_path)
    site.hello("Attic")
    assert site.hello("attiC").reason is Reason.NAME_IN_USE
    site.hub.close()
    assert site.hello("attiC").resume == 0


@pytest.mark.parametrize(
    ("hard", "hidden", "room"), [(-1, math.inf, 16_000), (4096, math.inf, 3840), (-1, 10_240, 9950)]
)
def test_the_sensors_fit_the_open_files_that_can_be_had(monkeypatch, hard, hidden, room):
    def raise_limit(_, limits):
        if limits[0] > hidden:
            raise ValueError

    monkeypatch.setattr(resource, "getrlimit", lambda _: (256, hard))
    monkeypatch.setattr(resource, "setrlimit", raise_limit)
    assert allow_connections(16_000) == room


def test_old_cycles_are_collected_once_as_many_runs_have_ended_as_are_served(monkeypatch):
    monkeypatch.setattr(gc, "freeze", lambda: None)
    monkeypatch.setattr(gc, "set_threshold", lambda *_: None)
    schedule, cycle = GarbageSchedule(), type("Cycle", (), {})()
    cycle.itself, alive = cycle, weakref.ref(cycle)
    schedule.tend(1)
    del cycle
    schedule.ended_runs = FEWEST_ENDED
    schedule.tend(FEWEST_ENDED + 1)
    assert alive()
    schedule.tend(FEWEST_ENDED)
    assert not alive()


def test_a_time_is_written_as_datetime_writes_it():
    dice, epoch = random.Random(1), datetime.fromtimestamp(0, UTC)
    for milliseconds in (0, -1, 999, 1000, *(dice.randrange(2**42) for _ in range(500))):
        expected = (epoch + timedelta(milliseconds=milliseconds)).isoformat("T", "milliseconds")
        seconds = (milliseconds + dice.uniform(-0.4, 0.4)) / 1000
        assert format_time(seconds) == expected.replace("+00:00", "Z")
    assert {format_time(each) for each in (math.nan, math.inf, 1e300, 1e12)} == {""}
