"""`hushnet paper`."""

from typing import Annotated

import typer

from hushnet.cli.options import Json, ResumedOut, Scheduler, Workers


def paper(
    quick: Annotated[
        bool,
        typer.Option("--quick", help="Fewer and shorter runs, too few to judge the claims by."),
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: ResumedOut = None,
    as_json: Json = False,
) -> None:
    """Repeat the paper's studies, redraw its figures, and check its claims. It resumes."""
    from hushnet.cli import terminal
    from hushnet.reports import write_report
    from hushnet.storage.summaries import to_json
    from hushnet.studies.paper.study import run_paper
    from hushnet.studies.paper.verdicts import tally

    with terminal.resumable():
        summary, folder = run_paper(
            quick=quick, workers=workers, scheduler=scheduler, out=out, audience=terminal.Terminal()
        )
    if as_json:
        print(to_json(summary))
    else:
        for claim in summary["claims"]:
            verdict = claim["verdict"].capitalize()
            terminal.say(f"{verdict}: {claim['claim']}\n  {claim['evidence']}")
        terminal.say(tally(summary["claims"]))
        terminal.show_warnings(summary)
    terminal.note(f"Report: {write_report(folder)}")
