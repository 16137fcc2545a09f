"""Running the contenders on each seed, at equal Δ, error or rate."""

import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from hushnet.errors import InputError, RunError
from hushnet.runs.execute import execute
from hushnet.runs.watch import Watch
from hushnet.scenario.experiment import Experiment
from hushnet.scenario.files import override
from hushnet.scenario.geometry import build_geometry
from hushnet.scenario.wire import Unsupported
from hushnet.studies.compare import links
from hushnet.studies.compare.contenders import Contender, contenders_for, own_key
from hushnet.studies.compare.matching import Match, find_period, find_scale, scaled_delta
from hushnet.studies.worker_process import Failure
from hushnet.studies.workers import open_pool
from hushnet.wording import RATE, Summary, error_key, sample_count
from hushnet_protocol.limits import MAX_SPAN


@dataclass(frozen=True)
class ContenderRun:
    """One contender's outcome on one seed: a run's `summary`, or why there is none."""

    key: str
    label: str
    overrides: dict[str, Any]  # the scenario with these keys set repeats the run
    summary: dict[str, Any] | None = None
    reason: str | None = None  # why the radio or the wire cannot carry it
    delta: float | list[float] | None = None  # sending everything has none
    target: float | None = None  # the figure that its Δ or its period was searched for
    matched: str | None = None  # that figure's key in the summary
    every: int | None = None  # the period, under periodic sampling
    failure: str | None = None  # the error that ended the run


PendingRun = Callable[[], ContenderRun]


def run_contenders(
    experiment: Experiment,
    contenders: Mapping[str, Contender] | None = None,
    *,
    match: Match = Match.delta,
    seeds: Sequence[int] = (),
    on_done: Callable[[ContenderRun], None] | None = None,
    workers: int = 1,
) -> list[ContenderRun]:
    """Run each contender on each seed: by default `contenders_for`, on the scenario's seed.

    Each seed is matched by itself, to the figure that the scenario's own setting has on it. A
    failed run raises only if there is one seed. With one worker the runs stay in this process.
    The results do not depend on `workers`.
    """
    experiment = replace(experiment, scenario=override(experiment.scenario, {"clock": "virtual"}))
    seeds = seeds or [experiment.scenario.seed]
    contenders = contenders or contenders_for(experiment, match)
    several = len(seeds) > 1
    done: dict[tuple[int, str], ContenderRun] = {}

    def on_seed(seed: int, key: str) -> Contender:
        label, overrides = contenders[key]
        return Contender(label, {**overrides, "seed": seed} if several else overrides)

    def plain(seed: int, key: str) -> PendingRun:
        return functools.partial(run_contender, experiment, key, on_seed(seed, key))

    def matched(seed: int, key: str) -> PendingRun:
        aim = done[seed, own], done[seed, "always"]
        return functools.partial(_run_matched, experiment, *aim, key, on_seed(seed, key))

    def run_each(job_for: Callable[[int, str], PendingRun], keys: Iterable[str]) -> None:
        places = [(seed, key) for key in keys for seed in seeds if (seed, key) not in done]
        jobs = [job_for(*place) for place in places]
        here = map(_attempt, jobs) if several else (job() for job in jobs)
        for index, outcome in pool.run(jobs) if workers > 1 else enumerate(here):
            seed, key = places[index]
            if isinstance(outcome, Failure):
                if not several:
                    raise RunError(outcome.reason)
                label, overrides = on_seed(seed, key)
                outcome = ContenderRun(key, label, dict(overrides), failure=outcome.reason)
            done[seed, key] = outcome
            if on_done:
                on_done(outcome)

    with open_pool(workers) as pool:
        if match is not Match.delta:
            own = own_key(experiment.scenario, contenders)
            run_each(plain, ("always", own))
            for seed in seeds:
                done[seed, own] = _as_target(done[seed, own], match)
        run_each(plain if match is Match.delta else matched, contenders)
    return [done[seed, key] for seed in seeds for key in contenders]


