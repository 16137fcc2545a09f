"""Radio profiles. docs/radios.md gives each figure's source and marks the unconfirmed ones."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Self

from pydantic import field_validator, model_validator

from hushnet.scenario.section import Added, Section, key
from hushnet_protocol.simulation.ledger import RADIO_STATES
from hushnet_protocol.simulation.timing import FixedRate, LoRa, Radio, Window

LORA_KEYS = ("spreading_factor", "bandwidth", "coding_rate")
TIMING_KEYS = ("wake_time", "frame_overhead", "max_payload", "reconnects")
LEAST_WINDOW_SYMBOLS, TIMING_ERROR = 6, 10e-3  # the defaults of Semtech's LoRaMac-node
EU868_PAYLOAD = {7: 242, 8: 242, 9: 115, 10: 51, 11: 51, 12: 51}  # by spreading factor
EU868_RX2 = LoRa(12, 125e3)


@dataclass(frozen=True)
class Profile:
    radio: Radio
    power: tuple[float, ...]  # watts, in the order of RADIO_STATES
    duty_cycle: float = 1.0  # the share of the time for which it may transmit
    late_payload: int | None = None  # of a frame in a later receive window, if that is less

    def payload_in(self, window: int) -> int:
        usual = self.radio.max_payload
        return min(usual, self.late_payload or usual) if window else usual


def _watts(
    volts: float, *, sleep: float, wake: float, transmit: float, receive: float
) -> tuple[float, ...]:
    """From currents in milliamperes. Listening draws as much as receiving."""
    return tuple(volts * current / 1000 for current in (sleep, wake, transmit, receive, receive))


def _cc2420(_: LoRa) -> Profile:
    oscillator, calibration = 0.86e-3, 0.194e-3
    wake = (oscillator * 0.426 + calibration * 18.8) / (oscillator + calibration)
    return Profile(
        Radio(FixedRate(250e3), oscillator + calibration, frame_overhead=6 + 11, max_payload=116),
        _watts(3.3, sleep=0.02, wake=wake, transmit=17.4, receive=18.8),
    )


def _ideal(modem: LoRa) -> Profile:
    real = _cc2420(modem)
    return replace(real, radio=Radio(real.radio.modem, carries_framing=False))


def _nrf52840(_: LoRa) -> Profile:
    return Profile(
        Radio(FixedRate(1e6), 140.9e-6, frame_overhead=10 + 7, max_payload=251 - 7),
        _watts(3.0, sleep=0.0015, wake=4.8, transmit=4.8, receive=4.6),
    )


def _sx1276(modem: LoRa) -> Profile:
    return Profile(
        Radio(modem, 1e-3, max_payload=255),
        _watts(3.3, sleep=0.0002, wake=1.6, transmit=29.0, receive=10.3),
        duty_cycle=0.01,
    )


def _empty_window(modem: LoRa) -> float:
    """Seconds that it takes to be sure of no preamble, when one may come early or late."""
    widened = 2 * LEAST_WINDOW_SYMBOLS - modem.preamble + 2 * TIMING_ERROR / modem.symbol_time
    return max(math.ceil(widened), LEAST_WINDOW_SYMBOLS) * modem.symbol_time


def _lorawan(modem: LoRa) -> Profile:
    chip = _sx1276(modem)
    windows = tuple(
        Window(delay, _empty_window(each), each) for delay, each in ((1.0, modem), (2.0, EU868_RX2))
    )
    radio = replace(
        chip.radio,
        frame_overhead=13,
        max_payload=EU868_PAYLOAD[modem.spreading_factor],
        carries_framing=False,
        windows=windows,
    )
    return replace(chip, radio=radio, late_payload=EU868_PAYLOAD[EU868_RX2.spreading_factor])


def _esp32(_: LoRa) -> Profile:
    return Profile(
        Radio(
            FixedRate(11e6), wake_time=0.65, frame_overhead=76, max_payload=1460, reconnects=True
        ),
        _watts(3.3, sleep=0.005, wake=85.0, transmit=160.0, receive=85.0),
    )


PROFILES: dict[str, Callable[[LoRa], Profile]] = {
    "ideal": _ideal,
    "cc2420": _cc2420,
    "nrf52840": _nrf52840,
    "sx1276": _sx1276,
    "lorawan": _lorawan,
    "esp32": _esp32,
}


def _watts_key(state: str) -> Any:
    return key(None, f"Watts {state}.", ge=0, le=1e6)


class RadioSection(Section):
    """Any figure that is given replaces the profile's."""

    profile: str = key("cc2420", ", ".join(f"`{name}`" for name in PROFILES) + ".")
    spreading_factor: int | None = key(None, "LoRa only; 7 by default.", ge=7, le=12)
    bandwidth: float | None = key(None, "LoRa only, in Hz; 125,000 by default.", ge=7.8e3, le=5e5)
    coding_rate: Literal["4/5", "4/6", "4/7", "4/8"] | None = key(
        None, "LoRa only; 4/5 by default."
    )
    bit_rate: float | None = key(None, "Bits a second; not for LoRa.", ge=1)
    wake_time: float | None = key(None, "Seconds from sleep to ready.", ge=0, le=3600)
    frame_overhead: int | None = key(None, "Bytes added to each frame.", ge=0, le=2**16)
    max_payload: int | None = key(None, "Bytes in one frame.", ge=1, le=2**20)
    reconnects: Annotated[bool | None, Added] = key(
        None, "Whether each wake-up opens a new connection; only `esp32`'s does by default."
    )
    sleep_power: float | None = _watts_key("asleep")
    wake_power: float | None = _watts_key("while waking")
    transmit_power: float | None = _watts_key("drawn while transmitting")
    listen_power: float | None = _watts_key("while listening")
    receive_power: float | None = _watts_key("while receiving")
    duty_cycle: float | None = key(None, "The share of time it may transmit.", gt=0, le=1)

    @field_validator("profile")
    @classmethod
    def _known_profile(cls, name: str) -> str:
        if name.lower() not in PROFILES:
            raise ValueError(f"is not a profile; choose from {', '.join(PROFILES)}")
        return name.lower()

    @model_validator(mode="after")
    def _keys_fit_the_modem(self) -> Self:
        radio = PROFILES[self.profile](self._lora()).radio
        unused = ("bit_rate",) if isinstance(radio.modem, LoRa) else LORA_KEYS
        for name in (*unused, *["reconnects"] * (not radio.carries_framing)):
            if getattr(self, name) is not None:
                raise ValueError(f"has {name}, which {self.profile} does not use; remove it")
        return self

    def resolve(self) -> Profile:
        base = PROFILES[self.profile](self._lora())
        given = self.model_dump(exclude_none=True)
        timing = {name: value for name, value in given.items() if name in TIMING_KEYS}
        if self.bit_rate:
            timing["modem"] = FixedRate(self.bit_rate)
        power = (given.get(f"{state}_power", base.power[i]) for i, state in enumerate(RADIO_STATES))
        return replace(
            base,
            radio=replace(base.radio, **timing),
            power=tuple(power),
            duty_cycle=self.duty_cycle or base.duty_cycle,
        )

    def _lora(self) -> LoRa:
        coding_rate = int((self.coding_rate or "4/5")[-1])
        return LoRa(self.spreading_factor or 7, self.bandwidth or 125e3, coding_rate)
