"""Cells, and how long one lasts. docs/batteries.md gives each figure's source."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

YEAR = 365.25  # days
BOARD_USES = ("sampling", "board")


class Battery(NamedTuple):
    mah: float  # usable
    volts: float
    self_discharge: float  # the share of its capacity that it loses in a year
    shelf_years: float
    pulse_ma: float = math.inf  # above this current it gives less than its capacity

    @property
    def joules(self) -> float:
        return self.mah * 3.6 * self.volts


BATTERIES = {
    "cr2032": Battery(225.0, 3.0, 0.015, 10, pulse_ma=15.0),
    "2aa-alkaline": Battery(2500.0, 3.0, 0.03, 10),
    "2aa-lithium": Battery(3000.0, 3.0, 0.007, 15),
    "li-socl2": Battery(2600.0, 3.6, 0.01, 10),
}
DEFAULT_BATTERY = BATTERIES["2aa-alkaline"]._replace(self_discharge=0.0)  # if no cell is named


def life_of(run: Mapping[str, Any], battery: Battery) -> dict[str, Any]:
    """A summary's `life_days` and `life_limited_by`, from its `battery_days` and its energy."""
    if not run.get("battery_days"):
        return {"life_days": None, "life_limited_by": None}
    days = 1 / (1 / run["battery_days"] + battery.self_discharge / YEAR)
    if days >= battery.shelf_years * YEAR:
        return {"life_days": battery.shelf_years * YEAR, "life_limited_by": "cell"}
    return {"life_days": days, "life_limited_by": "board" if board_share(run) > 0.5 else "radio"}


def board_share(run: Mapping[str, Any]) -> float:
    """The share of a run's energy that no radio and no strategy can save."""
    uses = run.get("energy_by_use_j") or {}
    board: float = sum(uses.get(use, 0.0) for use in BOARD_USES)
    return board and board / sum(uses.values())
