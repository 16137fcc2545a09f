"""What a sweep claims, and what it doubts."""

import numpy as np
import pytest
from scipy import stats

import hushnet
from hushnet.reports import write_report
from hushnet.studies.sweep import findings
from hushnet.studies.sweep.combinations import make_sweep
from hushnet.studies.sweep.results import outline_of

WALK = {"steps": 300, "model": {"name": "local-level"}, "filter": {"kind": "kalman"}}
NOISES = {"model.q": [0.01, 1.0, 100.0]}


def outline(vary, fixed=None):
    return outline_of(make_sweep(WALK, vary, fixed), "walk")


def swept(vary, fixed=None, **options):
    return hushnet.sweep(WALK, vary, fixed, seeds=4, estimation_only=True, workers=1, **options)


@pytest.mark.slow
def test_with_the_truth_held_the_true_noise_wins_and_is_calibrated():
    result = swept(NOISES, {"truth.q": 1.0, "trigger.delta": 1.0})
    assert result.summary["contests"]["rmse"]["winner"] == 1
    assert "Lowest error: model.q = 1," in result.summary["verdict"]
    errors = np.log(result.runs.pivot(index="seed", columns="model.q", values="rmse"))
    expected = stats.ttest_rel(errors[0.01], errors[1.0]).confidence_interval(1 - 0.05 / 2)
    low, true, _ = result.means.to_dict("records")
    assert [low["rmse_difference_low"], low["rmse_difference_high"]] == (
        pytest.approx(np.expm1(expected))
    )
    assert true["nees"] == pytest.approx(1, abs=0.2) and low["nees"] > 5
    assert true["interval_coverage"] == pytest.approx(0.95, abs=0.03)
    assert {"NEES", "Coverage"} < set(findings.table(result.summary, 9)[0])


@pytest.mark.slow
def test_when_the_truth_moves_with_the_model_no_setting_is_best(tmp_path):
    summary = swept(NOISES, out=tmp_path).summary
    assert summary["verdict"].startswith("No winner") and summary["contests"] == {}
    (warning,) = summary["warnings"]
    assert "--set truth.q=" in warning
    page = write_report(tmp_path).read_text()
    assert "--set truth.q=" in page and "Paired differences" not in page
    assert "Pareto front" not in findings.table(summary, 9)[0]


@pytest.mark.parametrize(
    ("vary", "fixed", "changing", "warned"),
    [
        (NOISES | {"trigger.delta": [1, 2]}, {}, ["model.q"], True),
        (NOISES | {"model.r": [1, 2]}, {"truth.q": 1}, ["model.r"], True),
        ({"model": [{"q": 1}, {"q": 2}]}, {}, ["model"], True),
        ({"model": [{"q": 1}, {"q": 2}]}, {"truth.q": 1}, [], False),
        ({"model.q": [2]}, {}, [], False),
        ({"truth.q": [1, 2]}, {}, ["truth.q"], False),
        ({"model.name": ["ungm", "local-level"]}, {}, ["model.name"], False),
    ],
)
def test_the_keys_that_change_the_samples_are_found(vary, fixed, changing, warned):
    found = outline(vary, fixed)
    assert (found["samples_vary_with"], bool(found["input_warnings"])) == (changing, warned)


def test_a_model_is_tuned_freely_on_a_log(tmp_path):
    (log := tmp_path / "log.csv").write_text("level\n1\n2\n3\n")
    found = outline(NOISES, {"source.file": log, "source.column": "level", "sample_time": 1})
    assert found["samples_vary_with"] == found["input_warnings"] == []


def test_a_doubt_is_told_once_and_names_its_settings_unless_all_have_it():
    found = outline(
        {"trigger.rule": ["periodic", "coverage"]}, {"trigger.every": 3, "filter.draws": 2}
    )
    assert found["input_warnings"] == [
        "filter.draws has no effect without the monte-carlo likelihood",
        "With trigger.rule = coverage: trigger.every has no effect without trigger.rule = periodic",
    ]


@pytest.mark.slow
def test_settings_that_do_the_same_tie_and_the_terminal_doubts_them(command):
    options = ["--vary=trigger.every=2,3", "--set=steps=50", "--seeds=3", "--estimation-only"]
    said, told = command("sweep", "ungm", *options, "--workers=1")
    assert "Lowest error: a tie between trigger.every = 2 and trigger.every = 3" in said
    assert (said + told).count("Warning: trigger.every has no effect") == 1


@pytest.mark.parametrize("seeds", [1, 3])
def test_a_verdict_says_which_leaders_break_a_budget(seeds):
    ttn = {"radio.profile": "lorawan", "radio.network": "ttn", "trigger.rule": "send-on-delta"}

    def verdict(*deltas):
        fixed = ttn | {"sample_time": 600, "steps": 150}
        swept = hushnet.sweep(WALK, {"trigger.delta": deltas}, fixed, seeds=seeds, workers=1)
        return swept.summary["verdict"]

    assert "But trigger.delta = 0.1 is over budget. Of those within budget, trigger.delta = 50" in (
        verdict(0.1, 50)
    )
    assert verdict(0.1, 0.2).endswith("over budget. No setting keeps every budget.")
    assert "budget" not in verdict(40, 50)
