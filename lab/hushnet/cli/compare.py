"""`hushnet compare`."""

from typing import Annotated

import typer

from hushnet.cli.options import Json, Out, ScenarioArgument, Set, overrides_of
from hushnet.errors import RunError
from hushnet.studies.compare.matching import Match


def compare(
    scenario: ScenarioArgument,
    match: Annotated[
        Match,
        typer.Option(help="rmse and rate search each strategy's Δ for the scenario's own figure."),
    ] = Match.delta,
    seeds: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Run with N seeds; by default 1. A winner needs 3."),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Processes; by default one a core for long runs."),
    ] = None,
    settings: Set = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Run every link strategy on the same samples, and name a winner or a tie."""
    from hushnet.cli import terminal
    from hushnet.reports import write_report
    from hushnet.storage.summaries import to_json
    from hushnet.studies.compare import findings
    from hushnet.studies.compare.study import run_comparison
    from hushnet.warning_rules import notes_of

    result = run_comparison(
        scenario,
        overrides_of(settings),
        match=match,
        seeds=seeds,
        workers=workers,
        out=out,
        always_store=True,
        audience=terminal.Terminal(),
    )
    summary = result.raw_summary
    if as_json:
        print(to_json(summary))
    else:
        terminal.show_table(*findings.table(summary), grouped=True)
        if note := findings.table_note(summary):
            terminal.say(note)
        terminal.show_standings(findings.standings(summary), len(summary["entries"]))
        for line in (summary["verdict"], *notes_of(summary)):
            terminal.say(line)
        terminal.show_warnings(summary)
    assert result.folder
    terminal.note(f"Report: {write_report(result.folder)}")
    if failed := summary["runs"]["failed"]:
        raise RunError(
            f"{failed:,} of {summary['runs']['planned']:,} runs failed, and are left out of the "
            "figures; compare-runs.csv has the reasons"
        )
