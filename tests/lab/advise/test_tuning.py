import numpy as np
import pytest

from hushnet.runs.execute import execute
from hushnet.studies.advise import tuning
from hushnet.studies.advise.descent import descend

RNG = np.random.default_rng
COMPACT = {"link.format": "compact", "filter.kind": "kalman", "link.max_silence": 10_000}


@pytest.mark.parametrize(
    ("step", "tolerance", "tick"),
    [
        (0.1, 0.25, 0.1),
        (0.0625, 0.25, 0.0625),
        (5.0, 20.0, 5.0),
        (1.0, 0.3, 0.2),  # a tick may not exceed the tolerance
        (0.001, 0.25, 0.25 / 64),  # finer than the tolerance needs
        (np.pi / 100, 0.25, 0.25 / 64),  # no decimal
    ],
)
def test_the_resolution_is_the_loggers_own_step_where_that_suits(step, tolerance, tick):
    column = (step * RNG(1).integers(-500, 9000, 200)).round(12)
    assert tuning.resolution([tuning.own_step(column)], [tolerance]) == [tick]


@pytest.mark.parametrize("rule", ["send-on-delta", "trend", "dbp"])
def test_the_count_for_tuning_is_that_of_a_whole_run(problem_of, rule):
    columns = np.cumsum(np.cumsum(RNG(2).normal(0, 0.01, (2, 300)), axis=1), axis=1)
    columns[0, 150], columns[:, 200:205] = np.nan, np.nan
    experiment = problem_of(*columns).experiment({"name": "linear", "A": np.eye(2)})
    keys = COMPACT | {"trigger.rule": rule}
    whole = execute(experiment.vary(keys), keep_steps=False).summary["events"]
    assert tuning.counter(experiment, experiment.samples)(keys) == whole > 5


def test_a_noisy_ramp_gets_smoother_gains_that_send_less_on_fresh_noise(problem_of):
    fitted, fresh = (np.arange(600) * 0.02 + RNG(seed).normal(0, 0.12, 600) for seed in (1, 2))
    experiment = problem_of(fitted).experiment({"name": "linear"})
    keys = COMPACT | {"trigger.rule": "trend"}
    tuned = tuning.tuned_trend(tuning.counter(experiment, fitted[:, None]), keys)
    count = tuning.counter(experiment, fresh[:, None])
    assert tuned["trigger.level_gain"] < 0.75 and count(keys | tuned) < 0.8 * count(keys)


def test_descent_finds_a_minimum_on_its_lattice_and_keeps_its_bounds():
    def cost(point):
        return (point[0] - 1.3) ** 2 + (point[1] + 9) ** 2

    assert descend(cost, (0, 0), [(-4, 4), (-4, 4)], (1, 0.5, 0.25), 1e-9) == (1.25, -4)
