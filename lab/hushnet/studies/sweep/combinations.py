"""Every setting of a sweep, checked before anything runs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import Any

from hushnet.errors import InputError
from hushnet.scenario.content import content_of
from hushnet.scenario.experiment import Experiment
from hushnet.scenario.files import Overrides, ScenarioLike, load_scenario, override
from hushnet.scenario.schema import Scenario
from hushnet.scenario.wire import Unsupported
from hushnet.studies.journal import Jobs, study_id
from hushnet.studies.sweep.jobs import run_estimation, run_whole, share_model, warm_up_estimation
from hushnet.studies.sweep.values import MAX_SETTINGS
from hushnet.wording import describe
from hushnet_protocol.messages import WITH_LINE

MAX_RUNS = 100_000
PROTOCOL_ONLY = ("link", "horizon", "radio", "sensor", "sample_time")  # estimation ignores these
USUAL_PARTICLES = 400  # up to which the protocol takes most of a step's time
ESTIMATION_SPEED_UP = 5  # of a step without the protocol


@dataclass(frozen=True)
class Setting:
    values: dict[str, Any]  # of the keys that vary
    experiment: Experiment
    unsupported: str | None = None  # why its radio or its wire cannot carry it
    doubts: Sequence[str] = ()


@dataclass(frozen=True)
class Sweep:
    settings: list[Setting]
    seeds: list[int]
    estimation_only: bool

    @property
    def varied(self) -> list[str]:
        return list(self.settings[0].values)

    @property
    def runnable(self) -> list[Setting]:
        return [setting for setting in self.settings if not setting.unsupported]

    @cached_property
    def id(self) -> str:
        """A hash of the settings and their files' content. Seeds are left out, so more can join."""
        contents = (content_of(setting.experiment) for setting in self.settings)
        described = [
            study_id({key: each[key] for key in each if key != "seed"}) for each in contents
        ]
        return study_id([self.estimation_only, self.varied, described])

    @property
    def effort(self) -> float:
        """Roughly, in steps of a whole run. A user's code may take any time, or crash."""
        runs = [setting.experiment for setting in self.runnable]
        if any(run.code for run in runs):
            return math.inf
        steps = sum(
            run.steps * run.model.channels * max(run.settings.particles / USUAL_PARTICLES, 1)
            for run in runs
        )
        return steps * len(self.seeds) / (ESTIMATION_SPEED_UP if self.estimation_only else 1)

    def jobs(self) -> Jobs:
        """The runs go seed by seed, so that a sweep that stops early covers every setting."""
        work = run_estimation if self.estimation_only else run_whole
        return {
            run_name(index, seed): partial(work, setting.experiment, seed)
            for seed in self.seeds
            for index, setting in enumerate(self.settings)
            if not setting.unsupported
        }

    def warm_up(self) -> None:
        if self.estimation_only:
            warm_up_estimation()
        else:
            Experiment.load({"steps": 2}).warm_up()


def run_name(setting: int, seed: int) -> str:
    return f"{setting}/{seed}"


def make_sweep(
    scenario: ScenarioLike,
    variations: Mapping[str, Sequence[Any]],
    fixed: Overrides | None = None,
    seeds: int | None = None,
    *,
    estimation_only: bool = False,
) -> Sweep:
    """Every combination of the varied values, the last key changing fastest."""
    fixed = fixed or {}
    _check_request(variations, fixed, seeds, estimation_only)
    keys = {name: values for name, values in variations.items() if name != "seed"}
    logs: dict[object, Experiment] = {}
    settings = []
    for combination in product(*keys.values()):
        values = dict(zip(keys, combination, strict=True))
        try:
            experiment = _assemble(load_scenario(scenario, {**fixed, **values}), logs)
            obstacle = _obstacle(experiment, estimation_only)
            if estimation_only and obstacle:  # it uses no link, so any that can carry it will do
                settings.append(Setting(values, experiment, None, _off_link(experiment).doubts()))
            else:
                doubts = () if obstacle else experiment.doubts()
                settings.append(Setting(values, experiment, obstacle, doubts))
        except InputError as error:
            raise InputError(f"with {describe(values)}: {error}" if values else error) from None
    first = settings[0].experiment.scenario
    chosen = list(variations.get("seed") or range(first.seed, first.seed + (seeds or 1)))
    for seed in chosen if "seed" in variations else chosen[-1:]:
        override(first, {"seed": seed})
    sweep = Sweep(settings, chosen, estimation_only)
    if not sweep.runnable:
        raise InputError(f"none of the settings can run: {settings[0].unsupported}")
    return sweep


def _check_request(
    variations: Mapping[str, Sequence[Any]],
    fixed: Overrides,
    seeds: int | None,
    estimation_only: bool,
) -> None:
    if "seed" in variations and seeds is not None:
        raise InputError("--seeds and --vary seed both choose the seeds; keep one of them")
    for name in variations:
        if name in fixed:
            raise InputError(f"{name} has both --set and --vary; keep one of them")
        if estimation_only and name.split(".")[0] in PROTOCOL_ONLY:
            raise InputError(f"{name} has no effect with --estimation-only; drop one of them")
    settings = math.prod(len(values) for name, values in variations.items() if name != "seed")
    runs = math.prod(map(len, variations.values())) * (seeds or 1)
    if settings > MAX_SETTINGS or runs > MAX_RUNS:
        raise InputError(
            f"that is {settings:,} settings and {runs:,} runs, and a sweep's limits are "
            f"{MAX_SETTINGS:,} and {MAX_RUNS:,}; use fewer values or seeds"
        )


def _assemble(scenario: Scenario, logs: dict[object, Experiment]) -> Experiment:
    """`logs` keeps what has been read, so that settings with one log share its samples."""
    if not scenario.source:
        return Experiment.of(scenario)
    key = scenario.source.model_dump_json(), scenario.sample_time
    if key not in logs:
        logs[key] = Experiment.of(scenario.model_copy(update={"steps": None}))
    log = logs[key]
    found = {"steps": min(scenario.steps or log.steps, log.steps), "sample_time": log.sample_time}
    bare = Experiment.of(override(scenario, found), read_source=False)
    return replace(bare, source=log.source, notes=log.notes, warnings=log.warnings)


def _obstacle(experiment: Experiment, estimation_only: bool) -> str | None:
    """Raises for a setting that is wrong, and describes one that only its link rules out."""
    if not experiment.virtual:
        raise InputError(
            "runs on the real clock would disturb each other's times; add --set clock=virtual"
        )
    if estimation_only and experiment.layout:
        raise InputError(
            "fused sensors' boxes depend on their messages, so --estimation-only cannot follow "
            "them; leave it out"
        )
    if estimation_only and experiment.samples is not None:
        raise InputError("--estimation-only simulates its samples; drop it to sweep over a log")
    strategy = share_model(experiment).strategy
    if estimation_only and strategy.policy in WITH_LINE:
        raise InputError(
            f"{strategy.label} runs on the sensor, which --estimation-only leaves out; "
            "drop that, and add --set link.format=compact"
        )
    try:
        experiment.checked()
    except Unsupported as error:
        return str(error)
    return None


def _off_link(experiment: Experiment) -> Experiment:
    """With the default link and radio, which carry every rule that estimation can follow."""
    usual = {name: getattr(Scenario(), name) for name in ("link", "radio")} | {"sample_time": 1.0}
    return share_model(replace(experiment, scenario=experiment.scenario.model_copy(update=usual)))
