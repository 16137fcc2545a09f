import numpy as np
import pytest

import hushnet
from hushnet.errors import InputError
from hushnet.runs.folder import write_scenario
from hushnet.studies.advise.advice import recommend
from hushnet.studies.advise.families import FAMILIES
from hushnet.studies.compare.contenders import usual_contenders

pytestmark = pytest.mark.filterwarnings("error")

QUICK = {"filter.particles": 50, "horizon.limit": 16}
SIGMA = 0.02


def walk(steps, seed=1):
    return 20 + np.cumsum(np.random.default_rng(seed).normal(0, SIGMA, steps))


def changed(column, where, value):
    column = column.copy()
    column[where] = value
    return column


def ticks(advice):
    return advice.summary["device"]["resolution"]


def runs(summary):
    return {entry["key"]: entry["summary"] for entry in summary["entries"]}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_recovery_from_a_jump_and_a_wild_reading_under_advise_and_run(family, problem_of, tmp_path):
    column, jump, wild = walk(180), 100, 140
    column[jump:] += 1000 * SIGMA
    column[wild] = -9e5
    problem = problem_of(
        column, sample_time=3600.0, families=[family], overrides={"horizon.limit": 16}
    )
    advice = recommend(problem)
    write_scenario(tmp_path, advice.experiment)
    path = tmp_path / "scenario.toml"
    lines = path.read_text().splitlines()
    path.write_text("\n".join(line for line in lines if not line.startswith("recovery")))
    rerun = hushnet.run(path, {"trigger.rule": "innovation", "link.strategy": "precompute"})
    (C,) = advice.experiment.model.linear.C
    estimates = advice.series["estimate_a"], rerun.steps.filter(like="mean_") @ C
    for estimate in estimates:
        miss = abs(estimate.to_numpy() - column[problem.split :])
        for step in (jump, wild):
            assert (miss[step + 3 - problem.split :][:5] <= 0.25).all()
    every_row = (run for key, run in runs(advice.summary).items() if key != "periodic")
    for run in (rerun.summary, advice.summary, *every_row):
        assert 3 <= run["recoveries"] <= 6


@pytest.mark.parametrize(
    ("column", "warning"),
    [
        (np.full(90, 21.5), "constant"),
        (changed(np.zeros(90), slice(60, None), 1e4), "constant"),
        (walk(30), "rough"),
        (changed(walk(400), np.arange(400) % 10 != 7, np.nan), "90% of the steps"),
        (changed(walk(90), [0, 10, 11, 30, 70], [1e300, -1e308, 1e308, 3.4e38, 1e200]), "rough"),
        (np.round(walk(90) * 100), "every change is sent"),
    ],
    ids=["constant", "stuck-at-first", "short", "mostly-missing", "wild", "coarse"],
)
@pytest.mark.slow
def test_awkward_logs_get_an_answer(column, warning, problem_of, assert_guarantee):
    problem = problem_of(column, families=["local-level", "damped-trend"], overrides=QUICK)
    advice = recommend(problem)
    assert any(warning in text for text in advice.summary["warnings"])
    assert_guarantee(advice.series, "a", column[problem.split :], 0.25, *ticks(advice))


@pytest.mark.slow
def test_columns_have_their_own_models_and_tolerances(problem_of, assert_guarantee):
    a, b = walk(240), changed(100 * np.cumsum(walk(240, 2) - 20), 200, np.nan)
    families = ["local-level", "damped-trend"]
    problem = problem_of(a, b, tolerance=(0.1, 3.0), families=families, overrides=QUICK)
    advice = recommend(problem)
    assert advice.summary["columns"][1]["model"] == "damped-trend"
    assert_guarantee(advice.series, "a", a[problem.split :], 0.1, ticks(advice)[0])
    assert_guarantee(advice.series, "b", b[problem.split :], 3.0, ticks(advice)[1])
    assert advice.summary["columns"][1]["max_error"] > 0.1


def test_the_held_out_part_has_no_say_in_the_model(problem_of):
    first, second = (
        recommend(problem_of(column, families=["damped-trend"], overrides=QUICK)).experiment
        for column in (walk(120), changed(walk(120), slice(40, None), walk(80, 5) * 3))
    )
    assert first.scenario.model == second.scenario.model


