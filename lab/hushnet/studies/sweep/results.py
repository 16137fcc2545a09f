"""From a sweep's runs to its summary and tables."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from hushnet.storage.names import MEANS_CSV, RUNS_CSV
from hushnet.storage.spreadsheets import to_csv
from hushnet.storage.summaries import FORMAT
from hushnet.studies.contests import hold_contest
from hushnet.studies.journal import Journal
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
from hushnet.studies.sweep import doubts, findings
from hushnet.studies.sweep.combinations import Sweep, run_name
from hushnet.warning_rules import add_warnings
from hushnet.wording import SettingSummary, Summary, error_key, mean_of


def outline_of(sweep: Sweep, scenario: str) -> dict[str, Any]:
    """The part of a summary that is known before any run."""
    changing = doubts.keys_that_change_samples(sweep)
    on_logs = (text for each in sweep.settings for text in each.experiment.warnings)
    warnings = [*on_logs, *doubts.doubts_on(sweep), *doubts.truth_follows_model(changing)]
    return {
        "format": FORMAT,
        "kind": "sweep",
        "id": sweep.id,
        "scenario": scenario,
        "estimation_only": sweep.estimation_only,
        "replayed": any(each.experiment.samples is not None for each in sweep.settings),
        "varied": sweep.varied,
        "samples_vary_with": changing,
        "seeds": sweep.seeds,
        "input_warnings": list(dict.fromkeys(warnings)),
        "settings": [{"values": s.values, "unsupported": s.unsupported} for s in sweep.settings],
    }


def summarise(outline: Summary, journal: Journal) -> tuple[dict[str, Any], CsvFiles]:
    """The summary and the tables of the runs so far. An earlier summary can be the `outline`."""
    seeds, places = outline["seeds"], range(len(outline["settings"]))
    settings = [_setting_summary(outline, index, journal) for index in places]
    runs = [
        {
            seed: measurements(result)
            for seed in seeds
            if (result := journal.results.get(run_name(index, seed)))
        }
        for index in places
    ]
    planned = len(seeds) * sum(not entry["unsupported"] for entry in settings)
    finished, failed = sum(map(len, runs)), sum(len(entry["failures"]) for entry in settings)
    summary = {
        **outline,
        "complete": finished == planned,
        "runs": {"planned": planned, "finished": finished, "failed": failed},
        "confidence": CONFIDENCE,
        "error": error_key([run for each in runs for run in each.values()]),
        "settings": settings,
    }
    add_statistics(summary, runs)
    add_warnings(summary, outline["input_warnings"])
    return summary, {
        RUNS_CSV: to_csv(list(_run_rows(summary, runs))),
        MEANS_CSV: to_csv(_mean_rows(summary)),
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
    for measure in () if summary["samples_vary_with"] else (*COSTS, error):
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


def _setting_summary(outline: Summary, index: int, journal: Journal) -> dict[str, Any]:
    names = {seed: run_name(index, seed) for seed in outline["seeds"]}
    return {
        "values": outline["settings"][index]["values"],
        "unsupported": outline["settings"][index]["unsupported"],
        "runs": sum(name in journal.results for name in names.values()),
        "failures": [
            {"seed": seed, "reason": journal.failures[name]}
            for seed, name in names.items()
            if name in journal.failures
        ],
    }


def _run_rows(summary: Summary, runs: Sequence[Runs]) -> Iterator[dict[str, Any]]:
    for entry, its_runs in zip(summary["settings"], runs, strict=True):
        failures = {each["seed"]: each["reason"] for each in entry["failures"]}
        for seed in summary["seeds"]:
            status, reason = "ok" if seed in its_runs else "pending", None
            if entry["unsupported"]:
                status, reason = "unsupported", entry["unsupported"]
            elif seed in failures:
                status, reason = "failed", failures[seed]
            row = {**entry["values"], "seed": seed, "status": status, "reason": reason}
            yield {**row, **its_runs.get(seed, {}), **entry["values"]}


def _mean_rows(summary: Summary) -> list[dict[str, Any]]:
    rows = [_mean_row(entry, summary["estimation_only"]) for entry in summary["settings"]]
    for row, entry in zip(rows, summary["settings"], strict=True):
        names = [name for name in entry["means"] if name not in entry["values"]]
        row |= statistics_columns(entry, names, ("median", "n"))
    return rows


def _mean_row(entry: SettingSummary, estimation_only: bool) -> dict[str, Any]:
    row = {**entry["values"], "runs": entry["runs"], "unsupported": entry["unsupported"]}
    for cost in list(COSTS)[: 1 if estimation_only else None]:
        row[f"pareto_{cost}"] = int(cost in entry["pareto"])
    for name, interval in entry["means"].items():
        if name not in row:
            row[name] = interval["mean"]
            row[f"{name}_low"], row[f"{name}_high"] = interval["low"], interval["high"]
    return row
