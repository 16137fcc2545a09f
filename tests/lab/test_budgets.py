"""Duty cycle and daily budgets, by the worst sliding window."""

import itertools
import random

import msgpack
import pytest

import hushnet
from hushnet.runs.budgets import SLOTS, BudgetMeter, SlidingSum
from hushnet.runs.recorder import Recorder
from hushnet.scenario.networks import TTN_FAIR_USE
from hushnet.wording import budget_text
from hushnet_protocol.simulation.channel import Telemetry
from hushnet_protocol.simulation.ledger import SLEEP, TRANSMIT, Ledger

TTN = {"profile": "lorawan", "network": "ttn"}
ON_DELTA = {"rule": "send-on-delta", "delta": 1.0}
SF12_EVENT = 1.646592  # seconds on air for 28 B


def run(tmp_path, values, period, radio=TTN, transport="memory", **more):
    log = tmp_path / "log.csv"
    log.write_text("y\n" + "".join(f"{value}\n" for value in values))
    scenario = {"model": {"name": "local-level"}, "filter": {"kind": "kalman"}, "radio": radio}
    scenario |= {"source": {"file": str(log)}, "sample_time": period, "trigger": ON_DELTA}
    return hushnet.run(scenario | more, transport=transport).summary


def used(summary, name):
    return next(each["used"] for each in summary["budgets"] if each["name"] == name)


def burst(before, length, after):
    return [0.0] * before + [5.0 * (i + 1) for i in range(length)] + [5.0 * length] * after


@pytest.mark.parametrize("seed", range(5))
def test_the_worst_window_is_that_of_a_search_over_every_window(seed):
    dice, frames, now = random.Random(seed), [], 0.0
    for _ in range(200):
        start = now + 0.2 + dice.expovariate(dice.choice([0.02, 1.0]))
        frames.append((start, now := start + dice.uniform(0.1, 3)))
    recent = SlidingSum(100.0)
    for start, end in frames:
        recent.add(start, end, end - start)
    starts = [edge - shift for frame in frames for edge in frame for shift in (0, 100)]
    inside = (sum(max(min(b, t + 100) - max(a, t), 0) for a, b in frames) for t in starts)
    assert recent.worst == pytest.approx(max(inside))


def test_memory_is_bounded_however_many_frames_there_are():
    recent = SlidingSum(100.0)
    for i in range(30_000):
        recent.add(i / 100, i / 100 + 0.001, 0.001)
        assert len(recent.entries) <= 2 * SLOTS + 1
    assert recent.worst == pytest.approx(10.0, rel=1 / SLOTS)


def test_a_busy_hour_breaks_the_duty_cycle_though_no_calendar_hour_does(tmp_path):
    radio = {"profile": "lorawan", "spreading_factor": 12}
    summary = run(tmp_path, burst(585, 30, 400), 60, radio)
    assert summary["duty_cycle"] < 0.002 and summary["duty_cycle_broken"]
    assert used(summary, "duty cycle") == pytest.approx(30 * SF12_EVENT)
    assert "49.4 s on air in its worst hour" in summary["warnings"][-1]


@pytest.mark.parametrize(("events", "broken"), [(10, False), (11, True)])
def test_the_worst_day_may_span_midnight(tmp_path, events, broken):
    summary = run(tmp_path, burst(67, events, 60), 3600)
    assert (used(summary, "downlinks"), summary["downlinks_broken"]) == (events, broken)
    text = "11 downlinks on its worst day, where The Things Network allows 10"
    assert any(text in warning for warning in summary["warnings"]) == broken


def test_a_short_run_scales_its_steady_traffic_and_not_its_join(tmp_path):
    quiet = run(tmp_path, [0.0] * 6, 600)
    assert used(quiet, "downlinks") == 3  # the welcome, the first sample's answer and the goodbye
    assert used(quiet, "uplink time") == pytest.approx(quiet["time_by_state_s"]["transmit"])
    busy = run(tmp_path, burst(0, 6, 0), 600)
    assert used(busy, "downlinks") == 3 + 144
    assert "147 downlinks a day at this run's pace" in budget_text(busy["budgets"][-1])


def test_a_short_run_does_not_multiply_a_restart():
    meter, ledger = BudgetMeter(TTN_FAIR_USE, 600.0), Ledger()

    def tell(samples, confirmed, *, final=False):
        """Each uplink takes 0.1 s, and is answered."""
        ledger.samples, ledger.seconds[SLEEP] = samples, 600.0 * samples
        ledger.downlink.messages = ledger.downlink.frames = ledger.uplink.messages
        ledger.uplink.messages += not final
        ledger.seconds[TRANSMIT] = 0.1 * ledger.uplink.messages
        meter.observe(Telemetry(ledger.copy(), 0, [], [], final), confirmed)

    tell(0, 0), tell(1, 0), tell(3, 1), tell(3, 3, final=True)  # hello, a sample, a pause
    tell(3, 3), tell(5, 3), tell(7, 5), tell(7, 7, final=True)  # hello, an event, the end
    # The one event in an hour makes 24 a day, and the other five uplinks count once.
    assert [each["used"] for each in meter.summary(ledger)] == pytest.approx([2.9, 29])


def test_retries_and_lost_downlinks_count(tmp_path):
    summary = run(tmp_path, burst(1, 30, 200), 600, link={"loss": 0.3})
    assert summary["retries"] > 10 and summary["duration_s"] > 86_400
    assert summary["downlink"]["frames"] < used(summary, "downlinks") < summary["uplink"]["frames"]
    on_air = summary["time_by_state_s"]["transmit"]
    assert 0.9 * on_air < used(summary, "uplink time") <= on_air


def test_the_retries_of_a_long_outage_are_not_lumped_at_its_end(tmp_path):
    link = {"outages": [[600.0, 10 * 3600.0]]}
    summary = run(tmp_path, burst(20, 1, 700), 60, link=link)
    on_air = summary["time_by_state_s"]["transmit"]
    assert summary["retries"] > 80
    assert on_air / 11 < used(summary, "duty cycle") < on_air / 5


def test_a_meter_goes_on_from_its_checkpoint(tmp_path, monkeypatch):
    values = burst(67, 20, 60)
    whole = run(tmp_path, values, 3600)
    observe, calls = Recorder.observe, itertools.count()

    def restarted(recorder, telemetry):
        if next(calls) == 12:
            state = msgpack.unpackb(msgpack.packb(recorder.state()))
            vars(recorder)["_meter"] = vars(Recorder(recorder.experiment, "s"))["_meter"]
            recorder.load(state)
        observe(recorder, telemetry)

    monkeypatch.setattr(Recorder, "observe", restarted)
    assert run(tmp_path, values, 3600)["budgets"] == whole["budgets"]
    assert next(calls) > 20


@pytest.mark.slow
def test_both_transports_give_the_same_budgets(tmp_path):
    arguments = tmp_path, burst(20, 20, 20), 3600, TTN | {"region": "US915", "spreading_factor": 10}
    memory, zmq = (run(*arguments, each, link={"loss": 0.2}) for each in ("memory", "zmq"))
    assert memory["budgets"] == zmq["budgets"] != []


@pytest.mark.slow
def test_a_comparison_says_when_its_leader_is_over_budget():
    scenario = {"steps": 30, "sample_time": 600, "filter": {"particles": 10}, "radio": TTN}
    summary = hushnet.compare(scenario, seeds=1).summary
    assert "is over budget" in summary["verdict"] and "allows 10" in summary["verdict"]
    assert any("No strategy is fit for use" in text for text in summary["warnings"])