def test_open_loop_is_recommended_where_it_wins_and_a_broken_duty_cycle_is_told(problem_of):
    noise = np.random.default_rng(1).normal(0, 1000, 90)
    overrides = {**QUICK, "radio.profile": "sx1276"}
    problem = problem_of(noise, sample_time=1.0, families=["local-level"], overrides=overrides)
    summary = recommend(problem).summary
    assert summary["recommended"] == "send-on-delta-compact"
    assert "But it breaks the duty cycle" in summary["verdict"]


def test_lost_samples_are_told_and_not_made_up(problem_of):
    overrides = {**QUICK, "link.outages": [[600.0, 3000.0]], "sensor.buffer": 4}
    advice = recommend(
        problem_of(walk(150), tolerance=(0.02,), families=["local-level"], overrides=overrides)
    )
    assert "But it loses samples" in advice.summary["verdict"]
    miss = (advice.series["reconstructed_a"] - advice.series["logged_a"]).abs()
    assert miss.isna().sum() == runs(advice.summary)[advice.summary["recommended"]]["samples_lost"]
    assert miss.max() <= 0.02


@pytest.mark.parametrize(
    ("steps", "asked", "message"),
    [
        (29, {}, "takes 30 samples"),
        (60, {"tolerance": (0.0,)}, "--tolerance 0 must be a positive"),
        (60, {"tolerance": (np.nan,)}, "--tolerance nan"),
        (60, {"tolerance": (1.0, 2.0)}, "one for each column"),
        (60, {"families": ["arima"]}, "choose from local-level"),
        (150, {"families": ["daily-cycle"]}, "needs 2 days"),
        (60, {"overrides": {"trigger.delta": 1}}, "--tolerance"),
        (60, {"overrides": {"link": {"strategy": "precompute"}}}, "every strategy"),
        (60, {"overrides": {"fusion.sensors": {"north": [0]}}}, "make one sensor"),
        (60, {"overrides": {"radio.profile": "wifi"}}, "choose from"),
    ],
)
def test_bad_questions(steps, asked, message, problem_of):
    with pytest.raises(InputError, match=message):
        recommend(problem_of(walk(steps), **asked))


@pytest.mark.slow
def test_the_compact_wire_keeps_the_rows_and_carries_samples_that_lack_a_channel(problem_of):
    columns = walk(150), changed(walk(150, 2), slice(0, None, 4), np.nan)
    compact, msgpack = (QUICK | {"link.format": name} for name in ("compact", "msgpack"))
    asked = {"tolerance": (0.05,), "families": ["local-level"]}
    assert "dropped whole" in problem_of(*columns, overrides=msgpack, **asked).warnings[0]
    problem = problem_of(*columns, overrides=compact, **asked)
    found = recommend(problem)
    assert list(runs(found.summary))[:7] == list(usual_contenders())
    assert "dropped whole" not in str(found.summary)
    assert runs(found.summary)["always"]["events"] == 150 - problem.split
    assert runs(found.summary)["local-predictor"] is None
    for name, column in zip("ab", columns, strict=True):
        logged, series = column[problem.split :], found.series
        assert np.array_equal(series[f"reconstructed_{name}"].isna(), np.isnan(logged))
        assert (series[f"reconstructed_{name}"] - logged).abs().max() <= 0.05
        inside = (series[f"low_{name}"] <= logged) & (logged <= series[f"high_{name}"])
        assert np.array_equal(inside, ~np.isnan(logged))


@pytest.mark.parametrize("overrides", [{"link.max_delay": 60}, {"link.acknowledge": False}])
def test_limits_that_no_row_would_use_are_refused(problem_of, overrides):
    with pytest.raises(InputError, match="needs the compact wire"):
        problem_of(walk(60), overrides=overrides | {"link.format": "msgpack"})


def test_columns_that_take_turns_are_not_called_a_short_log(problem_of):
    columns = (changed(walk(80), slice(first, None, 2), np.nan) for first in (0, 1))
    with pytest.raises(InputError, match="Choose fewer columns"):
        problem_of(*columns)


@pytest.mark.slow
def test_workers_change_no_result(problem_of):
    problem = problem_of(walk(1500), families=["local-level"], overrides=QUICK)
    assert recommend(problem, workers=2).summary == recommend(problem, workers=1).summary


def test_no_more_workers_start_than_there_are_tasks(problem_of, monkeypatch):
    def refuse(size, _):
        raise InputError(f"a crew of {size}")

    monkeypatch.setattr("hushnet.studies.advise.advice.open_crew", refuse)
    with pytest.raises(InputError, match=r"a crew of 1\d$"):
        recommend(problem_of(walk(60)), workers=256)
