"""`hushnet.Filter`, and what a `Result` can replay."""

import importlib.metadata

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, truncnorm

import hushnet
from hushnet.runs.particles import write_particles

# After one step the state is N(0, 1), and the sample N(0, 2).
WHITE = {"model": {"name": "linear", "A": 0.0, "C": 1.0, "Q": 1.0, "R": 1.0, "x0": 0, "P0": 1}}
MANY = {"filter.particles": 40_000}


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("ungm", {}),
        ("ungm", {"trigger.rule": "send-on-delta"}),
        ("ungm", {"trigger.rule": "coverage", "filter.silence": "ignore"}),
        ("two-channel", {"filter.kind": "kalman"}),
    ],
)
def test_stepping_by_hand_gives_a_runs_boxes_and_estimates(name, settings):
    run = hushnet.run(name, settings | {"steps": 80})
    by_hand, covariances = hushnet.Filter(name, settings), run.covariances()
    for k, row in run.steps.iterrows():
        if not np.isnan(row.low_0):
            (box,) = by_hand.next_boxes(1)
            assert (box.step, list(box.low)) == (k, list(row.filter(like="low_")))
        if row.sent:
            by_hand.update(row.filter(like="y_"))
        else:
            by_hand.update(box=box)
        assert by_hand.mean.tolist() == row.filter(like="mean_").tolist()
        assert np.array_equal(by_hand.covariance, covariances[k])
        assert np.allclose(by_hand.std, row.filter(like="std_"))


def test_the_horizon_rule_decides_how_many_boxes_come():
    settings = {"trigger.delta": 5.0, "steps": 100, "horizon": {"rule": "quantile", "alpha": 0.5}}
    steps = hushnet.run("ungm", settings).steps
    forced = steps.k[steps.forced == 1].iloc[0]
    event = steps.k[(steps.sent == 1) & (steps.k < forced)].max()
    by_hand = hushnet.Filter("ungm", settings)
    for row in steps[: event + 1].itertuples():
        by_hand.update(row.y_0) if row.sent else by_hand.update(box=(row.low_0, row.high_0))
    assert [box.step for box in by_hand.next_boxes()] == list(range(event + 1, forced))
    assert by_hand.step == event


@pytest.mark.parametrize("settings", [{"filter.kind": "kalman"}, MANY])
@pytest.mark.parametrize(("low", "high"), [(-2.5, 2.5), (0.5, 1.0), (1.0, 30.0)])
def test_any_box_gives_the_truncated_normal(settings, low, high):
    by_hand = hushnet.Filter(WHITE, settings | {"filter.proposal": "truncated"})
    by_hand.update()
    assert by_hand.next_boxes(1)[0].trigger_probability == pytest.approx(
        2 * norm.sf(2.5 / 2**0.5), abs=0.005
    )
    by_hand.update(box=(low, high))
    sample = truncnorm(low / 2**0.5, high / 2**0.5, scale=2**0.5)
    assert by_hand.mean[0] == pytest.approx(sample.mean() / 2, abs=0.02)
    assert by_hand.covariance[0, 0] == pytest.approx(0.5 + sample.var() / 4, abs=0.02)


@pytest.mark.parametrize("settings", [{"filter.kind": "kalman"}, MANY])
def test_each_channel_may_say_something_else(settings):
    three = {"model": WHITE["model"] | {"A": np.zeros((3, 3)), "C": np.eye(3)}}
    by_hand, nan = hushnet.Filter(three, settings), np.nan
    by_hand.update([1.0, nan, nan], box=([nan, -2.1, nan], [nan, -1.9, nan]))
    assert by_hand.mean == pytest.approx([0.5, -1.0, 0.0], abs=0.04)
    assert by_hand.std**2 == pytest.approx([0.5, 0.5, 1.0], abs=0.04)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.update([1, 2]), "`value` needs 1 finite"),
        (lambda f: f.update("3"), "`value` needs 1 finite"),
        (lambda f: f.update(np.inf), "`value` needs 1 finite"),
        (lambda f: f.update(box=3.0), r"pair \(low, high\)"),
        (lambda f: f.update(box=(2, 1)), "low edge below"),
        (lambda f: f.update(box=(-np.inf, 1)), "`box` needs 1 finite"),
        (lambda f: f.next_boxes(-1), "`count` cannot be -1"),
        (lambda f: f.next_boxes(1), "before the first sample"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(call, message):
    by_hand = hushnet.Filter("ungm", {"trigger.rule": "send-on-delta"})
    with pytest.raises(hushnet.InputError, match=message):
        call(by_hand)
    assert by_hand.step == -1


def test_every_steps_particles_come_in_one_pass(tmp_path):
    run = hushnet.run("two-channel", {"steps": 20, "filter.particles": 50}, out=tmp_path)
    table = pd.read_csv(write_particles(tmp_path, None, None))
    assert len(table) == 20 * 50
    covariances = run.covariances()
    for k, states, weights in run.all_particles():
        assert np.allclose(table[table.k == k].filter(like="x_"), states)
        assert np.allclose(np.cov(states.T, aweights=weights, ddof=0), covariances[k])


def test_the_version_is_the_distributions():
    assert hushnet.__version__ == importlib.metadata.version("hushnet")


def test_a_box_with_one_far_edge_is_a_bound_until_rounding_would_lose_the_other():
    unit = {"model": {"name": "linear"}, "filter": {"kind": "kalman"}}
    tracker = hushnet.Filter(unit)
    with pytest.raises(hushnet.InputError, match="rounding loses its edges"):
        tracker.update(box=(0, 1e300))
    tracker.update(box=(0, 1e9))
    assert tracker.mean[0] == pytest.approx(np.pi**-0.5)  # half the mean of |N(0, 2)|
