"""The Estimator's contract, and the offline loop that must agree with it."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple

import numpy as np
import pytest
from scipy import linalg, stats

import hushnet
from beliefs import UNGM, estimator_of, moments, replay, run_trigger, trajectory
from hushnet_observer.estimators.health import Watchdog
from hushnet_observer.estimators.scores import Score
from hushnet_observer.evidence import NO_SAMPLE, Evidence, Status
from hushnet_observer.kernels.random import stream_key
from hushnet_observer.models import ModelError, build_model, load_model
from hushnet_observer.offline import estimate
from hushnet_observer.strategies.local_predictor import affine_predictor
from hushnet_observer.track import Track
from hushnet_observer.triggers import TRIGGERS, coverage, innovation
from hushnet_protocol.geometry import MAX_CELL

RANGE_BEARING = build_model("range-bearing", {})
LEVEL = build_model("local-level", {"q": 0.01, "r": 0.01})
PLANE = build_model(
    "linear", {"A": [[0.9, 0.1], [0, 0.9]], "Q": 0.1, "R": 0.1, "b": [1, 0], "d": 2}
)
CASES = {
    "auxiliary": (UNGM, 2.5, None, {}),
    "rejection": (UNGM, 2.5, None, {"kind": "bootstrap", "likelihood": "monte-carlo"}),
    "hybrid": (UNGM, 1.0, None, {"kind": "hybrid", "moments": "sigma-points", "recovery": 2.0}),
    "angles": (RANGE_BEARING, (2.0, 0.1), None, {"proposal": "truncated"}),
    "first-sample": (LEVEL, 0.3, None, {"recovery": 3.0}),
    "weighted": (PLANE, (1.0, 1.5), ((1.0, -0.3), (0.7, 1.0)), {}),
}


@pytest.mark.parametrize("rule", ["innovation", "coverage", "send-on-delta", "always"])
@pytest.mark.parametrize("case", CASES)
def test_the_offline_loop_gives_exactly_the_estimators_results(case, rule):
    model, delta, weights, settings = CASES[case]
    estimator = estimator_of(model, delta, weights, key=7, particles=51, **settings)
    states, samples = trajectory(model, 300, key=7)
    observations, beliefs = run_trigger(estimator, samples, rule)
    sent, score = np.array([kind == "event" for kind, _ in observations]), Score(estimator)
    for step in zip(beliefs, states, sent, strict=True):
        score.add(*step)

    watchdog = Watchdog()
    for belief in beliefs:
        watchdog.unexplained(belief.step) if belief.health.unexplained else watchdog.explained()

    result = estimate(estimator, rule, 300, keep_steps=True)
    np.testing.assert_equal(result.sent, sent)
    np.testing.assert_equal((result.mean, result.std), moments(beliefs))
    assert result.centre[~sent].tolist() == [list(c) for kind, c in observations if kind != "event"]
    assert result.summary == score.summary() | watchdog.summary() | {
        "nees": pytest.approx(score.summary()["nees"], rel=1e-6),  # sums in another order
        "steps": 300,
        "events": sent.sum(),
        "communication_rate": sent.mean(),
        "recoveries": beliefs[-1].health.recoveries,
        "collapses": beliefs[-1].health.collapses,
    }


@pytest.mark.parametrize("trigger", [innovation, coverage])
@pytest.mark.parametrize("case", CASES)
def test_a_plan_holds_the_belief_after_silence_whatever_was_computed_between(case, trigger):
    model, delta, weights, settings = CASES[case]
    estimator = estimator_of(model, delta, weights, particles=77, **settings)
    belief = estimator.prior()
    for sample in trajectory(model, 20)[1]:
        cells, probability, if_silent = estimator.plan_box(belief, trigger)
        following = estimator.update(belief, Evidence.sent(tuple(sample)))
        estimator.plan_box(following, trigger)
        again = estimator.update(belief, Evidence.silent(estimator.geometry.centre(cells)))
        assert again.to_bytes() == if_silent.to_bytes()
        assert estimator.plan_box(estimator.restore(belief.to_bytes()), trigger)[:2] == (
            cells,
            probability,
        )
        assert if_silent.step == following.step == belief.step + 1
        belief = following


@pytest.mark.parametrize("rule", ["innovation", "coverage"])
@pytest.mark.parametrize("case", CASES)
def test_a_fused_trigger_gives_exactly_what_its_python_function_gives(case, rule, monkeypatch):
    model, delta, weights, settings = CASES[case]
    estimator = estimator_of(model, delta, weights, particles=51, **settings)
    monkeypatch.setitem(TRIGGERS, "unfused", lambda forecast: TRIGGERS[rule](forecast))
    fused, unfused = (estimate(estimator, name, 100, keep_steps=True) for name in (rule, "unfused"))
    assert unfused.summary.pop("nees") == pytest.approx(fused.summary.pop("nees"), rel=1e-6)
    np.testing.assert_equal(astuple(unfused), astuple(fused))
    belief = replay(estimator, [("event", trajectory(model, 1)[1][0])])[0]
    assert len({estimator.plan_box(belief, TRIGGERS[name])[:2] for name in (rule, "unfused")}) == 1


@pytest.mark.parametrize("kind", ["auxiliary", "hybrid", "bootstrap"])
@pytest.mark.parametrize(
    ("value", "centre"),
    [((1.2, math.nan), None), (None, (math.nan, -0.9)), ((1.2, math.nan), (5.0, -0.9))],
)
def test_channels_that_say_different_things_match_bayes_on_a_grid(kind, value, centre):
    noise = np.array([[0.3, 0.2], [0.2, 0.5]])
    model = build_model("linear", {"C": [[1.0], [-0.5]], "R": noise})
    estimator = estimator_of(model, (0.4, 0.4), kind=kind, particles=50_000)
    belief = estimator.update(estimator.prior(), Evidence(Status.EVENT, value, centre))

    x = np.linspace(-6, 6, 2001)
    density, middle, spread = stats.norm.pdf(x), -0.5 * x, math.sqrt(noise[1, 1])
    if value:
        density *= stats.norm.pdf(value[0], x, math.sqrt(noise[0, 0]))
        middle += noise[0, 1] / noise[0, 0] * (value[0] - x)
        spread = math.sqrt(np.linalg.det(noise) / noise[0, 0])
    if centre:
        low, high = (stats.norm.cdf(centre[1] + edge, middle, spread) for edge in (-0.4, 0.4))
        density *= high - low
    mean = np.average(x, weights=density)
    assert belief.mean[0] == pytest.approx(mean, abs=0.02)
    assert belief.std[0] ** 2 == pytest.approx(
        np.average((x - mean) ** 2, weights=density), rel=0.04
    )


def test_estimators_that_share_a_model_do_not_disturb_each_other_across_threads():
    model = load_model("x0, P0, Q, R = 0, 1, 1, 1\nf = h = lambda x, k: 0.9 * x", "a.py", {})
    samples = trajectory(model, 200)[1]

    def final(key):
        return run_trigger(estimator_of(model, 1.0, key=key), samples)[1][-1].to_bytes()

    alone = list(map(final, range(4)))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(final, range(4))) == alone
    assert len(set(alone)) == 4


@pytest.mark.parametrize("kind", ["bootstrap", "kalman"])
def test_a_step_that_failed_leaves_nothing_behind(kind):
    source = """
