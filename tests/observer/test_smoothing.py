"""Backward simulation, against a smoother on a grid that is given the same boxes."""

import numpy as np
import pytest
from scipy import stats

import oracles
from beliefs import UNGM, estimator_of, moments, run_trigger, trajectory
from hushnet_observer.estimators.smoothing import smooth
from hushnet_observer.evidence import NO_SAMPLE, Evidence
from hushnet_observer.models import ModelError, build_model, load_model

LAPLACE = """
import numpy as np
x0, P0, R = 0.0, 1.0, 0.3
def h(x, k): return x
def sample_x(x, k, rng): return 0.9 * x + rng.laplace(0, 0.4, x.shape)
"""
DENSITY = "def log_transition(x_next, x, k): return -abs(x_next - 0.9 * x) / 0.4"


def as_evidence(observations):
    kinds = {"event": Evidence.sent, "silence": Evidence.silent}
    return [kinds[kind](value) for kind, value in observations]


def grid_smoother(grid, masses, transition):
    smoothed = [masses[-1]]
    for k in range(len(masses) - 2, -1, -1):
        kernel = transition(grid[:, None], grid, k)
        predicted = np.maximum(kernel @ masses[k], 1e-300)
        smoothed.append(masses[k] * (smoothed[-1] / predicted @ kernel))
    smoothed = np.array(smoothed[::-1])
    means = smoothed @ grid
    return means, np.sqrt((smoothed * (grid - means[:, None]) ** 2).sum(axis=1))


@pytest.mark.slow
def test_on_ungm_it_converges_to_the_grid_smoother():
    states, samples = trajectory(UNGM, 150)
    observations, beliefs = run_trigger(estimator_of(UNGM, 2.5), samples)
    grid = np.linspace(-30, 30, 901)
    masses = oracles.ungm_grid_filter(grid, observations, 2.5)[2]
    exact = np.array(grid_smoother(grid, masses, oracles.ungm_transition))

    def miss(particles):
        found = smooth(estimator_of(UNGM, 2.5, particles=particles), as_evidence(observations))
        return abs(np.array(found)[..., 0] - exact).mean()

    few, many = miss(200), miss(10_000)
    assert many < 0.03 and many < few / 3
    rmse = [
        np.sqrt(np.mean((each - states[:, 0]) ** 2))
        for each in (exact[0], moments(beliefs)[0][:, 0])
    ]
    assert rmse[0] < rmse[1] / 2


def test_a_models_own_transition_density_is_used():
    model = load_model(LAPLACE + DENSITY, "m.py", {})
    estimator = estimator_of(model, 1.0, kind="bootstrap", particles=1000)
    observations, _ = run_trigger(estimator, trajectory(model, 12)[1])

    def transition(later, x, k):
        return stats.laplace.pdf(later, 0.9 * x, 0.4)

    grid, likelihood = (
        np.linspace(-8, 8, 401),
        oracles.scalar_likelihood(lambda x: x, stats.norm(0, 0.3**0.5), 1.0),
    )
    filtered, _, masses = oracles.grid_filter(
        grid, stats.norm.pdf, transition, likelihood, observations
    )
    exact, found = (
        grid_smoother(grid, masses, transition),
        smooth(estimator, as_evidence(observations)),
    )
    assert abs(np.array(found)[..., 0] - exact).mean() < 0.03 < abs(filtered - exact[0]).mean() / 2


def test_in_two_states_it_agrees_with_the_kalman_smoother():
    system = {"A": [[0.9, 0.3], [-0.3, 0.9]], "C": [1, 0], "Q": [[0.2, 0.1], [0.1, 0.3]], "R": 0.2}
    model = build_model("linear", system)
    evidence = [Evidence.sent(tuple(y)) for y in trajectory(model, 30)[1]]
    evidence[10:14] = [NO_SAMPLE] * 4
    ours, exact = (
        smooth(estimator_of(model, 0.0, kind=kind, particles=4000), evidence)
        for kind in ("auxiliary", "kalman")
    )
    assert abs(np.subtract(ours, exact)).mean() < 0.025


@pytest.mark.parametrize("kind", ["auxiliary", "kalman"])
def test_nothing_is_smoothed_before_the_start_or_across_a_jump(kind):
    model = build_model("local-level", {"q": 0.01, "r": 0.01})
    evidence = [NO_SAMPLE, *[Evidence.sent((0.0,))] * 5, *[Evidence.sent((50.0,))] * 5]
    means, _ = smooth(estimator_of(model, 0.0, kind=kind, recovery=10.0), evidence)
    np.testing.assert_allclose(means[:, 0], [np.nan] + [0] * 5 + [50] * 5, atol=0.05)


def test_a_model_with_no_transition_density_is_refused_with_what_to_add():
    with pytest.raises(ModelError, match=r"Add log_transition\(x_next, x, k\)"):
        smooth(estimator_of(load_model(LAPLACE, "m.py", {}), 1.0, kind="bootstrap"), [])
    with pytest.raises(ModelError, match=r"Q is singular. Add noise to every state"):
        smooth(estimator_of(build_model("linear", {"Q": [1, 0]}), (1.0, 1.0)), [])
