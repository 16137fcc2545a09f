import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.tsa.statespace.mlemodel import MLEModel

import hushnet
from hushnet.studies.advise.choice import Choice, choose, filter_section, linear_model
from hushnet.studies.advise.families import FAMILIES, System
from hushnet.studies.advise.fitting import Signal, _ends, _vague_start, count_sent, fit, likeliest
from hushnet_observer.kernels.rehearsal import filter_all

RNG = np.random.default_rng


def noisy_walk(steps, q=0.04, r=0.09):
    rng = RNG(1)
    return np.cumsum(rng.normal(0, q**0.5, steps)) + rng.normal(0, r**0.5, steps)


@pytest.mark.parametrize("damage", [0.0, 1e300])
def test_likelihood_finds_the_true_variances_in_spite_of_a_wild_reading(damage):
    column = noisy_walk(20_000)
    column[5000] += damage
    column[700:800] = np.nan
    signal = Signal.of(column, 0.25)
    r, q = np.exp(likeliest(FAMILIES["local-level"], signal, 0.0)) * signal.unit**2
    assert (q, r) == pytest.approx((0.04, 0.09), rel=0.1)


def test_rehearsal_of_a_noiseless_walk_is_send_on_delta():
    column = noisy_walk(3000, r=0.0)
    sent, last = 0, np.inf
    for value in column:
        if abs(value - last) > 0.5:
            sent, last = sent + 1, value
    walk = System(np.eye(1), np.ones(1), np.array([0.04]), 1e-18)
    counted, expected = count_sent(walk, (np.zeros(1), np.eye(1)), column, 0.5)
    assert counted == sent
    assert expected == pytest.approx(sent, rel=0.15)


@pytest.mark.slow
def test_a_trend_wins_on_a_smooth_signal_and_the_rehearsal_agrees_with_the_particle_filter():
    column = np.cumsum(lfilter([0.02], [1, -0.98], RNG(2).standard_normal(2000)))
    choice = choose(column, 0.25, None, ["local-level", "damped-trend", "daily-cycle"])
    assert choice.best == "damped-trend"
    assert choice.passed_over == {"daily-cycle": "needs the sample period"}
    best = choice.fits[choice.best]
    scenario = {
        "model": linear_model([best.system], [best.first]),
        "filter": filter_section(1) | {"particles": 2000},  # 200 have not converged here
        "trigger": {"delta": 0.25},
        "link": {"strategy": "periodic-downlink"},  # computes no box that goes unused
    }
    by_particles = hushnet.run(scenario, samples=column).summary["events"]
    assert choice.sent[choice.best] == pytest.approx(by_particles, rel=0.1)


@pytest.mark.slow
def test_the_daily_cycle_wins_on_one_and_carries_its_phase_into_the_held_out_part():
    cycle = 5 * np.sin(2 * np.pi * np.arange(274) / 24)
    choice = choose(cycle[:250] + RNG(3).normal(0, 0.03, 250), 0.25, 3600.0)
    fitted = choice.fits["daily-cycle"]
    assert choice.sent["daily-cycle"] < choice.sent["damped-trend"] / 10
    A, c, x = fitted.system.A, fitted.system.c, fitted.following.x0
    forecast = np.array([c @ np.linalg.matrix_power(A, k) @ x for k in range(24)])
    assert forecast - forecast[0] == pytest.approx(cycle[250:] - cycle[250], abs=0.1)


def test_units_do_not_matter():
    column, family = noisy_walk(300), FAMILIES["local-level"]
    small, large = (fit(family, Signal.of(column * k, 0.5 * k), 0.0) for k in (2.0**-40, 2.0**40))
    assert large.system.q == pytest.approx(small.system.q * 2.0**160, rel=1e-5)


def test_rounding_errors_in_the_likelihood_do_not_change_the_model():
    """Another processor's arithmetic differs in the last digits, as these inputs do."""
    column = np.cumsum(lfilter([0.02], [1, -0.9], RNG(4).standard_normal(300)))
    nudged = (column * (1 + RNG(seed).normal(0, 1e-14, 300)) for seed in (1, 2))
    first, second = (fit(FAMILIES["damped-trend"], Signal.of(each, 0.1), 0.0) for each in nudged)
    models = (linear_model([each.system], [each.following]) for each in (first, second))
    assert next(models) == next(models)


@pytest.mark.parametrize(("sent", "best"), [(96, "local-level"), (94, "autoregression")])
def test_a_near_tie_goes_to_the_simpler_model_in_any_order(sent, best):
    assert Choice({}, {"autoregression": sent, "local-level": 100}, {}).best == best


@pytest.mark.parametrize("name", FAMILIES)
def test_the_likelihood_and_both_ends_equal_those_of_statsmodels(name):
    column = noisy_walk(200)
    column[50:60] = np.nan
    signal, family = Signal.of(column, 0.25), FAMILIES[name]
    system = family.build(np.array([each.start for each in family.parameters]), 24.0)
    start = _vague_start(system, signal)
    theirs = MLEModel(signal.values, k_states=len(system.c)).ssm
    theirs["transition"], theirs["selection"] = system.A, np.eye(len(system.c))
    theirs["design"], theirs["obs_cov"] = system.c[None], [[system.r]]
    theirs["state_cov"] = np.diag(system.q)
    theirs.initialize_known(*start)
    assert -filter_all(*system, *start, signal=signal.values)[0] == pytest.approx(theirs.loglike())
    smoothed, (first, following) = theirs.smooth(), _ends(system, signal)
    assert first.x0 == pytest.approx(smoothed.smoothed_state[:, 0], abs=0.005)  # as it is rounded
    assert following.x0 == pytest.approx(smoothed.predicted_state[:, -1], abs=0.005)
    assert pytest.approx(smoothed.smoothed_state_cov[..., 0], abs=2e-3, rel=2e-4) == first.P0
