"""From the studies' runs to the numbers behind each figure."""

from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import Any

from hushnet.storage.names import FIRST_STUDY
from hushnet.storage.spreadsheets import write_table
from hushnet.storage.summaries import FORMAT, write_summary
from hushnet.studies.journal import Journal
from hushnet.studies.paper.design import Design
from hushnet.studies.paper.first_claims import judge_first_study
from hushnet.studies.paper.second_claims import judge_second_study
from hushnet.studies.paper.second_study import Results, first_trigger_entry, horizons_entry
from hushnet.studies.paper.terms import (
    BOX_TIMES,
    FILTERS,
    LIKELIHOODS,
    PARTICLES,
    PARTICLES_DELTA,
    SCORES,
    TRIGGER_STEPS,
)
from hushnet.studies.statistics import mean_interval
from hushnet.warning_rules import add_warnings

_RUN_COLUMNS = ("part", "delta", "filter", "likelihood", "particles", "seed")


def store(folder: Path, design: Design, journal: Journal) -> dict[str, Any]:
    """Write the first study's table and the summary, and return the summary."""
    results = {run: journal.results[run.name] for run in design.runs()}
    rows = [
        {name: getattr(run, name) for name in _RUN_COLUMNS}
        | {name: result[name] for name in ("communication_rate", "rmse", *SCORES)}
        for run, result in results.items()
        if "rmse" in result
    ]
    seconds: dict[str, float] = {}
    for run in results:
        seconds[run.part] = seconds.get(run.part, 0.0) + journal.cpu_seconds[run.name]
    first_trigger = [
        first_trigger_entry(results, *setting)
        for setting in product(TRIGGER_STEPS, FILTERS, PARTICLES)
    ]
    horizons = [horizons_entry(results, *setting) for setting in product(TRIGGER_STEPS, BOX_TIMES)]
    claims = [*judge_first_study(rows), *judge_second_study(first_trigger, horizons)]
    summary = {
        "format": FORMAT,
        "kind": "paper",
        "id": design.id,
        "complete": True,
        "design": asdict(design),
        "cpu_s": seconds,
        "claims": [claim._asdict() for claim in claims],
        "against_particles": _against_particles(results),
        "first_trigger": first_trigger,
        "horizons": horizons,
    }
    add_warnings(summary)
    write_table(folder / FIRST_STUDY, rows)
    write_summary(folder, summary)
    return summary


def _against_particles(results: Results) -> list[dict[str, Any]]:
    settings = [("exact", "analytic", None), *product(FILTERS, LIKELIHOODS, PARTICLES)]
    entries = []
    for kind, likelihood, particles in settings:
        runs = [
            result
            for run, result in results.items()
            if run.part in ("particles", "exact")
            and (run.delta, run.filter) == (PARTICLES_DELTA, kind)
            and (run.likelihood, run.particles) == (likelihood, particles)
        ]
        means = {
            name: mean_interval(run[name] for run in runs)._asdict()
            for name in ("communication_rate", *SCORES)
        }
        entries.append({"filter": kind, "likelihood": likelihood, "particles": particles, **means})
    return entries
