"""Fused runs as a user makes them: keys, tables, logs, studies and reports."""

import numpy as np
import pytest

import hushnet
from hushnet.errors import InputError, RunError
from hushnet.reports import write_report
from hushnet.reports.page import Page
from hushnet.runs.baseline import estimated_baseline
from hushnet.scenario.experiment import Experiment

SMALL = {"steps": 80, "filter.particles": 50, "horizon.limit": 8}
LEVELS = {"name": "linear", "C": [[1.0], [1.0]], "Q": 0.01, "R": 0.01, "start": "first-sample"}


def test_the_summary_adds_up_its_sensors():
    run = hushnet.run("ungm-pair", SMALL)
    summary, steps, sensors = run.summary, run.steps, run.summary["sensors"]
    assert [each["events"] for each in sensors.values()] == [steps.sent_0.sum(), steps.sent_1.sum()]
    assert steps.sent.equals(steps.sent_0 | steps.sent_1)
    assert summary["communication_rate"] == steps[["sent_0", "sent_1"]].to_numpy().mean()
    assert summary["energy_j"] == sensors["north"]["energy_j"] + sensors["south"]["energy_j"]
    assert summary["battery_days"] == min(each["battery_days"] for each in sensors.values())
    assert summary["warnings"] == [] and summary["skew_s"] == pytest.approx(0, abs=1e-3)
    for i, delta in enumerate((2.5, 6.0)):
        silent = steps[steps[f"sent_{i}"] == 0]
        assert silent[f"y_{i}"].between(silent[f"low_{i}"], silent[f"high_{i}"]).all()
        np.testing.assert_allclose(silent[f"high_{i}"] - silent[f"low_{i}"], 2 * delta)


@pytest.mark.parametrize("wire", ["msgpack", "compact"])
def test_one_sensor_may_send_everything_while_the_other_sleeps(wire):
    summary = hushnet.run(
        "ungm-pair", SMALL | {"trigger.delta": [0, 6], "link.format": wire}
    ).summary
    north, south = summary["sensors"].values()
    assert north["communication_rate"] == 1 and 0 < south["communication_rate"] < 0.5
    assert summary["warnings"] == []


@pytest.mark.parametrize("wire", ["msgpack", "compact"])
def test_the_estimated_baseline_is_near_the_real_one(wire):
    settings = {"steps": 150, "filter.kind": "kalman", "link.format": wire}
    settings["fusion.sensors"] = {"one": [1], "two": [2, 0]}
    run = hushnet.run("tracker", settings).summary
    real = hushnet.run("tracker", settings | {"trigger.rule": "always"}).summary
    estimate = estimated_baseline(Experiment.load("tracker", settings), run)
    assert estimate["events"] == real["events"] == 300
    assert estimate["energy_j"] == pytest.approx(real["energy_j"], rel=0.03)

    run["sensors"]["one"] |= {"samples_taken": 40, "samples_missing": 110}  # it ended early
    assert estimated_baseline(Experiment.load("tracker", settings), run)["events"] == 190


def test_one_fused_sensor_is_an_ordinary_run():
    plain = hushnet.run("ungm", SMALL)
    fused = hushnet.run("ungm", SMALL | {"fusion.sensors": {"sensor": [0]}})
    assert fused.steps.drop(columns="sent_0").equals(plain.steps)
    assert fused.summary["energy_j"] == plain.summary["energy_j"]


@pytest.mark.slow
def test_both_transports_give_one_result_on_a_bad_link():
    link = {"loss": 0.15, "jitter": 0.01, "duplicate": 0.2, "outage_every": 40, "outage_length": 9}
    settings = SMALL | {"link": link, "fusion.max_wait": 2}
    memory, zmq = (hushnet.run("tracker", settings, transport=each) for each in ("memory", "zmq"))
    assert memory.summary["samples_late"] > 0
    assert memory.summary == zmq.summary and memory.steps.equals(zmq.steps)


def test_the_default_wait_rides_out_retries_and_none_does_not():
    lossy = {"steps": 400, "filter.kind": "kalman", "link.loss": 0.15, "trigger.rule": "always"}
    assert hushnet.run("ungm-pair", lossy).summary["samples_late"] == 0
    assert hushnet.run("ungm-pair", lossy | {"fusion.max_wait": 0}).summary["samples_late"] > 0


