"""The event-based Kalman filter, against statsmodels, quadrature and a filter in plain NumPy."""

import math

import numpy as np
import pytest
from scipy import stats
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import oracles
from beliefs import UNGM, estimator_of, moments, replay, run_trigger, trajectory
from hushnet_observer.estimators.smoothing import smooth
from hushnet_observer.evidence import NO_SAMPLE, Evidence, Status
from hushnet_observer.models import ModelError, build_model, load_model
from hushnet_observer.offline import estimate
from hushnet_observer.triggers import coverage, innovation

SYSTEM = {
    "A": [[0.9, 0.5, 0.0], [0.0, 0.8, 0.1], [0.0, 0.0, 1.0]],
    "C": [[1.0, 0.0, 0.5], [0.3, -1.0, 0.0]],
    "Q": [[0.2, 0.05, 0.0], [0.05, 0.1, 0.0], [0.0, 0.0, 0.0]],
    "R": [[0.3, -0.2], [-0.2, 0.4]],
    "x0": [1.0, 2.0, 3.0],
    "P0": [4.0, 1.0, 9.0],
    "b": [0.1, 0.0, 0.0],
    "d": [5.0, -5.0],
}


def kalman_of(model, delta, weights=None, **settings):
    return estimator_of(model, delta, weights, kind="kalman", **settings)


def test_with_every_sample_sent_filter_and_smoother_equal_statsmodels():
    model = build_model("linear", SYSTEM)
    samples = trajectory(model, 200)[1]
    samples[20:25], samples[40:60, 0], samples[55:70, 1] = math.nan, math.nan, math.nan
    theirs = KalmanSmoother(k_endog=2, k_states=3, tolerance=0)
    theirs.bind(samples)
    names = {"transition": "A", "design": "C", "state_cov": "Q", "obs_cov": "R"}
    for name, key in (names | {"state_intercept": "b", "obs_intercept": "d"}).items():
        theirs[name] = np.array(SYSTEM[key])
    theirs["selection"] = np.eye(3)
    theirs.initialize_known(np.array(SYSTEM["x0"]), np.diag(SYSTEM["P0"]))
    expected = theirs.smooth()

    estimator, evidence = kalman_of(model, (0, 0)), [Evidence.sent(tuple(y)) for y in samples]
    belief = estimator.prior()
    for k, each in enumerate(evidence):
        belief = estimator.restore(estimator.update(belief, each).to_bytes())
        np.testing.assert_allclose(belief.mean, expected.filtered_state[:, k], atol=1e-10)
        np.testing.assert_allclose(
            belief.covariance, expected.filtered_state_cov[..., k], atol=1e-10
        )
    means, deviations = smooth(estimator, evidence)
    np.testing.assert_allclose(means, expected.smoothed_state.T, atol=1e-9)
    np.testing.assert_allclose(deviations**2, np.diagonal(expected.smoothed_state_cov), atol=1e-9)


@pytest.mark.parametrize("A", [[[0.7, 0.2], [0.2, 0.7]], [[0.5, 0.5], [0.0, 1.0]]])
def test_the_smoother_recovers_a_direction_that_decays_with_no_noise(A):
    model = build_model("linear", {"A": A, "C": [1, 0], "Q": 0, "R": 0.1, "P0": 1})
    samples = trajectory(model, 100)[1]
    # With no noise, the first state is a regression on all the samples.
    rows = np.array([np.linalg.matrix_power(A, k)[0] for k in range(100)])
    covariance = np.linalg.inv(np.eye(2) + rows.T @ rows / 0.1)
    means, deviations = smooth(kalman_of(model, 0.0), [Evidence.sent(tuple(y)) for y in samples])
    np.testing.assert_allclose(means[0], covariance @ rows.T @ samples[:, 0] / 0.1, atol=1e-5)
    np.testing.assert_allclose(deviations[0] ** 2, np.diag(covariance), rtol=1e-3)


def test_it_sends_the_samples_that_the_formula_for_silence_sends():
    system = {"A": [[1, 1], [0, 0.9]], "C": [1, 0], "Q": np.diag([1e-3, 1e-2]), "R": 0.05}
    system |= {"x0": [0, 0], "P0": np.eye(2)}
    model = build_model("linear", system)
    samples = trajectory(model, 150)[1]
    sent, centres = oracles.event_kalman(samples, 1.0, **system)
    estimator = kalman_of(model, 1.0)
    belief = estimator.prior()
    for y, was_sent, centre in zip(samples, sent, centres, strict=True):
        assert estimator.forecast(belief).mean == pytest.approx([centre], abs=1e-9)
        belief = estimator.update(
            belief, Evidence.sent((*y,)) if was_sent else Evidence.silent((centre,))
        )
    assert 10 < sent.sum() < 100


