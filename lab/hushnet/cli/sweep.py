"""`hushnet sweep`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from hushnet.cli import study
from hushnet.cli.options import Json, ScenarioArgument, Set

MAX_ROWS = 40


def sweep(
    scenario: ScenarioArgument,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B,C",
            help="Values, or ranges: 0:12:0.5 (step), 0:12/25 (count), 25:400:x2 (factor). "
            "Repeatable; every combination runs.",
        ),
    ] = None,
    seeds: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Run each setting with N seeds; by default 1."),
    ] = None,
    estimation_only: Annotated[
        bool,
        typer.Option("--estimation-only", help="Much faster: no protocol, bytes or energy."),
    ] = False,
    workers: study.Workers = None,
    scheduler: study.Scheduler = None,
    settings: Set = None,
    out: study.ResumedOut = None,
    as_json: Json = False,
) -> None:
    """Run a scenario at many settings, and find the best trade-offs. The same command resumes."""
    from hushnet.cli import terminal
    from hushnet.reports import write_report
    from hushnet.scenario.files import parse_settings
    from hushnet.studies.journal import open_journal
    from hushnet.studies.sweep import findings, results
    from hushnet.studies.sweep.combinations import make_sweep
    from hushnet.studies.sweep.values import parse_variations
    from hushnet.studies.workers import open_pool

    variations, fixed = parse_variations(vary or ()), parse_settings(settings or ())
    with terminal.stderr.status("Checking every setting"), redirect_stdout(sys.stderr):
        plan = make_sweep(scenario, variations, fixed, seeds, estimation_only=estimation_only)
    for line in dict.fromkeys(
        line
        for setting in plan.settings
        for line in (
            *setting.experiment.notes,
            *map("Warning: {}".format, setting.experiment.warnings),
        )
    ):
        terminal.note(line)
    folder = out or study.usual_folder(f"sweep-{Path(scenario).stem}", plan.id)
    jobs, files = plan.jobs(), results.file_names(plan)
    with (
        open_pool(workers, scheduler) as pool,
        open_journal(folder, "sweep", plan.id, files, terminal.note) as journal,
    ):
        ended = study.complete(journal, jobs, pool, None if scheduler else plan.warm_up)
        summary = results.store(folder, plan, journal, scenario)
    if not ended:
        raise study.stopped(folder)
    _show(summary, as_json)
    terminal.note(f"Report: {write_report(folder)}")
    for line in findings.failures(summary):
        terminal.note(line)
    if journal.failures:
        raise study.failed(journal, jobs)


def _show(summary: dict[str, Any], as_json: bool) -> None:
    from hushnet.cli import terminal
    from hushnet.storage.summaries import to_json
    from hushnet.studies.sweep import findings

    if as_json:
        print(to_json(summary))
        return
    headings, rows, note = findings.table(summary, MAX_ROWS)
    terminal.show_table(headings, [row + [""] * (len(headings) - len(row)) for row in rows])
    for line in (note, findings.verdict(summary), *findings.cautions(summary)):
        terminal.say(line)
