"""A sweep's summary in words and rows, the same in the terminal and in the report."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from hushnet.wording import (
    UNKNOWN,
    SettingSummary,
    Summary,
    describe,
    mean_of,
    scaled,
    significant,
    written,
)


class Quantity(NamedTuple):
    name: str
    unit: str = ""

    def show(self, value: float | None) -> str:
        return scaled(value, self.unit) if self.unit else significant(value)


COSTS = {
    "communication_rate": Quantity("Rate"),
    "total_bytes": Quantity("Bytes", "B"),
    "energy_j": Quantity("Energy", "J"),
}
ERRORS = {
    "rmse": Quantity("RMSE"),
    "reconstruction_rmse": Quantity("Signal RMSE"),
    "cross_entropy": Quantity("Cross-entropy"),
}


def known_costs(summary: Summary) -> list[str]:
    return [cost for cost in COSTS if any(cost in e["pareto"] for e in summary["settings"])]


def front(summary: Summary, cost: str) -> list[SettingSummary]:
    """The settings on the Pareto front of `cost` and error, cheapest first."""
    entries = [entry for entry in summary["settings"] if cost in entry["pareto"]]
    return sorted(entries, key=lambda entry: entry["means"][cost]["mean"])


def verdict(summary: Summary) -> str:
    if not (costs := known_costs(summary)):
        return "No run has given a result."
    cost, error = costs[-1], summary["error"]
    best = front(summary, cost)
    cheapest, closest = (
        f"{describe(entry['values'])} ({COSTS[cost].show(mean_of(entry, cost))}, "
        f"{ERRORS[error].name} {significant(mean_of(entry, error))})"
        for entry in (best[0], best[-1])
    )
    name = COSTS[cost].name.lower()
    if best[0]["means"][cost]["mean"] == best[-1]["means"][cost]["mean"]:
        tied = f", tied with {len(best) - 1:,} more" * (len(best) > 1)
        return f"Lowest in both {name} and error: {cheapest}{tied}."
    return f"Lowest {name}: {cheapest}. Lowest error: {closest}."


def table(summary: Summary, limit: int) -> tuple[list[str], list[list[str]], str]:
    """Headings, at most `limit` rows, and a note. A row with no figures ends in the reason."""
    shown = {name: (COSTS | ERRORS)[name] for name in (*known_costs(summary), summary["error"])}
    entries, seeds = summary["settings"], len(summary["seeds"])
    note = (
        f"Means over {seeds:,} seeds, ± the half-width of a {summary['confidence']:.0%} interval."
        if seeds > 1
        else "One seed; add --seeds N for confidence intervals."
    )
    if any(mean_of(entry, "samples_missing") for entry in entries):
        note += " Rate is the share sent of all samples, counting the missing ones."
    if len(entries) > limit:
        best = [entry for entry in entries if entry["pareto"]]
        entries = best[:: len(best) // limit + 1]
        note += f" Shown: {len(entries):,} settings on a Pareto front; means.csv has them all."
    rows = []
    for entry in entries:
        row = [written(entry["values"][key]) for key in summary["varied"]]
        if entry["runs"]:
            row += [_with_margin(entry["means"].get(name), shown[name]) for name in shown]
            row.append(", ".join(COSTS[cost].name.lower() for cost in entry["pareto"]))
        elif entry["unsupported"]:
            row.append("unsupported")
        else:
            row.append("failed" if entry["failures"] else "not run yet")
        rows.append(row)
    headings = [*map(written, summary["varied"]), *(each.name for each in shown.values())]
    return [*headings, "Pareto front"], rows, note


def _with_margin(interval: Mapping[str, Any] | None, quantity: Quantity) -> str:
    if interval is None:
        return UNKNOWN
    mean, high = interval["mean"], interval["high"]
    if high is None or high == mean:
        return quantity.show(mean)
    if quantity.unit:
        return f"{quantity.show(mean)} ± {(high - mean) / mean:.1%}"
    return f"{quantity.show(mean)} ± {significant(high - mean, 2)}"
