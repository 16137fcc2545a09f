"""A whole comparison: check the scenario, run every contender, and store the result."""

import itertools
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from hushnet.runs.audience import NOBODY, Audience
from hushnet.runs.folder import write_scenario
from hushnet.runs.preparation import dated_folder, prepare_experiment
from hushnet.scenario.experiment import Experiment
from hushnet.scenario.files import Overrides, ScenarioLike
from hushnet.scenario.link import Unsupported
from hushnet.storage.atomic import write_atomically
from hushnet.storage.folders import taking_folder
from hushnet.storage.names import COMPARISON_CSV
from hushnet.storage.summaries import FORMAT, write_summary
from hushnet.studies.compare import findings
from hushnet.studies.compare.matching import Match
from hushnet.studies.compare.runs import ContenderRun, check, contenders_for, run_contenders
from hushnet.studies.compare.strategies_csv import strategies_csv
from hushnet.studies.study_result import Comparison
from hushnet.studies.workers import usable_cores
from hushnet.warning_rules import add_warnings

LONG_RUN = 5000  # steps; below this, starting a worker takes longer than its share of the runs


def run_comparison(
    scenario: ScenarioLike,
    overrides: Overrides,
    *,
    match: Match,
    workers: int | None,
    out: Path | None,
    always_store: bool = False,
    audience: Audience = NOBODY,
) -> Comparison:
    """With no `out` nothing is written, unless `always_store` asks for a folder in results/."""
    experiment = _load(scenario, overrides, match, audience)
    check(experiment, match)
    folder = out or (dated_folder(scenario, "compare") if always_store else None)
    workers = workers or (usable_cores() if experiment.steps >= LONG_RUN else 1)
    done = itertools.count(1)
    with taking_folder(folder, "compare", audience.note, code=experiment.code):
        with audience.progress("Strategies", len(contenders_for(experiment))) as show:
            runs = run_contenders(
                experiment, match=match, workers=workers, on_done=lambda _: show(next(done))
            )
        summary = _summarise(experiment, runs, match)
        table = strategies_csv(summary["entries"], experiment.model.channels)
        if folder:
            write_summary(folder, summary)  # first, because it marks the other files as a result
            write_scenario(folder, experiment)
            write_atomically(folder / COMPARISON_CSV, table)
    return Comparison(summary, folder, {COMPARISON_CSV: table})


def _load(
    scenario: ScenarioLike, overrides: Overrides, match: Match, audience: Audience
) -> Experiment:
    try:
        return prepare_experiment(scenario, overrides, audience)
    except Unsupported:
        if match is Match.rmse:
            raise
        # The radio cannot carry the scenario's own strategy. The others can still be compared,
        # and the table gives the reason in that strategy's row.
        overrides = {**overrides, "trigger.rule": "send-on-delta"}
        return prepare_experiment(scenario, overrides, audience)


def _summarise(
    experiment: Experiment, runs: Sequence[ContenderRun], match: Match
) -> dict[str, Any]:
    entries = [asdict(run) for run in runs]
    summary: dict[str, Any] = {
        "format": FORMAT,
        "kind": "compare",
        "match": match.value,
        "steps": experiment.steps,
        "cheapest": findings.cheapest(entries)["key"],
        "verdict": findings.verdict(entries, match),
        "remarks": findings.notes(entries, match),
        "entries": entries,
    }
    add_warnings(summary)
    summary["remarks"] += summary["warnings"]  # older readers look for warnings there
    return summary
