"""`trigger.rule = "periodic"`, the baseline whose silence says nothing."""

import numpy as np
import pytest

import hushnet
from hushnet.reports import write_report
from hushnet.runs.audience import NOBODY
from hushnet.service.station import StationOptions, run_station

EVERY_FOURTH = {"trigger.rule": "periodic", "trigger.every": 4, "steps": 203}


def log_scenario(tmp_path, values):
    lines = [f"{step},{'' if np.isnan(value) else value}" for step, value in enumerate(values)]
    (tmp_path / "log.csv").write_text("\n".join(["time,y", *lines]))
    source = {"file": tmp_path / "log.csv", "column": "y"}
    return {"source": source, "sample_time": 1, "filter": {"recovery": 0}}


def test_it_estimates_as_if_the_other_samples_were_missing(tmp_path):
    run = hushnet.run("ungm", EVERY_FOURTH)
    steps, summary = run.steps, run.summary
    assert steps.k[steps.sent == 1].tolist() == list(range(0, 203, 4))
    assert (summary["forced_events"], summary["samples_missing"], summary["bounds_sent"]) == (
        0,
    ) * 3
    assert steps.low_0.isna().all() and not summary["warnings"]

    sent = steps.y_0.where(steps.sent == 1)
    thinned = hushnet.run(log_scenario(tmp_path, sent[:201]), {"trigger.rule": "always"})
    assert thinned.steps.mean_0.tolist() == steps.mean_0[:201].tolist()
    held = steps.y_0 - sent.ffill()
    assert summary["reconstruction_rmse"] == pytest.approx(np.sqrt((held**2).mean()))
    assert np.average(run.particles(6)[0][:, 0], weights=run.particles(6)[1]) == pytest.approx(
        steps.mean_0[6]
    )


def test_a_period_of_one_sends_everything():
    one = hushnet.run("ungm", EVERY_FOURTH | {"trigger.every": 1}).summary
    always = hushnet.run("ungm", {"trigger.rule": "always", "steps": 203}).summary
    assert (one["rmse"], one["events"]) == (always["rmse"], 203)
    assert one["energy_j"] == pytest.approx(always["energy_j"], rel=1e-3)


def test_a_missing_sample_does_not_move_the_period(tmp_path):
    values = np.where(np.isin(np.arange(21), [3, 8]), np.nan, 1.0)
    steps = hushnet.run(log_scenario(tmp_path, values), EVERY_FOURTH).steps
    assert steps.k[steps.sent == 1].tolist() == [0, 4, 12, 16, 20]


@pytest.mark.parametrize("kind", ["auxiliary", "kalman"])
@pytest.mark.slow
def test_a_study_with_no_protocol_gives_the_same(kind):
    settings = EVERY_FOURTH | {"filter.kind": kind}
    swept = hushnet.sweep("ungm", {"seed": [1]}, settings, estimation_only=True, workers=1)
    assert swept.runs.rmse[0] == pytest.approx(hushnet.run("ungm", settings).summary["rmse"])


@pytest.mark.slow
def test_it_survives_a_lossy_link_over_zmq_and_has_a_report(tmp_path):
    lossy = EVERY_FOURTH | {"link.loss": 0.2}
    run = hushnet.run("ungm", lossy, transport="zmq", out=tmp_path)
    assert run.summary["retries"]
    assert run.steps.equals(hushnet.run("ungm", EVERY_FOURTH).steps)
    page = write_report(tmp_path).read_text()
    assert "every 4 steps" in page and "Skipped" in page and "Δ =" not in page


def test_a_standing_observer_does_not_offer_it_to_version_1_sensors(tmp_path):
    options = StationOptions(
        address="tcp://127.0.0.1:*",
        root=tmp_path,
        keys=None,
        insecure=False,
        max_sensors=1,
        sensors=None,
        timeout=0.1,
        report=False,
        page=None,
    )
    with pytest.raises(hushnet.InputError, match=r"wire version 1.*compact"):
        run_station("ungm", EVERY_FOURTH, options, NOBODY, print)
