"""What each strategy does over the real protocol, and what the ledger makes of it."""

import pandas as pd
import pytest

import hushnet
from hushnet.runs.execute import execute
from hushnet.scenario.experiment import Experiment
from hushnet_protocol.simulation.channel import Reading

SMALL = {"steps": 600, "filter.particles": 100}


def run(**overrides):
    return hushnet.run("ungm", SMALL | {k.replace("__", "."): v for k, v in overrides.items()})


@pytest.mark.parametrize("kind", ["auxiliary", "bootstrap", "hybrid"])
@pytest.mark.slow
def test_precomputation_equals_periodic_downlink_up_to_the_first_forced_event(kind):
    periodic = run(filter__kind=kind, link__strategy="periodic-downlink")
    assert periodic.summary["forced_events"] == 0
    compared = []
    for rule in ("first-maximum", "energy-rate", "quantile", "fixed"):
        steps = run(filter__kind=kind, horizon__rule=rule).steps
        same = steps["forced"].cumsum() == 0
        pd.testing.assert_frame_equal(steps[same], periodic.steps[same], check_exact=True)
        compared.append(same.sum())
    assert sum(compared) > 100


def test_streaming_changes_no_box_and_an_event_cancels_the_rest_of_its_batch():
    fixed = {"horizon__rule": "fixed", "horizon__steps": 40}
    whole, streamed = run(**fixed), run(**fixed, link__bound_time=0.25)
    pd.testing.assert_frame_equal(streamed.steps, whole.steps, check_exact=True)
    assert whole.summary["bounds_sent"] == 39 * whole.summary["events"]
    assert streamed.summary["bounds_sent"] < 4 * 600  # four boxes can be computed in a step
    assert streamed.summary["retries"] == 0


