"""The observer's scenario that advice ends with, served to a device."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import hushnet
from c.driver import SOURCES
from hushnet.runs.origin import Origin
from hushnet.scenario.experiment import Experiment
from hushnet.studies.advise.way_on import device_settings
from standing import START, Standing

HOUR = 3600
QUICK = {"filter.particles": 20, "horizon.limit": 8, "link.loss": 0.01}


def temperature(times):
    """It peaks at 15:00 UTC."""
    hours = (times - pd.Timestamp(0, tz="UTC")).total_seconds() / HOUR
    return 20 + 5 * np.cos((np.asarray(hours) - 15) * np.pi / 12)


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    times = pd.date_range("2024-05-01 07:00", periods=200, freq="h", tz="-07:00")
    values = temperature(times) + np.random.default_rng(1).normal(0, 0.02, len(times))
    log = tmp_path_factory.mktemp("log") / "log.csv"
    pd.DataFrame({"time": times, "temp": values}).to_csv(log, index=False)
    advice = hushnet.advise(log, "temp", 0.25, model="daily-cycle", overrides=QUICK)
    return tomllib.loads(advice.observer_scenario)


def test_the_scenario_has_the_real_clock_and_nothing_of_the_log_or_the_simulation(served):
    assert (served["clock"], served["sample_time"]) == ("real", HOUR)
    assert not {"source", "steps"} & set(served) and "loss" not in served["link"]


@pytest.mark.parametrize("hours", [0, 7, 17])
def test_the_daily_cycle_has_its_phase_whenever_a_device_joins(
    served, tmp_path, monkeypatch, hours
):
    start = START + hours * HOUR
    monkeypatch.setattr(Origin, "now", lambda: Origin("run", start))
    truth = temperature(pd.to_datetime(start + HOUR * np.arange(9), unit="s", utc=True))
    site = Standing(tmp_path, {"trigger.rule": "send-on-delta"}, scenario=served)
    site.hello(channels=1, at=hours * HOUR)
    site.send(0, 1, truth[0], at=hours * HOUR)
    track = site.hub.roster.members["a"].session.track
    A, _, C, _ = track.estimator.model.linear
    ahead = [(C @ np.linalg.matrix_power(A, k) @ track.belief.mean).item() for k in range(9)]
    assert ahead == pytest.approx(truth, abs=0.25)

    site.hub.close()
    stored = hushnet.load(tmp_path / "a")
    assert stored.smoothed().filter(like="mean_").iloc[0].tolist() == pytest.approx(
        track.belief.mean
    )


def test_an_angle_is_served_as_one_and_rebuilt_on_the_logs_own_turn(tmp_path):
    wind = (np.random.default_rng(1).normal(0, 2, 90) + 4 * np.arange(90) - 200) % 360
    pd.DataFrame({"wind": wind}).to_csv(tmp_path / "log.csv", index=False)
    options = {"sample_time": 60, "model": "local-level", "overrides": QUICK, "wrap": 360}
    advice = hushnet.advise(tmp_path / "log.csv", "wind", 10, **options)
    assert tomllib.loads(advice.observer_scenario)["model"]["wrap"] == [360]
    series = advice.series
    assert (series["reconstructed_wind"] - series["logged_wind"]).abs().max() <= 10
    assert (series["estimate_wind"] - series["logged_wind"]).abs().max() <= 20
    assert (series["high_wind"] - series["low_wind"]).max() == pytest.approx(20)


@pytest.mark.parametrize(
    ("keys", "kept"),
    [
        ({"trigger.rule": "send-on-delta"}, set()),
        ({}, {"BOXES"}),
        ({"trigger.rule": "trend", "link.max_delay": 60}, {"TREND", "BUNDLES"}),
        ({"trigger.rule": "dbp", "link.acknowledge": False}, {"DBP", "BUNDLES"}),
        ({"trigger.rule": "send-on-delta", "model.A": [[1, 0], [0, 1]]}, {"CHANNELS"}),
    ],
)
def test_the_c_flags_leave_out_every_part_that_the_scheme_does_not_use(keys, kept):
    scenario = {"model": {"name": "linear", "A": [[1]]}, "link": {"format": "compact"}}
    flags = device_settings(Experiment.load(scenario, keys), scenario)["c_flags"]
    parts = re.findall(r"#ifndef HUSHNET_WITH_(\w+)", (SOURCES / "hushnet.h").read_text())
    assert set(flags) == {f"-DHUSHNET_WITH_{part}=0" for part in set(parts) - kept}
