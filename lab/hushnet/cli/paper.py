"""`hushnet paper`."""

from typing import Annotated

import typer

from hushnet.cli import study
from hushnet.cli.options import Json


def paper(
    quick: Annotated[
        bool,
        typer.Option("--quick", help="Fewer and shorter runs: under a minute, not half an hour."),
    ] = False,
    workers: study.Workers = None,
    scheduler: study.Scheduler = None,
    out: study.ResumedOut = None,
    as_json: Json = False,
) -> None:
    """Repeat the paper's studies, redraw its figures, and check its claims. It resumes."""
    from hushnet.cli import terminal
    from hushnet.reports import write_report
    from hushnet.storage.summaries import to_json
    from hushnet.studies.journal import open_journal
    from hushnet.studies.paper import design, results
    from hushnet.studies.paper.terms import FIRST_STUDY
    from hushnet.studies.sweep.jobs import warm_up_estimation
    from hushnet.studies.workers import open_pool

    chosen = design.QUICK if quick else design.FULL
    folder = out or study.usual_folder("paper-quick" if quick else "paper", chosen.id)
    jobs = chosen.jobs()
    with (
        open_pool(workers, scheduler) as pool,
        open_journal(folder, "paper", chosen.id, [FIRST_STUDY], terminal.note) as journal,
    ):
        if not study.complete(journal, jobs, pool, None if scheduler else warm_up_estimation):
            raise study.stopped(folder)
        if journal.failures:
            name, reason = next(iter(journal.failures.items()))
            terminal.note(f"Failed: {name}: {reason}")
            raise study.failed(journal, jobs)
        summary = results.store(folder, chosen, journal)
    if as_json:
        print(to_json(summary))
    else:
        for claim in summary["claims"]:
            verdict = claim["verdict"].capitalize()
            terminal.say(f"{verdict}: {claim['claim']}\n  {claim['evidence']}")
    terminal.note(f"Report: {write_report(folder)}")
