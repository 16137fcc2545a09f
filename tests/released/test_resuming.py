"""Work that the release left unfinished is taken up, and ends as if it had never stopped."""

import json
import shutil
import signal

import pytest

import hushnet
from released import commands, wire
from released.stored_files import INPUTS, STORED, as_table, assert_kept, read_json, read_table

pytestmark = pytest.mark.slow


# A restart costs messages, so a run's traffic differs from an uninterrupted one's.
TRAFFIC = ("bounds_sent", "uplink_bytes", "downlink_bytes")


def journal_of(folder):
    return [json.loads(line) for line in (folder / "journal.jsonl").read_text().splitlines()]


def finished_run(bench, observer):
    observer.send_signal(signal.SIGINT)
    observer.ends()
    assert not list(bench.out.rglob("earlier"))
    return hushnet.load(bench.out / "sensor")


def test_a_stopped_sweep_runs_only_what_is_missing_and_equals_a_whole_one(bench, command):
    shutil.copytree(STORED / "stopped-sweep", bench.out)
    before, whole = journal_of(bench.out), journal_of(STORED / "sweep")
    assert 0 < len(before) < len(whole)
    command(*commands.SWEEP, "--out=out", report=True)

    after = journal_of(bench.out)
    assert not (bench.out / "earlier").exists()
    assert_kept(before, after[: len(before)])  # with their times, so they were not run again
    assert sorted(line["run"] for line in after) == sorted(line["run"] for line in whole)
    assert_kept(read_json(STORED / "sweep" / "summary.json"), read_json(bench.out / "summary.json"))
    for table in ("runs.csv", "means.csv"):
        assert_kept(read_table(STORED / "sweep" / table), read_table(bench.out / table))


def test_a_paused_sensor_goes_on(bench):
    shutil.copytree(STORED / "paused", bench.out)
    paused_at = bench.summary()["steps"]
    observer = bench.observer(commands.PAUSED)
    bench.sensor(INPUTS / "samples.txt").ends()
    result = finished_run(bench, observer)

    uninterrupted = hushnet.run("ungm", commands.PAUSED | {"steps": 60})
    assert 0 < paused_at < 60
    assert_kept(as_table(uninterrupted.steps), as_table(result.steps))
    # The ledger and the scores come from the checkpoint, and include the second handshake.
    released = read_json(STORED / "paused-then-resumed" / "sensor" / "summary.json")
    assert_kept(released, result.summary)


def test_a_killed_observer_goes_on_with_the_boxes_that_its_sensor_holds(bench):
    shutil.copytree(STORED / "killed", bench.out)
    exchange = wire.read_exchange("rejoin")
    observer = bench.observer(commands.KILLED)
    wire.play_sensor(bench.address, exchange["turns"][exchange["turns_before_kill"] :])
    result = finished_run(bench, observer)

    uninterrupted = STORED / "never-killed" / "sensor"
    assert_kept(read_table(uninterrupted / "steps.csv"), as_table(result.steps))
    assert_kept(read_json(uninterrupted / "summary.json"), result.summary, TRAFFIC)
