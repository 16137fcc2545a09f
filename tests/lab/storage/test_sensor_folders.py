"""A standing observer's folders: their locks, what is synced, and what damage does."""

import os
from contextlib import contextmanager
from dataclasses import replace

import pytest
from structlog.testing import capture_logs

import hushnet
from hushnet.runs.checkpoint import Checkpoint
from hushnet.scenario.experiment import Experiment
from hushnet.service.folders import RunFolders
from hushnet.storage.locks import claiming
from hushnet_observer.serving.hub import Hub
from hushnet_protocol.messages import Cause, Hello, Reason, Report, Welcome
from wire_v1 import decode_downlink, encode

WALK = {"model": {"name": "local-level"}, "trigger": {"rule": "always"}}


@contextmanager
def observer(root, overrides=None):
    with claiming(root) as lock:
        folders = RunFolders(Experiment.load(WALK, overrides), root, lambda _: None, lock)
        folders.take_stock()
        hub = Hub(folders, clock=lambda: 0.0, is_connected=lambda _: True)
        yield hub
        hub.close()


def say(hub, name, message):
    hub.deliver(name.encode(), encode(message), None)
    while hub.wake_at <= 0:
        hub.work()
    return decode_downlink(hub.outgoing.pop().payload)


def run_three_steps(hub, name, ending=None):
    say(hub, name, Hello(name, 1, 0))
    for step in range(3):
        say(hub, name, Report(Cause.FORCED, step, 1, (), (1.0,)))
    if ending:
        say(hub, name, Report(ending, 3, 0))


def rewrite_checkpoint(change):
    return lambda folder: change(Checkpoint.read(folder)).write(folder)


def edit(name, change):
    return lambda folder: (folder / name).write_bytes(change((folder / name).read_bytes()))


def test_a_folder_is_locked_while_its_sensor_is_served(tmp_path):
    with observer(tmp_path) as hub:
        run_three_steps(hub, "a")
        with pytest.raises(hushnet.InputError, match="another hushnet"):
            hushnet.run(WALK, {"steps": 5}, out=tmp_path / "a")
        hub.close()
        hushnet.run(WALK, {"steps": 5}, out=tmp_path / "a")
    assert len(hushnet.load(tmp_path / "a/earlier/1").steps) == 3
    assert not list(tmp_path.rglob(".lock"))


def test_a_sensor_is_refused_while_a_command_has_its_folder(tmp_path):
    with observer(tmp_path) as hub:
        with claiming(tmp_path / "a"):
            assert say(hub, "a", Hello("a", 1, 0)).reason is Reason.FAILED
        assert isinstance(say(hub, "a", Hello("a", 1, 1)), Welcome)


@pytest.mark.parametrize(
    "damage",
    [
        edit("checkpoint.msgpack", lambda data: b""),
        edit("checkpoint.msgpack", lambda data: data[:-9] + bytes(8) + b"\1"),
        rewrite_checkpoint(lambda old: replace(old, recorder={})),
        rewrite_checkpoint(lambda old: replace(old, session=replace(old.session, belief=b"1"))),
        edit("steps.csv", lambda data: data[:-5]),
        edit("steps.csv", lambda data: data.replace(b"\n", b"\r\n")),
        edit("steps.csv", lambda data: data.replace(b"mean", b"maen")),
    ],
    ids=["empty", "checksum", "totals", "belief", "short", "saved-again", "column"],
)
def test_damage_fails_its_own_sensor_alone_and_nothing_is_changed(tmp_path, content, damage):
    with observer(tmp_path) as hub:
        for name in "ab":
            run_three_steps(hub, name, Cause.PAUSE)
    damage(tmp_path / "a")
    before = content(tmp_path / "a")
    with capture_logs() as logs, observer(tmp_path) as hub:
        assert say(hub, "a", Hello("a", 2, 0)).reason is Reason.FAILED
        say(hub, "b", Hello("b", 2, 0))
        assert hub.roster.members["b"].session.next_step == 3
    assert any(str(tmp_path / "a") in each.get("why", "") for each in logs)
    assert content(tmp_path / "a") == before


def test_other_settings_still_stop_the_observer_from_starting(tmp_path):
    with observer(tmp_path) as hub:
        run_three_steps(hub, "a", Cause.PAUSE)
    refused = pytest.raises(hushnet.InputError, match="other settings")
    with refused, observer(tmp_path, {"seed": 9}):
        pass


@pytest.mark.parametrize("ending", [Cause.PAUSE, Cause.END])
def test_files_that_a_power_cut_emptied_come_back_from_the_checkpoint(tmp_path, ending):
    with observer(tmp_path) as hub:
        run_three_steps(hub, "a", ending)
    before = hushnet.load(tmp_path / "a").summary
    for name in ("summary.json", "scenario.toml"):
        (tmp_path / "a" / name).write_bytes(b"")
    with observer(tmp_path) as hub:
        result = hushnet.load(tmp_path / "a")
        assert result.summary == before and len(result.particles(2)[1])
        assert isinstance(say(hub, "a", Hello("a", 2, 0)), Welcome)
        say(
            hub, "a", Report(Cause.FORCED, hub.roster.members["a"].session.next_step, 1, (), (1.0,))
        )
    assert (tmp_path / "a/earlier").exists() == (ending is Cause.END)


def test_an_empty_summary_alone_does_not_block_a_name(tmp_path):
    (tmp_path / "a").mkdir()
    for name in ("summary.json", "scenario.toml", "steps.csv"):
        (tmp_path / "a" / name).touch()
    with observer(tmp_path) as hub:
        assert isinstance(say(hub, "a", Hello("a", 1, 0)), Welcome)


@pytest.fixture
def synced(monkeypatch):
    """The names of the files that are synced, in order."""
    names = []
    monkeypatch.setattr(os, "fsync", lambda fd: names.append(os.readlink(f"/dev/fd/{fd}")))
    return lambda: [os.path.basename(name).strip(".").removesuffix(".draft") for name in names]


def test_a_sensors_summary_is_synced_when_it_closes_and_no_reply_waits_for_it(tmp_path, synced):
    with observer(tmp_path) as hub:
        run_three_steps(hub, "a", Cause.END)
        assert "checkpoint.msgpack" in synced()
        assert not {"summary.json", "scenario.toml"} & set(synced())
    assert synced()[-2:] == ["summary.json", "a"]


def test_a_runs_summary_is_synced_after_the_steps_that_it_counts(tmp_path, synced):
    hushnet.run(WALK, {"steps": 5}, out=tmp_path / "run")
    assert synced()[-3:] == ["steps.csv", "summary.json", "run"]