@pytest.mark.parametrize("delta", [1e-7, 1e-3, 0.4, 3.0, 60.0])
@pytest.mark.parametrize("centre", [0.0, 0.3, -2.0, 9.0, -70.0])
def test_one_silent_step_has_the_moments_of_the_cut_gaussian(centre, delta):
    estimator = kalman_of(build_model("linear", {"P0": 3.0, "R": 1.0}), delta)
    prior = estimator.prior()
    probability, belief = estimator.assume_silence(prior, estimator.forecast(prior), (centre,))
    y = np.linspace(centre - delta, centre + delta, 400_001)
    y = (y[1:] + y[:-1]) / 2
    density = np.exp(-(y**2 - (y**2).min()) / 8)
    mean = np.average(y, weights=density)
    variance = np.average((y - mean) ** 2, weights=density)
    assert belief.mean[0] == pytest.approx(0.75 * mean, rel=2e-4, abs=1e-9)
    assert belief.std[0] ** 2 == pytest.approx(0.75 + 0.75**2 * variance, rel=2e-3)
    inside = stats.norm.cdf(centre + delta, 0, 2) - stats.norm.cdf(centre - delta, 0, 2)
    assert probability == pytest.approx(1 - inside, abs=1e-9)


@pytest.mark.slow
def test_a_weighted_box_and_a_value_beside_a_box_match_rejection_sampling():
    model, weights = build_model("linear", SYSTEM), ((1.0, 0.5), (0.0, 2.0))
    rng = np.random.default_rng(1)
    x = rng.multivariate_normal(SYSTEM["x0"], np.diag(SYSTEM["P0"]), 2_000_000)
    y = x @ model.linear.C.T + SYSTEM["d"] + rng.multivariate_normal([0, 0], SYSTEM["R"], len(x))
    z, estimator = y @ np.transpose(weights), kalman_of(model, (1.0, 1.0), weights)
    second = abs(z[:, 1] + 12) <= 1
    for evidence, kept in (
        (Evidence.silent((5.0, -12.0)), second & (abs(z[:, 0] - 5) <= 1)),
        (Evidence(Status.EVENT, (8.0, math.nan), (0.0, -12.0)), second & (abs(y[:, 0] - 8) < 0.1)),
    ):
        belief = estimator.update(estimator.prior(), evidence)
        np.testing.assert_allclose(belief.mean, x[kept].mean(axis=0), atol=0.06)
        np.testing.assert_allclose(belief.std, x[kept].std(axis=0), rtol=0.03)


def test_on_ungm_it_is_the_textbooks_extended_filter():
    samples, (x, P), expected = trajectory(UNGM, 12)[1], (0.0, 1.0), []
    for k, (y,) in enumerate(samples):
        gain = P * (x / 10) / ((x / 10) ** 2 * P + 0.1)
        x, P = x + gain * (y - x**2 / 20), (1 - gain * x / 10) * P
        expected.append((x, math.sqrt(P)))
        slope = 0.5 + 25 * (1 - x**2) / (1 + x**2) ** 2
        x, P = x / 2 + 25 * x / (1 + x**2) + 8 * math.cos(1.2 * k), slope**2 * P + 1
    found = moments(replay(kalman_of(UNGM, 0.0), [("event", y) for y in samples]))
    np.testing.assert_allclose(np.hstack(found), expected, rtol=1e-4, atol=1e-9)


def test_sigma_points_give_the_exact_moments_of_a_square():
    model = load_model("x0, P0, Q, R = 2, 0.5, 1, 0.1\nf = h = lambda x, k: x * x", "m.py", {})
    estimator = kalman_of(model, 1.0, moments="sigma-points")
    forecast = estimator.forecast(estimator.prior())
    variance = 4 * 2**2 * 0.5 + 2 * 0.5**2
    assert (*forecast.mean, *forecast.covariance[0]) == pytest.approx((4.5, variance + 0.1))
    belief = replay(estimator, [("gap", None)] * 2)[1]
    assert (*belief.mean, *belief.covariance[0]) == pytest.approx((4.5, variance + 1))


@pytest.mark.parametrize("method", ["linearise", "sigma-points"])
def test_it_tracks_a_bearing_through_its_wrap(method):
    model = build_model("range-bearing", {})
    states, samples = trajectory(model, 1500)
    assert (abs(np.diff(samples[:, 1])) > 6).sum() >= 5
    means, deviations = moments(run_trigger(kalman_of(model, (2, 0.1), moments=method), samples)[1])
    assert 0.92 < (abs(means - states) < 1.96 * deviations).mean() < 0.98