x0, P0, Q, R, failures = 0.0, 1.0, 1.0, 1.0, []
f = lambda x, k: 0.5 * x
h = lambda x, k: failures.pop()() if failures else x
"""
    model = load_model(source, "flaky.py", {})
    estimator, sample = estimator_of(model, 1.0, kind=kind), Evidence.sent((1.0,))
    expected = estimator.update(estimator.update(estimator.prior(), sample), sample)
    latest = estimator.update(estimator.prior(), sample)
    model.measure.function.__globals__["failures"].append(lambda: 1 / 0)
    with pytest.raises(ModelError, match="ZeroDivisionError"):
        estimator.update(latest, sample)
    assert estimator.update(latest, sample).to_bytes() == expected.to_bytes()


def test_keys_differ_by_seed_and_sensor():
    assert (
        len({stream_key(*pair) for pair in ((1, "a"), (1, "b"), (2, "a"), (1, "1a"), (11, "a"))})
        == 5
    )


def test_a_beliefs_summary_is_that_of_its_particles_and_cannot_be_changed():
    belief = replay(estimator_of(PLANE, (1, 1), kind="bootstrap"), [("event", (2.5, 1.0))])[0]
    mean = belief.weights @ belief.particles
    assert belief.particles.shape == (400, 2)
    assert belief.weights.sum() == pytest.approx(1)
    assert belief.mean == pytest.approx(mean)
    assert belief.std == pytest.approx(np.sqrt(belief.weights @ (belief.particles - mean) ** 2))
    assert belief.covariance == pytest.approx(
        np.cov(belief.particles.T, aweights=belief.weights, ddof=0)
    )
    assert belief.health.ess == pytest.approx(1 / (belief.weights**2).sum())
    with pytest.raises(ValueError, match="read-only"):
        belief.particles[0] = 0


def test_a_saved_belief_that_does_not_fit_is_refused():
    estimator = estimator_of(UNGM, 2.5)
    data = estimator.prior().to_bytes()
    other = estimator_of(UNGM, 2.5, particles=399).prior().to_bytes()
    for bad in (b"", data[:-1], data + b"\0", other, data[:24] + b"\xff" * (len(data) - 24)):
        with pytest.raises(ValueError, match="saved belief"):
            estimator.restore(bad)


def test_a_local_level_starts_from_the_first_sample_that_is_present():
    observations = [("gap", None), ("gap", None), ("event", (1e4,))]
    *before, first = replay(estimator_of(LEVEL, 0.5, particles=5000), observations)
    assert np.isnan(moments(before)).all()
    assert (first.step, first.health.recoveries) == (2, 0)
    assert (*first.mean, *first.std) == pytest.approx((1e4, 0.1), abs=0.005)


def test_a_centre_beyond_the_grid_is_clamped():
    estimator = estimator_of(build_model("linear", {"x0": -1e90}), 1.0)
    assert estimator.plan_box(estimator.prior(), innovation)[:2] == ((-MAX_CELL,), 1.0)


def predictor_after(estimator, sample):
    track = Track(estimator, innovation)
    track.confirm(Evidence.sent(sample))
    return track.belief, astuple(affine_predictor(track))[1:]


def test_the_affine_predictor_of_a_linear_model_follows_the_filters_predictions():
    model, delta, weights, _ = CASES["weighted"]
    estimator = estimator_of(model, delta, weights, particles=50000)
    belief, parts = predictor_after(estimator, (3.0, 1.0))
    state, A, b, C, d = map(np.array, parts)
    for _ in range(5):
        centre = estimator.geometry.centre(estimator.plan_box(belief, innovation)[0])
        assert C @ state + d == pytest.approx(centre, abs=0.02)
        state, belief = A @ state + b, estimator.update(belief, NO_SAMPLE)


def test_the_affine_predictor_of_ungm_is_its_tangent():
    estimator = estimator_of(UNGM, 2.5)
    belief, ((x,), ((A,),), (b,), ((C,),), (d,)) = predictor_after(estimator, (0.3,))
    (mean,) = belief.mean
    assert x == pytest.approx(mean / 2 + 25 * mean / (1 + mean**2) + 8)
    assert pytest.approx(0.5 + 25 * (1 - x**2) / (1 + x**2) ** 2, abs=1e-4) == A
    assert A * x + b == pytest.approx(x / 2 + 25 * x / (1 + x**2) + 8 * math.cos(1.2))
    assert (C, C * x + d) == pytest.approx((x / 10, x**2 / 20), abs=1e-5)


def test_coverage_boxes_sit_on_the_larger_mode_in_every_channel():
    source = """
