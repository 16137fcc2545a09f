import csv
import math

import numpy as np
import pandas as pd
import pytest

import hushnet
from beliefs import EXACT
from hushnet.scenario.experiment import Experiment
from hushnet_observer.horizons import (
    EnergyRate,
    FirstMaximum,
    FirstTrigger,
    HorizonSettings,
    LinkCosts,
    Quantile,
)
from hushnet_observer.strategies import precompute


def rule_of(kind, limit, bound_time, alpha=0.0, energy=lambda boxes: 1.0, waiting_power=0.0):
    """With these costs, c is the time per box."""
    costs = LinkCosts(1.0, bound_time, 0.0, energy, waiting_power)
    return kind(costs, HorizonSettings(limit, alpha=alpha))


def horizon_of(rule, probabilities):
    stops = (n for n in range(1, rule.limit) if rule.stops(FirstTrigger.of(probabilities[:n])))
    return next(stops, rule.limit)


def sleep_by_definition(probabilities, horizon, c):
    """E max(min(T, n̂) − c·n̂, 0), with what is left of the mass beyond the last step."""
    mass = np.append(probabilities, 1 - np.sum(probabilities))
    period = np.minimum(np.arange(1, len(mass) + 1), horizon)
    return mass @ np.maximum(period - c * horizon, 0)


@pytest.mark.parametrize("concentration", [0.05, 1.0, 20.0])
def test_sleep_and_its_forward_difference_match_the_definition(concentration):
    random = np.random.default_rng(1)
    for c in (0.0, 0.05, 0.1, 0.25, 1 / 3, 0.5, 0.999, *random.random(10)):
        probabilities = random.dirichlet(np.full(41, concentration))[:-1]
        for n in range(1, 40):
            forecast = FirstTrigger.of(probabilities[:n])
            here, after = (sleep_by_definition(probabilities, each, c) for each in (n, n + 1))
            assert forecast.sleep(n, c) == pytest.approx(here, abs=1e-12)
            assert forecast.sleep_gain(n, c) == pytest.approx(after - here, abs=1e-12)


def test_a_constant_chance_of_a_trigger_gives_the_geometric_distribution():
    forecast = FirstTrigger()
    for _ in range(5):
        forecast.extend(0.3)
    expected = [0.0, *(0.3 * 0.7**n for n in range(5))]
    assert [forecast.probability(n) for n in range(6)] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("delta", "c", "quantile", "first", "best", "sleep"),
    [
        (2.5, 0.05, 6, 6, 6, 1.461),
        (2.5, 0.1, 3, 3, 3, 1.172),
        (2.5, 0.25, 2, 2, 2, 0.861),
        (7.5, 0.05, 47, 52, 52, 12.497),
        (7.5, 0.1, 37, 39, 39, 10.583),
        (7.5, 0.25, 18, 31, 34, 6.891),
    ],
)
def test_horizons_of_the_papers_second_study(delta, c, quantile, first, best, sleep):
    with (EXACT / "ungm_first_trigger.csv").open() as file:
        exact = [float(row[f"p_delta_{delta}"]) for row in csv.DictReader(file)]
    assert horizon_of(rule_of(Quantile, len(exact), c, 1 - c), exact) == quantile
    assert horizon_of(rule_of(FirstMaximum, len(exact), c), exact) == first
    forecast = FirstTrigger.of(exact)
    assert max(range(1, len(exact)), key=lambda n: forecast.sleep(n, c)) == best
    assert forecast.sleep(best, c) == pytest.approx(sleep, abs=5e-4)


@pytest.mark.parametrize("rule", [FirstMaximum, EnergyRate])
def test_no_box_follows_a_certain_trigger_even_if_boxes_are_free(rule):
    assert horizon_of(rule_of(rule, 10, 0.0), [0.0, 0.0, 1.0] + [0.0] * 7) == 3


@pytest.mark.parametrize("chance", [0.02, 0.1, 0.5])
@pytest.mark.parametrize(
    "exchange_energy",
    [lambda boxes: 20.0 + boxes, lambda boxes: 30.0 + 0.2 * boxes + 5 * math.ceil(boxes / 12)],
    ids=["smooth", "in frames"],
)
@pytest.mark.parametrize("bound_time", [0.0, 2.0])
def test_energy_rate_settles_on_the_brute_force_optimum(chance, exchange_energy, bound_time):
    probabilities = [chance * (1 - chance) ** n for n in range(100)]

    def period(horizon):
        return sleep_by_definition(probabilities, horizon, 0.0)

    def rate(horizon):
        return (exchange_energy(horizon - 1) + 1.5 * bound_time * (horizon - 1)) / period(horizon)

    rule = rule_of(EnergyRate, 100, bound_time, energy=exchange_energy, waiting_power=1.5)
    for _ in range(10):
        horizon = horizon_of(rule, probabilities)
        rule.learn(horizon - 1, period(horizon))
    assert rate(horizon) == pytest.approx(min(map(rate, range(1, 101))), rel=1e-3)


