import operator
import re
from pathlib import Path

import pytest

import hushnet
from hushnet.scenario.experiment import Experiment
from hushnet.scenario.radios import PROFILES, RadioSection
from hushnet.scenario.wire import Unsupported
from hushnet.wording import scaled
from hushnet_protocol.simulation.timing import LoRa

LORAWAN = {"radio.profile": "lorawan", "sample_time": 600}
SF7_SYMBOL, SF12_SYMBOL = 1.024e-3, 32.768e-3

# Payload bytes, spreading factor, kHz, coding rate 4/x and milliseconds, from the tests of
# signetlabdei/lorawan, avbentem/airtime-calculator and lora-rs/lora-rs.
PUBLISHED = [
    (10, 7, 125, 5, 41.216),
    (10, 8, 125, 5, 72.192),
    (50, 12, 125, 6, 2629.632),
    (50, 12, 125, 5, 2301.952),
    (14, 7, 125, 5, 46.336),
    (16, 7, 125, 5, 51.456),
    (14, 7, 250, 5, 23.168),
    (25, 7, 125, 8, 86.272),
    (15, 8, 125, 5, 92.672),
    (14, 11, 125, 5, 659.456),
    (25, 11, 125, 5, 823.296),
    (38, 7, 125, 5, 82.176),
    (38, 9, 125, 5, 267.264),
    (38, 10, 125, 5, 493.568),
    (38, 12, 125, 5, 1974.272),
    (41, 12, 125, 5, 2138.112),
]


def run(*overrides):
    merged = {name: value for each in overrides for name, value in each.items()}
    return hushnet.run("ungm", {"steps": 200, "filter.particles": 30, **merged}).summary


@pytest.mark.parametrize(("size", "factor", "khz", "coding", "ms"), PUBLISHED)
def test_published_lora_times_on_air(size, factor, khz, coding, ms):
    section = RadioSection(
        profile="sx1276", spreading_factor=factor, bandwidth=khz * 1e3, coding_rate=f"4/{coding}"
    )
    assert section.resolve().radio.airtime(size, 0) == pytest.approx(ms / 1000, abs=1e-9)


@pytest.mark.parametrize(("size", "ms"), [(10, 264.192), (50, 657.408)])
def test_published_times_on_air_with_low_data_rate_forced(size, ms):
    modem = LoRa(12, 500e3, 6, low_data_rate=True)
    assert modem.airtime(size) == pytest.approx(ms / 1000, abs=1e-9)


@pytest.mark.parametrize("name", PROFILES)
def test_the_manual_has_the_figures_that_are_used(name):
    manual = (Path(__file__).parents[2] / "docs/radios.md").read_text(encoding="utf-8")
    row = re.search(rf"^\| `{name}` \|[^|]*\|(.*)\|$", manual, re.MULTILINE)[1]
    volts, *currents, wake_ms, overhead, payload = (
        float(cell.replace(",", "")) for cell in row.split("|")
    )
    profile = RadioSection(profile=name).resolve()
    sleep, wake, transmit, receive = (volts * current / 1000 for current in currents)
    assert profile.power == pytest.approx((sleep, wake, transmit, receive, receive), rel=2e-3)
    radio = profile.radio
    assert radio.wake_time == pytest.approx(wake_ms / 1000)
    assert (radio.frame_overhead, radio.max_payload) == (overhead, payload)


@pytest.mark.parametrize(
    ("payload", "frames"),
    [(0, [19]), (114, [133]), (115, [133, 18]), (230, [133, 133]), (231, [133, 133, 18])],
)
def test_a_long_message_is_split_and_each_frame_pays_its_overhead(payload, frames):
    radio = RadioSection(profile="cc2420").resolve().radio
    assert radio.frames(payload, 2) == frames
    assert radio.airtime(payload, 2) == pytest.approx(sum(frames) * 32e-6)


def test_split_batches_reach_the_ledger():
    summary = run({"trigger.delta": 1e3, "horizon.rule": "fixed", "horizon.steps": 100})
    down = summary["downlink"]
    # Two batches of 99 boxes take two frames each, as does the welcome with ZeroMQ's handshake.
    assert down["frames"] == down["messages"] + 3
    assert down["air_bytes"] == down["payload_bytes"] + down["framing_bytes"] + 17 * down["frames"]
    assert summary["time_by_state_s"]["receive"] == pytest.approx(down["air_bytes"] * 32e-6)


@pytest.mark.parametrize(
    "strategy",
    [{}, {"link.strategy": "local-predictor"}, {"trigger.rule": "send-on-delta"}],
    ids=str,
)
def test_lorawan_sleeps_until_the_window_and_gets_one_downlink_per_uplink(strategy):
    summary = run(LORAWAN, strategy)
    up, down, time = summary["uplink"], summary["downlink"], summary["time_by_state_s"]
    assert up["frames"] == down["frames"] == summary["events"] + 2  # and the hello and the end
    assert summary["wake_ups"] == 2 * up["frames"]
    assert time["listen"] == pytest.approx(0, abs=1e-6)
    assert up["air_bytes"] == up["payload_bytes"] + 13 * up["frames"]
    assert not summary["duty_cycle_broken"]


