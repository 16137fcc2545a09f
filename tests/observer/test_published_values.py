"""The benchmark's exact values, and the claims made for each method."""

import math

import numpy as np
import pytest

from beliefs import EXACT, UNGM
from hushnet.studies.paper.first_trigger import first_trigger, simulate_first_trigger
from hushnet_observer.estimators.registry import make_estimator
from hushnet_observer.estimators.settings import FilterSettings
from hushnet_observer.kernels.random import stream_key
from hushnet_observer.models import build_model
from hushnet_observer.offline import estimate
from hushnet_protocol.geometry import Geometry


def reference(name):
    path = EXACT / name
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, deletechars="")


def average(seeds, model=UNGM, delta=2.5, rule="innovation", steps=10000, **settings):
    geometry, settings = Geometry.of((delta,)), FilterSettings(**settings)
    runs = [
        estimate(
            make_estimator(model, settings, geometry, stream_key(seed, "sensor")), rule, steps
        ).summary
        for seed in range(1, seeds + 1)
    ]
    known = [key for key in runs[0] if all(run.get(key) is not None for run in runs)]
    return {key: np.mean([run[key] for run in runs]) for key in known}


@pytest.mark.parametrize(
    ("rule", "delta", "rate", "rmse", "cross_entropy"),
    [  # a point-mass filter over 100,000 steps
        ("always", 0.0, 1.0, 2.834, 0.649),
        ("innovation", 1.0, 0.4430, 2.989, 0.887),
        ("innovation", 2.5, 0.2372, 3.236, 1.304),
        ("innovation", 7.5, 0.0568, 5.466, 1.977),
        ("coverage", 2.5, 0.1750, 3.227, 1.384),
        ("send-on-delta", 2.5, 0.6544, 2.960, 0.879),
        ("send-on-delta", 7.5, 0.3522, 4.091, 1.439),
    ],
)
@pytest.mark.slow
def test_rate_and_error_agree_with_the_exact_filter(rule, delta, rate, rmse, cross_entropy):
    steps = 25000
    got = average(1, delta=delta, rule=rule, steps=steps, particles=2000)
    # The trajectory alone moves the reference by ±0.003 and ±2%, and a shorter run by more.
    both = math.sqrt(1 + 100_000 / steps)
    assert got["communication_rate"] == pytest.approx(rate, abs=0.003 * both)
    assert got["rmse"] == pytest.approx(rmse, rel=0.02 * both)
    assert got["cross_entropy"] == pytest.approx(cross_entropy, abs=0.05)


@pytest.mark.parametrize("kind", ["auxiliary", "bootstrap"])
@pytest.mark.parametrize("delta", [2.5, 7.5])
def test_first_trigger_probabilities_agree_with_the_exact_filter(kind, delta):
    exact, settings = reference("ungm_first_trigger.csv"), FilterSettings(kind, particles=100_000)
    first, centres = first_trigger(make_estimator(UNGM, settings, Geometry.of((delta,)), 1), 20)
    np.testing.assert_allclose(first, exact[f"p_delta_{delta}"][:20], atol=0.005)
    np.testing.assert_allclose(centres[:, 0], exact[f"centre_delta_{delta}"][:20], atol=0.15)


def test_first_trigger_probabilities_agree_with_simulated_runs():
    geometry = Geometry.of((7.5,))
    first, centres = first_trigger(
        make_estimator(UNGM, FilterSettings(particles=50000), geometry, 1), 40
    )
    simulated = simulate_first_trigger(UNGM, geometry, centres, 2, 100_000)
    np.testing.assert_allclose(first, simulated, atol=0.005)


def test_with_few_particles_the_auxiliary_filter_is_far_better_at_events():
    auxiliary, bootstrap = (average(4, particles=50, kind=k) for k in ("auxiliary", "bootstrap"))
    assert auxiliary["cross_entropy_events"] <= bootstrap["cross_entropy_events"] - 1.0


@pytest.mark.parametrize("kind", ["auxiliary", "bootstrap"])
@pytest.mark.slow
def test_rejection_sampling_is_as_good_as_the_analytic_likelihood(kind):
    analytic, rejection = average(4, kind=kind), average(4, kind=kind, likelihood="monte-carlo")
    for key, tolerance in (("communication_rate", 0.005), ("cross_entropy", 0.03)):
        assert rejection[key] == pytest.approx(analytic[key], abs=tolerance)
    assert rejection["rmse"] == pytest.approx(analytic["rmse"], rel=0.03)


@pytest.mark.slow
def test_coverage_sends_far_fewer_samples_on_ungm_for_the_same_error():
    innovation, coverage = average(6), average(6, rule="coverage")
    assert coverage["events"] <= 0.78 * innovation["events"]
    assert coverage["rmse"] == pytest.approx(innovation["rmse"], rel=0.03)


@pytest.mark.parametrize("delta", [1.0, 5.0, 6.0, 7.5, 9.0])
@pytest.mark.slow
def test_coverage_sends_fewer_samples_on_ungm_at_other_widths_too(delta):
    innovation, coverage = (average(1, delta=delta, rule=r) for r in ("innovation", "coverage"))
    assert coverage["events"] < innovation["events"]


@pytest.mark.slow
def test_coverage_does_no_harm_on_a_random_walk():
    walk = build_model("local-level", {"q": 0.01, "r": 0.01})
    innovation, coverage = (
        average(32, walk, 0.5, rule, particles=100) for rule in ("innovation", "coverage")
    )
    assert coverage["events"] <= 1.03 * innovation["events"]


@pytest.mark.slow
def test_the_truncated_proposal_is_as_accurate_as_the_mixture():
    mixture, truncated = (average(24, particles=100, proposal=p) for p in ("mixture", "truncated"))
    assert truncated["rmse"] <= 1.02 * mixture["rmse"]
