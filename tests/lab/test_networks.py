"""Networks' timing against hand arithmetic, and how their figures reach a sensor."""

import pytest

import hushnet
from hushnet.scenario.experiment import Experiment
from hushnet.scenario.radios import RadioSection
from hushnet_protocol.formats.fields import pack, unpack
from hushnet_protocol.messages import ProtocolError
from hushnet_protocol.simulation import channel
from hushnet_protocol.simulation.ledger import RECEIVE, TRANSMIT, Ledger
from hushnet_protocol.simulation.timing import Framing
from hushnet_sensor.emulation.transceiver import Transceiver

TTN = {"profile": "lorawan", "network": "ttn"}
US915 = TTN | {"region": "us915"}
ZIGBEE = {"profile": "cc2420", "network": "802.15.4"}


def transceiver(**keys):
    profile = RadioSection(**keys).resolve()
    return profile, Transceiver(profile.radio, Framing(), Ledger(), 0.0, connected=True)


def run(radio, **more):
    scenario = {"steps": 40, "sample_time": 600, "filter": {"particles": 10}, "radio": radio}
    return hushnet.run(scenario | more).summary


@pytest.mark.parametrize("profile", ["cc2420", "nrf52840"])
def test_802_15_4_surrounds_each_frame_in_both_directions(profile):
    _, radio = transceiver(profile=profile, network="802.15.4", wake_time=0.0)
    # 20 B, 2 B of ZeroMQ's and 17 B of headers: 1.44 ms before, and 0.544 ms after.
    assert radio.transmit(20, 0.0) == pytest.approx(1.44e-3 + 39 * 32e-6 + 0.544e-3)
    assert radio.ledger.seconds == pytest.approx([0, 0, 39 * 32e-6, 1.632e-3, 352e-6])
    radio.receive(120, 0.0)  # two frames, of 133 B and 23 B
    sent, heard = 39 + 2 * 11, 11 + 133 + 23
    assert radio.ledger.seconds == pytest.approx([0, 0, sent * 32e-6, 3 * 1.632e-3, heard * 32e-6])
    assert (radio.ledger.uplink.air_bytes, radio.ledger.downlink.air_bytes) == (sent, heard)


@pytest.mark.parametrize("link", [{}, {"format": "compact", "doze": True, "latency": 0.05}])
def test_802_15_4_causes_no_retries_and_costs_more(link):
    plain, joined = run({"profile": "cc2420"}, link=link), run(ZIGBEE, link=link)
    assert joined["retries"] == 0 and joined["budgets"] == []
    assert joined["radio_on_s"] > plain["radio_on_s"] + 2 * 1.984e-3 * joined["events"] * 0.99


@pytest.mark.parametrize(
    ("factor", "payload", "ms"), [(10, 11, 371), (9, 53, 390), (8, 125, 400), (7, 242, 400)]
)
def test_a_full_frame_in_us915_keeps_the_dwell_time(factor, payload, ms):
    profile, radio = transceiver(**US915, spreading_factor=factor)
    radio.transmit(payload, 0.0)
    assert (profile.radio.max_payload, radio.ledger.uplink.frames) == (payload, 1)
    assert radio.ledger.seconds[TRANSMIT] == pytest.approx(ms / 1000, abs=5e-4)
    assert radio.ledger.seconds[TRANSMIT] <= 0.4
    assert [budget.name for budget in profile.budgets] == ["uplink time", "downlinks"]


@pytest.mark.parametrize(
    ("keys", "windows"),
    [
        (TTN | {"spreading_factor": 12}, [(5, 12, 125e3, 51), (6, 9, 125e3, 115)]),
        (TTN | {"profile": "sx1276"}, [(5, 7, 125e3, 242), (6, 9, 125e3, 115)]),
        (US915 | {"spreading_factor": 10}, [(5, 10, 500e3, 242), (6, 12, 500e3, 53)]),
        (
            US915 | {"spreading_factor": 8, "bandwidth": 500e3},
            [(5, 7, 500e3, 242), (6, 12, 500e3, 53)],
        ),
    ],
)
def test_receive_windows_on_ttn(keys, windows):
    radio = RadioSection(**keys).resolve().radio
    assert windows == [
        (each.delay, each.modem.spreading_factor, each.modem.bandwidth, radio.payload_in(each))
        for each in radio.windows
    ]


