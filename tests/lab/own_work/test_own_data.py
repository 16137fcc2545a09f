"""Samples and true states from arrays, DataFrames and a log's columns, and a truth of its own."""

import functools

import numpy as np
import pandas as pd
import pytest

import hushnet

SHORT = {"steps": 200}


@functools.cache
def simulated(name):
    return hushnet.run(name, SHORT)


def same(one, other):
    return one.steps.equals(other.steps) and all(
        one.summary[key] == other.summary[key] for key in ("rmse", "nees", "energy_j")
    )


@pytest.mark.parametrize("name", ["ungm", "two-channel"])
def test_a_runs_own_samples_give_that_run(name, tmp_path):
    run = simulated(name)
    samples, truth = run.steps.filter(like="y_"), run.steps.filter(like="true_")
    assert same(run, hushnet.run(name, samples=run.steps))
    assert same(run, hushnet.run(name, samples=samples.to_numpy(), truth=truth.to_numpy().tolist()))

    hushnet.run(name, SHORT, out=tmp_path)
    log = {"file": tmp_path / "steps.csv", "column": list(samples), "truth": list(truth)}
    assert same(run, hushnet.run(name, {"source": log}))


def test_numbered_columns_may_come_in_any_order():
    run = simulated("two-channel")
    assert same(run, hushnet.run("two-channel", samples=run.steps.iloc[:, ::-1]))


def test_a_truth_that_is_never_whole_gives_a_warning():
    truth = np.column_stack([np.zeros(5), np.full(5, np.nan)])
    run = hushnet.run("two-channel", samples=np.zeros((5, 2)), truth=truth)
    assert "rmse" not in run.summary and "nothing is scored" in run.summary["warnings"][0]


def test_samples_with_no_truth_get_recovery_unless_it_is_turned_off(tmp_path):
    samples = simulated("ungm").steps.y_0
    run = hushnet.run("ungm", samples=samples, out=tmp_path)
    assert "recovery = 10" in (tmp_path / "scenario.toml").read_text()
    assert "rmse" not in run.summary and len(hushnet.load(tmp_path).smoothed()) == 200
    off = hushnet.run("ungm", {"filter.recovery": 0}, samples=samples)
    assert off.steps.mean_0.equals(simulated("ungm").steps.mean_0)
    with pytest.raises(hushnet.InputError, match=r"came from Python.*source.file"):
        hushnet.run(tmp_path)


def test_gaps_names_and_length_are_kept():
    frame = pd.DataFrame({"depth (m)": pd.array([1.0, None, 3.0, 4.0], dtype="Float64")})
    run = hushnet.run({"steps": 2}, samples=frame, truth=[0.0, 1.0, np.nan, 2.0])
    assert (run.summary["steps"], run.summary["samples_missing"]) == (4, 1)
    assert run.summary["labels"]["channel_names"] == ["depth (m)"]
    errors = (run.steps.mean_0 - [0.0, 1.0, np.nan, 2.0]).dropna()
    assert run.summary["rmse"] == pytest.approx(np.sqrt((errors**2).mean()))
    masked = np.ma.array([1.0, 2.0], mask=[False, True])
    assert hushnet.run("ungm", samples=masked).summary["samples_missing"] == 1


def test_a_logs_only_other_column_is_the_sample(tmp_path):
    (tmp_path / "log.csv").write_text("time,level,reference\n0,1,5\n1,2,\n2,3,7\n3,4,8\n")
    source = {"file": tmp_path / "log.csv", "truth": "reference", "skip": 1}
    run = hushnet.run({"source": source, "sample_time": 1})
    assert run.steps.y_0.tolist() == [2, 3, 4] and not run.summary["samples_missing"]
    assert run.steps.true_0.fillna(0).tolist() == [0, 7, 8]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"truth": [1.0]}, "needs `samples`"),
        ({"samples": []}, r"shape \(0,\)"),
        ({"samples": np.ones((2, 2, 2))}, r"shape \(2, 2, 2\)"),
        ({"samples": np.ones((5, 2))}, "`samples` gives 2 channels"),
        ({"samples": [[1], [2, 3]]}, "no table of numbers"),
        ({"samples": "log.csv"}, "no table of numbers"),
        ({"samples": [1j]}, "no table of numbers"),
        ({"samples": [1, np.inf]}, "infinite at step 1"),
        ({"samples": [np.nan]}, "no step with a value"),
        ({"samples": pd.DataFrame({"t": pd.to_datetime([0]), "v": [1]})}, "column 't'"),
        ({"samples": [1, 2], "truth": [1]}, "1 rows and `samples` has 2"),
        ({"samples": [1], "truth": [[1, 2]]}, "`truth` gives 2 states"),
    ],
)
def test_bad_arrays_are_named(given, message):
    with pytest.raises(hushnet.InputError, match=message):
        hushnet.run("ungm", **given)


def test_the_truth_keeps_its_own_parameters():
    usual, wrong = simulated("ungm"), hushnet.run("ungm", SHORT | {"model.q": 9.0, "truth.q": 1.0})
    assert wrong.steps[["y_0", "true_0"]].equals(usual.steps[["y_0", "true_0"]])
    assert same(wrong, hushnet.run("ungm", {"model.q": 9.0}, samples=usual.steps))
    assert wrong.summary["rmse"] != usual.summary["rmse"]


@pytest.mark.slow
def test_the_true_noise_is_the_best_one_to_assume():
    scenario = {
        "model": {"name": "linear", "A": 0.9, "C": 1.0, "Q": 1.0, "R": 1.0},
        "truth": {"Q": 1.0},
        "filter": {"kind": "kalman"},
        "trigger": {"rule": "always"},
        "steps": 3000,
    }
    varied = {"model.Q": [0.1, 1.0, 10.0]}
    runs = hushnet.sweep(scenario, varied, estimation_only=True, workers=1).runs
    assert runs.rmse.argmin() == 1 and runs.nees[0] > 2 > 1.1 > runs.nees[1] > 0.9


def test_a_truth_that_does_not_fit_is_named():
    with pytest.raises(hushnet.InputError, match=r"\[truth\]: 'Q' is not a parameter"):
        hushnet.run("ungm", {"truth.Q": 1.0})
    (warning,) = hushnet.run("ungm", {"truth.q": 2.0}, samples=[1.0]).summary["warnings"]
    assert "[truth] has no effect" in warning
