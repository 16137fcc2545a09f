"""Networks, which add their timing and budgets to a radio's profile. See docs/networks.md."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

from hushnet.scenario.profile import DAY, Budget, Profile
from hushnet_protocol.simulation.timing import FixedRate, LoRa, Mac, Window

LEAST_WINDOW_SYMBOLS, TIMING_ERROR = 6, 10e-3  # the defaults of Semtech's LoRaMac-node
LORAWAN_OVERHEAD = 13
TTN = "The Things Network"
TTN_RX1_DELAY = 5.0
TTN_FAIR_USE = (
    Budget("uplink time", DAY, 30.0, "s", TTN),
    Budget("downlinks", DAY, 10, "downlinks", TTN),
)


class WindowRate(NamedTuple):
    """The data rate of a receive window."""

    modem: LoRa
    payload: int  # 0 if it is the uplink's


class Region(NamedTuple):
    payloads: Mapping[LoRa, int]  # of an uplink, at each data rate. They keep to any dwell time
    rx1: Callable[[LoRa], WindowRate]  # from the uplink's data rate
    rx2: WindowRate
    duty_cycle: float


def _at_125_khz(payloads: Mapping[int, int]) -> dict[LoRa, int]:
    return {LoRa(factor, 125e3): size for factor, size in payloads.items()}


def _us915_rx1(uplink: LoRa) -> WindowRate:
    return WindowRate(LoRa(7 if uplink.bandwidth == 500e3 else uplink.spreading_factor, 500e3), 242)


EU868 = Region(
    _at_125_khz({7: 242, 8: 242, 9: 115, 10: 51, 11: 51, 12: 51}) | {LoRa(7, 250e3): 242},
    rx1=lambda uplink: WindowRate(uplink, 0),
    rx2=WindowRate(LoRa(12, 125e3), 51),
    duty_cycle=0.01,
)
US915 = Region(
    _at_125_khz({7: 242, 8: 125, 9: 53, 10: 11}) | {LoRa(8, 500e3): 242},
    rx1=_us915_rx1,
    rx2=WindowRate(LoRa(12, 500e3), 53),
    duty_cycle=1.0,
)
TTN_REGIONS = {"EU868": EU868._replace(rx2=WindowRate(LoRa(9, 125e3), 115)), "US915": US915}


def class_a(chip: Profile, region: Region, payload: int, rx1_delay: float) -> Profile:
    """A LoRa chip as a LoRaWAN device, which receives only in two windows after each uplink."""
    assert isinstance(chip.radio.modem, LoRa)
    rates = region.rx1(chip.radio.modem), region.rx2
    radio = replace(
        chip.radio,
        frame_overhead=LORAWAN_OVERHEAD,
        max_payload=payload,
        carries_framing=False,
        windows=tuple(
            Window(rx1_delay + i, _empty_window(rate.modem), rate.modem)
            for i, rate in enumerate(rates)
        ),
        window_payloads=tuple(rate.payload for rate in rates),
    )
    return replace(chip, radio=radio, duty_cycle=region.duty_cycle)


def _empty_window(modem: LoRa) -> float:
    """Seconds that it takes to be sure of no preamble, when one may come early or late."""
    widened = 2 * LEAST_WINDOW_SYMBOLS - modem.preamble + 2 * TIMING_ERROR / modem.symbol_time
    return max(math.ceil(widened), LEAST_WINDOW_SYMBOLS) * modem.symbol_time


def _ttn(chip: Profile, region_name: str | None) -> Profile:
    name, modem = region_name or "EU868", chip.radio.modem
    region = TTN_REGIONS[name]
    if not isinstance(modem, LoRa) or modem not in region.payloads:
        *usual, wide = region.payloads
        raise ValueError(
            f"has a data rate that ttn lacks in {name}; keep coding_rate at 4/5, and set "
            f"spreading_factor from 7 to {usual[-1].spreading_factor} at a bandwidth of 125000, "
            f"or to {wide.spreading_factor} at {wide.bandwidth:.0f}"
        )
    device = class_a(chip, region, region.payloads[modem], TTN_RX1_DELAY)
    return replace(device, fair_use=TTN_FAIR_USE)


def _ieee_802_15_4(chip: Profile, _: str | None) -> Profile:
    """Unslotted CSMA-CA at 2.4 GHz, on a clear channel."""
    symbol = 16e-6
    mean_back_off, check, turnaround = 3.5 * 20 * symbol, 8 * symbol, 12 * symbol
    radio = replace(
        chip.radio,
        modem=FixedRate(250e3),
        frame_overhead=6 + 11,
        max_payload=116,
        mac=Mac(mean_back_off + check + turnaround, turnaround, ack_size=6 + 5),
    )
    return replace(chip, radio=radio)


class Network(NamedTuple):
    join: Callable[[Profile, str | None], Profile]  # from a chip's profile and `radio.region`
    profiles: tuple[str, ...]  # the chips that can be on it
    regions: tuple[str, ...] = ()


NETWORKS = {
    "ttn": Network(_ttn, ("lorawan", "sx1276"), tuple(TTN_REGIONS)),
    "802.15.4": Network(_ieee_802_15_4, ("cc2420", "nrf52840")),
}
REGIONS = tuple(dict.fromkeys(name for each in NETWORKS.values() for name in each.regions))
