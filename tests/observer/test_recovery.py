"""Models like those fitted to real logs, and signals that leave them."""

import math

import numpy as np
import pytest
from scipy.linalg import block_diag

import oracles
from beliefs import UNGM, estimator_of, geometry_of, moments, replay, run_trigger, trajectory
from hushnet_observer.estimators.registry import make_estimator
from hushnet_observer.estimators.settings import DEFAULT_RECOVERY, FilterSettings
from hushnet_observer.models import build_model, load_model
from hushnet_observer.offline import estimate, follow

DELTA = 0.25


def harmonics(period, count):
    angles = [math.tau * (j + 1) / period for j in range(count)]
    return [[[math.cos(w), math.sin(w)], [-math.sin(w), math.cos(w)]] for w in angles]


def system(A, C, variances, R, prior):
    return {
        "A": A,
        "C": C,
        "Q": np.diag(variances),
        "R": R,
        "x0": [0.0] * len(C),
        "P0": np.diag(prior),
    }


SYSTEMS = {
    "level": system([[1]], [1], [1e-3], 1e-9, [1]),
    "trend": system([[1, 1], [0, 0.9]], [1, 0], [1e-8, 1e-4], 1e-8, [1, 0.01]),
    "smooth trend": system([[1, 1], [0, 1]], [1, 0], [0, 1e-6], 1e-3, [1, 0.01]),
    "autoregression": system(
        [[1.6, -0.5, -0.11], [1, 0, 0], [0, 1, 0]], [1, 0, 0], [4e-4, 0, 0], 0.0, [0.1] * 3
    ),
    "daily cycle": system(
        block_diag([[1, 1], [0, 0.8]], *harmonics(144, 3)),
        [1, 0] * 4,
        [1e-5, 1e-4] + [0] * 6,
        1e-8,
        [1, 0.01] + [1] * 6,
    ),
}
each_system = pytest.mark.parametrize("name", SYSTEMS)


def run_offline(model, samples, rule="innovation", delta=DELTA, **settings):
    settings = FilterSettings(recovery=DEFAULT_RECOVERY, **settings)
    return follow(
        make_estimator(model, settings, geometry_of(model, delta), 1),
        rule,
        [(None, samples)],
        keep_steps=True,
    )


@each_system
@pytest.mark.parametrize("proposal", ["mixture", "truncated"])
@pytest.mark.slow
def test_a_fitted_model_sends_about_as_few_samples_as_with_a_kalman_filter(name, proposal):
    model = build_model("linear", SYSTEMS[name])
    samples = trajectory(model, 6000)[1]
    kalman = oracles.event_kalman(samples, DELTA, **SYSTEMS[name])[0].sum()
    summary = run_offline(model, samples, proposal=proposal).summary
    assert summary["events"] <= kalman + 3 * math.sqrt(kalman)
    assert (summary["recoveries"], summary["collapses"]) == (0, 0)


@each_system
def test_with_recovery_on_a_linear_models_events_are_kalman_updates(name):
    model = build_model("linear", SYSTEMS[name])
    samples = trajectory(model, 300)[1]
    mean, std = oracles.kalman(samples, **SYSTEMS[name] | {"R": model.R})
    result = run_offline(model, samples, "always", particles=50)
    assert (abs(result.mean - mean) <= 0.01 * std + 1e-9).all()
    np.testing.assert_allclose(result.std, std, rtol=0.01, atol=1e-6)


@each_system
@pytest.mark.parametrize("kind", ["auxiliary", "bootstrap", "hybrid"])
@pytest.mark.parametrize("fault", ["jump", 30.0, -1e4, 1e30, 1e300])
@pytest.mark.slow
def test_the_estimate_is_back_three_samples_after_a_jump_or_a_wild_reading(name, kind, fault):
    model = build_model("linear", SYSTEMS[name] | {"start": "first-sample"})
    samples = trajectory(model, 230)[1]
    if fault == "jump":
        samples[200:] += 1000 * np.diff(samples[:, 0]).std()
    else:
        samples[200] = fault
    result = run_offline(model, samples, kind=kind)
    error = abs(result.mean @ SYSTEMS[name]["C"] - samples[:, 0])
    assert result.summary["recoveries"] >= 1
    assert error[203] <= DELTA
    # In silence the sample is within Δ of the centre, which is near the estimate but not on it.
    assert error[203:].max() <= 2 * DELTA
    assert np.isfinite(result.std).all()


