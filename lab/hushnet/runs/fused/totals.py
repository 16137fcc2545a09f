"""The figures of several sensors, as those of their network."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from hushnet.wording import Summary

# The network has the sum of these. Of any other figure it has its worst sensor's.
_ADDED = frozenset(
    {
        *("events", "forced_events", "bounds_sent", "retries", "wake_ups", "late_reports"),
        *("samples_missing", "missing_stretches", "samples_lost", "samples_late"),
        *("samples_partial", "values_dropped", "uplink_bytes", "downlink_bytes"),
        *("uplink", "downlink", "radio_on_s", "time_by_state_s", "energy_j", "energy_by_use_j"),
    }
)
_WORST: dict[str, Callable[[list[Any]], Any]] = {
    "battery_days": min,
    "complete": all,
    "reconstruction_rmse": lambda v: math.hypot(*v),
}


def network_of(sensors: Mapping[str, Summary]) -> dict[str, Any]:
    """A figure that is unknown for one sensor is unknown for the network."""
    first, *others = summaries = list(sensors.values())
    network: dict[str, Any] = {}
    for name in (name for name in first if all(name in each for each in others)):
        values = [each[name] for each in summaries]
        if None in values:
            network[name] = None
        elif name in _ADDED:
            network[name] = _added(values)
        elif isinstance(values[0], int | float):
            network[name] = _WORST.get(name, max)(values)
    samples = network["steps"] * len(summaries)
    rate = network["events"] / samples if samples else 0.0
    return network | {"communication_rate": rate, "sensors": dict(sensors)}


def _added(values: Sequence[Any]) -> Any:
    if isinstance(values[0], Mapping):
        return {name: sum(each[name] for each in values) for name in values[0]}
    return sum(values)
