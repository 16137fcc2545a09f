"""What is known of a radio on its network: timing, power, and the limits on its traffic."""

from dataclasses import dataclass
from typing import NamedTuple

from hushnet_protocol.simulation.timing import Radio

HOUR, DAY = 3600.0, 86_400.0


class Budget(NamedTuple):
    """A limit on the traffic in any `window_s` seconds."""

    name: str
    window_s: float
    limit: float
    unit: str  # "s" of the sensor's time on air, or "downlinks"
    set_by: str


@dataclass(frozen=True)
class Profile:
    radio: Radio
    power: tuple[float, ...]  # watts, in the order of RADIO_STATES
    duty_cycle: float = 1.0  # the share of any hour for which it may transmit
    fair_use: tuple[Budget, ...] = ()  # its network's own limits

    @property
    def budgets(self) -> tuple[Budget, ...]:
        hourly = Budget("duty cycle", HOUR, self.duty_cycle * HOUR, "s", "the band")
        return (hourly,) * (self.duty_cycle < 1) + self.fair_use
