"""From a sweep's runs to its summary and tables."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hushnet.storage.names import MEANS_CSV, RUNS_CSV
from hushnet.storage.spreadsheets import to_csv
from hushnet.storage.summaries import FORMAT
from hushnet.studies.contests import hold_contest
from hushnet.studies.journal import Figures, Journal
from hushnet.studies.measures import (
    Runs,
    by_seed,
    limits_of,
    means_over,
    measurements,
    statistics_columns,
)
from hushnet.studies.standings import COSTS
from hushnet.studies.statistics import CONFIDENCE
from hushnet.studies.study_result import CsvFiles
from hushnet.studies.sweep import findings
from hushnet.studies.sweep.combinations import Sweep, run_name
from hushnet.warning_rules import add_warnings
from hushnet.wording import SettingSummary, error_key, mean_of


def summarise(sweep: Sweep, journal: Journal, scenario: str) -> tuple[dict[str, Any], CsvFiles]:
    """The summary and the tables of the runs so far."""
    measured = {name: measurements(result) for name, result in journal.results.items()}
    places = range(len(sweep.settings))
    settings = [_setting_summary(sweep, index, journal) for index in places]
    planned, finished = len(sweep.runnable) * len(sweep.seeds), sum(e["runs"] for e in settings)
    summary = {
        "format": FORMAT,
        "kind": "sweep",
        "id": sweep.id,
        "complete": finished == planned,
        "scenario": scenario,
        "estimation_only": sweep.estimation_only,
        "replayed": any(each.experiment.samples is not None for each in sweep.settings),
        "varied": sweep.varied,
        "seeds": sweep.seeds,
        "runs": {"planned": planned, "finished": finished, "failed": len(journal.failures)},
        "confidence": CONFIDENCE,
        "error": error_key(list(measured.values())),
        "settings": settings,
    }
    runs = [
        {seed: measured[name] for seed in sweep.seeds if (name := run_name(i, seed)) in measured}
        for i in places
    ]
    add_statistics(summary, runs)
    add_warnings(summary, (text for each in sweep.settings for text in each.experiment.warnings))
    return summary, {
        RUNS_CSV: to_csv(list(_run_rows(sweep, measured, journal))),
        MEANS_CSV: to_csv(_mean_rows(settings, sweep)),
    }


def add_statistics(summary: dict[str, Any], runs: Sequence[Runs]) -> None:
    """Complete a summary with all that follows from each setting's `runs`."""
    settings, error = summary["settings"], summary["error"]
    for entry, its_runs in zip(settings, runs, strict=True):
        entry |= {"means": means_over(its_runs), "pareto": [], "differences": {}}
    for cost in COSTS:
        points = [(mean_of(entry, cost), mean_of(entry, error)) for entry in settings]
        for index in pareto_front(points):
            settings[index]["pareto"].append(cost)
    summary["contests"] = {}
    for measure in (*COSTS, error):
        values = {index: by_seed(its_runs, measure) for index, its_runs in enumerate(runs)}
        if contest := hold_contest(values, limits=limits_of(measure)):
            summary["contests"][measure] = contest.outcome()
            for index, difference in contest.differences.items():
                settings[index]["differences"][measure] = difference._asdict()
    summary["verdict"] = findings.verdict(summary)


def pareto_front(points: Sequence[tuple[float | None, float | None]]) -> list[int]:
    """The indices of the points that no other matches in both coordinates and beats in one."""
    known = sorted((x, y, i) for i, (x, y) in enumerate(points) if x is not None and y is not None)
    front, best = [], (math.inf, math.inf)
    for x, y, index in known:
        if y < best[1] or (x, y) == best:
            front.append(index)
            best = x, y
    return front


def _setting_summary(sweep: Sweep, index: int, journal: Journal) -> dict[str, Any]:
    names = {seed: run_name(index, seed) for seed in sweep.seeds}
    return {
        "values": sweep.settings[index].values,
        "unsupported": sweep.settings[index].unsupported,
        "runs": sum(name in journal.results for name in names.values()),
        "failures": [
            {"seed": seed, "reason": journal.failures[name]}
            for seed, name in names.items()
            if name in journal.failures
        ],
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


def _mean_rows(settings: Sequence[SettingSummary], sweep: Sweep) -> list[dict[str, Any]]:
    rows = [_mean_row(entry, sweep) for entry in settings]
    for row, entry in zip(rows, settings, strict=True):
        names = [name for name in entry["means"] if name not in entry["values"]]
        row |= statistics_columns(entry, names, ("median", "n"))
    return rows


def _mean_row(entry: SettingSummary, sweep: Sweep) -> dict[str, Any]:
    row = {**entry["values"], "runs": entry["runs"], "unsupported": entry["unsupported"]}
    for cost in list(COSTS)[: 1 if sweep.estimation_only else None]:
        row[f"pareto_{cost}"] = int(cost in entry["pareto"])
    for name, interval in entry["means"].items():
        if name not in row:
            row[name] = interval["mean"]
            row[f"{name}_low"], row[f"{name}_high"] = interval["low"], interval["high"]
    return row
