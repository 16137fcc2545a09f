"""What `sweep` and `paper` share: their options, and running many jobs resumably."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hushnet.errors import RunError

if TYPE_CHECKING:
    from hushnet.studies.journal import Jobs, Journal
    from hushnet.studies.workers import Pool

Workers = Annotated[
    int | None,
    typer.Option(min=1, max=256, metavar="N", help="Runs at a time; by default one on each core."),
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on this Dask cluster, as in tcp://127.0.0.1:8786."),
]
ResumedOut = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where results go; by default a folder in results/."),
]


def usual_folder(label: str, study: str) -> Path:
    """Named after the study, not the time, so that the same command finds it again."""
    return Path("results", f"{label}-{study[:8]}")


def complete(
    journal: "Journal", jobs: "Jobs", pool: "Pool", warm_up: Callable[[], None] | None
) -> bool:
    """Run what is missing, with a progress bar. False if it was interrupted."""
    from hushnet.cli import terminal

    missing = len(journal.missing(jobs))
    if missing < len(jobs):
        terminal.note(f"Resuming: {len(jobs) - missing:,} of {len(jobs):,} runs are already done.")
    try:
        if missing and warm_up:
            with terminal.stderr.status("Preparing the filter (its first use compiles it)"):
                warm_up()
        with terminal.progress("Runs", missing) as show:
            journal.complete(jobs, pool, show)
    except KeyboardInterrupt:
        return False
    return True


def stopped(folder: Path) -> typer.Exit:
    from hushnet.cli import terminal

    terminal.note(f"Stopped. Finished runs are kept in {folder}; the same command goes on.")
    return typer.Exit(130)


def failed(journal: "Journal", jobs: "Jobs") -> RunError:
    return RunError(
        f"{len(journal.failures):,} of {len(jobs):,} runs failed. The others are kept, "
        "and the same command tries only the failed ones again"
    )
