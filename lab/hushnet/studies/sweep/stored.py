"""Stored sweeps that lack something: the latest runs, or what the first release did not keep."""

import csv
from contextlib import suppress
from pathlib import Path
from typing import Any

from hushnet.errors import InputError
from hushnet.storage.names import JOURNAL, RUNS_CSV, SCENARIO
from hushnet.studies.journal import Journal
from hushnet.studies.study_result import CsvFiles
from hushnet.studies.sweep.doubts import truth_follows_model
from hushnet.studies.sweep.results import add_statistics, summarise
from hushnet.studies.sweep.values import MAX_SETTINGS
from hushnet.warning_rules import add_warnings

BY_NUMBER = (
    "This sweep ended before it stored its settings, so they go by number, in the order of its "
    "command. Run that again to go on, and to get their values."
)


def caught_up(summary: dict[str, Any], folder: Path) -> tuple[dict[str, Any], CsvFiles] | None:
    """A running or killed sweep's summary and tables, if its journal is ahead of them."""
    if summary.get("complete") is not False:
        return None
    journal = Journal(None, "")
    with suppress(OSError):
        journal = Journal.read(folder, str(summary.get("id")))
    if "settings" not in summary:
        found, files = summarise(_numbered_outline(summary, journal, folder), journal)
        return found | {"complete": False}, files  # more runs may have been planned
    stored = summary["runs"]["finished"] + summary["runs"]["failed"]
    if len(journal.results) + len(journal.failures) <= stored:
        return None
    return summarise(_released_outline(summary, folder) | summary, journal)


def complete_released(summary: dict[str, Any], folder: Path) -> None:
    """Add the statistics. Its runs.csv has a row for each setting and seed in turn."""
    with (folder / RUNS_CSV).open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    seeds, runs = summary["seeds"], []
    for index, entry in enumerate(summary["settings"]):
        its_rows = zip(seeds, rows[index * len(seeds) : (index + 1) * len(seeds)], strict=True)
        runs.append(
            {
                seed: {name: float(row[name] or "nan") for name in entry["means"]}
                for seed, row in its_rows
                if row["status"] == "ok"
            }
        )
    summary |= _released_outline(summary, folder)
    add_statistics(summary, runs)
    add_warnings(summary, summary["input_warnings"])


def _released_outline(summary: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The first release had no [truth], so there any key of the model changed the samples."""
    replayed = False
    with suppress(OSError):
        replayed = "[source]" in (folder / SCENARIO).read_text(encoding="utf-8").splitlines()
    origin = "source" if replayed else "model"
    changing = [key for key in summary["varied"] if key.partition(".")[0] == origin]
    warnings = [*summary.get("warnings", ()), *truth_follows_model(changing)]
    return {"replayed": replayed, "samples_vary_with": changing, "input_warnings": warnings}


def _numbered_outline(summary: dict[str, Any], journal: Journal, folder: Path) -> dict[str, Any]:
    """The first release stored nothing but the journal until a sweep ended."""
    if not journal.results:
        raise InputError(
            f"{folder / JOURNAL} has no finished run yet; run the sweep's command again to go on"
        )
    places = [tuple(map(int, name.split("/"))) for name in (*journal.results, *journal.failures)]
    numbers = range(min(max(setting for setting, _ in places) + 1, MAX_SETTINGS))
    return summary | {
        "scenario": folder.resolve().name,
        "estimation_only": not any("energy_j" in run for run in journal.results.values()),
        "replayed": not any("rmse" in run for run in journal.results.values()),
        "varied": ["setting"],
        "samples_vary_with": [],
        "seeds": sorted({seed for _, seed in places}),
        "input_warnings": [BY_NUMBER],
        "settings": [{"values": {"setting": n + 1}, "unsupported": None} for n in numbers],
    }