@pytest.mark.parametrize("trigger", [innovation, coverage])
def test_its_own_box_is_that_of_the_innovation_trigger_in_python(trigger):
    estimator = kalman_of(build_model("linear", SYSTEM), (1.0, 0.7), ((1.0, 0.5), (0.0, 2.0)))
    belief = estimator.prior()
    for _ in range(5):
        fused, plain = (estimator.plan_box(belief, each) for each in (trigger, lambda f: f.mean))
        assert fused[:2] == plain[:2] and fused.if_silent.to_bytes() == plain.if_silent.to_bytes()
        belief = fused.if_silent


def test_a_local_level_starts_from_its_first_sample():
    estimator = kalman_of(build_model("local-level", {"q": 0.01, "r": 0.04}), 0.5)
    gap, first, second = replay(
        estimator, [("gap", None), ("event", (1e4,)), ("event", (1e4 + 9,))]
    )
    assert np.isnan([*gap.mean, *gap.std]).all()
    assert (*first.mean, *first.std) == pytest.approx((1e4, 0.2), rel=1e-12)
    assert second.mean[0] == pytest.approx(1e4 + 9 * 0.05 / 0.09, rel=1e-12)


def test_a_vague_prior_and_a_precise_sensor_leave_the_right_small_variance():
    estimator = kalman_of(build_model("linear", {"P0": 1e12, "Q": 1e-6, "R": 1e-8}), 1.0)
    assert replay(estimator, [("event", (3.0,))])[0].std[0] == pytest.approx(1e-4, rel=1e-5)


@pytest.mark.parametrize("wild", [-3.4e38, 1e300, 500.0])
def test_recovery_mends_a_wild_reading(wild):
    model = build_model("linear", {"A": [[1, 1], [0, 0.99]], "C": [1, 0], "Q": 1e-4, "R": 0.01})
    states, samples = trajectory(model, 120)
    samples[50] = wild
    beliefs = run_trigger(kalman_of(model, 0.3, recovery=10.0), samples)[1]
    assert beliefs[-1].health.recoveries >= 1
    assert abs(moments(beliefs)[0] - states)[56:, 0].max() < 0.6


def test_its_scores_are_those_of_a_gaussian():
    model = build_model("linear", SYSTEM)
    estimator, (states, samples) = kalman_of(model, (1.0, 1.0)), trajectory(model, 1500)
    summary = estimate(estimator, "innovation", 1500).summary
    beliefs = run_trigger(estimator, samples)[1]
    densities = [
        stats.multivariate_normal.logpdf(x, b.mean, b.covariance)
        for x, b in zip(states, beliefs, strict=True)
    ]
    assert summary["cross_entropy"] == pytest.approx(-np.mean(densities))
    assert summary["steps_adrift"] == 0


def test_what_it_cannot_take_is_refused():
    source = "x0, P0, R = 0, 1, 1\nh = lambda x, k: x\nsample_x = lambda x, k, rng: x"
    with pytest.raises(ModelError, match=r"Kalman filter needs additive.*sample_x.*bootstrap"):
        kalman_of(load_model(source, "m.py", {}), 1.0)
    estimator = kalman_of(UNGM, 1.0)
    for other in (b"", estimator_of(UNGM, 1.0, particles=1).prior().to_bytes()):
        with pytest.raises(ValueError, match="saved belief"):
            estimator.restore(other)


@pytest.mark.parametrize("kind", ["kalman", "auxiliary"])
def test_ignoring_silence_is_a_kalman_filter_on_the_sent_samples_alone(kind):
    system = {"A": 0.95, "C": 1.0, "Q": 0.1, "R": 0.1, "x0": 0.0, "P0": 1.0}
    model = build_model("linear", system)
    estimator = estimator_of(model, 1.0, kind=kind, silence="ignore", particles=20_000)
    observations, beliefs = run_trigger(estimator, trajectory(model, 60)[1])
    sent = [np.array(value) if what == "event" else None for what, value in observations]
    assert 20 < sum(each is None for each in sent) < 59
    np.testing.assert_allclose(moments(beliefs), oracles.kalman(sent, **system), atol=0.04)
    planned = estimator.plan_box(beliefs[-1], innovation).if_silent
    assert planned.to_bytes() == estimator.update(beliefs[-1], NO_SAMPLE).to_bytes()