def run_contender(
    experiment: Experiment, key: str, contender: Contender, watch: Watch | None = None
) -> ContenderRun:
    overrides = dict(contender.overrides)
    if _would_drop_samples(experiment, overrides):
        reason = "it needs msgpack, which cannot carry a sample that lacks a channel"
        return ContenderRun(key, contender.label, overrides, reason=reason)
    try:
        varied = experiment.vary(overrides)
    except InputError as error:
        # The compact wire has limits of its own, such as on the range of its fixed point.
        on_compact = links.value_of(experiment.scenario, overrides, "link.format") == links.COMPACT
        if not (on_compact or isinstance(error, Unsupported)):
            raise
        return ContenderRun(key, contender.label, overrides, reason=Unsupported(error).reason)
    summary = execute(varied, keep_steps=False, watch=watch).summary
    trigger = varied.scenario.trigger
    delta = trigger.delta if any(varied.geometry.delta) else None
    every = trigger.every if varied.strategy.skips else None
    return ContenderRun(key, contender.label, overrides, summary, delta=delta, every=every)


def _would_drop_samples(experiment: Experiment, overrides: links.LinkKeys) -> bool:
    """A contender that must leave the compact wire may not save by dropping what that carries."""
    wire = links.value_of(experiment.scenario, overrides, "link.format")
    leaves = wire != links.COMPACT and links.asks_for_compact(experiment.scenario)
    return leaves and experiment.scenario.trigger.F is None and experiment.partial_samples > 0


def _attempt(job: PendingRun) -> ContenderRun | Failure:
    try:
        return job()
    except (InputError, RunError) as error:
        return Failure(str(error))


def _as_target(own: ContenderRun, match: Match) -> ContenderRun:
    if own.summary is None:
        return own
    name = RATE if match is Match.rate else error_key([own.summary])
    _growing(own, name)  # refuses a run that lacks the figure
    return replace(own, target=own.summary[name], matched=name)


def _run_matched(
    experiment: Experiment, own: ContenderRun, always: ContenderRun, key: str, contender: Contender
) -> ContenderRun:
    if (name := own.matched) is None:
        raise RunError("the scenario's own setting failed, so there is nothing to match")
    target = _growing(own, name)
    has_period = links.strategy_of(experiment.scenario, contender.overrides).skips

    @functools.cache
    def run_at(knob: float) -> ContenderRun:
        if has_period:
            setting: Summary = {"trigger.every": knob}
        else:
            setting = {"trigger.delta": scaled_delta(experiment.scenario.trigger.delta, knob)}
        turned = Contender(contender.label, {**contender.overrides, **setting})
        return run_contender(experiment, key, turned)

    def figure_at(knob: float) -> float:
        if run_at(knob).summary is None:  # this Δ does not suit trigger.resolution
            return 0.0 if knob < 1 else math.inf
        return _growing(run_at(knob), name)

    if run_at(1).summary is None:
        return run_at(1)
    if has_period:
        knob: float = find_period(figure_at, target, min(experiment.steps, MAX_SPAN))
    else:
        knob = find_scale(figure_at, target, _growing(always, name) if always.summary else 0.0)
    return replace(run_at(knob), target=own.target, matched=name)


def _growing(run: ContenderRun, name: str) -> float:
    """A run's figure, in a form that grows with Δ: a rate becomes the steps between events."""
    summary = run.summary or {}
    if name == RATE:
        return float(sample_count(summary) / max(summary["events"], 0.5))
    if summary.get(name) is None:
        raise InputError(
            f"{run.label} has no RMSE on these samples, so there is nothing to match; "
            "use --match delta"
        )
    return float(summary[name])


def check(experiment: Experiment, match: Match) -> None:
    """Refuse a comparison that could show nothing."""
    trigger = experiment.scenario.trigger
    boxed = trigger.model_copy(update={"rule": "innovation"})
    if not any(build_geometry(boxed, experiment.model.wrap, experiment.layout).delta):
        raise InputError(
            "with trigger.delta = 0 every strategy sends everything; "
            "give a half-width, as in --set trigger.delta=2.5"
        )
    if match is not Match.delta and trigger.rule == "always":
        figure = "rate" if match is Match.rate else "error"
        raise InputError(
            f"--match {match} aims at the scenario's own {figure}, and only Δ = 0 matches that of "
            "trigger.rule = always; choose another trigger.rule"
        )
