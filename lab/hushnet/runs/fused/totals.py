"""The figures of several sensors, as those of their network."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from hushnet.wording import Summary

# The network has the sum of these. Of any other figure it has its worst sensor's.
_ADDED = (
    *("events", "forced_events", "bounds_sent", "retries", "wake_ups", "late_reports"),
    *("samples_missing", "missing_stretches", "samples_lost", "samples_late", "samples_partial"),
    *("values_dropped", "uplink_bytes", "downlink_bytes", "radio_on_s", "energy_j"),
)
_ADDED_BY_KEY = ("uplink", "downlink", "time_by_state_s", "energy_by_use_j")
_RULES: dict[str, Callable[[Sequence[Any]], Any]] = {
    **dict.fromkeys(_ADDED, sum),
    **dict.fromkeys(
        _ADDED_BY_KEY, lambda tables: {k: sum(t[k] for t in tables) for k in tables[0]}
    ),
    **dict.fromkeys(("battery_days", "life_days"), min),
    "reconstruction_rmse": lambda errors: math.hypot(*errors),  # as one sensor's channels add up
    "budgets": lambda lists: [max(e, key=lambda b: b["used"]) for e in zip(*lists, strict=False)],
}


def network_of(sensors: Mapping[str, Summary]) -> dict[str, Any]:
    """A figure that is unknown for one sensor is unknown for the network."""
    first, *others = summaries = list(sensors.values())
    network: dict[str, Any] = {}
    for name in (name for name in first if all(name in each for each in others)):
        values = [each[name] for each in summaries]
        if None in values:
            network[name] = None
        elif name in _RULES or isinstance(values[0], int | float):
            network[name] = _RULES.get(name, max)(values)
    if network["life_days"]:
        shortest = min(summaries, key=lambda each: each["life_days"])
        network["life_limited_by"] = shortest["life_limited_by"]
    if contradictions := sum(each.get("contradictions", 0) for each in summaries):
        network["contradictions"] = contradictions
    rate = network["events"] / max(sum(each["steps"] for each in summaries), 1)
    return network | {"communication_rate": rate, "sensors": dict(sensors)}