@pytest.mark.parametrize(("delta", "c"), [(2.5, 0.25), (7.5, 0.05), (7.5, 0.1)])
@pytest.mark.slow
def test_the_ledger_sleeps_as_long_as_predicted(monkeypatch, delta, c):
    periods, ended, distributions = [], precompute.Precompute.ended, []

    def new_distribution():
        distributions.append(FirstTrigger())
        return distributions[-1]

    def note_the_period(plan, steps):
        ended(plan, steps)
        while plan.wake_at < math.inf:  # an early event cut the batch short
            plan.tick(plan.wake_at, 1)
        horizon = plan.offered + 1
        predicted = distributions[-1].sleep(horizon, c)
        periods.append((predicted, max(steps - c * horizon, 0.0)))

    monkeypatch.setattr(precompute, "FirstTrigger", new_distribution)
    monkeypatch.setattr(precompute.Precompute, "ended", note_the_period)
    box_airtime = 2 * 8 / 250e3
    link = {"latency": 0.0, "bound_time": c - box_airtime}
    scenario = {"steps": 4000, "radio": {"profile": "ideal"}, "link": link}
    summary = hushnet.run(scenario, {"trigger.delta": delta}).summary

    predicted, given_the_events = np.transpose(periods)
    slept = summary["time_by_state_s"]["sleep"] / len(periods)
    assert summary["downlink"]["messages"] > summary["events"] + 2, "no batch was streamed"
    assert slept == pytest.approx(given_the_events.mean(), rel=0.005)
    standard_error = np.std(given_the_events - predicted) / math.sqrt(len(periods))
    assert slept == pytest.approx(predicted.mean(), abs=3 * standard_error)


def test_a_fixed_horizon_forces_an_event_at_that_step():
    overrides = {"steps": 50, "trigger.delta": 1e3, "horizon.rule": "fixed", "horizon.steps": 7}
    steps = hushnet.run("ungm", overrides).steps
    assert list(steps["k"][steps["sent"] == 1]) == list(range(0, 50, 7))


@pytest.mark.parametrize("rule", ["first-maximum", "energy-rate", "quantile", "fixed"])
def test_no_rule_changes_a_box_or_an_estimate_before_it_forces_an_event(rule):
    boxes = 0
    for seed in range(1, 5):
        scenario = {"seed": seed, "steps": 60, "filter": {"particles": 50}, "trigger": {"delta": 5}}
        periodic = hushnet.run(scenario, {"link.strategy": "periodic-downlink"}).steps
        steps = hushnet.run(scenario, {"horizon.rule": rule}).steps
        same = steps["forced"].cumsum() == 0
        pd.testing.assert_frame_equal(steps[same], periodic[same], check_exact=True)
        boxes += steps["low_0"][same].count()
    assert boxes >= 20, "too few boxes were compared"


@pytest.mark.slow
def test_energy_rate_beats_the_papers_radio_on_time():
    def radio_on(**overrides):
        return hushnet.run("ungm", overrides).summary["radio_on_s"]

    rule, wide = {"horizon": {"rule": "energy-rate"}}, {"delta": 7.5}
    paper = radio_on()
    assert radio_on(**rule) <= 0.80 * paper
    assert radio_on(**rule, trigger={"rule": "coverage"}) <= 0.72 * paper
    assert radio_on(**rule, trigger=wide) <= 0.50 * radio_on(trigger=wide)


@pytest.mark.parametrize("profile", ["ideal", "cc2420", "nrf52840", "sx1276", "lorawan", "esp32"])
@pytest.mark.slow
def test_energy_rate_is_within_five_percent_of_tuned_horizons(profile):
    """A coarse grid, and no sleep current to hide behind. benchmarks/horizons.py searches fully."""
    radio = {"profile": profile, "sleep_power": 0.0}
    scenario = {"steps": 1500, "sample_time": 600.0, "radio": radio}

    def energy(**horizon):
        return hushnet.run(scenario, {"horizon": horizon}).summary["energy_j"]

    tuned = [energy(rule="fixed", steps=steps) for steps in (6, 16)]
    tuned += [energy(rule="quantile", alpha=alpha) for alpha in (0.6, 0.9, 0.99)]
    assert energy(rule="energy-rate") <= 1.05 * min(tuned)


def test_energy_rate_follows_the_measured_time_per_box():
    probabilities = [0.1 * 0.9**n for n in range(255)]
    link = Experiment.load("ungm", {"horizon.rule": "energy-rate"}).link

    def settled(seconds):
        rule = link.horizon()
        for _ in range(1000):
            rule.take_timing(seconds, 1)
        return horizon_of(rule, probabilities)

    assert settled(1e-2) < settled(1e-5) / 3