def test_without_recovery_a_jump_loses_the_signal():
    model = build_model("linear", SYSTEMS["smooth trend"])
    samples = trajectory(model, 110)[1]
    samples[100:] += 30
    last = run_trigger(estimator_of(model, DELTA), samples)[1][-1]
    assert abs(last.mean[0] - samples[-1, 0]) > 10
    assert last.health.recoveries == 0


def test_a_sudden_ramp_is_learned():
    model = build_model("linear", SYSTEMS["smooth trend"])
    samples = np.r_[np.zeros(200), 5.0 * np.arange(200)][:, None]
    assert run_offline(model, samples).sent[220:].sum() <= 10


def test_a_box_far_from_the_prediction_is_followed():
    model = build_model("linear", SYSTEMS["trend"])
    observations = [("event", (0.0,))] * 5 + [("silence", (40.0,))]
    last = replay(estimator_of(model, DELTA, recovery=DEFAULT_RECOVERY), observations)[-1]
    assert (last.mean[0], last.health.recoveries) == (pytest.approx(40, abs=0.05), 1)


def test_a_nonlinear_model_finds_a_target_that_jumped():
    model = build_model("range-bearing", {})
    samples = trajectory(model, 104)[1]
    samples[100:] += [500.0, 2.0]
    east, north = run_offline(model, samples, delta=(2.0, 0.1)).mean[-1, :2]
    assert math.hypot(east, north) == pytest.approx(samples[-1, 0], abs=2.0)
    assert math.remainder(math.atan2(north, east) - samples[-1, 1], math.tau) == pytest.approx(
        0, abs=0.1
    )


@pytest.mark.parametrize(
    ("h", "jump"), [("np.arctan(x)", -1.0), ("np.log(x)", -3.0)], ids=["saturating", "partial"]
)
def test_recovery_copes_with_a_measurement_that_defeats_newtons_method(h, jump):
    source = "import numpy as np\nx0, P0, Q, R = 30.0, 1e-4, 1e-6, 1e-4\nf = lambda x, k: x\n"
    model = load_model(f"{source}h = lambda x, k: {h}", "m.py", {})
    samples = trajectory(model, 5)[1]
    samples[-1] += jump
    x = run_offline(model, samples, "always").mean[-1]
    assert eval(h, {"np": np, "x": x}) == pytest.approx(samples[-1], abs=0.01)


@pytest.mark.parametrize("wild", [-1e3, 1e3, 1e30, 1e300])
def test_ungm_survives_a_wild_reading(wild):
    samples = trajectory(UNGM, 60)[1]
    samples[50] = wild
    estimator = estimator_of(UNGM, 2.5, recovery=DEFAULT_RECOVERY)
    belief = run_trigger(estimator, samples[:54], "always")[1][-1]
    assert belief.weights @ belief.particles[:, 0] ** 2 / 20 == pytest.approx(
        samples[53, 0], abs=2.5
    )


@pytest.mark.parametrize(
    "model", [UNGM, build_model("linear", SYSTEMS["trend"])], ids=["ungm", "trend"]
)
@pytest.mark.parametrize("recovery", [0.0, DEFAULT_RECOVERY])
def test_no_sample_however_large_makes_the_belief_invalid(model, recovery):
    estimator = estimator_of(model, 1.0, recovery=recovery)
    for wild in [10.0**power for power in range(10, 309, 14)] + [-1.7e308, math.inf, math.nan]:
        beliefs = run_trigger(estimator, [[0.1], [wild], [0.1], [wild], [0.1]])[1]
        assert np.isfinite(moments(beliefs)).all(), wild


def test_recovery_leaves_a_signal_that_obeys_its_model_alone():
    geometry = geometry_of(UNGM, 2.5)
    off, on = (
        estimate(
            make_estimator(UNGM, FilterSettings(recovery=threshold), geometry, 1),
            "innovation",
            3000,
        ).summary
        for threshold in (0.0, DEFAULT_RECOVERY)
    )
    assert on == off
