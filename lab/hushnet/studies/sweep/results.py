"""From a sweep's runs to its summary and tables."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hushnet.storage.names import MEANS_CSV, RUNS_CSV
from hushnet.storage.spreadsheets import to_csv
from hushnet.storage.summaries import FORMAT
from hushnet.studies.journal import Figures, Journal
from hushnet.studies.statistics import CONFIDENCE, mean_interval
from hushnet.studies.study_result import CsvFiles
from hushnet.studies.sweep.combinations import Sweep, run_name
from hushnet.studies.sweep.findings import COSTS
from hushnet.warning_rules import add_warnings
from hushnet.wording import SettingSummary, error_key, mean_of

_LEADING = ("communication_rate", "rmse", "cross_entropy", "total_bytes", "energy_j")
_NOT_MEASURED = ("format", "complete")


def summarise(sweep: Sweep, journal: Journal, scenario: str) -> tuple[dict[str, Any], CsvFiles]:
    """The summary and the tables of the runs so far."""
    measured = {name: _measurements(result) for name, result in journal.results.items()}
    error = error_key(list(measured.values()))
    settings = [
        _setting_summary(sweep, index, measured, journal) for index in range(len(sweep.settings))
    ]
    for cost in COSTS:
        points = [(mean_of(entry, cost), mean_of(entry, error)) for entry in settings]
        for index in pareto_front(points):
            settings[index]["pareto"].append(cost)
    planned, finished = len(sweep.runnable) * len(sweep.seeds), sum(e["runs"] for e in settings)
    summary = {
        "format": FORMAT,
        "kind": "sweep",
        "id": sweep.id,
        "complete": finished == planned,
        "scenario": scenario,
        "estimation_only": sweep.estimation_only,
        "varied": sweep.varied,
        "seeds": sweep.seeds,
        "runs": {"planned": planned, "finished": finished, "failed": len(journal.failures)},
        "confidence": CONFIDENCE,
        "error": error,
        "settings": settings,
    }
    add_warnings(summary, (text for each in sweep.settings for text in each.experiment.warnings))
    return summary, {
        RUNS_CSV: to_csv(list(_run_rows(sweep, measured, journal))),
        MEANS_CSV: to_csv([_mean_row(entry, sweep) for entry in settings]),
    }


def pareto_front(points: Sequence[tuple[float | None, float | None]]) -> list[int]:
    """The indices of the points that no other matches in both coordinates and beats in one."""
    known = sorted((x, y, i) for i, (x, y) in enumerate(points) if x is not None and y is not None)
    front, best = [], (math.inf, math.inf)
    for x, y, index in known:
        if y < best[1] or (x, y) == best:
            front.append(index)
            best = x, y
    return front


def _measurements(result: Figures) -> dict[str, float | None]:
    """The plain numbers of a run's summary. A yes or no becomes 1 or 0."""
    numbers = {
        name: int(value) if isinstance(value, bool) else value
        for name, value in result.items()
        if isinstance(value, int | float | None) and name not in _NOT_MEASURED
    }
    if "uplink_bytes" in result:
        numbers["total_bytes"] = result["uplink_bytes"] + result["downlink_bytes"]
    return {name: numbers[name] for name in (*_LEADING, *numbers) if name in numbers}


def _setting_summary(
    sweep: Sweep, index: int, measured: Mapping[str, Figures], journal: Journal
) -> dict[str, Any]:
    names = {seed: run_name(index, seed) for seed in sweep.seeds}
    runs = [measured[name] for name in names.values() if name in measured]
    return {
        "values": sweep.settings[index].values,
        "unsupported": sweep.settings[index].unsupported,
        "runs": len(runs),
        "failures": [
            {"seed": seed, "reason": journal.failures[name]}
            for seed, name in names.items()
            if name in journal.failures
        ],
        "means": {
            name: mean_interval(run.get(name) for run in runs)._asdict()
            for name in dict.fromkeys(name for run in runs for name in run)
        },
        "pareto": [],
    }


def _run_rows(
    sweep: Sweep, measured: Mapping[str, Figures], journal: Journal
) -> Iterator[dict[str, Any]]:
    for index, setting in enumerate(sweep.settings):
        for seed in sweep.seeds:
            name = run_name(index, seed)
            status, reason = "ok" if name in measured else "pending", None
            if setting.unsupported:
                status, reason = "unsupported", setting.unsupported
            elif name in journal.failures:
                status, reason = "failed", journal.failures[name]
            row = {**setting.values, "seed": seed, "status": status, "reason": reason}
            yield row | measured.get(name, {}) | setting.values


def _mean_row(entry: SettingSummary, sweep: Sweep) -> dict[str, Any]:
    row = {**entry["values"], "runs": entry["runs"], "unsupported": entry["unsupported"]}
    for cost in list(COSTS)[: 1 if sweep.estimation_only else None]:
        row[f"pareto_{cost}"] = int(cost in entry["pareto"])
    for name, interval in entry["means"].items():
        if name not in row:
            row[name] = interval["mean"]
            row[f"{name}_low"], row[f"{name}_high"] = interval["low"], interval["high"]
    return row
