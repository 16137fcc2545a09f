"""The paper's studies as a whole: do the runs that are missing, judge the claims, and store."""

from pathlib import Path

from hushnet.runs.audience import NOBODY, Audience
from hushnet.studies.journal import open_journal
from hushnet.studies.paper import design, results
from hushnet.studies.resuming import Interrupted, resumable_folder, run_missing, runs_failed
from hushnet.studies.sweep.jobs import warm_up_estimation
from hushnet.studies.workers import open_pool
from hushnet.wording import Summary


def run_paper(
    *,
    quick: bool,
    workers: int | None,
    scheduler: str | None,
    out: Path | None,
    audience: Audience = NOBODY,
) -> tuple[Summary, Path]:
    """Returns the summary and its folder, which is `out` or else one in results/.

    The claims need every run, so a failed one raises RunError, and Ctrl-C raises `Interrupted`.
    """
    chosen = design.QUICK if quick else design.FULL
    folder = out or resumable_folder("paper-quick" if quick else "paper", chosen.id)
    jobs = chosen.jobs()
    with (
        open_pool(workers, scheduler) as pool,
        open_journal(folder, "paper", chosen.id, audience.note) as journal,
    ):
        warm_up = None if scheduler else warm_up_estimation
        if not run_missing(journal, jobs, pool, warm_up, audience):
            raise Interrupted(folder)
        if journal.failures:
            name, reason = next(iter(journal.failures.items()))
            audience.note(f"Failed: {name}: {reason}")
            raise runs_failed(len(journal.failures), len(jobs))
        with journal.reading():
            return results.store(folder, chosen, journal), folder