def test_lorawan_does_not_stream_so_a_slow_observer_sends_what_is_ready_for_the_window():
    summary = run(LORAWAN, {"link.bound_time": 0.3, "trigger.delta": 1e3})
    assert summary["downlink"]["messages"] == summary["uplink"]["messages"]
    assert summary["retries"] == 0
    assert summary["time_by_state_s"]["listen"] == pytest.approx(0, abs=1e-6)
    assert 1 <= summary["bounds_sent"] / summary["events"] <= 3


def test_lorawan_pays_for_both_empty_windows_of_every_lost_exchange():
    summary = run(LORAWAN, {"link.loss": 0.2})
    unanswered = summary["uplink"]["messages"] - summary["downlink"]["messages"]
    assert unanswered == summary["retries"] > 10
    empty = 24 * SF7_SYMBOL + 6 * SF12_SYMBOL
    assert summary["time_by_state_s"]["listen"] == pytest.approx(unanswered * empty, rel=1e-6)
    assert summary["complete"] and not summary["samples_lost"]


@pytest.mark.parametrize(
    ("settings", "payload"),
    [
        ({"radio.spreading_factor": 7}, 242),
        ({"radio.spreading_factor": 9}, 115),
        ({"radio.spreading_factor": 12}, 51),
        ({"link.latency": 0.6}, 51),  # the answer comes in the second window, at SF12
    ],
    ids=str,
)
def test_lorawans_payload_limit_bounds_the_batch(settings, payload):
    endless = {"trigger.delta": 1e3, "horizon.rule": "fixed", "horizon.steps": 255, "steps": 300}
    summary = run(LORAWAN, endless, settings)
    boxes = summary["bounds_sent"] / summary["events"]
    assert payload - 16 <= 2 * boxes <= payload - 6
    # Only the welcome may need a second frame.
    assert summary["downlink"]["frames"] <= summary["downlink"]["messages"] + 1
    assert summary["retries"] == 0


@pytest.mark.parametrize(
    "settings",
    [{}, {"radio.profile": "esp32", "sample_time": 60}, LORAWAN, LORAWAN | {"link.latency": 0.6}],
    ids=str,
)
@pytest.mark.slow
def test_the_planned_cost_of_an_exchange_is_what_the_ledger_bills(settings):
    settings = settings | {"trigger.rule": "always"}
    planned = Experiment.load("ungm", settings).link.exchange().radio_on
    shorter, longer = (run(settings, {"steps": steps})["radio_on_s"] for steps in (300, 400))
    assert (longer - shorter) / 100 == pytest.approx(planned, rel=1e-6)


def test_a_broken_duty_cycle_is_reported():
    summary = run(LORAWAN, {"sample_time": 5, "trigger.rule": "always"})
    assert summary["duty_cycle"] == pytest.approx(LoRa(7, 125e3).airtime(28) / 5, rel=0.03)
    assert summary["duty_cycle_broken"]
    assert any("duty cycle" in text for text in summary["warnings"])
    allowed = run(LORAWAN, {"sample_time": 5, "trigger.rule": "always", "radio.duty_cycle": 0.1})
    assert not allowed["duty_cycle_broken"]


def test_lorawan_refuses_periodic_downlink():
    with pytest.raises(Unsupported, match="receives only after an uplink"):
        run(LORAWAN, {"link.strategy": "periodic-downlink"})


def test_esp32_pays_for_rejoining_at_every_event():
    summary = run({"radio.profile": "esp32", "sample_time": 60})
    assert summary["events"] <= summary["wake_ups"] <= summary["events"] + 2
    rejoining = summary["wake_ups"] * 0.65 * 0.085 * 3.3
    assert summary["energy_by_use_j"]["wake"] == pytest.approx(rejoining)
    assert rejoining > 0.9 * summary["energy_j"]


# Payload bytes and spreading factor, and the symbols after the preamble, worked by hand from
# AN1200.13. With a CRC they would be 38, 38 and 28.
@pytest.mark.parametrize(("size", "factor", "symbols"), [(17, 7, 33), (16, 7, 33), (16, 12, 23)])
def test_a_lorawan_downlink_has_no_crc(size, factor, symbols):
    window = RadioSection(profile="lorawan", spreading_factor=factor).resolve().radio.windows[0]
    assert window.airtime(size) == pytest.approx((12.25 + symbols) * 2**factor / 125e3)


def test_the_ledger_bills_lorawans_downlinks_without_a_crc():
    shorter, longer = (run(LORAWAN, {"trigger.rule": "always", "steps": n}) for n in (5, 25))
    received = longer["time_by_state_s"]["receive"] - shorter["time_by_state_s"]["receive"]
    assert received == pytest.approx(20 * (12.25 + 33) * SF7_SYMBOL)  # 13 + 3 bytes each


