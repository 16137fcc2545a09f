"""Fit on the first part of a log, compare the schemes on the rest, and recommend one."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import pandas as pd

from hushnet.runs.execute import execute
from hushnet.scenario.experiment import Experiment
from hushnet.scenario.files import to_mapping
from hushnet.scenario.schema import Scenario
from hushnet.storage.summaries import FORMAT
from hushnet.studies.advise import explanation, ranking, schemes, trade_offs, way_on
from hushnet.studies.advise.choice import Choice, choose, held_out_model
from hushnet.studies.advise.question import Problem, Question
from hushnet.studies.advise.series import errors, reconstruct, suffixes
from hushnet.studies.advise.trials import Entry, Trials
from hushnet.studies.compare.contenders import usual_contenders
from hushnet.studies.crew import Crew, open_crew
from hushnet.studies.worker_process import Product
from hushnet.studies.workers import cores_for
from hushnet.warning_rules import add_warnings

LATER_TASKS = 3  # the compact schemes, the trade-offs and the series
EFFORT = 12  # steps of all runs for each value in the log
MOST_WORKERS = 8  # by default; no more runs than that are waiting at once


@dataclass(frozen=True)
class Recommendation:
    summary: dict[str, Any]
    experiment: Experiment  # of the recommended scheme
    series: pd.DataFrame
    served: dict[str, Any]  # the scenario of an observer with real devices


def count_tasks(question: Question) -> int:
    return question.channels + len(usual_contenders()) + LATER_TASKS


def recommend(
    problem: Problem, progress: Callable[[int], None] = lambda _: None, workers: int | None = None
) -> Recommendation:
    """`progress` is told how many of `count_tasks` are done. `workers` changes no result."""
    size = workers or min(cores_for(problem.log.values.size * EFFORT), MOST_WORKERS)
    size = min(size, count_tasks(problem.question))  # a crew starts all its workers at once
    with open_crew(size, partial(_warm_up, problem.stand_in)) as crew:
        return _recommend(problem, progress, crew)


def _warm_up(experiment: Experiment) -> None:
    """Being in this module, it has a worker import all that advice needs."""
    experiment.warm_up()


def _recommend(problem: Problem, progress: Callable[[int], None], crew: Crew) -> Recommendation:
    question, log, done = problem.question, problem.log, itertools.count(1)

    def tick() -> None:
        progress(min(next(done), count_tasks(question)))

    def awaited(started: Sequence[Callable[[], Product]]) -> Iterator[Product]:
        for result in started:
            yield result()
            tick()

    fitting = [
        crew.start(partial(choose, column, delta, log.sample_time, question.families))
        for column, delta in zip(problem.to_fit.T, question.deltas, strict=True)
    ]
    compact = schemes.CompactSchemes(problem, crew)
    choices = list(awaited(fitting))
    model = held_out_model(choices, [choice.best for choice in choices])
    trials = Trials(problem.experiment(model), question.limits, crew)
    papers = list(schemes.start_papers_rows(trials, choices))
    compact_rows = compact.entries(trials, trade_offs.longer_delay(trials))
    tick()
    entries = _marked(list(awaited(papers)), compact_rows, question)
    best = dict(ranking.recommended(entries))
    relaxing = list(trade_offs.start_relaxations(trials, best, entries))
    experiment = trials.experiment.vary(best["overrides"])
    series = reconstruct(problem, experiment, execute(experiment).steps)
    tick()
    relaxed = [entry() for entry in relaxing]
    remedies = trade_offs.remedies(trials, compact, best)
    nearest = trade_offs.nearest_fit(trials, best, entries)
    relaxed += [nearest] if nearest and nearest not in relaxed else []
    ways_out = explanation.ways_out(remedies, nearest)
    tick()
    columns = _columns(problem, choices, series)
    is_small = best["key"] == schemes.SMALL_PREDICTOR
    fits = [each.fits[each.best_small if is_small else each.best] for each in choices]
    served = way_on.served(problem, experiment, fits)
    summary = {
        "format": FORMAT,
        "kind": "advise",
        "log": str(question.path),
        "recommended": best["key"],
        "verdict": explanation.verdict(best, entries, columns, experiment.scenario, ways_out),
        "remarks": explanation.notes(best, entries, experiment.scenario),
        "notes": log.notes,
        "fitted_steps": problem.split,
        "steps": experiment.steps,
        "sample_time": experiment.sample_time,
        "recoveries": best["summary"]["recoveries"],
        "limits": asdict(question.limits),
        "remedies": remedies,
        "device": way_on.device_settings(experiment, served),
        "columns": columns,
        "entries": _restated(entries, best, trials.experiment.scenario),
        "trade_offs": _restated(relaxed, best, trials.experiment.scenario),
    }
    add_warnings(summary, [*problem.warnings, *experiment.doubts()])
    return Recommendation(summary, experiment, series, served)


def _marked(papers: list[Entry], compact: list[Entry], question: Question) -> list[Entry]:
    """The paper's rows can win only where the compact wire is ruled out."""
    if question.insists_on_msgpack or not compact[0]["summary"]:
        return papers + [each | {"reference": schemes.NOT_CHOSEN} for each in compact]
    return [each | {"reference": schemes.PAPERS} for each in papers] + compact


def _restated(entries: Sequence[Entry], best: Entry, base: Scenario) -> list[Entry]:
    """With `overrides` that apply to the stored scenario, which is the recommended one."""
    before, undone = to_mapping(base), {}
    for name in best["overrides"]:
        section, _, key = name.partition(".")
        undone[name] = before[section].get(key) if key else before[section]
    return [each | {"overrides": undone | each["overrides"]} for each in entries]


def _columns(problem: Problem, choices: Sequence[Choice], series: pd.DataFrame) -> list[Entry]:
    labels, log = problem.labels, problem.log
    facts = log.names, labels, suffixes(labels), problem.question.deltas, choices
    return [
        {
            "name": name,
            "label": label,
            "suffix": suffix,
            "tolerance": delta,
            "model": choice.best,
            "small_model": choice.best_small,
            "sent_when_fitted": choice.sent,
            "not_tried": choice.passed_over,
            **errors(series, suffix),
        }
        for name, label, suffix, delta, choice in zip(*facts, strict=True)
    ]
