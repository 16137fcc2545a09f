"""Every filter against an independent Kalman filter, grid filter or brute-force posterior."""

import math
from functools import cache

import numpy as np
import pytest
from scipy import stats

import oracles
from beliefs import ROOT, UNGM, estimator_of, moments, replay, run_trigger, trajectory
from hushnet_observer.evidence import NO_SAMPLE, Evidence
from hushnet_observer.models import ModelError, build_model, load_model
from hushnet_observer.triggers import innovation

METHODS = [
    {"kind": "bootstrap"},
    {"kind": "bootstrap", "likelihood": "monte-carlo"},
    {"kind": "hybrid"},
    {"kind": "hybrid", "moments": "sigma-points", "likelihood": "monte-carlo", "draws": 4},
    {},
    {"mixture_points": 1},
    {"mixture_points": 4, "moments": "sigma-points"},
    {"likelihood": "monte-carlo"},
    {"proposal": "truncated"},
    {"proposal": "truncated", "moments": "sigma-points"},
]
each_method = pytest.mark.parametrize(
    "method", METHODS, ids=lambda method: "-".join(map(str, method.values())) or "default"
)
TWO_CHANNELS = {
    "A": [[0.9, 0.2], [-0.1, 0.8]],
    "C": [[1.0, 0.5], [0.0, 1.0]],
    "Q": [[0.3, 0.1], [0.1, 0.2]],
    "R": [[0.4, 0.3], [0.3, 0.5]],
    "x0": [1.0, -1.0],
    "P0": [[1.0, 0.3], [0.3, 0.5]],
    "b": [0.1, 0.0],
    "d": [5.0, -2.0],
}


def error(beliefs, mean, std):
    """The RMS error of the mean and the deviation, in the reference's deviations."""
    got_mean, got_std = moments(beliefs)
    mean, std = mean.reshape(got_mean.shape), std.reshape(got_std.shape)
    return math.sqrt(np.mean(((got_mean - mean) ** 2 + (got_std - std) ** 2) / std**2))


@pytest.mark.parametrize("kind", ["auxiliary", "bootstrap", "hybrid"])
@pytest.mark.parametrize("Q", [TWO_CHANNELS["Q"], [[0.0, 0.0], [0.0, 0.2]]], ids=["", "singular"])
def test_with_every_sample_sent_or_missing_the_filter_is_kalmans(kind, Q):
    system = TWO_CHANNELS | {"Q": Q}
    model = build_model("linear", system)
    samples = [None if k % 7 == 0 else y for k, y in enumerate(trajectory(model, 40)[1])]
    observations = [("gap" if y is None else "event", y) for y in samples]
    beliefs = replay(estimator_of(model, (0, 0), kind=kind, particles=20000), observations)
    assert error(beliefs, *oracles.kalman(samples, **system)) < 0.04


@cache
def ungm_case():
    observations, _ = run_trigger(estimator_of(UNGM, 2.5), trajectory(UNGM, 40)[1])
    observations[12] = ("gap", None)
    grid = np.arange(-30, 30, 0.04)
    masses = oracles.ungm_grid_filter(grid, observations, 2.5)[2]
    return observations, np.append(grid - 0.02, 29.98), masses


@each_method
@pytest.mark.slow
def test_on_ungm_the_filter_converges_to_a_grid_filter(method):
    observations, edges, masses = ungm_case()

    def distance(particles):
        """Kolmogorov's. A mirror mode of mass 1/N would swamp an error in the deviation."""
        beliefs = replay(estimator_of(UNGM, 2.5, particles=particles, **method), observations)
        bins = [np.histogram(b.particles[:, 0], edges, weights=b.weights)[0] for b in beliefs]
        return abs(np.cumsum(bins - masses, axis=1)).max(axis=1).mean()

    assert distance(30000) < min(0.015, distance(300) / 5)  # 1/√N would give a tenth


def brute_force_silence(system, weights, delta, centres):
    """Simulate a million runs and keep those that stay inside every box."""
    rng, n = np.random.default_rng(0), 1_000_000
    A, C = np.array(system["A"]), np.array(system["C"])
    x, rows = rng.multivariate_normal(system["x0"], system["P0"], n), []
    for centre in centres:
        y = x @ C.T + system["d"] + rng.multivariate_normal([0, 0], system["R"], len(x))
        inside = (abs(y @ np.transpose(weights) - centre) <= delta).all(axis=1)
        x = x[inside]
        rows.append((x.mean(axis=0), x.std(axis=0), inside.mean()))
        x = x @ A.T + system["b"] + rng.multivariate_normal([0, 0], system["Q"], len(x))
    return [np.array(column) for column in zip(*rows, strict=True)]