def test_a_short_exchange_on_cc2420_matches_a_calculation_by_hand(tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("y\n0.0\n0.5\n-0.5\n")
    scenario = {
        "model": {"name": "local-level", "q": 1e-6, "r": 1e-6},
        "source": {"file": log, "column": "y"},
        "filter": {"recovery": 0},
        "horizon": {"rule": "fixed", "steps": 4},
    }
    summary = hushnet.run(scenario).summary

    # Payloads. Up: hello, the first sample, end. Down: welcome, three boxes, goodbye.
    up, down = [16, 14, 5], [47, 13, 3]
    # ZeroMQ adds 2 bytes to each, and 115 up and 107 down to open the connection. That takes the
    # first message each way past 116 bytes, into a second frame. A frame has 17 bytes of headers.
    air_up = sum(up) + 3 * 2 + 115 + 4 * 17
    air_down = sum(down) + 3 * 2 + 107 + 4 * 17
    transmit, receive = air_up * 32e-6, air_down * 32e-6
    listen = 3 * 2 * 1e-3 + 3 * 1e-4  # three round trips, and three boxes computed
    wake = 3 * (0.86e-3 + 0.194e-3)
    hello = wake / 3 + (16 + 117 + 34) * 32e-6 + 2e-3 + (47 + 109 + 34) * 32e-6
    goodbye = wake / 3 + (5 + 19) * 32e-6 + 2e-3 + (3 + 19) * 32e-6
    duration = hello + 3.0 + goodbye
    sleep = duration - wake - transmit - listen - receive
    millicoulombs = (
        0.02 * sleep
        + 3 * (0.426 * 0.86e-3 + 18.8 * 0.194e-3)
        + 17.4 * transmit
        + 18.8 * (listen + receive)
    )
    energy = 3.3 * millicoulombs / 1000

    assert (summary["events"], summary["bounds_sent"]) == (1, 3)
    assert (summary["uplink_bytes"], summary["downlink_bytes"]) == (sum(up), sum(down))
    assert (summary["uplink"]["air_bytes"], summary["downlink"]["air_bytes"]) == (air_up, air_down)
    times = dict(sleep=sleep, wake=wake, transmit=transmit, listen=listen, receive=receive)  # noqa: C408
    assert summary["time_by_state_s"] == pytest.approx(times, rel=1e-9)
    assert summary["radio_on_s"] == pytest.approx(duration - sleep, rel=1e-9)
    assert summary["energy_j"] == pytest.approx(energy, rel=1e-9)
    assert summary["battery_days"] == pytest.approx(2.5 * 3600 * 3 / energy * 3.0 / 86400)


def test_the_benchmarks_traffic_keeps_to_the_byte_budget():
    summary = run().summary
    handshake = 64
    assert summary["uplink_bytes"] <= 24 * summary["events"] + handshake
    budget = 2.5 * summary["bounds_sent"] + 16 * summary["events"]
    assert summary["downlink_bytes"] <= budget + handshake


def test_baselines_pay_for_their_acknowledgements_and_nothing_more():
    for rule in ("always", "send-on-delta"):
        summary = run(trigger__rule=rule, link__bound_time=0.25).summary
        exchanges = summary["events"] + 2
        assert summary["bounds_sent"] == summary["forced_events"] == 0
        assert summary["downlink"]["messages"] == exchanges
        assert summary["time_by_state_s"]["listen"] == pytest.approx(exchanges * 2e-3)
    assert run(trigger__delta=0).summary == run(trigger__rule="always").summary


def test_send_on_delta_sends_what_brute_force_does_and_pays_for_heartbeats():
    result = run(trigger__rule="send-on-delta", trigger__delta=15, link__max_silence=3)
    last, expected, heartbeats, span = None, [], 0, 0
    for y in result.steps["y_0"]:
        expected.append(last is None or abs(y - last) > 15)
        last, span = (y, 0) if expected[-1] else (last, span + 1)
        heartbeats, span = (heartbeats + 1, 0) if span == 3 else (heartbeats, span)
    assert result.steps["sent"].tolist() == expected
    assert heartbeats > 50
    assert result.summary["uplink"]["messages"] == sum(expected) + heartbeats + 2


def test_periodic_downlink_wakes_at_every_step_for_one_box():
    summary = run(link__strategy="periodic-downlink").summary
    assert summary["bounds_sent"] == 600
    assert summary["wake_ups"] == 600 + 2  # and for the hello and the goodbye
    assert summary["retries"] == 0


def test_the_local_predictor_follows_a_linear_model_and_its_arithmetic_is_paid_for():
    scenario = {
        "steps": 600,
        "model": {"name": "linear", "A": 0.9, "C": 2.0, "Q": 1.0, "R": 0.1, "x0": 0.0, "P0": 1.0},
        "link": {"strategy": "local-predictor"},
        "trigger": {"delta": 4.0},
    }
    result = hushnet.run(scenario)
    steps = result.steps
    at_event = steps.where(steps["sent"] == 1).ffill().shift()
    expected = 2 * 0.9 ** (steps["k"] - at_event["k"]) * at_event["mean_0"]
    assert (steps["low_0"] + 4 - expected)[1:].abs().max() <= 4 / 256
    # Two operations for each centre, and two for each move of the state that is not sent ready.
    operations = 4 * 599 - 2 * steps["sent"][:-1].sum()
    assert result.summary["energy_by_use_j"]["processor"] == pytest.approx(operations * 1.5e-8)


@pytest.mark.slow
def test_at_30_percent_loss_nothing_is_lost_and_the_retries_are_paid_for():
    clean, lossy = run(steps=3000), run(steps=3000, link__loss=0.3)
    pd.testing.assert_frame_equal(lossy.steps, clean.steps, check_exact=True)
    assert lossy.summary["samples_lost"] == 0
    assert lossy.summary["rmse"] == clean.summary["rmse"]
    tries = lossy.summary["uplink"]["messages"] / clean.summary["uplink"]["messages"]
    assert tries == pytest.approx(1 / 0.7**2, rel=0.1)
    assert lossy.summary["energy_j"] > 1.5 * clean.summary["energy_j"]


def test_in_an_outage_the_sensor_sleeps_and_counts_what_its_buffer_drops():
    result = run(link__outages=[[100, 300]], sensor__buffer=50)
    summary, steps = result.summary, result.steps
    unheard = (steps["sent"] == 0) & steps["low_0"].isna()
    assert 200 < summary["samples_lost"] == unheard.sum() < 270
    assert steps["y_0"].notna().all()
    assert summary["radio_on_s"] < run().summary["radio_on_s"] + 0.01 * 300


@pytest.mark.parametrize("strategy", ["precompute", "periodic-downlink", "local-predictor"])
@pytest.mark.parametrize("recovery", [0, 8])
def test_the_largest_floats_get_through_and_the_run_ends(strategy, recovery):
    values = [1.0, 1.7e308, -1.7e308, 3.0, 1e150, 1e150, 5e-324, 3.0]
    experiment = Experiment.load("ungm", {"link.strategy": strategy, "filter.recovery": recovery})
    result = execute(experiment, readings=[Reading((value,)) for value in values])
    assert result.steps["y_0"].tolist() == values
    assert result.summary["reconstruction_max_error"] <= 2.5
    assert result.summary["retries"] == 0