@pytest.mark.parametrize(
    ("overrides", "complaint"),
    [
        ({"fusion.sensors": {"a": [0], "b": [0, 1]}}, "lists channel 0 twice"),
        ({"fusion.sensors": {"a": [0], "b": [2]}}, "has channel 2.*from 0 to 1"),
        ({"fusion.sensors": {"a": [1]}}, "no sensor in fusion.sensors measures channel 0"),
        ({"fusion.sensors": {"a": [0, 1], "b": []}}, r"gives b \[\]; list its channels"),
        ({"fusion.sensors": {"a": 0, "b": 1}}, "gives a 0; list its channels"),
        ({"fusion.sensors": {"a": [0], "b": [-7]}}, "gives b .*counted from 0"),
        ({"fusion.sensors": ["a", "b"]}, "should give each sensor's name and channels"),
        ({"fusion.sensors": {"../a": [0], "b": [1]}}, "has the name '../a'"),
        ({"fusion.sensors": {"a": [0], "A": [1]}}, "by case"),
        ({"fusion.sensors": {f"s{i}": [i] for i in range(33)}}, "33 sensors, and the limit is 32"),
        ({"fusion.where": {"west": {"id": 1}}}, "`where` for 'west'"),
        ({"trigger.F": [[1, 1], [0, 1]]}, "trigger.F mixes the channels of north"),
        ({"fusion.max_wait": 1e12}, "lower filter.particles or .*fusion.max_wait"),
    ],
)
def test_what_cannot_be_fused_is_refused_by_name(overrides, complaint):
    with pytest.raises(InputError, match=complaint):
        Experiment.load("ungm-pair", overrides)


def test_a_density_of_whole_samples_and_estimation_without_messages_are_refused():
    with pytest.raises(InputError, match="sample_y"):
        Experiment.load("heavy-tailed", {"fusion.sensors": {"a": [0]}})
    with pytest.raises(InputError, match="`estimation_only` cannot follow"):
        hushnet.sweep("ungm-pair", {"trigger.delta": [1, 2]}, estimation_only=True)


def test_a_model_that_fails_ends_the_run_and_keeps_its_final_steps(tmp_path):
    model = {"x0": 0.0, "P0": 1.0, "Q": 1.0, "R": [0.1, 0.2]}
    model |= {"f": lambda x, k: x + ([0.0] * 40)[k], "h": lambda x, k: np.hstack([x, x])}
    scenario = {"fusion": {"sensors": {"a": [0], "b": [1]}}, "horizon": {"limit": 4}}
    with pytest.raises(RunError, match="at step 40"):
        hushnet.run(scenario, model=model, samples=np.zeros((60, 2)), out=tmp_path)
    run = hushnet.load(tmp_path)
    assert "at step 40" in run.summary["failure"] and 30 < len(run.steps) <= 40


def from_log(path, column, **fusion):
    source = {"file": str(path), "column": column}
    fusion["sensors"] = {"a": [0], "b": [1]}
    return {"model": LEVELS, "source": source, "fusion": fusion, "trigger": {"delta": 0.3}}


@pytest.mark.parametrize("kind", ["kalman", "auxiliary", "bootstrap"])
@pytest.mark.parametrize("second", [[[1.0], [1.0]], [[1.0, 0.0], [0.0, 1.0]]])
def test_a_log_may_have_a_column_for_each_sensor_and_no_whole_row(kind, second, tmp_path):
    """The second sensor begins where the first ends. It sees the same level, or one of its own."""
    rows = [f"{k},{20 + k / 50}," if k < 30 else f"{k},,{20 + k / 50}" for k in range(60)]
    (tmp_path / "log.csv").write_text("\n".join(["seconds,left,right", *rows, ""]))
    settings = {"filter.kind": kind, "model.C": second, "horizon.limit": 8}
    run = hushnet.run(from_log(tmp_path / "log.csv", ["left", "right"]), settings)
    assert (run.summary["samples_missing"], run.summary["samples_late"]) == (60, 0)
    seen = np.r_[run.steps["mean_0"][10:30], run.steps[f"mean_{len(second[0]) - 1}"][35:]]
    np.testing.assert_allclose(seen, 20 + np.r_[10:30, 35:60] / 50, atol=0.5)


