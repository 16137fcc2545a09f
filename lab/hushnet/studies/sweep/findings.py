"""A sweep's summary in words and rows, the same in the terminal and in the report."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from hushnet.wording import UNKNOWN, Summary, scaled, significant

SettingSummary = Mapping[str, Any]  # one of a summary's `settings`

MAX_NAMED = 5  # settings or failures in one remark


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
_TROUBLES = {
    "duty_cycle_broken": "The radio's duty cycle is broken",
    "samples_lost": "Samples were lost",
}


def mean_of(entry: SettingSummary, name: str) -> float | None:
    mean: float | None = entry["means"].get(name, {}).get("mean")
    return mean


def written(value: object) -> str:
    """A key's value, on one line and with no control characters."""
    if isinstance(value, str) and value.isprintable():
        return value
    return f"{value:.6g}" if isinstance(value, float) else json.dumps(value, default=str)


def describe(values: Mapping[str, Any]) -> str:
    pairs = (f"{written(name)} = {written(value)}" for name, value in values.items())
    return ", ".join(pairs) or "the scenario's own setting"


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


def failures(summary: Summary) -> list[str]:
    lines = [
        f"Failed: {describe({**entry['values'], 'seed': failure['seed']})}: "
        + written(" ".join(failure["reason"].split()))
        for entry in summary["settings"]
        for failure in entry["failures"]
    ]
    if len(lines) > MAX_NAMED:
        lines[MAX_NAMED:] = [f"runs.csv lists {len(lines) - MAX_NAMED:,} more failures."]
    return lines


def cautions(summary: Summary) -> list[str]:
    """What a reader should know before trusting the figures."""
    entries, lines = summary["settings"], []
    for reason in list(dict.fromkeys(filter(None, (e["unsupported"] for e in entries))))[
        :MAX_NAMED
    ]:
        ruled_out = [entry for entry in entries if entry["unsupported"] == reason]
        lines.append(f"Unsupported ({_listed(ruled_out)}): {reason}.")
    for name, trouble in _TROUBLES.items():
        if affected := [entry for entry in entries if mean_of(entry, name)]:
            lines.append(f"{trouble} with {_listed(affected)}.")
    lengths = {mean_of(entry, "steps") for entry in entries if entry["runs"]}
    if len(lengths) > 1 and not summary["estimation_only"]:
        lines.append("The runs differ in length, and bytes and energy are totals over a run.")
    return lines


def _listed(entries: Sequence[SettingSummary]) -> str:
    """Names one setting by its values, and several by the values that they share."""
    first = entries[0]["values"]
    if len(entries) == 1:
        return describe(first)
    common = {
        key: first[key] for key in first if all(e["values"][key] == first[key] for e in entries)
    }
    count = f"{len(entries):,} settings"
    return f"{count} of {describe(common)}" if common else f"{count}, such as {describe(first)}"


def _with_margin(interval: Mapping[str, Any] | None, quantity: Quantity) -> str:
    if interval is None:
        return UNKNOWN
    mean, high = interval["mean"], interval["high"]
    if high is None or high == mean:
        return quantity.show(mean)
    if quantity.unit:
        return f"{quantity.show(mean)} ± {(high - mean) / mean:.1%}"
    return f"{quantity.show(mean)} ± {significant(high - mean, 2)}"
