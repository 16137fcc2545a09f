"""Rows' times against the true times of a made-up device, over months."""

import math
import random

import pytest

from hushnet_observer.serving.timeline import Timeline

START, PERIOD, TRANSIT, DAY = 1.8e9, 60.0, 0.05, 86_400


def errors(rate, days, *, loss=0.0, outage=(0, 0), restarts=False, seed=0):
    """Each step's error in seconds. `rate` gives the clock's slowness at each true time."""
    dice, timeline = random.Random(seed), Timeline(PERIOD, TRANSIT)
    timeline.start(0, 0, START - TRANSIT)
    taken, found, dated, arrival = [START], [], [], 0.0
    while taken[-1] < START + days * DAY:
        first, arrival = len(found), max(arrival, taken[-1]) + TRANSIT
        while first and dice.random() < loss:
            arrival += dice.uniform(1, 20)
        if outage[0] * DAY <= arrival - START < outage[1] * DAY:
            arrival = START + outage[1] * DAY
        if restarts:
            state, timeline = timeline.state(), Timeline(PERIOD, TRANSIT)
            timeline.load(state)
        timeline.note(first, len(taken) - 1, arrival)
        dated += map(timeline.time_of, range(first, len(taken)))
        found += (dated[k] - taken[k] for k in range(first, len(taken)))
        for _ in range(dice.randint(1, 60)):
            taken.append(taken[-1] + PERIOD * (1 + rate(taken[-1] - START)))
    assert dated == sorted(dated)
    return [abs(each) for each in found]


@pytest.mark.parametrize("slowness", [-0.05, -100e-6, 0.0, 100e-6, 0.05])
def test_a_steady_drift_does_not_add_up_over_months(slowness):
    assert max(errors(lambda _: slowness, days=90)[200:]) < 0.001


def test_a_crystal_is_followed_through_the_days_temperatures():
    assert max(errors(lambda t: 30e-6 * math.sin(2 * math.pi * t / DAY), days=30)) < 0.1


@pytest.mark.parametrize("restarts", [False, True])
def test_a_backlog_of_two_days_keeps_its_samples_times(restarts):
    found = errors(lambda _: 50e-6, days=10, outage=(3, 5), restarts=restarts)
    assert max(found) <= 200e-6 * 2.1 * DAY  # the drift that it must allow for, and not two days
    assert max(found[6 * 1440 :]) < 0.001


@pytest.mark.parametrize("seed", range(5))
def test_retries_of_up_to_twenty_seconds_seldom_show(seed):
    found = sorted(errors(lambda _: 50e-6, days=20, loss=0.2, seed=seed))
    assert found[len(found) * 95 // 100] < 1.0


def test_times_follow_a_wall_clock_that_is_set():
    timeline = Timeline(1.0, 0.0)
    for step, skew in enumerate([100.0, 100.0, START, START, 50.0]):
        timeline.follow_wall_clock(skew)
        timeline.note(step, step, float(step))
        assert timeline.time_of(step) == pytest.approx(skew + step, abs=1e-3)
