"""The first release's sweeps, completed in memory with the statistics that they did not store."""

import csv
from pathlib import Path
from typing import Any

from hushnet.storage.names import RUNS_CSV
from hushnet.studies.sweep.results import add_statistics


def complete_released(summary: dict[str, Any], folder: Path, *, replayed: bool) -> None:
    """Its runs.csv has every figure, with a row for each setting and seed in turn."""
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
    summary["replayed"] = replayed
    add_statistics(summary, runs)
