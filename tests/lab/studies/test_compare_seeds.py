"""Comparisons over several seeds, at equal rate, and of a researcher's own rule."""

import functools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hushnet
from hushnet.studies.compare.contenders import usual_contenders
from hushnet.studies.compare.matching import find_period

WALK = {
    "steps": 80,
    "model": {"name": "local-level", "q": 0.01, "r": 0.01},
    "filter": {"kind": "kalman"},
    "trigger": {"delta": 0.3},
    "horizon": {"limit": 12},
}
FRAGILE = """
x0, P0, Q, R = 0.0, 1.0, 0.01, 0.01
def f(x, k):
    if k == 20 and x.mean() > 0:
        raise ValueError("<b>too high")
    return x
def h(x, k):
    return x
"""


def entries_of(result):
    return {entry["key"]: entry for entry in result.summary["entries"]}


def shifted(forecast):
    return forecast.mean + 0.1


@pytest.mark.slow
def test_the_figures_follow_from_single_runs_and_a_clear_gap_names_a_winner():
    keys = {"radio.profile": "nrf52840", "sensor.operation_energy": 1e-6, "truth.q": 0.02}
    keys |= {"trigger.F": [[1.0]]}  # leaves out the compact wire, on which some rows tie
    result = hushnet.compare(WALK, keys, seeds=5, workers=1)
    summary, table = result.summary, result.table.query("runs > 0").set_index("strategy")
    assert list(table.index) == list(usual_contenders()) and set(table["runs"]) == {5}
    energy = result.runs.pivot(index="seed", columns="strategy", values="energy_j")[table.index]
    alone = [hushnet.run(WALK, keys | {"seed": seed}).summary["energy_j"] for seed in range(1, 6)]
    assert list(energy["precompute"]) == pytest.approx(alone)

    assert summary["winner"] == "send-on-delta" and summary["tied"] == []
    assert summary["verdict"].startswith("Cheapest at equal Δ: send-on-delta, with a mean of")
    for key in energy.columns.drop("send-on-delta"):
        row, test = (
            table.loc[key],
            stats.ttest_rel(*np.log(energy[[key, "send-on-delta"]].T.values)),
        )
        expected = np.expm1(test.confidence_interval(1 - 0.05 / 6))
        assert list(row[["energy_j_difference_low", "energy_j_difference_high"]]) == (
            pytest.approx(expected)
        )
        assert row["energy_j"] == pytest.approx(energy[key].mean())
        assert row["energy_j_median"] == pytest.approx(energy[key].median())


def test_one_seed_names_no_winner():
    summary = hushnet.compare(WALK).summary
    assert summary["winner"] is None and summary["verdict"].startswith("No winner: one seed")


@pytest.mark.slow
def test_strategies_that_do_the_same_tie_in_the_terminal_the_summary_and_the_report(command):
    # No sample leaves so wide a box, and the board takes nearly all the energy.
    keys = ["--set=trigger.delta=50", "--set=sensor.sleep_power=1", "--set=steps=20"]
    said, _ = command("compare", "random-walk", *keys, "--seeds=3", "--out=out", report=True)
    summary, page = hushnet.load("out").summary, Path("out/report.html").read_text()
    assert summary["winner"] is None and len(summary["tied"]) > 1
    assert ": a tie " in summary["verdict"]
    assert summary["verdict"] in said and summary["verdict"] in page
    assert "Paired differences" in page and ">winner<" not in page


@pytest.mark.slow
def test_at_equal_rate_periodic_sampling_and_an_own_function_are_rows():
    scenario = WALK | {"steps": 200}
    result = hushnet.compare(scenario, {"trigger.rule": shifted}, match="rate")
    entries = entries_of(result)
    own, periodic = entries["scenario"], entries["periodic"]
    assert own["label"] == "your trigger"
    assert own["summary"] == hushnet.run(scenario, {"trigger.rule": shifted}).summary
    assert periodic["summary"] == hushnet.run(scenario, periodic["overrides"]).summary
    events = own["summary"]["events"]
    assert periodic["every"] == pytest.approx(200 / events, abs=1)
    assert entries["send-on-delta"]["summary"]["events"] == pytest.approx(events, abs=1)
    assert list(result.summary["contests"]) == ["rmse", "energy_j"]


@pytest.mark.slow
def test_a_trigger_file_reaches_the_workers_and_the_folder(tmp_path):
    (rule := tmp_path / "rule.py").write_text("def centre(forecast):\n    return forecast.mean\n")
    out = tmp_path / "out"
    runs = hushnet.compare(WALK, {"trigger.file": rule}, seeds=2, workers=2, out=out).runs
    rule.unlink()
    events = runs.pivot(index="seed", columns="strategy", values="events")
    assert list(events["scenario"]) == list(events["precompute"])
    assert hushnet.run(out).summary["events"] == events["scenario"][1]


@pytest.mark.slow
def test_periodic_sampling_as_the_scenarios_rule_is_a_row_and_sets_the_rate():
    keys = {"trigger.rule": "periodic", "trigger.every": 4, "steps": 40}
    at_delta = hushnet.compare(WALK, keys | {"trigger.every": 40})
    assert entries_of(at_delta)["periodic"]["summary"]["events"] == 1
    assert at_delta.summary["cheapest"] != "periodic"  # it bounds no sample
    entries = entries_of(hushnet.compare(WALK, keys, match="rate"))
    assert "scenario" not in entries and entries["periodic"]["every"] == 4
    assert entries["send-on-delta"]["target"] == 0.25


@pytest.mark.parametrize("target", [0.0, 1.0, 2.4, 2.6, 6.3, 99.0])
def test_the_period_is_the_one_that_brute_force_finds(target):
    figure = functools.cache(np.sqrt)
    found = find_period(figure, target, 50)
    assert figure.cache_info().misses <= 12
    assert found == min(range(1, 51), key=lambda period: abs(figure(period) - target))


@pytest.mark.slow
def test_failed_runs_are_counted_and_left_out(command):
    Path("walk.py").write_text(FRAGILE)
    arguments = ["walk.toml", "--set=steps=25", "--set=horizon.limit=4", "--seeds=6", "--out=out"]
    said, told = command("compare", *arguments, status=1, report=True)
    runs, table = pd.read_csv("out/compare-runs.csv"), pd.read_csv("out/compare.csv")
    finished = runs[runs["status"] == "ok"].groupby("strategy", sort=False)["energy_j"]
    assert 0 < finished.size().sum() < 96
    assert list(table["runs"]) == list(table["energy_j_n"]) == list(finished.size())
    assert list(table["energy_j"]) == pytest.approx(list(finished.mean()))
    assert f"{96 - finished.size().sum()} of 96 runs failed" in told
    assert "the runs that finished, of 6 seeds" in said
    assert "&lt;b&gt;too high" in Path("out/report.html").read_text()


@pytest.mark.parametrize(("seeds", "message"), [(0, "`seeds` cannot be 0"), (1001, "limit of 1,0")])
def test_a_wrong_number_of_seeds_is_refused(seeds, message):
    with pytest.raises(hushnet.InputError, match=message):
        hushnet.compare(WALK, seeds=seeds)
