"""What a sweep and the paper's studies share: many runs that can be stopped and taken up again."""

from collections.abc import Callable
from pathlib import Path

from hushnet.errors import RunError
from hushnet.runs.audience import Audience
from hushnet.runs.preparation import PREPARING
from hushnet.studies.journal import Jobs, Journal
from hushnet.studies.workers import Pool


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a study. Its text says where the finished runs are."""

    def __init__(self, folder: Path | None) -> None:
        super().__init__(f"Finished runs are kept in {folder}" if folder else "No run was stored")


def resumable_folder(label: str, study: str) -> Path:
    """A folder named after the study's id, not the time, so that the same command finds it."""
    return Path("results", f"{label}-{study[:8]}")


def run_missing(
    journal: Journal, jobs: Jobs, pool: Pool, warm_up: Callable[[], None] | None, audience: Audience
) -> bool:
    """Run the jobs that the journal lacks. Returns False if Ctrl-C stopped that."""
    missing = len(journal.missing(jobs))
    if missing < len(jobs):
        audience.note(f"Resuming: {len(jobs) - missing:,} of {len(jobs):,} runs are already done.")
    try:
        if missing and warm_up:
            with audience.status(PREPARING):
                warm_up()
        with audience.progress("Runs", missing) as show:
            journal.complete(jobs, pool, show)
    except KeyboardInterrupt:
        return False
    return True


def runs_failed(failed: int, planned: int) -> RunError:
    return RunError(
        f"{failed:,} of {planned:,} runs failed. The others are kept, "
        "and the same command tries only the failed ones again"
    )