import numpy as np
Q, R = 0.01, [0.01, 0.01, 0.01]
def sample_x0(n, rng):
    return np.where(rng.random((n, 1)) < 0.6, [5, -3, 0], [-5, 3, 9]) + rng.normal(0, 0.2, (n, 3))
f = h = lambda x, k: x
"""
    model = load_model(source, "modes.py", {})
    estimator = estimator_of(model, (1.0, 1.0, 2.0))
    cells, probability, _ = estimator.plan_box(estimator.prior(), coverage)
    assert estimator.geometry.centre(cells) == pytest.approx((5, -3, 0), abs=0.25)
    assert probability == pytest.approx(0.4, abs=0.08)


@pytest.mark.parametrize("delta", [5.0, 7.5])
def test_a_coverage_box_leaves_room_for_noise_beside_a_dense_cluster(delta):
    source = """
import numpy as np
Q, R = 0.01, 0.1
def sample_x0(n, rng): return np.where(rng.random(n) < 0.5, 0.0, rng.uniform(0, 30, n))
f = h = lambda x, k: x
"""
    estimator = estimator_of(load_model(source, "cluster.py", {}), delta, particles=20000)
    # The best box starts about 2.7 noise deviations below the cluster.
    held = 0.5 + 0.5 * (2 * delta - 2.7 * math.sqrt(0.1)) / 30
    assert estimator.plan_box(estimator.prior(), coverage)[1] == pytest.approx(1 - held, abs=0.015)


def test_coverage_seldom_leaves_the_mean_of_a_gaussian_in_eight_channels():
    model = build_model("linear", {"C": [[1.0]] * 8, "P0": 0.5, "R": 0.5})
    moved = 0
    for key in range(300):
        estimator = estimator_of(model, [2.0] * 8, None, key, kind="bootstrap", particles=200)
        boxes = {
            estimator.plan_box(estimator.prior(), each).cells for each in (innovation, coverage)
        }
        moved += len(boxes) - 1
    assert moved <= 15  # the mean is the best centre, so every move is a loss


def test_the_score_follows_its_stated_rule_and_survives_a_checkpoint():
    estimator, (states, samples) = estimator_of(PLANE, (1, 1), particles=30), trajectory(PLANE, 50)
    noise = 0.1 * np.eye(2)
    spread = np.sqrt(np.diag(linalg.solve_discrete_are(PLANE.linear.A.T, np.eye(2), noise, noise)))
    states[20] += 50  # out of every kernel's reach
    observations, beliefs = run_trigger(estimator, samples)
    sent = np.array([kind == "event" for kind, _ in observations])
    bandwidth, surprise, score = spread * 30 ** (-1 / 6), [], Score(estimator)
    assert set(score.summary().values()) == {None}
    for k, (belief, x) in enumerate(zip(beliefs, states, strict=True)):
        kernels = belief.weights @ stats.norm.pdf(x, belief.particles, bandwidth).prod(axis=1)
        seen = states[: k + 1]
        broad = stats.norm.pdf(x, seen.mean(axis=0), np.hypot(seen.std(axis=0), bandwidth)).prod()
        surprise.append(-math.log((30 * kernels + broad) / 31))
        saved, score = score.state(), Score(estimator)
        score.load(saved)
        score.add(belief, x, sent[k])
    errors, deviations = moments(beliefs)[0] - states, moments(beliefs)[1]
    summary = score.summary()
    assert summary.pop("rmse_by_state") == pytest.approx(np.sqrt((errors**2).mean(axis=0)))
    nees = [e @ np.linalg.solve(b.covariance, e) for e, b in zip(errors, beliefs, strict=True)]
    assert summary == pytest.approx(
        {
            "nees": np.mean(nees),
            "interval_coverage": (abs(errors) <= stats.norm.ppf(0.975) * deviations).mean(),
            "rmse": math.sqrt(((moments(beliefs)[0] - states) ** 2).sum(axis=1).mean()),
            "cross_entropy": np.mean(surprise),
            "cross_entropy_events": np.mean(surprise, where=sent),
            "cross_entropy_silent": np.mean(surprise, where=~sent),
        }
    )


@pytest.mark.parametrize("particles", [1, 2, 3])
@pytest.mark.parametrize("case", CASES)
def test_the_fewest_particles_still_give_finite_estimates(case, particles):
    model, delta, weights, settings = CASES[case]
    estimator = estimator_of(model, delta, weights, particles=particles, **settings)
    assert np.isfinite(
        moments(run_trigger(estimator, trajectory(model, 30)[1], "coverage")[1])
    ).all()


def test_bad_settings_are_named():
    with pytest.raises(
        hushnet.InputError, match="should be 'auxiliary', 'bootstrap', 'hybrid' or "
    ):
        hushnet.run("ungm", {"filter.kind": "bootstrp"})
    with pytest.raises(hushnet.InputError, match="particles = 0 should be greater than or equal"):
        hushnet.run("ungm", {"filter.particles": 0})
    with pytest.raises(ModelError, match="has 2 channel"):
        estimator_of(PLANE, 1.0)
    with pytest.raises(ModelError, match="need over 8 GB"):
        estimator_of(UNGM, 1.0, particles=10**9)
    with pytest.raises(ModelError, match="row of zeros"):
        estimator_of(PLANE, 1.0, ((0.0, 0.0),))
