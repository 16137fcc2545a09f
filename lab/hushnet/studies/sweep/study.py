"""A whole sweep: check every setting, do the runs that are missing, and store the tables."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hushnet.runs.audience import NOBODY, Audience
from hushnet.runs.folder import write_scenario
from hushnet.runs.preparation import scenario_name
from hushnet.scenario.experiment import Experiment
from hushnet.scenario.files import Overrides, ScenarioLike
from hushnet.storage.atomic import write_atomically
from hushnet.storage.summaries import write_summary
from hushnet.studies.journal import Journal, open_journal
from hushnet.studies.resuming import Interrupted, resumable_folder, run_missing
from hushnet.studies.study_result import SweepResult
from hushnet.studies.sweep.combinations import make_sweep
from hushnet.studies.sweep.results import outline_of, summarise
from hushnet.studies.workers import open_pool
from hushnet.wording import Summary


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
        outline = outline_of(sweep, name := scenario_name(scenario))
    # Settings often share a log, so each note of its reader is passed on once.
    for note in dict.fromkeys(text for each in sweep.settings for text in each.experiment.notes):
        audience.note(note)
    for warning in outline["input_warnings"]:
        audience.warn(warning)
    first, jobs = sweep.runnable[0].experiment, sweep.jobs()
    folder = out or (
        resumable_folder(f"sweep-{Path(name).stem}", sweep.id) if always_store else None
    )
    with (
        open_pool(workers, scheduler, steps=sweep.effort) as pool,
        open_journal(
            folder, "sweep", sweep.id, audience.note, code=first.code, log=first.log
        ) as journal,
    ):
        if folder and journal.missing(jobs):  # so that a killed sweep's runs can be told apart
            _result(outline, journal, folder, first)
        ended = run_missing(journal, jobs, pool, None if scheduler else sweep.warm_up, audience)
        result = _result(outline, journal, folder, first)
    if not ended:
        raise Interrupted(folder)
    return result


def _result(
    outline: Summary, journal: Journal, folder: Path | None, first: Experiment
) -> SweepResult:
    """Of the runs so far. It is stored if there is a folder."""
    with journal.reading():
        summary, files = summarise(outline, journal)
    if folder:
        write_scenario(folder, first)
        for name, content in files.items():
            write_atomically(folder / name, content)
        write_summary(folder, summary)
    return SweepResult(summary, folder, files)
