"""`hushnet sweep`."""

import sys
from contextlib import redirect_stdout
from typing import Annotated, Any

import typer

from hushnet.cli.options import (
    Json,
    ResumedOut,
    ScenarioArgument,
    Scheduler,
    Set,
    Workers,
    overrides_of,
)

MAX_ROWS, MAX_STANDINGS = 40, 6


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
    workers: Workers = None,
    scheduler: Scheduler = None,
    settings: Set = None,
    out: ResumedOut = None,
    as_json: Json = False,
) -> None:
    """Run a scenario at many settings, and find the best trade-offs. The same command resumes."""
    from hushnet.cli import terminal
    from hushnet.reports import write_report
    from hushnet.studies.resuming import runs_failed
    from hushnet.studies.sweep.study import run_sweep
    from hushnet.studies.sweep.values import parse_variations
    from hushnet.warning_rules import failures

    audience = terminal.Terminal()
    # A user's model may print as it loads, and stdout is for the result alone.
    with terminal.resumable(), redirect_stdout(sys.stderr):
        result = run_sweep(
            scenario,
            parse_variations(vary or ()),
            overrides_of(settings),
            seeds=seeds,
            estimation_only=estimation_only,
            workers=workers,
            scheduler=scheduler,
            out=out,
            always_store=True,
            audience=audience,
        )
    summary = result.raw_summary
    for line in failures(summary):
        audience.warn(line)
    _show(summary, as_json)
    assert result.folder
    terminal.note(f"Report: {write_report(result.folder)}")
    if summary["runs"]["failed"]:
        raise runs_failed(summary["runs"]["failed"], summary["runs"]["planned"])


def _show(summary: dict[str, Any], as_json: bool) -> None:
    from hushnet.cli import terminal
    from hushnet.storage.summaries import to_json
    from hushnet.studies.sweep import findings

    if as_json:
        print(to_json(summary))
        return
    headings, rows, note = findings.table(summary, MAX_ROWS)
    terminal.show_table(headings, rows)
    terminal.say(note)
    terminal.show_standings(findings.standings(summary), MAX_STANDINGS)
    for line in (summary["verdict"], *findings.notes(summary)):
        terminal.say(line)
    terminal.show_warnings(summary)
