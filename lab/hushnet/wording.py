"""How a summary's figures are written, the same in the terminal and in reports."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from hushnet_observer.strategies.registry import STRATEGIES

Summary = Mapping[str, Any]
ContenderSummary = Mapping[str, Any]  # one of the `entries` of a comparison or of advice
SettingSummary = Mapping[str, Any]  # one of the `settings` of a sweep
UNKNOWN = "–"


def strategy_label(name: str) -> str:
    """A stored run may name a strategy that this installation lacks."""
    return STRATEGIES[name].label if name in STRATEGIES else name


def significant(value: float | None, digits: int = 3) -> str:
    if value is None:
        return UNKNOWN
    if 10 ** (digits - 1) - 0.05 <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value:#.{digits}g}" if value else "0"


def scaled(value: float | None, unit: str) -> str:
    """With an SI prefix: 17.2 kB, 340 mJ."""
    if value is None:
        return UNKNOWN
    if unit == "B" and value < 1000:
        return f"{value:.0f} B"
    prefixes = [(1e9, "G"), (1e6, "M"), (1e3, "k")] * (unit != "s")
    for size, prefix in (*prefixes, (1.0, ""), (1e-3, "m"), (1e-6, "µ")):
        if abs(value) >= 0.9995 * size:
            return f"{significant(value / size)} {prefix}{unit}"
    return f"{significant(value)} {unit}"


def lifetime(days: float | None) -> str:
    if days is None:
        return UNKNOWN
    return f"{significant(days)} days" if days < 730 else f"{significant(days / 365.25)} years"


def error_key(summaries: list[Summary]) -> str:
    """The state's RMSE where the truth is known, or else that of the reconstructed signal."""
    return "rmse" if any("rmse" in each for each in summaries) else "reconstruction_rmse"


def cost_table(summaries: Mapping[str, Summary]) -> tuple[list[str], list[list[str]]]:
    """Headings, and one row for each labelled summary."""
    error = error_key(list(summaries.values()))
    headings = ["", "Rate", "Uplink", "Downlink", "Radio on", "Energy", "Battery"]
    return [*headings, "RMSE" if error == "rmse" else "Signal RMSE"], [
        [
            label,
            f"{summary['communication_rate']:.3f}",
            scaled(summary.get("uplink_bytes"), "B"),
            scaled(summary.get("downlink_bytes"), "B"),
            scaled(summary["radio_on_s"], "s"),
            scaled(summary["energy_j"], "J"),
            lifetime(summary["battery_days"]),
            significant(summary.get(error)),
        ]
        for label, summary in summaries.items()
    ]


def beside_baseline(run: Summary, baseline: Summary | None) -> dict[str, Summary]:
    """A run by its label, and then sending everything if that is something else."""
    both = {strategy_label(run["strategy"]): run}
    if baseline and run["strategy"] != "always":
        both[strategy_label("always") + " (est.)" * bool(baseline.get("estimated"))] = baseline
    return both


def verdict(run: Summary, baseline: Summary) -> str:
    """One sentence on a run against sending everything, whichever way it comes out."""
    samples = f"{run['steps']:,} sample{'s' * (run['steps'] != 1)}"
    sent = f"The sensor sent {run['communication_rate']:.1%} of its {samples}"
    if not run["energy_j"] or not baseline["energy_j"]:
        return f"{sent}."
    ratio = run["energy_j"] / baseline["energy_j"]
    # An estimate pays for no retries, so it must not be called cheaper than a run that did.
    unfair = baseline.get("estimated") and run.get("retries")
    everything = "sending every one over a perfect link" if unfair else "sending every one"
    if lost := baseline.get("samples_lost"):
        everything = f"trying to send every one, which loses {lost:,} on this link"
    if abs(ratio - 1) < 0.005:
        return f"{sent}, for the same energy as {everything}."
    if ratio < 1:
        return f"{sent} and used {1 - ratio:.0%} less energy than {everything}."
    return f"{sent} but used {ratio - 1:.0%} more energy than {everything}."


def ran(entries: Sequence[ContenderSummary]) -> list[ContenderSummary]:
    return [entry for entry in entries if entry["summary"]]


def error_of(entry: ContenderSummary) -> float | None:
    error: float | None = entry["summary"].get(error_key([entry["summary"]]))
    return error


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
