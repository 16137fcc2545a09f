"""Dozing, the sensor's own trend, delay, and going without acknowledgements."""

import numpy as np
import pytest

import hushnet
from hushnet.runs.baseline import estimated_baseline
from hushnet.scenario.experiment import Experiment

WALK = {
    "steps": 600,
    "model": {"name": "local-level", "q": 0.04, "r": 0.01},
    "filter": {"kind": "kalman"},
    "trigger": {"delta": 0.5, "rule": "send-on-delta"},
    "link": {"format": "compact"},
}
OWN_BOXES = ["send-on-delta", "trend", "dbp", "periodic", "always"]
UNANSWERED = {"link.acknowledge": False}


def test_dozing_pays_a_second_wake_up_and_the_drift_in_place_of_listening():
    awake, dozing = (
        hushnet.run(WALK, {"link.latency": 0.1, "link.doze": doze}) for doze in (False, True)
    )
    assert dozing.steps.equals(awake.steps)
    summary, reports = dozing.summary, dozing.summary["uplink"]["messages"] - 1
    assert summary["wake_ups"] == awake.summary["wake_ups"] + reports
    early = 80e-6 * 0.2 + 1 / 32_768
    assert summary["time_by_state_s"]["listen"] == pytest.approx(0.2 + reports * early, rel=1e-4)
    assert summary["retries"] == 0


def test_a_dozing_sensor_does_not_pay_for_the_observers_time():
    precompute = {"trigger.rule": "innovation", "horizon.rule": "fixed", "link.doze": True}
    quick, slow = (
        hushnet.run(WALK, precompute | {"link.bound_time": each}).summary for each in (1e-4, 1e-3)
    )
    assert slow["radio_on_s"] == pytest.approx(quick["radio_on_s"], rel=0.01)


def test_dozing_is_idle_where_the_radio_cannot_wake_in_time():
    summary = hushnet.run(WALK, {"link.doze": True, "radio.profile": "esp32", "steps": 20}).summary
    assert "link.doze has no effect" in summary["warnings"][0]


@pytest.mark.parametrize("rule", ["trend", "dbp"])
def test_a_trend_follows_a_ramp_and_only_acknowledgements_come_down(rule):
    ramp, settings = 0.05 * np.arange(600), {"trigger.rule": rule}
    settings |= {"trigger.damping": 1.0} if rule == "trend" else {}
    summary = hushnet.run(WALK, settings, samples=ramp).summary
    assert summary["events"] <= 6 and hushnet.run(WALK, samples=ramp).summary["events"] > 50
    assert summary["bounds_sent"] == 0 and summary["energy_by_use_j"]["processor"] > 0


@pytest.mark.parametrize("radio", ["cc2420", "lorawan"])
@pytest.mark.parametrize("rule", OWN_BOXES)
def test_waiting_changes_no_estimate_and_keeps_its_limit(rule, radio):
    settings = {"trigger.rule": rule, "radio.profile": radio, "sample_time": 600}
    prompt, late = (hushnet.run(WALK, settings | {"link.max_delay": s}) for s in (0, 36_000))
    assert late.steps.equals(prompt.steps)
    assert prompt.summary["delay_max_s"] < 0.1
    assert late.summary["delay_max_s"] == pytest.approx(59 * 600, abs=1)
    assert late.summary["uplink"]["messages"] <= 13 and not late.summary["warnings"]


def test_a_full_frame_leaves_at_once():
    settings = {"trigger.rule": "always", "link.max_delay": 1000, "radio.max_payload": 20}
    summary = hushnet.run(WALK, settings).summary
    assert 5 < summary["delay_max_s"] < 12 and summary["uplink_bytes"] / 600 < 2.5


@pytest.mark.parametrize("wire", ["msgpack", "compact"])
@pytest.mark.parametrize("start", [0.01, 100])
def test_an_outage_shows_in_the_delay_and_with_no_limit_gives_no_warning(wire, start):
    outage = {"trigger.rule": "always", "link.format": wire, "link.outages": [[start, 50]]}
    summary = hushnet.run(WALK, outage | {"link.latency": 0.0}).summary
    assert 49 < summary["delay_max_s"] < 59 and not summary["warnings"]


def test_a_delay_past_the_limit_gives_a_warning():
    summary = hushnet.run(WALK, {"link.max_delay": 30, "link.outages": [[100, 80]]}).summary
    assert summary["delay_max_s"] > 60
    assert "link.max_delay allows 30 s" in summary["warnings"][0]


@pytest.mark.parametrize("rule", OWN_BOXES)
def test_without_acknowledgements_only_the_welcome_and_the_goodbye_come_down(rule):
    answered, alone = (
        hushnet.run(WALK, {"trigger.rule": rule} | each) for each in ({}, UNANSWERED)
    )
    assert alone.steps.equals(answered.steps)
    assert alone.summary["downlink"]["messages"] == 2 and alone.summary["samples_lost"] == 0


def test_it_pays_for_listening_after_every_nth_uplink():
    always = UNANSWERED | {"trigger.rule": "always", "link.listen_every": 10}
    summary = hushnet.run(WALK, always).summary
    timeout = Experiment.load(WALK, always).link.timeout_ms(True) / 1000
    assert summary["time_by_state_s"]["listen"] == pytest.approx(60 * timeout + 2 * 0.002)


@pytest.mark.parametrize("delay", [0, 20])
@pytest.mark.parametrize("rule", ["send-on-delta", "trend"])
def test_a_lost_uplink_is_counted_and_never_read_as_silence(rule, delay):
    settings = UNANSWERED | {"trigger.rule": rule, "link.max_delay": delay}
    whole, lossy = (hushnet.run(WALK, settings | {"link.loss": loss}) for loss in (0.0, 0.3))
    steps, columns = lossy.steps, ["sent", "y_0", "low_0"]
    lost = steps["low_0"].isna() & (steps["sent"] == 0)
    assert lossy.summary["samples_lost"] == lost.sum() > 60
    assert steps[columns][~lost].equals(whole.steps[columns][~lost])
    assert steps["true_0"].notna().all() and lossy.summary["rmse"] > whole.summary["rmse"]
    assert "samples were lost" in lossy.summary["warnings"][0]


@pytest.mark.slow
def test_an_unanswered_sensor_comes_back_from_an_outage_longer_than_any_report():
    settings = UNANSWERED | {"steps": 12_500, "link.outages": [[100, 11_000]]}
    run = hushnet.run(WALK, settings)
    assert 11_000 <= run.summary["samples_lost"] < 11_400 and run.summary["steps"] == 12_500
    assert run.steps["low_0"][11_600:].notna().all()


@pytest.mark.parametrize(
    "link", [{}, {"link.doze": True}, {"link.max_delay": 30}, UNANSWERED], ids=str
)
def test_the_estimate_of_sending_everything_is_near_a_run_of_it(link):
    run = hushnet.run(WALK, link).summary
    everything = hushnet.run(WALK, link | {"trigger.rule": "always"}).summary
    estimate = estimated_baseline(Experiment.load(WALK, link), run)
    assert estimate["radio_on_s"] == pytest.approx(everything["radio_on_s"], rel=0.05)


def test_listening_for_nothing_on_the_real_clock_keeps_a_short_delay():
    experiment = Experiment.load(WALK, UNANSWERED | {"sample_time": 0.03, "link.max_delay": 0.1})
    assert experiment.rules(virtual=False).timeout_ms < 30
