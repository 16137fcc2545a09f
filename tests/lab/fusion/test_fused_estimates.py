"""A fused run's estimates, against filters that share no code with it."""

import numpy as np
import pytest
from scipy import stats

import hushnet
import oracles

# Both sensors see one state, through noise that they largely share.
CORRELATED = {"name": "linear", "A": 0.9, "C": [[1.0], [2.0]], "R": [[1.0, 0.8], [0.8, 1.0]]}
TWO = {"sensors": {"a": [0], "b": [1]}}
SEEN = ((lambda x: x**2 / 20, np.sqrt(0.1)), (lambda x: x, 2.0))


def pair_likelihood(kind, row, x):
    product = np.ones_like(x)
    for i, (h, deviation) in enumerate(SEEN):
        if row[f"sent_{i}"]:
            product *= stats.norm.pdf(row[f"y_{i}"], h(x), deviation)
        else:
            low, high = ((row[f"{edge}_{i}"] - h(x)) / deviation for edge in ("low", "high"))
            product *= np.where(
                low > 0,
                stats.norm.sf(low) - stats.norm.sf(high),
                stats.norm.cdf(high) - stats.norm.cdf(low),
            )
    return product


def correlated_likelihood(kind, row, x):
    """The first noise is integrated numerically, and the second given the first."""
    first = row["y_0"] if row["sent_0"] else np.linspace(row["low_0"], row["high_0"], 81)[1::2]
    noise = np.atleast_1d(first)[:, None] - x
    second = stats.norm(2 * x + 0.8 * noise, 0.6)
    seen = (
        second.pdf(row["y_1"])
        if row["sent_1"]
        else second.cdf(row["high_1"]) - second.cdf(row["low_1"])
    )
    return (stats.norm.pdf(noise) * seen).sum(axis=0)


def miss_of_grid(run, grid, transition, likelihood):
    """The root mean square distance from the grid filter, in its standard deviations."""
    rows = [("row", row) for row in run.steps.to_dict("records")]
    means, stds, _ = oracles.grid_filter(grid, stats.norm.pdf, transition, likelihood, rows)
    return np.sqrt(np.mean(((run.steps["mean_0"] - means) / stds) ** 2))


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "loss"), [("auxiliary", 0.0), ("bootstrap", 0.15)])
def test_the_estimate_converges_to_a_grid_filter(kind, loss):
    settings = {"steps": 60, "filter.kind": kind, "link.loss": loss, "horizon.limit": 6}
    grid, misses = np.linspace(-32, 32, 641), []
    for particles in (50, 800, 12_800):
        run = hushnet.run("ungm-pair", settings | {"filter.particles": particles})
        assert bool(run.summary["retries"]) == bool(loss) and not run.summary["samples_late"]
        assert 0 < run.steps["sent_0"].mean() < 0.5 and 0 < run.steps["sent_1"].mean() < 0.5
        misses.append(miss_of_grid(run, grid, oracles.ungm_transition, pair_likelihood))
    # Sixteen times the particles should leave a quarter of the error.
    assert misses[1] < misses[0] / 2 and misses[2] < misses[1] / 2 and misses[2] < 0.05


@pytest.mark.parametrize(("kind", "limit"), [("auxiliary", 0.05), ("kalman", 0.15)])
def test_noise_that_sensors_share_is_taken_into_account(kind, limit):
    """The Kalman filter only matches the moments of a silence."""
    scenario = {"steps": 40, "model": CORRELATED, "fusion": TWO, "horizon": {"limit": 5}}
    estimator = {"kind": kind, "particles": 4000, "proposal": "truncated"}
    run = hushnet.run(scenario | {"filter": estimator, "trigger": {"delta": [1.5, 2.5]}})
    assert (run.steps["sent_0"] != run.steps["sent_1"]).sum() > 5

    def transition(x_next, x, k):
        return np.exp(-0.5 * (x_next - 0.9 * x) ** 2)

    assert miss_of_grid(run, np.linspace(-10, 10, 201), transition, correlated_likelihood) < limit


def test_with_every_sample_sent_it_is_the_kalman_filter():
    scenario = {"steps": 30, "model": CORRELATED, "fusion": TWO, "filter": {"kind": "kalman"}}
    steps = hushnet.run(scenario, {"trigger.rule": "always", "link.loss": 0.15}).steps
    model = (0.9, CORRELATED["C"], 1.0, CORRELATED["R"], 0.0, 1.0)
    means, stds = oracles.kalman(steps[["y_0", "y_1"]].to_numpy(), *model)
    np.testing.assert_allclose(steps[["mean_0", "std_0"]], np.hstack([means, stds]), atol=1e-9)


@pytest.mark.slow
def test_the_pair_beats_its_first_sensor_with_few_samples():
    settings = {"steps": 1000, "filter.kind": "bootstrap", "filter.particles": 600}
    settings |= {"horizon.rule": "fixed", "horizon.steps": 12}
    alone, fused = (hushnet.run(name, settings).summary for name in ("ungm", "ungm-pair"))
    on_delta = hushnet.run("ungm-pair", settings | {"trigger.rule": "send-on-delta"}).summary
    assert fused["rmse"] <= 0.4 * alone["rmse"]
    assert fused["events"] <= 0.4 * on_delta["events"]


def test_stale_boxes_do_not_drag_new_ones_along():
    """Each of three ranges should need no more events than one sensor of all three."""
    settings = {"steps": 300, "filter.kind": "kalman", "horizon.rule": "fixed", "horizon.steps": 40}
    fused, whole = (
        hushnet.run("tracker", settings | more) for more in ({}, {"fusion.sensors": {}})
    )
    assert fused.summary["communication_rate"] <= whole.summary["communication_rate"]


@pytest.mark.parametrize("kind", ["kalman", "auxiliary"])
def test_a_stored_run_replays_and_smooths(kind, tmp_path):
    settings = {"steps": 120, "filter.kind": kind, "filter.particles": 300}
    hushnet.run("tracker", settings, out=tmp_path)
    run = hushnet.load(tmp_path)
    np.testing.assert_allclose(np.sqrt(run.covariances()[:, 0, 0]), run.steps["std_0"], rtol=1e-6)
    errors = [
        (table["mean_0"] - table["true_0"]).pow(2).mean() for table in (run.smoothed(), run.steps)
    ]
    assert errors[0] < errors[1]