def test_a_downlink_in_us915_is_wide_and_has_no_crc():
    profile, radio = transceiver(**US915, spreading_factor=10)
    radio.receive(38, 0.0, profile.radio.windows[0])
    # 51 B make (408 − 40 + 28) / 40, so 10 blocks. A CRC would make 11.
    assert radio.ledger.seconds[RECEIVE] == pytest.approx((12.25 + 8 + 10 * 5) * 2.048e-3)
    assert (radio.ledger.downlink.frames, radio.ledger.uplink.frames) == (1, 0)


@pytest.mark.parametrize("wire", ["msgpack", "compact"])
def test_both_wires_work_in_eleven_bytes(wire):
    summary = run(US915 | {"spreading_factor": 10}, link={"format": wire})
    assert summary["complete"] and summary["retries"] == summary["samples_lost"] == 0
    assert summary["time_by_state_s"]["transmit"] <= 0.371 * summary["uplink"]["frames"]
    assert any("uplinks of 11 bytes" in text for text in summary["warnings"]) == (wire == "msgpack")


def test_a_longer_header_leaves_less_payload():
    assert RadioSection(**ZIGBEE, frame_overhead=29).resolve().radio.max_payload == 104


@pytest.mark.parametrize(
    ("radio", "remedy"),
    [
        ({"network": "ttn"}, "set radio.profile to lorawan or sx1276"),
        (ZIGBEE | {"profile": "esp32"}, "set radio.profile to cc2420 or nrf52840"),
        ({"network": "helium"}, "'ttn' or '802.15.4'"),
        ({"profile": "lorawan", "region": "US915"}, "needs radio.network = ttn"),
        (US915 | {"spreading_factor": 11}, "from 7 to 10"),
        (TTN | {"coding_rate": "4/8"}, "keep coding_rate at 4/5"),
        (US915 | {"spreading_factor": 10, "max_payload": 12}, "room for 11 bytes"),
        (ZIGBEE | {"bit_rate": 1e6}, "remove it"),
    ],
)
def test_what_a_network_lacks_is_refused_with_the_remedy(radio, remedy):
    with pytest.raises(hushnet.InputError, match=remedy):
        Experiment.load({"radio": radio})


@pytest.mark.parametrize("radio", [ZIGBEE, US915])
def test_a_setup_keeps_its_released_fields_and_the_supplement_has_the_rest(radio):
    setup = Experiment.load({"radio": radio}).setup(Ledger())
    note = channel.encode_note(setup)
    assert len(unpack(note, 2**16)[3]) == 6
    bare = channel.decode_observer_note(note)
    assert bare != setup == channel.supplemented(bare, channel.encode_supplement(setup))
    for keys in ({"mac": [1]}, {"window_payloads": [1]}, {"window_payloads": [-1, 1]}):
        with pytest.raises(ProtocolError):
            channel.supplemented(bare, pack([channel.SUPPLEMENT, keys]))


@pytest.mark.parametrize("name", ["nRF9160", "nrf9160-nb-iot"])
def test_a_cellular_exchange_costs_the_measured_half_joule(name):
    profile, radio = transceiver(profile=name)
    radio.receive(40, radio.transmit(400, 0.0))
    joules = sum(t * watts for t, watts in zip(radio.ledger.seconds, profile.power, strict=True))
    assert joules == pytest.approx(0.50, abs=0.01)


@pytest.mark.parametrize(
    ("radio", "steps", "warns"), [(TTN, 11, True), (TTN, 12, False), (ZIGBEE, 11, False)]
)
def test_a_run_of_few_delays_vouches_for_no_budget(radio, steps, warns):
    link = {"format": "compact", "max_delay": 1800}
    summary = run(radio, steps=steps, link=link, trigger={"rule": "send-on-delta"})
    assert any("though they seem kept" in text for text in summary["warnings"]) == warns
