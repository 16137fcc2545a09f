"""The numbers of a run's summary, and their means and medians over seeds."""

import math
from collections.abc import Mapping, Sequence
from statistics import median
from typing import Any

from hushnet.studies.statistics import ANY, BySeed, Limits, mean_interval
from hushnet.wording import Summary

Measurements = Mapping[str, float | None]  # of one run
Runs = Mapping[int, Measurements]  # of one setting or contender, by seed

_LEADING = ("communication_rate", "rmse", "cross_entropy", "total_bytes", "energy_j")
_NOT_MEASURED = (
    "format",
    "complete",
    "delay_limit_s",
    "life_limited_by",
    "max_wait_s",
    "longest_hold_s",
)
_SHARES = ("communication_rate", "interval_coverage", "duty_cycle")
_YES_OR_NO = (
    "duty_cycle_broken",
    "uplink_time_broken",
    "downlinks_broken",
    "delay_exceeded",
    "clocks_disagree",
)
_COUNTS_OF_STEPS = (
    *("events", "forced_events", "samples_missing", "samples_lost", "samples_partial"),
    *("steps_adrift", "first_step_adrift"),
)


def measurements(result: Summary) -> dict[str, float | None]:
    """The plain numbers of a run's summary. A yes or no becomes 1 or 0."""
    numbers = {
        name: int(value) if isinstance(value, bool) else value
        for name, value in result.items()
        if isinstance(value, int | float | None) and name not in _NOT_MEASURED
    }
    if "uplink_bytes" in result:
        numbers["total_bytes"] = result["uplink_bytes"] + result["downlink_bytes"]
    return {name: numbers[name] for name in (*_LEADING, *numbers) if name in numbers}


def limits_of(name: str, steps: float = math.inf) -> Limits:
    """Only a cross-entropy can be negative."""
    if name.startswith("cross_entropy"):
        return ANY
    if name in _SHARES or name in _YES_OR_NO:
        return 0.0, 1.0
    return 0.0, steps if name in _COUNTS_OF_STEPS else math.inf


def by_seed(runs: Runs, name: str) -> BySeed:
    """One measure, from the runs that have a finite value for it."""
    values = ((seed, run.get(name)) for seed, run in runs.items())
    return {seed: value for seed, value in values if value is not None and math.isfinite(value)}


def means_over(runs: Runs) -> dict[str, dict[str, Any]]:
    """For each measure: `mean`, its interval's `low` and `high`, `median`, and the runs as `n`."""
    steps = float(max(by_seed(runs, "steps").values(), default=math.inf))
    if any("skew_s" in run for run in runs.values()):  # several sensors have a sample at each step
        steps = math.inf
    means = {}
    for name in dict.fromkeys(name for run in runs.values() for name in run):
        values = list(by_seed(runs, name).values())
        interval = mean_interval(values, limits=limits_of(name, steps))
        means[name] = {**interval._asdict(), "median": median(values) if values else None}
    return means


def statistics_columns(entry: Summary, names: Sequence[str], parts: Sequence[str]) -> Summary:
    """CSV cells for a setting or contender: `parts` of each named mean, and its differences."""
    cells = {f"{name}_{p}": entry["means"].get(name, {}).get(p) for name in names for p in parts}
    for name, difference in entry["differences"].items():
        for part, value in difference.items():
            suffix = "" if part == "estimate" else f"_{part}"
            cells[f"{name}_difference{suffix}"] = int(value) if isinstance(value, bool) else value
    return cells