@cache
def silence_case(weights):
    matrix = np.array(weights or np.eye(2))
    delta, model = np.array([1.2, 0.8, 1.5])[: len(matrix)], build_model("linear", TWO_CHANNELS)
    estimator = estimator_of(model, delta, weights, particles=50000, kind="bootstrap")
    centres = [matrix @ centre for centre in ([6.2, -3.0], [5.5, -2.2])]
    cells, probability, _ = estimator.plan_box(
        replay(estimator, [("silence", c) for c in centres])[-1], innovation
    )
    centres.append(estimator.geometry.centre(cells))
    mean, std, stays = brute_force_silence(TWO_CHANNELS, matrix, delta, centres)
    return model, delta, centres, mean, std, (probability, 1 - stays[-1])


WEIGHTS = [None, ((1.0, -1.0), (0.5, 1.0)), ((1.0, 2.0),), ((1.0, 0.0), (0.0, 1.0), (1.0, 1.0))]


@each_method
@pytest.mark.parametrize("weights", WEIGHTS, ids=["identity", "square", "one-row", "three-rows"])
@pytest.mark.slow
def test_silence_in_correlated_channels_matches_brute_force(method, weights):
    model, delta, centres, mean, std, _ = silence_case(weights)
    estimator = estimator_of(model, delta, weights, particles=30000, **method)
    assert error(replay(estimator, [("silence", c) for c in centres]), mean, std) < 0.03


@pytest.mark.parametrize("weights", WEIGHTS)
def test_the_trigger_probability_of_correlated_channels_matches_brute_force(weights):
    probability, brute_force = silence_case(weights)[-1]
    assert probability == pytest.approx(brute_force, abs=0.01)


BEARING = """
import numpy as np
x0, P0, Q, R, wrap = 3.0, 0.09, 0.04, 0.01, 2 * np.pi
def f(x, k): return x + 0.1
def h(x, k): return np.arctan2(np.sin(x), np.cos(x))
"""


@each_method
def test_an_angle_is_tracked_across_its_seam(method):
    model = load_model(BEARING, "bearing.py", {})
    observations = [("event", [-3.1]), ("silence", [3.1]), ("silence", [-2.9]), ("event", [3.0])]
    unwrapped = [(kind, [value[0] % math.tau]) for kind, value in observations]
    mean, std, _ = oracles.grid_filter(
        np.linspace(1, 6, 500),
        stats.norm(3.0, 0.3).pdf,
        lambda x_next, x, k: np.exp(-0.5 * ((x_next - x - 0.1) / 0.2) ** 2),
        oracles.scalar_likelihood(lambda x: x, stats.norm(0, 0.1), 0.3),
        unwrapped,
    )
    estimator = estimator_of(model, 0.3, particles=30000, **method)
    beliefs = replay(estimator, observations)
    assert error(beliefs, mean, std) < 0.04
    (centre,) = estimator.geometry.centre(estimator.plan_box(beliefs[-1], innovation)[0])
    assert math.remainder(centre - mean[-1] - 0.1, math.tau) == pytest.approx(0, abs=0.01)


def test_a_box_around_the_whole_circle_never_triggers():
    estimator = estimator_of(load_model(BEARING.replace("0.09", "9.0"), "b.py", {}), math.pi)
    assert estimator.plan_box(estimator.prior(), innovation)[1] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("likelihood", ["analytic", "monte-carlo"])
def test_heavy_tailed_noise_matches_a_grid_filter(likelihood):
    model = load_model((ROOT / "scenarios/heavy_tailed.py").read_text(), "heavy_tailed.py", {})
    samples = trajectory(model, 15)[1]
    samples[6] += 30
    observations, _ = run_trigger(estimator_of(model, 0.5, kind="bootstrap"), samples)
    mean, std, _ = oracles.grid_filter(
        np.linspace(-6, 6, 600),
        stats.norm.pdf,
        lambda x_next, x, k: np.exp(-0.5 * ((x_next - 0.98 * x) / 0.2) ** 2),
        oracles.scalar_likelihood(lambda x: x, stats.t(3, scale=0.2), 0.5),
        observations,
    )
    estimator = estimator_of(model, 0.5, kind="bootstrap", likelihood=likelihood, particles=20000)
    assert error(replay(estimator, observations), mean, std) < 0.04