@pytest.mark.parametrize(
    ("settings", "up", "down", "trips"),
    [
        ({}, 115, 107, 3),
        ({"link.curve": True}, 575, 301, 4),
        ({"link.strategy": "periodic-downlink"}, 115, 107, 3),
    ],
    ids=str,
)
def test_esp32_opens_a_connection_at_every_wake_up(settings, up, down, trips):
    esp32 = {"radio.profile": "esp32", "sample_time": 60, "steps": 40}
    anew, kept = run(esp32, settings), run(esp32, settings, {"radio.reconnects": False})
    wake_ups = anew["wake_ups"]
    assert wake_ups == kept["wake_ups"] > 5
    for way, size in (("uplink", up), ("downlink", down)):
        assert anew[way]["framing_bytes"] == kept[way]["framing_bytes"] + (wake_ups - 1) * size
        assert anew[way]["frames"] == kept[way]["frames"] + wake_ups * trips
    if "link.strategy" not in settings:  # a pushed box is listened for anyway
        waited = anew["time_by_state_s"]["listen"] - kept["time_by_state_s"]["listen"]
        assert waited == pytest.approx(wake_ups * trips * 2e-3)


@pytest.mark.slow
def test_a_sensor_in_another_process_reconnects_too():
    settings = {"radio.profile": "esp32", "sample_time": 60, "steps": 10, "filter.particles": 30}
    assert hushnet.run("ungm", settings, transport="zmq").summary == run(settings)


@pytest.mark.parametrize("name", ["cc2420", "nrf52840", "sx1276", "esp32"])
def test_the_manual_has_the_cost_of_a_handshake(name):
    def joules(reconnects):
        link = Experiment.load("ungm", {"radio": {"profile": name, "reconnects": reconnects}}).link
        return sum(map(operator.mul, link.exchange().seconds, link.profile.power))

    manual = (Path(__file__).parents[2] / "docs/radios.md").read_text(encoding="utf-8")
    usual, handshake = joules(False), joules(True) - joules(False)
    cells = f"{scaled(usual, 'J')} | {scaled(handshake, 'J')} | {handshake / usual:.0%}"
    assert f"| `{name}` | {cells} |" in manual


def test_the_users_own_figures_replace_the_profiles():
    watts = {"sleep": 1e-6, "wake": 2e-3, "transmit": 3e-2, "listen": 4e-3, "receive": 5e-3}
    timing = {"bit_rate": 9600, "wake_time": 0.01, "frame_overhead": 5, "max_payload": 12}
    summary = run({"radio": timing | {f"{state}_power": each for state, each in watts.items()}})
    up, time = summary["uplink"], summary["time_by_state_s"]
    assert up["frames"] >= 2 * up["messages"] - 1
    assert up["air_bytes"] == up["payload_bytes"] + up["framing_bytes"] + 5 * up["frames"]
    assert time["transmit"] == pytest.approx(up["air_bytes"] * 8 / 9600)
    assert time["wake"] == pytest.approx(summary["wake_ups"] * 0.01)
    assert summary["energy_j"] == pytest.approx(sum(time[each] * watts[each] for each in watts))


def test_the_rest_of_the_sensor_counts_towards_battery_life():
    sensor = {"sample_energy": 1e-4, "sleep_power": 1e-5, "operation_energy": 1e-6}
    battery = {"sensor.battery_mah": 1000, "sensor.battery_volts": 3.6}
    predictor = {"link.strategy": "local-predictor"}
    bare = run(predictor, {"sensor.operation_energy": 0})
    whole = run(predictor, battery, {"sensor": sensor})
    uses = whole["energy_by_use_j"]
    assert uses["sampling"] == pytest.approx(200 * 1e-4)
    assert uses["board"] == pytest.approx(200 * 1e-5, rel=1e-3)
    # One state and one channel: a multiplication and an addition each for the centre and the move.
    moves = 200 - whole["events"] - 1, 200 - whole["events"]  # the last batch may be empty
    assert round(uses["processor"] / 1e-6) in [2 * 199 + 2 * each for each in moves]
    added = uses["sampling"] + uses["board"] + uses["processor"]
    assert whole["energy_j"] == pytest.approx(bare["energy_j"] + added)
    watts = whole["energy_j"] / 200
    assert whole["battery_days"] == pytest.approx(1.0 * 3.6 / watts / 24, rel=1e-3)
    assert run({"sensor": sensor})["energy_by_use_j"]["processor"] == 0


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"radio.profile": "cc2402"}, "choose from ideal, cc2420"),
        ({"radio.spreading_factor": 9}, "cc2420 does not use"),
        ({"radio.profile": "sx1276", "radio.bit_rate": 100}, "sx1276 does not use"),
        (LORAWAN | {"radio.reconnects": True}, "lorawan does not use"),
        ({"radio.transmit_power": -1}, "radio.transmit_power"),
        ({"radio.wake_time": float("nan")}, "radio.wake_time"),
        (LORAWAN | {"link.latency": 1.0}, "misses lorawan's last receive window"),
        ({"link.bound_time": 1.0}, "one box takes 1 s"),
    ],
)
def test_impossible_settings_are_named(overrides, message):
    with pytest.raises(hushnet.InputError, match=message):
        Experiment.load("ungm", overrides)
