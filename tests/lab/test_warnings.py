"""A doubtful figure comes with a warning, and a sound one does not."""

import math

import numpy as np
import pytest

import hushnet
from hushnet.scenario.experiment import Experiment
from hushnet.scenario.files import shipped_names
from hushnet_observer.estimators.health import Watchdog
from hushnet_observer.offline import estimate

# Little noise and a wide prior: the particles' speeds collapse before the true one is learned.
AXIS, NOISE = [[1, 1], [0, 1]], [[3.3333e-5, 5e-5], [5e-5, 1e-4]]
CONSTANT_VELOCITY = {
    "steps": 600,
    "model": {
        "name": "linear",
        "A": np.kron(np.eye(2), AXIS),
        "C": [[1, 0, 0, 0], [0, 0, 1, 0]],
        "Q": np.kron(np.eye(2), NOISE),
        "R": 1,
        "P0": 10,
    },
    "trigger": {"delta": 3},
}
VOLATILITY = """
import numpy as np
x0, P0, Q = -3.0, 0.01, 0.05
def f(x, k): return 0.99 * x
def h(x, k): return 0 * x
def sample_y(x, k, rng): return np.exp(x) * rng.standard_normal(x.shape)
def log_likelihood(y, x, k): return -x - 0.5 * (y / np.exp(x)) ** 2
"""


def offline(scenario, overrides):
    run = Experiment.load(scenario, overrides)
    return estimate(run.estimator("sensor"), run.scenario.trigger.rule, run.steps).summary


@pytest.mark.slow
@pytest.mark.parametrize(("rule", "far"), [("always", 1.5), ("innovation", 2.0)])
def test_every_run_that_ends_far_from_the_truth_is_noticed_and_the_remedy_works(rule, far):
    """A Kalman filter has an RMSE of 0.56 with every sample, and about 1.2 at Δ = 3."""
    runs = [offline(CONSTANT_VELOCITY, {"seed": n, "trigger.rule": rule}) for n in range(1, 41)]
    lost = [run for run in runs if run["rmse"] > far]
    assert len(lost) > 20 and all(run["steps_adrift"] for run in lost)
    for seed in range(1, 11):
        remedy = {"seed": seed, "trigger.rule": rule, "filter.recovery": 10.0}
        mended = offline(CONSTANT_VELOCITY, remedy)
        assert mended["rmse"] < far and not mended["steps_adrift"]


def test_a_run_says_when_it_lost_the_state_though_ess_shows_nothing():
    overrides = {"seed": 6, "trigger.rule": "always"}
    result = hushnet.run(CONSTANT_VELOCITY, overrides)
    summary, steps = result.summary, result.steps
    (warning,) = summary["warnings"]
    assert "lost the state" in warning and "filter.recovery" in warning
    assert steps["ess"].min() > 399
    error = np.maximum(*(abs(steps[f"mean_{i}"] - steps[f"true_{i}"]) for i in (0, 2)))
    # The error swings through zero a few times, and a stretch adrift spans those moments.
    astray = steps["k"][error > 2]
    assert (error > 4).sum() <= summary["steps_adrift"] <= astray.max() + 1 - astray.min()
    assert summary["first_step_adrift"] == pytest.approx((error > 3).idxmax(), abs=10)
    assert summary["steps_adrift"] == offline(CONSTANT_VELOCITY, overrides)["steps_adrift"]


@pytest.mark.slow
def test_studies_pass_the_warning_on():
    short = {"seed": 6, "steps": 100, "filter.particles": 100}
    found = hushnet.compare(CONSTANT_VELOCITY, short, workers=1).summary["warnings"]
    assert any(text.startswith("send everything: The filter lost the state") for text in found)
    vary = {"filter.recovery": [0.0, 10.0]}
    sweep = hushnet.sweep(CONSTANT_VELOCITY, vary, short, estimation_only=True, workers=1)
    assert sweep.summary["warnings"] == ["The filter lost the state with filter.recovery = 0."]


@pytest.mark.slow
@pytest.mark.parametrize("name", shipped_names())
def test_the_shipped_scenarios_give_no_warning(name):
    assert hushnet.run(name, {"steps": 300}).summary["warnings"] == []
    for rule in ("innovation", "send-on-delta", "always"):
        assert offline(name, {"trigger.rule": rule, "steps": 2000})["steps_adrift"] == 0


def test_noise_that_grows_with_the_state_is_no_false_alarm(tmp_path):
    (tmp_path / "model.py").write_text(VOLATILITY)
    scenario = {"model": {"file": tmp_path / "model.py"}, "filter": {"kind": "bootstrap"}}
    assert offline(scenario, {"trigger.rule": "always", "steps": 1000})["steps_adrift"] == 0


def test_the_watchdog_ignores_chance_and_counts_a_stretch_from_its_start():
    flags = np.random.default_rng(1).random(200_000) < 0.05
    watchdog = Watchdog()
    watchdog.watch(0, flags)
    assert watchdog.summary() == {"steps_adrift": 0}
    watchdog.watch(200_000, np.r_[np.zeros(100), np.ones(30), np.zeros(100), 1])
    assert watchdog.summary() == {"steps_adrift": 30, "first_step_adrift": 200_100}


@pytest.mark.parametrize("transport", ["memory", pytest.param("zmq", marks=pytest.mark.slow)])
def test_samples_that_lack_a_channel_are_counted(tmp_path, transport):
    (tmp_path / "log.csv").write_text("a,b,c\n0,5,1\n1,,1\n2,,\nnan,nan,nan\n4,5,1\n5,5,1\n")
    scenario = {
        "model": {"name": "linear", "A": [1, 1, 1]},
        "source": {"file": tmp_path / "log.csv", "column": ["a", "b", "c"]},
    }
    result = hushnet.run(scenario, transport=transport)
    summary = result.summary
    assert [summary[key] for key in ("samples_missing", "samples_partial")] == [3, 2]
    assert any("2 samples lacked" in text and "3 readings" in text for text in summary["warnings"])
    assert math.isnan(result.steps["y_0"][1])


def test_a_log_in_tenths_sends_the_same_samples_as_one_in_whole_numbers(tmp_path):
    tenths = 210 + np.cumsum(np.random.default_rng(1).integers(-1, 2, 400))
    (tmp_path / "log.csv").write_text("a,b\n" + "".join(f"{n / 10},{n}\n" for n in tenths))

    def sent(column, delta):
        source = {"file": tmp_path / "log.csv", "column": column}
        trigger = {"rule": "send-on-delta", "delta": delta}
        scenario = {"model": {"name": "local-level"}, "source": source, "trigger": trigger}
        return list(hushnet.run(scenario, {"filter.particles": 10}).steps["sent"])

    assert sent("a", 0.1) == sent("b", 1)
