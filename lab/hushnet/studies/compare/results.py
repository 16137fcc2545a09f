"""A comparison's folder: scenario.toml, compare.csv and summary.json."""

import csv
import io
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from hushnet.runs.folder import scenario_files, write_scenario
from hushnet.scenario.experiment import Experiment
from hushnet.storage.atomic import write_atomically
from hushnet.storage.folders import prepare_folder
from hushnet.storage.summaries import FORMAT, write_summary
from hushnet.studies.compare import findings
from hushnet.studies.compare.matching import Match
from hushnet.studies.compare.runs import ContenderRun

TABLE = "compare.csv"
MEASURES = (
    *("communication_rate", "events", "forced_events", "uplink_bytes", "downlink_bytes"),
    *("radio_on_s", "energy_j", "battery_days", "duty_cycle", "samples_lost"),
    *("rmse", "cross_entropy", "reconstruction_rmse"),
)


def summarise(
    experiment: Experiment, entries: Sequence[ContenderRun], match: Match
) -> dict[str, Any]:
    stored = [asdict(entry) for entry in entries]
    return {
        "format": FORMAT,
        "kind": "compare",
        "match": match,
        "steps": experiment.steps,
        "cheapest": findings.cheapest(stored)["key"],
        "verdict": findings.verdict(stored, match),
        "remarks": findings.remarks(stored, match),
        "entries": stored,
    }


def prepare(folder: Path, experiment: Experiment) -> None:
    """Before the runs, so that a folder that will not do shows at once."""
    prepare_folder(folder, [TABLE, *scenario_files(experiment)])


def store(folder: Path, experiment: Experiment, summary: dict[str, Any]) -> None:
    write_summary(folder, summary)  # first, because it marks the other files as a result
    write_scenario(folder, experiment)
    text = io.StringIO()
    rows = csv.writer(text, lineterminator="\n")
    channels = range(experiment.model.channels)
    rows.writerow(["strategy", *(f"delta_{i}" for i in channels), *MEASURES, "reason"])
    for entry in summary["entries"]:
        delta, figures = entry["delta"], entry["summary"] or {}
        widths = delta if isinstance(delta, list) else [delta for _ in channels]
        rows.writerow([entry["key"], *widths, *map(figures.get, MEASURES), entry["reason"]])
    write_atomically(folder / TABLE, text.getvalue().encode())