STATE_DEPENDENT = """
R = 0.04
def sample_x0(n, rng): return rng.normal(1.0, 0.5, n)
def sample_x(x, k, rng): return 0.8 * x + rng.laplace(0.0, 0.2 + 0.1 * abs(x))
def h(x, k): return x + 0.1 * k
"""


def test_state_dependent_noise_matches_a_grid_filter():
    model = load_model(STATE_DEPENDENT, "laplace.py", {})
    observations, _ = run_trigger(
        estimator_of(model, 0.4, kind="bootstrap"), trajectory(model, 15)[1]
    )
    mean, std, _ = oracles.grid_filter(
        np.linspace(-6, 6, 600),
        stats.norm(1.0, 0.5).pdf,
        lambda x_next, x, k: stats.laplace.pdf(x_next, 0.8 * x, 0.2 + 0.1 * abs(x)),
        oracles.scalar_likelihood(lambda x: x, stats.norm(0, 0.2), 0.4),
        [(kind, [value[0] - 0.1 * k]) for k, (kind, value) in enumerate(observations)],
    )
    beliefs = replay(estimator_of(model, 0.4, kind="bootstrap", particles=30000), observations)
    assert error(beliefs, mean, std) < 0.04


LINEAR_FILE = """
x0, P0, Q, R = 0.0, 1.0, 0.5, 0.1
def f(x, k): return 0.9 * x
def h(x, k): return 2.0 * x + 1.0
"""


@pytest.mark.parametrize(
    "model",
    [build_model("linear", {"A": 0.9, "C": 2.0, "R": 0.1}), load_model(LINEAR_FILE, "a.py", {})],
    ids=["built-in", "file"],
)
def test_the_truncated_proposal_has_uniform_weights_on_a_linear_model(model):
    estimator = estimator_of(model, 2.0, proposal="truncated", particles=100)
    observations, beliefs = run_trigger(estimator, trajectory(model, 100)[1])
    assert {kind for kind, _ in observations} == {"event", "silence"}
    np.testing.assert_allclose([belief.weights for belief in beliefs], 0.01, rtol=1e-8)


def test_eight_channels_need_the_truncated_proposal():
    model = build_model("linear", {"A": 0.9, "C": [[1.0]] * 8, "Q": 0.3, "R": 0.5})
    with pytest.raises(ModelError, match='proposal = "truncated"'):
        estimator_of(model, [2.0] * 8)
    estimator = estimator_of(model, [2.0] * 8, proposal="truncated", particles=10000)
    observations, beliefs = run_trigger(estimator, trajectory(model, 20)[1])
    channel = oracles.scalar_likelihood(lambda x: x, stats.norm(0, math.sqrt(0.5)), 2.0)
    mean, std, _ = oracles.grid_filter(
        np.linspace(-7, 7, 500),
        stats.norm.pdf,
        lambda x_next, x, k: np.exp(-0.5 * (x_next - 0.9 * x) ** 2 / 0.3),
        lambda kind, values, x: np.prod([channel(kind, [value], x) for value in values], axis=0),
        observations,
    )
    assert {kind for kind, _ in observations} == {"event", "silence"}
    assert error(beliefs, mean, std) < 0.04


def test_a_box_far_in_the_tail_still_selects_the_nearest_particles():
    model = build_model("linear", {"R": 1.0})
    estimator = estimator_of(model, 1.0, proposal="truncated", particles=5000)
    belief = estimator.update(estimator.prior(), Evidence.silent((200.0,)))
    assert belief.mean[0] == pytest.approx(199 / 2, abs=0.05)  # y ≈ 199, and the gain is ½
    assert belief.health.collapses == 0


@pytest.mark.parametrize("kind", ["auxiliary", "bootstrap"])
def test_when_every_draw_is_rejected_the_prediction_stands_and_it_is_counted(kind):
    estimator = estimator_of(UNGM, 1.0, kind=kind, likelihood="monte-carlo")
    start = estimator.update(estimator.prior(), Evidence.sent((0.1,)))
    belief = estimator.update(start, Evidence.silent((-50.0,)))
    assert (start.health.collapses, belief.health.collapses) == (0, 1)
    np.testing.assert_equal(belief.particles, estimator.update(start, NO_SAMPLE).particles)