def test_rows_of_two_devices_meet_on_their_times(tmp_path):
    """The second starts later, and writes half as often."""
    rows = [(k, "p", 20 + k / 100) for k in range(30)] + [
        (k, "q", 21 + k / 100) for k in range(5, 30, 2)
    ]
    lines = [f"2026-03-01 10:{k:02}:00,{device},{y}" for k, device, y in sorted(rows)]
    (tmp_path / "log.csv").write_text("\n".join(["time,device,temp", *lines]))
    scenario = from_log(
        tmp_path / "log.csv", "temp", where={"a": {"device": "p"}, "b": {"device": "q"}}
    )
    run = hushnet.run(scenario, {"filter.kind": "kalman"}, out=tmp_path / "run")
    np.testing.assert_allclose(run.steps["y_0"], 20 + np.arange(30) / 100)
    assert run.steps["y_1"].dropna().to_dict() == {k: 21 + k / 100 for k in range(5, 30, 2)}
    assert hushnet.run(tmp_path / "run").steps.equals(run.steps)
    with pytest.raises(InputError, match=r"fusion\.where\.b: .*device"):
        Experiment.load(scenario, {"fusion.where.b": {"device": "r"}})


def series_of(folder, rows, **settings):
    """The samples of a log with these (seconds, device, value). A repeat must read the same."""
    lines = [",".join(map(str, row)) for row in sorted(rows)]
    (folder / "log.csv").write_text("\n".join(["seconds,device,temp", *lines]))
    where = {"a": {"device": "p"}, "b": {"device": "q"}}
    first = Experiment.load(from_log(folder / "log.csv", "temp", where=where), settings)
    np.testing.assert_array_equal(Experiment.of(first.scenario).samples, first.samples)
    return first.samples


@pytest.mark.parametrize("period", [60, 0.2])
def test_devices_that_take_turns_lose_no_row(period, tmp_path):
    rows = [(round(k * period / 2, 3), "pq"[k % 2], k) for k in range(40)]
    np.testing.assert_array_equal(series_of(tmp_path, rows), np.arange(40).reshape(20, 2))


@pytest.mark.parametrize(("stated", "period"), [(None, 10), (5, 5)])
def test_a_held_value_lasts_through_the_other_devices_rows(stated, period, tmp_path):
    changes = [(30, "q", 1), (100, "q", 2), (210, "q", 3)]
    rows = [(t, "p", t) for t in range(0, 300, 10)] + changes
    samples = series_of(tmp_path, rows, **{"source.hold": True, "sample_time": stated})
    times = np.arange(0, 291, period)
    np.testing.assert_array_equal(samples[:, 0], times // 10 * 10)
    then = np.select([times < 30, times < 100, times < 210], [np.nan, 1, 2], 3)
    np.testing.assert_array_equal(samples[:, 1], then)


@pytest.mark.parametrize(
    ("where", "complaint"),
    [
        ({}, "a and b would read the same rows.*fusion.where.b"),
        ({"a": {"device": "p"}, "b": {"device": "p"}}, "a and b would read the same rows"),
        ({"a": {"device": "p"}}, "mixes series.*set fusion.where.b ="),
    ],
)
def test_each_sensor_needs_rows_of_its_own(where, complaint, tmp_path):
    lines = [f"{k // 2},{'pq'[k % 2]},{20 + k % 2}" for k in range(40)]
    (tmp_path / "log.csv").write_text("\n".join(["seconds,device,temp", *lines]))
    with pytest.raises(InputError, match=complaint):
        Experiment.load(from_log(tmp_path / "log.csv", "temp", where=where))


@pytest.mark.slow
def test_a_comparison_fuses_under_every_strategy():
    entries = hushnet.compare("ungm-pair", SMALL | {"steps": 30}, workers=1).summary["entries"]
    assert all(list(each["summary"]["sensors"]) == ["north", "south"] for each in entries)


@pytest.mark.slow
def test_the_report_has_each_sensor_and_the_map(tmp_path, monkeypatch):
    draw = Page.figure  # rendering takes a second for each figure
    monkeypatch.setattr(Page, "figure", lambda p, name, *a: name == "map" and draw(p, name, *a))
    run = hushnet.run("tracker", SMALL | {"steps": 30}, out=tmp_path)
    page = write_report(tmp_path).read_text()
    for name, each in run.summary["sensors"].items():
        assert f">{name}<" in page and f">{each['communication_rate']:.3f}<" in page
    assert "of their 90 samples" in page
    assert all(name in (tmp_path / "figures" / "map.svg").read_text() for name in ("west", "truth"))
