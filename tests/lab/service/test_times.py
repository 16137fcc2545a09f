"""The times of a run's rows, through restarts, bundles and older folders."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hushnet
from hushnet.storage.steps import add_time_column, read_range
from hushnet_protocol.messages import Bundle, Cause, Gap, Report
from standing import START, WALK, Standing

# Two runs that a release with checkpoints of format 2 stored, under these settings.
STORED = Path(__file__).with_name("stored")
RELEASED = {"clock": "real", "sample_time": 0.05, "filter.particles": 20}


def seconds(site, name="a"):
    site.hub.close()
    times = hushnet.load(site.root / name).steps["time"]
    return (times - pd.Timestamp(START, unit="s", tz="UTC")).dt.total_seconds().tolist()


def test_a_row_has_its_samples_time_and_not_its_reports(tmp_path):
    site = Standing(tmp_path)
    site.hello()
    site.send(0, 1, 0.0)
    site.send(1, 3, 1.0, at=180 + 45)  # a retry
    assert seconds(site) == pytest.approx([0, 60, 120, 180], abs=0.05)
    header, first, *_ = (tmp_path / "a/steps.csv").read_text().splitlines()
    assert header.endswith(",time") and first.endswith(",2027-01-15T08:00:00.000Z")


def test_reports_that_are_repeated_to_a_restarted_observer_keep_their_times(tmp_path):
    site = Standing(tmp_path)
    site.hello()
    site.send(0, 1, 0.0)
    site.send(1, 2, 1.0)
    site.restart()
    assert site.hello(attempt=1, at=5000).resume == 1
    site.send(1, 2, 1.0, at=5000)
    site.send(3, 2, 2.0, at=5000.1)
    assert seconds(site) == pytest.approx([0, 60, 120, 180, 240], abs=0.1)


@pytest.mark.parametrize("restarts", [False, True])
def test_a_lost_welcome_does_not_hide_a_sensors_downtime(tmp_path, restarts):
    site = Standing(tmp_path, {})
    site.hello()
    site.send(0, 1, 0.0)
    assert site.hello(token=2, at=590).present == 10
    if restarts:
        site.restart()
    repeats = [site.hello(token=2, at=at).present for at in (595, 700)]
    assert repeats == [10, 10]
    assert site.hello(token=2, attempt=1, at=701).present == 1


@pytest.mark.parametrize("live", [True, False])
def test_a_restarted_sensors_samples_are_dated_from_its_restart(tmp_path, live):
    site = Standing(tmp_path, {"link.max_silence": 4})
    site.hello()
    site.send(0, 1, 0.0)
    assert site.hello(token=2, at=590).present == 10
    if live:
        for first in (1, 5):
            site.say("a", Report(Cause.HEARTBEAT, first, 4, (Gap(0, 4, True),)))
        site.say("a", Report(Cause.FORCED, 9, 2, (Gap(0, 1, True),), (1.0,)))
    else:
        site.say("a", Report(Cause.FORCED, 1, 1, (), (1.0,)))
    times = seconds(site)
    assert times[-1] == pytest.approx(590, abs=0.05)
    assert (np.diff(times) > 0).all()
    assert not live or times == pytest.approx(60 * np.arange(11), abs=60)


def test_a_delayed_bundle_is_dated_by_its_age(tmp_path):
    site = Standing(tmp_path, {"link.format": "compact", "link.max_delay": 900})
    site.hello(channels=1)
    reports = Report(Cause.FORCED, 0, 1, (), (0.0,)), Report(Cause.EVENT, 1, 2, (), (1.0,))
    site.say("a", Bundle(reports, age=10), at=720)
    assert seconds(site) == pytest.approx([0, 60, 120], abs=0.1)


def test_only_the_real_clock_gives_a_run_times(tmp_path):
    quick = {"steps": 5, "sample_time": 0.02}
    virtual = hushnet.run(WALK, quick | {"clock": "virtual"}, out=tmp_path / "virtual")
    assert "time" not in virtual.steps and "started_at" not in virtual.summary
    for out in (None, tmp_path / "real"):
        before = pd.Timestamp.now("UTC") - pd.Timedelta(seconds=0.1)
        result = hushnet.run(WALK, quick, out=out)
        assert result.steps["time"].between(before, pd.Timestamp.now("UTC")).all()
        assert pd.Timestamp(result.summary["started_at"]) > before


@pytest.mark.parametrize("crashed_while_adding", [False, True])
def test_a_released_run_on_the_real_clock_resumes_and_gains_times(tmp_path, crashed_while_adding):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    before = hushnet.load(tmp_path / "paused").steps
    assert len(before) == 21 and len(hushnet.load(tmp_path / "ended").steps) == 12
    if crashed_while_adding:
        add_time_column(tmp_path / "paused")
    site = Standing(tmp_path, RELEASED, scenario="random-walk")
    assert site.hello("paused").resume == 21
    site.say("paused", Report(Cause.FORCED, 21, 1, (), (1.0,)))
    *old, new = seconds(site, "paused")
    assert np.isnan(old).all() and new == pytest.approx(0, abs=0.05)
    pd.testing.assert_frame_equal(hushnet.load(tmp_path / "paused").steps.iloc[:21, :-1], before)
    assert not list(tmp_path.rglob("earlier"))


def test_a_users_own_column_called_time_stays_numbers(tmp_path):
    steps = hushnet.run(WALK, {"steps": 3, "clock": "virtual"}, out=tmp_path).steps
    steps.assign(time=[0.0, 60.0, 120.0]).to_csv(tmp_path / "steps.csv", index=False)
    assert hushnet.load(tmp_path).steps["time"].tolist() == [0, 60, 120]


def test_any_range_of_rows_is_found_before_a_torn_line(tmp_path):
    steps = hushnet.run(WALK, {"steps": 40, "clock": "virtual"}, out=tmp_path).steps
    with (tmp_path / "steps.csv").open("a") as file:
        file.write("4")
    for first in range(40):
        assert read_range(tmp_path, first, 40)["mean_0"].tolist() == list(steps["mean_0"][first:])
    with pytest.raises(hushnet.InputError, match="damaged"):
        read_range(tmp_path, 38, 42)


@pytest.mark.parametrize("restarts", [False, True])
def test_a_late_report_does_not_hide_a_sensors_downtime(tmp_path, restarts):
    site = Standing(tmp_path, {})
    site.hello()
    site.send(0, 1, 0.0)
    site.send(1, 1, 1.0, at=1200)
    site.save()
    if restarts:
        site.restart()
    assert site.hello(token=2, at=1790).present == 30


def test_a_sensor_that_keeps_restarting_does_not_run_ahead_of_the_clock(tmp_path):
    site = Standing(tmp_path, {})
    site.hello()
    site.send(0, 1, 0.0)
    assert [site.hello(token=2 + i, at=550 + 10 * i).present for i in range(4)] == [10] * 4
