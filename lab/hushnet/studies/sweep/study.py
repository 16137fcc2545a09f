"""A whole sweep: check every setting, do the runs that are missing, and store the tables."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hushnet.runs.audience import NOBODY, Audience
from hushnet.runs.folder import write_scenario
from hushnet.runs.preparation import scenario_name
from hushnet.scenario.files import Overrides, ScenarioLike
from hushnet.storage.atomic import write_atomically
from hushnet.storage.summaries import write_summary
from hushnet.studies.journal import open_journal
from hushnet.studies.resuming import Interrupted, resumable_folder, run_missing
from hushnet.studies.study_result import SweepResult
from hushnet.studies.sweep.combinations import Sweep, make_sweep
from hushnet.studies.sweep.results import summarise
from hushnet.studies.workers import open_pool


def run_sweep(
    scenario: ScenarioLike,
    variations: Mapping[str, Sequence[Any]],
    overrides: Overrides,
    *,
    seeds: int | None,
    estimation_only: bool,
    workers: int | None,
    scheduler: str | None,
    out: Path | None,
    always_store: bool = False,
    audience: Audience = NOBODY,
) -> SweepResult:
    """With no `out` nothing is written, unless `always_store` asks for a folder in results/.

    Failed runs are listed in the result. Ctrl-C raises `Interrupted`, after the tables are stored.
    """
    with audience.status("Checking every setting"):
        sweep = make_sweep(scenario, variations, overrides, seeds, estimation_only=estimation_only)
    _pass_on_notes(sweep, audience)
    name, first = scenario_name(scenario), sweep.runnable[0].experiment
    folder = out or (
        resumable_folder(f"sweep-{Path(name).stem}", sweep.id) if always_store else None
    )
    with (
        open_pool(workers, scheduler) as pool,
        open_journal(folder, "sweep", sweep.id, audience.note, code=first.code) as journal,
    ):
        warm_up = None if scheduler else sweep.warm_up
        ended = run_missing(journal, sweep.jobs(), pool, warm_up, audience)
        with journal.reading():
            summary, files = summarise(sweep, journal, name)
        if folder:
            write_scenario(folder, first)
            for file_name, content in files.items():
                write_atomically(folder / file_name, content)
            write_summary(folder, summary)
    if not ended:
        raise Interrupted(folder)
    return SweepResult(summary, folder, files)


def _pass_on_notes(sweep: Sweep, audience: Audience) -> None:
    """Settings often share a log, so each note or warning of its reader is passed on once."""
    told: set[str] = set()
    for setting in sweep.settings:
        experiment = setting.experiment
        for lines, tell in (
            (experiment.notes, audience.note),
            (experiment.warnings, audience.warn),
        ):
            for line in lines:
                if line not in told:
                    told.add(line)
                    tell(line)
