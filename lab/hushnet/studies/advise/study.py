"""Advice as a whole: read the log, recommend a strategy, and store the result."""

from collections.abc import Callable
from pathlib import Path

import tomli_w

from hushnet.runs.audience import NOBODY, Audience
from hushnet.runs.folder import write_scenario
from hushnet.runs.preparation import dated_folder
from hushnet.storage.atomic import write_atomically
from hushnet.storage.folders import taking_folder
from hushnet.storage.names import OBSERVER_SCENARIO, SERIES_CSV
from hushnet.storage.summaries import write_summary
from hushnet.studies.advise.advice import count_tasks, recommend
from hushnet.studies.advise.question import Question
from hushnet.studies.study_result import Advice
from hushnet.wording import Summary


def give_advice(
    question: Question,
    *,
    out: Path | None,
    workers: int | None = None,
    always_store: bool = False,
    audience: Audience = NOBODY,
    on_summary: Callable[[Summary], None] = lambda _: None,
) -> Advice:
    """With no `out` nothing is written, unless `always_store` asks for a folder in results/.

    `on_summary` is called before anything is stored, so that a full disk does not lose the advice.
    """
    with audience.status("Reading the log and preparing the filter"):
        problem = question.read()
    for note in problem.log.notes:
        audience.note(note)
    for warning in problem.warnings:
        audience.warn(warning)
    folder = out or (dated_folder(question.path, "advise") if always_store else None)
    with taking_folder(folder, "advise", audience.note, log=question.path):
        with audience.progress("Models and strategies", count_tasks(question)) as show:
            found = recommend(problem, show, workers)
        on_summary(found.summary)
        series = found.series.to_csv(index=False, lineterminator="\n").encode()
        served = tomli_w.dumps(found.served).encode()
        if folder:
            write_summary(folder, found.summary)  # first, as it marks the other files as a result
            write_scenario(folder, found.experiment)
            write_atomically(folder / SERIES_CSV, series)
            write_atomically(folder / OBSERVER_SCENARIO, served)
    return Advice(found.summary, folder, {SERIES_CSV: series, OBSERVER_SCENARIO: served})
