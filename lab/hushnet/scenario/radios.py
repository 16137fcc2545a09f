"""Radio profiles. docs/radios.md gives each figure's source and marks the unconfirmed ones."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import field_validator, model_validator

from hushnet.scenario.networks import EU868, NETWORKS, REGIONS, class_a
from hushnet.scenario.profile import Profile
from hushnet.scenario.section import Added, Section, any_case_of, key
from hushnet.wording import radio_label
from hushnet_protocol.simulation.ledger import RADIO_STATES
from hushnet_protocol.simulation.timing import FixedRate, LoRa, Radio

LORA_KEYS = ("spreading_factor", "bandwidth", "coding_rate")
TIMING_KEYS = ("wake_time", "frame_overhead", "max_payload", "reconnects")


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


def _lorawan(modem: LoRa) -> Profile:
    payload = EU868.payloads[LoRa(modem.spreading_factor, 125e3)]
    return class_a(_sx1276(modem), EU868, payload, rx1_delay=1.0)


def _esp32(_: LoRa) -> Profile:
    return Profile(
        Radio(
            FixedRate(11e6), wake_time=0.65, frame_overhead=76, max_payload=1460, reconnects=True
        ),
        _watts(3.3, sleep=0.005, wake=85.0, transmit=160.0, receive=85.0),
    )


def _nrf9160(bit_rate: float, wake_time: float, wake: float, receive: float) -> Profile:
    """Its wake-up stands for all that an exchange out of PSM costs besides the data."""
    return Profile(
        Radio(FixedRate(bit_rate), wake_time, frame_overhead=40, max_payload=1240, reconnects=True),
        _watts(3.7, sleep=0.0027, wake=wake, transmit=110.0, receive=receive),
    )


PROFILES: dict[str, Callable[[LoRa], Profile]] = {
    "ideal": _ideal,
    "cc2420": _cc2420,
    "nrf52840": _nrf52840,
    "sx1276": _sx1276,
    "lorawan": _lorawan,
    "esp32": _esp32,
    "nrf9160-lte-m": lambda _: _nrf9160(375e3, wake_time=2.4, wake=55.0, receive=45.0),
    "nrf9160-nb-iot": lambda _: _nrf9160(60e3, wake_time=3.0, wake=41.2, receive=37.5),
}
SHORT_NAMES = {"nrf9160": "nrf9160-lte-m"}


def _watts_key(state: str) -> Any:
    return key(None, f"Watts {state}.", ge=0, le=1e6)


class RadioSection(Section):
    """Any figure that is given replaces the profile's."""

    profile: str = key("cc2420", ", ".join(f"`{name}`" for name in PROFILES) + ".")
    network: Annotated[str | None, any_case_of(NETWORKS.keys), Added] = key(
        None, "Adds a [network's](networks.md) timing and budgets to the profile."
    )
    region: Annotated[str | None, any_case_of(lambda: REGIONS), Added] = key(
        None, "For `ttn`; EU868 by default."
    )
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
        None, "Whether each wake-up opens a new connection; by default on Wi-Fi and cellular."
    )
    sleep_power: float | None = _watts_key("asleep")
    wake_power: float | None = _watts_key("while waking")
    transmit_power: float | None = _watts_key("drawn while transmitting")
    listen_power: float | None = _watts_key("while listening")
    receive_power: float | None = _watts_key("while receiving")
    duty_cycle: float | None = key(None, "The share of any hour that it may transmit.", gt=0, le=1)

    @field_validator("profile")
    @classmethod
    def _known_profile(cls, name: str) -> str:
        name = SHORT_NAMES.get(name.lower(), name.lower())
        if name not in PROFILES:
            raise ValueError(f"is not a profile; choose from {', '.join(PROFILES)}")
        return name

    @model_validator(mode="after")
    def _network_fits_the_chip(self) -> Self:
        network = NETWORKS[self.network] if self.network else None
        if network and self.profile not in network.profiles:
            raise ValueError(
                f"has network = {self.network}, which {self.profile} cannot be on; "
                f"set radio.profile to {' or '.join(network.profiles)}"
            )
        if self.region and not (network and self.region in network.regions):
            having = [name for name, each in NETWORKS.items() if self.region in each.regions]
            raise ValueError(
                f"has region = {self.region}, which needs radio.network = {' or '.join(having)}; "
                "set that, or remove the region"
            )
        return self

    @model_validator(mode="after")
    def _keys_fit_the_modem(self) -> Self:
        radio = self._base().radio
        unused = ["bit_rate"] * (isinstance(radio.modem, LoRa) or bool(self.network))
        unused += LORA_KEYS * (not isinstance(radio.modem, LoRa))
        for name in (*unused, *["reconnects"] * (not radio.carries_framing)):
            if getattr(self, name) is not None:
                raise ValueError(f"has {name}, which {self.label} does not use; remove it")
        if self.network and (self.max_payload or 1) > (room := self._room(radio)):
            raise ValueError(
                f"has frames longer than {self.network} allows, with room for {max(room, 0)} "
                "bytes; lower radio.max_payload or radio.frame_overhead"
            )
        return self

    @property
    def label(self) -> str:
        return radio_label(self.model_dump())

    def resolve(self) -> Profile:
        base = self._base()
        given = self.model_dump(exclude_none=True)
        timing: dict[str, Any] = {"max_payload": self._room(base.radio)} if self.network else {}
        timing |= {name: value for name, value in given.items() if name in TIMING_KEYS}
        radio = replace(base.radio, **timing)
        if self.bit_rate:
            radio = replace(radio, modem=FixedRate(self.bit_rate))
        if most := self.max_payload:
            payloads = tuple(min(each, most) for each in radio.window_payloads)
            radio = replace(radio, window_payloads=payloads)
        power = (given.get(f"{state}_power", base.power[i]) for i, state in enumerate(RADIO_STATES))
        duty_cycle = self.duty_cycle or base.duty_cycle
        return replace(base, radio=radio, power=tuple(power), duty_cycle=duty_cycle)

    def _base(self) -> Profile:
        chip = PROFILES[self.profile](self._lora())
        return NETWORKS[self.network].join(chip, self.region) if self.network else chip

    def _room(self, radio: Radio) -> int:
        """A network fixes the length of a frame, so a longer header leaves less for the payload."""
        overhead = radio.frame_overhead if self.frame_overhead is None else self.frame_overhead
        return radio.max_payload + radio.frame_overhead - overhead

    def _lora(self) -> LoRa:
        coding_rate = int((self.coding_rate or "4/5")[-1])
        return LoRa(self.spreading_factor or 7, self.bandwidth or 125e3, coding_rate)
