"""Fit on the first part of a log, compare the strategies on the rest, and recommend one."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from hushnet.runs.execute import execute
from hushnet.scenario.experiment import Experiment
from hushnet.storage.summaries import FORMAT
from hushnet.studies.advise import explanation
from hushnet.studies.advise.choice import Choice, choose, held_out_model
from hushnet.studies.advise.question import Problem, Question
from hushnet.studies.advise.series import errors, reconstruct, suffixes
from hushnet.studies.compare.contenders import Contender, on_link_of, usual_contenders
from hushnet.studies.compare.findings import cheapest
from hushnet.studies.compare.runs import ContenderRun, run_contender
from hushnet.warning_rules import add_warnings


@dataclass(frozen=True)
class Recommendation:
    summary: dict[str, Any]
    experiment: Experiment  # of the recommended strategy
    series: pd.DataFrame


def count_tasks(question: Question) -> int:
    """The tasks: each fit, each contender, the small local predictor, and the final series."""
    return question.channels * len(question.families) + len(usual_contenders()) + 2


def recommend(problem: Problem, progress: Callable[[int], None] = lambda _: None) -> Recommendation:
    """`progress` is told how many of `count_tasks` are done."""
    question, log, done = problem.question, problem.log, itertools.count(1)

    def tick(*_: object) -> None:
        progress(next(done))

    fitted = log.values[problem.first : problem.split]
    choices = [
        choose(column, delta, log.sample_time, question.families, tick)
        for column, delta in zip(fitted.T, question.deltas, strict=True)
    ]
    experiment = problem.experiment(held_out_model(choices, [choice.best for choice in choices]))
    entries = [asdict(entry) for entry in _run_usual(experiment, tick)]
    if small := _with_small_model(experiment, choices):
        keys = [entry["key"] for entry in entries]
        entries.insert(keys.index("local-predictor") + 1, asdict(small))
    tick()
    best = cheapest(entries)
    experiment = experiment.vary(best["overrides"])
    series = reconstruct(problem, experiment, execute(experiment).steps)
    tick()
    columns = [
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
        for name, label, suffix, delta, choice in zip(
            log.names,
            problem.labels,
            suffixes(problem.labels),
            question.deltas,
            choices,
            strict=True,
        )
    ]
    summary = {
        "format": FORMAT,
        "kind": "advise",
        "log": str(question.path),
        "recommended": best["key"],
        "verdict": explanation.verdict(entries, columns, experiment.scenario.radio.profile),
        "remarks": explanation.notes(entries, experiment.scenario),
        "notes": log.notes,
        "fitted_steps": problem.split,
        "steps": experiment.steps,
        "sample_time": experiment.sample_time,
        "recoveries": best["summary"]["recoveries"],
        "columns": columns,
        "entries": entries,
    }
    add_warnings(summary, problem.warnings)
    return Recommendation(summary, experiment, series)


def _run_usual(experiment: Experiment, on_done: Callable[[], None]) -> Iterator[ContenderRun]:
    for key, contender in on_link_of(experiment.scenario).items():
        yield run_contender(experiment, key, contender)
        on_done()


def _with_small_model(experiment: Experiment, choices: Sequence[Choice]) -> ContenderRun | None:
    """Run the local predictor with a smaller model, which can win as each answer carries it."""
    if all(choice.best_small == choice.best for choice in choices):
        return None
    usual = on_link_of(experiment.scenario)["local-predictor"]
    model = held_out_model(choices, [choice.best_small for choice in choices])
    contender = Contender(f"{usual.label}, small", {**usual.overrides, "model": model})
    return run_contender(experiment, explanation.SMALL_PREDICTOR, contender)
