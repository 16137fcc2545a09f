"""Running the contenders, at equal Δ or at equal error."""

import functools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from hushnet.errors import InputError, RunError
from hushnet.runs.execute import execute
from hushnet.scenario.experiment import Experiment
from hushnet.scenario.geometry import build_geometry
from hushnet.scenario.link import Unsupported
from hushnet.studies.compare.contenders import Contender, usual_contenders
from hushnet.studies.compare.matching import Match, find_scale, scaled_delta
from hushnet.studies.workers import Failure, open_pool
from hushnet.wording import error_key

OWN = "scenario"  # the key of the scenario's own setting, where no contender has it


@dataclass(frozen=True)
class ContenderRun:
    """One contender's outcome: a run's `summary`, or the `reason` why the radio cannot carry it."""

    key: str
    label: str
    overrides: dict[str, Any]  # the scenario with these keys set repeats the run
    summary: dict[str, Any] | None = None
    reason: str | None = None
    delta: float | list[float] | None = None  # sending everything has none
    target: float | None = None  # the error that its Δ was searched for


def run_contenders(
    experiment: Experiment,
    *,
    match: Match = Match.delta,
    on_done: Callable[[ContenderRun], None] | None = None,
    workers: int = 1,
) -> list[ContenderRun]:
    """Run each of `contenders_for`. With `Match.rmse`, each Δ aims at the scenario's error.

    With one worker the runs stay in this process. The results do not depend on `workers`.
    """
    experiment = experiment.vary({"clock": "virtual"})
    contenders = contenders_for(experiment)
    entries: dict[str, ContenderRun] = {}

    def run_each(run: Callable[[str, Contender], ContenderRun], keys: Iterable[str]) -> None:
        jobs = [functools.partial(run, key, contenders[key]) for key in keys if key not in entries]
        outcomes = pool.run(jobs) if workers > 1 else enumerate(job() for job in jobs)
        for _, outcome in outcomes:
            if isinstance(outcome, Failure):
                raise RunError(outcome.reason)
            entries[outcome.key] = outcome
            if on_done:
                on_done(outcome)

    with open_pool(workers) as pool:
        run = functools.partial(run_contender, experiment)
        if match is Match.rmse:
            own = _own_key(experiment, contenders)
            run_each(run, ("always", own))
            target, floor = _error(entries[own]), _error(entries["always"])
            entries[own] = replace(entries[own], target=target)
            run = functools.partial(_run_matched, experiment, target, floor)
        run_each(run, contenders)
    return [entries[key] for key in contenders]


def contenders_for(experiment: Experiment) -> Mapping[str, Contender]:
    """The usual contenders, and last the scenario's own setting if it is none of them."""
    contenders = usual_contenders()
    if _own_key(experiment, contenders) == OWN:
        contenders[OWN] = Contender("this scenario", {})
    return contenders


def run_contender(experiment: Experiment, key: str, contender: Contender) -> ContenderRun:
    overrides = dict(contender.overrides)
    try:
        varied = experiment.vary(overrides)
    except Unsupported as error:
        return ContenderRun(key, contender.label, overrides, reason=error.reason)
    summary = execute(varied, keep_steps=False).summary
    delta = varied.scenario.trigger.delta if any(varied.geometry.delta) else None
    return ContenderRun(key, contender.label, overrides, summary, delta=delta)


def _run_matched(
    experiment: Experiment, target: float, floor: float, key: str, contender: Contender
) -> ContenderRun:
    @functools.cache
    def run_at(scale: float) -> ContenderRun:
        delta = scaled_delta(experiment.scenario.trigger.delta, scale)
        overrides = {**contender.overrides, "trigger.delta": delta}
        return run_contender(experiment, key, Contender(contender.label, overrides))

    if run_at(1.0).summary is None:
        return run_at(1.0)
    scale = find_scale(lambda scale: _error(run_at(scale)), target, floor)
    return replace(run_at(scale), target=target)


def _error(entry: ContenderRun) -> float:
    summary = entry.summary or {}
    error = summary.get(error_key([summary]))
    if error is None:
        raise InputError(
            f"{entry.label} has no RMSE on these samples, so there is nothing to match; "
            "use --match delta"
        )
    return float(error)


def _own_key(experiment: Experiment, contenders: Mapping[str, Contender]) -> str:
    """The contender whose settings the scenario already has."""

    def value(name: str) -> object:
        return functools.reduce(getattr, name.split("."), experiment.scenario)

    for key, contender in contenders.items():
        if all(value(name) == wanted for name, wanted in contender.overrides.items()):
            return key
    return OWN


def check(experiment: Experiment, match: Match) -> None:
    """Refuse a comparison that could show nothing."""
    trigger = experiment.scenario.trigger
    boxed = trigger.model_copy(update={"rule": "innovation"})
    if not any(build_geometry(boxed, experiment.model.wrap).delta):
        raise InputError(
            "with trigger.delta = 0 every strategy sends everything; "
            "give a half-width, as in --set trigger.delta=2.5"
        )
    if match is Match.rmse and trigger.rule == "always":
        raise InputError(
            "--match rmse aims at the scenario's own error, and only Δ = 0 matches that of "
            "trigger.rule = always; choose another trigger.rule"
        )
