"""A comparison's tables: a row for each strategy, and a row for each strategy and seed."""

from collections.abc import Sequence
from typing import Any

from hushnet.storage.spreadsheets import to_csv
from hushnet.studies.measures import measurements, statistics_columns
from hushnet.studies.standings import CALIBRATION
from hushnet.wording import ContenderSummary

MEASURES = (
    *("communication_rate", "events", "forced_events", "uplink_bytes", "downlink_bytes"),
    *("radio_on_s", "energy_j", "battery_days", "duty_cycle", "samples_lost"),
    *("rmse", "cross_entropy", "reconstruction_rmse"),
)


def strategies_csv(
    entries: Sequence[ContenderSummary], channels: int, measures: Sequence[str] = MEASURES
) -> bytes:
    """Advice's entries have no statistics, so their rows end at the reason."""
    rows = []
    for entry in entries:
        figures = entry["summary"] or {}
        row = {"strategy": entry["key"], **_widths(entry, channels)}
        row |= {name: figures.get(name) for name in measures} | {"reason": entry["reason"]}
        if "means" in entry:
            row |= {name: figures.get(name) for name in CALIBRATION}
            row |= {"every": entry["every"], "runs": entry["runs"]}
            parts = ("low", "high", "median", "n")
            row |= statistics_columns(entry, (*measures, *CALIBRATION), parts)
            row |= {"wire": entry["wire"], "gives_up": entry["gives_up"]}
            row |= {"within_limits": int(entry["within_limits"])}
            row |= {"delay_max_s": figures.get("delay_max_s")}
            row |= statistics_columns({**entry, "differences": {}}, ("delay_max_s",), parts)
        rows.append(row)
    return to_csv(rows)


def runs_csv(entries: Sequence[ContenderSummary], channels: int) -> bytes:
    return to_csv(
        [
            {
                "strategy": run["key"],
                "seed": run["seed"],
                "status": "ok" if run["summary"] else "unsupported" if run["reason"] else "failed",
                "reason": run["reason"] or run.get("failure"),
                **_widths(run, channels),
                "every": run.get("every"),
                "target": run["target"],
                **measurements(run["summary"] or {}),
            }
            for entry in entries
            for run in entry["by_seed"]
        ]
    )


def _widths(entry: ContenderSummary, channels: int) -> dict[str, Any]:
    delta = entry["delta"]
    widths = delta if isinstance(delta, list) else [delta] * channels
    return {f"delta_{i}": width for i, width in enumerate(widths)}
