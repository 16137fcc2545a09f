"""What the user asks of a log, checked before any time is spent on it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from hushnet.datalogs.options import ReadOptions
from hushnet.datalogs.reader import Log, read_log
from hushnet.errors import InputError
from hushnet.scenario.experiment import Experiment
from hushnet.scenario.files import Overrides, load_scenario
from hushnet.scenario.schema import Scenario
from hushnet.scenario.source import SourceData
from hushnet.scenario.wire import is_compact
from hushnet.studies.advise.choice import filter_section
from hushnet.studies.advise.families import FAMILIES
from hushnet.studies.compare.links import COMPACT, PROMPT
from hushnet.warning_rules import PARTIAL
from hushnet_observer.state_space import Array
from hushnet_protocol.geometry import is_within

MAX_COLUMNS = 16  # each column's model has up to four states
LEAST_TOLERANCE, LARGEST_TOLERANCE = 1e-30, 1e30
LONGEST_DELAY = 1e9
LEAST_SAMPLES, FEW_SAMPLES = 30, 300
FITTED_ONE_IN = 3
MOST_FITTED_STEPS = 20_000

# Scenario keys that --set may not touch, and what to do instead.
_COMPARED = "every strategy is compared"
_DECIDED = {
    "model": "the model is fitted, and --model limits the choice",
    "source": "the log has options of its own, listed by --help",
    "trigger": f"{_COMPARED}, at --tolerance",
    "link.strategy": _COMPARED,
    "horizon.rule": _COMPARED,
    "sample_time": "use --sample-time",
    "steps": "the whole log is used",
    "fusion": "the columns make one sensor; `hushnet compare` takes several",
    "clock": "the comparison runs on the virtual clock",
}
_RESOLUTION = "trigger.resolution"  # the one key of its section that the user may set


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


@dataclass(frozen=True)
class UserLimits:
    max_delay: float
    acknowledge: bool | None  # None leaves it to the network's budgets

    @property
    def keys(self) -> Overrides:
        return {"link.max_delay": self.max_delay, "link.acknowledge": self.acknowledge is not False}


@dataclass(frozen=True)
class Question:
    path: Path
    columns: Sequence[str]  # may be empty if the log has only one
    tolerances: Sequence[float]  # one for all, or one for each column
    options: ReadOptions = field(default_factory=ReadOptions)
    sample_time: float | None = None
    families: Sequence[str] = tuple(FAMILIES)
    overrides: Overrides = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.channels > MAX_COLUMNS:
            raise InputError(f"a sensor may have {MAX_COLUMNS} columns here; give fewer --column")
        if len(self.tolerances) not in (1, self.channels):
            raise InputError(
                f"--tolerance is given {len(self.tolerances)} times and --column "
                f"{len(self.columns)}; give one tolerance for all, or one for each column"
            )
        for tolerance in self.tolerances:
            if not LEAST_TOLERANCE <= tolerance <= LARGEST_TOLERANCE:
                raise InputError(
                    f"--tolerance {tolerance:g} must be a positive number in the column's units, "
                    f"from {LEAST_TOLERANCE:g} to {LARGEST_TOLERANCE:g}"
                )
        for name in self.families:
            if name not in FAMILIES:
                raise InputError(f"--model {name} is unknown; choose from {', '.join(FAMILIES)}")
        for name, value in self.overrides.items():
            inner = [f"{name}.{key}" for key in value] if isinstance(value, Mapping) else []
            for key in (name, *inner, name.partition(".")[0]):
                if key in _DECIDED and (inner or [name]) != [_RESOLUTION]:
                    raise InputError(f"--set {name} does not apply to advise: {_DECIDED[key]}")
        if self.insists_on_msgpack and (self.limits.max_delay or self.limits.acknowledge is False):
            raise InputError(
                "a delay, or doing without acknowledgements, needs the compact wire; "
                "leave link.format unset"
            )

    @cached_property
    def _given(self) -> Scenario:
        return load_scenario({}, self.overrides)

    def sets(self, name: str) -> bool:
        """Whether the user chose this key's value, even if that is the default."""
        section, key = name.split(".")
        return key in getattr(self._given, section).model_fields_set

    @property
    def insists_on_msgpack(self) -> bool:
        return self.sets("link.format") and not is_compact(self._given)

    @property
    def limits(self) -> UserLimits:
        link = self._given.link
        return UserLimits(
            link.max_delay, link.acknowledge if self.sets("link.acknowledge") else None
        )

    @property
    def base_keys(self) -> Overrides:
        """The user's keys without the limits, which only some schemes take up."""
        dozes = self._given.link.doze and not self.sets("link.format")
        return {**self.overrides, **PROMPT, **({"link.format": COMPACT} if dozes else {})}

    @property
    def channels(self) -> int:
        return max(len(self.columns), 1)

    @property
    def deltas(self) -> list[float]:
        return list(self.tolerances) * (self.channels // len(self.tolerances))

    def read(self) -> "Problem":
        log = read_log(
            self.path, self.columns, self.options, sample_time=self.sample_time, spell=flag
        )
        values = np.where(np.isnan(log.values).any(axis=1, keepdims=True), np.nan, log.values)
        present = np.flatnonzero(~np.isnan(values[:, 0]))
        if len(present) < LEAST_SAMPLES <= (~np.isnan(log.values).all(axis=1)).sum():
            raise InputError(
                f"{self.path}: it takes {LEAST_SAMPLES} steps with a value in every chosen column "
                f"to fit a model, and this log has {len(present)}. Choose fewer columns."
            )
        if len(present) < LEAST_SAMPLES:
            raise InputError(
                f"{self.path}: it takes {LEAST_SAMPLES} samples to fit a model and test it, "
                f"and this log has {len(present)}. Give a longer one."
            )
        most = int(np.searchsorted(present, present[0] + MOST_FITTED_STEPS))
        fitted = max(min(len(present) // FITTED_ONE_IN, most), LEAST_SAMPLES // FITTED_ONE_IN)
        problem = Problem(self, log, int(present[0]), int(present[fitted]))
        _ = problem.stand_in  # so that bad overrides are refused before the slow fitting
        dropped = np.isnan(values) & ~np.isnan(log.values)
        if dropped.any() and self.insists_on_msgpack:
            counts = {"samples_partial": dropped.any(axis=1).sum(), "values_dropped": dropped.sum()}
            warnings = [*log.warnings, PARTIAL.format(**counts)]
            return replace(problem, log=replace(log, values=values, warnings=warnings))
        return problem


def make_question(
    log: Path,
    columns: Sequence[str],
    tolerances: Sequence[float],
    *,
    radio: str | None,
    sample_time: float | None,
    models: Sequence[str],
    overrides: Overrides,
    read_options: Mapping[str, Any],
    max_delay: float | None = None,
) -> Question:
    """From the user's options. No `models` means all, and a read option of None was not given."""
    try:
        options = ReadOptions(
            **{k: value for k, value in read_options.items() if value is not None}
        )
    except ValidationError as error:
        fault = error.errors()[0]
        remedy = fault["msg"].removeprefix("Value error, ").replace("Input should be", "give")
        given = fault["input"] if isinstance(fault["input"], list | tuple) else [fault["input"]]
        shown = " ".join(map(repr, given))
        raise InputError(f"{flag(str(fault['loc'][0]))} {shown}: {remedy}") from None
    if radio is not None:
        overrides = {**overrides, "radio.profile": radio}
    if max_delay is not None:
        if not 0 <= max_delay <= LONGEST_DELAY:
            raise InputError(
                f"--max-delay {max_delay:g} must be seconds, from 0 to {LONGEST_DELAY:g}"
            )
        overrides = {**overrides, "link.max_delay": max_delay}
    families = list(dict.fromkeys(models or FAMILIES))
    return Question(log, columns, tolerances, options, sample_time, families, overrides)


@dataclass(frozen=True)
class Problem:
    """A question and its log, cut in two. Both parts begin with a sample that is whole."""

    question: Question
    log: Log
    first: int  # the first step of the part that the model is fitted on
    split: int  # the first step of the held-out part, which the strategies run on

    @property
    def to_fit(self) -> Array:
        """The fitted part, with each angle unwrapped so that a linear model can follow it."""
        values = self.log.values[self.first : self.split].copy()
        for column, period in zip(values.T, self.log.wrap, strict=True):
            if period:
                present = ~np.isnan(column)
                column[present] = np.unwrap(column[present], period=period)
        return values

    @property
    def labels(self) -> list[str]:
        """Short names for the columns: loggers add serial numbers and the like in brackets."""
        names = [" ".join(name.split()) for name in self.log.names]
        names = ["".join(filter(str.isprintable, name)) for name in names]
        short = [re.sub(r"(?<=\S) *[(\[].{20,}", "", name)[:40] for name in names]
        distinct = all(short) and len(set(short)) == len(short)
        return short if distinct else [f"{name} {n}".strip() for n, name in enumerate(short, 1)]

    @property
    def warnings(self) -> list[str]:
        """The reader's warnings, and what else makes this log a weak ground for advice."""
        log = self.log
        present = ~np.isnan(log.values).all(axis=1)
        found = list(log.warnings)
        if log.sample_time is None:
            found.append(
                "The sample period is unknown and was taken as 1 s. Energy and battery life depend "
                "on it: set --sample-time."
            )
        if present.sum() < FEW_SAMPLES:
            found.append(f"With only {present.sum()} samples, the figures are rough.")
        if present.mean() < 0.5:
            found.append(
                f"{1 - present.mean():.0%} of the steps have no sample. The battery life is that "
                "of a sensor that misses as many."
            )
        for label, column, delta in zip(
            self.labels, log.values.T, self.question.deltas, strict=True
        ):
            fitted, values = column[: self.split], np.unique(column[~np.isnan(column)])
            if np.nanmin(fitted) == np.nanmax(fitted):
                found.append(f"{label} is constant in the fitted part, so its model is a guess.")
            elif not any(is_within(b, b, a, delta, 0.0) for a, b in pairwise(values.tolist())):
                found.append(
                    f"No two values of {label} are as close as the tolerance, "
                    "so every change is sent."
                )
        return found

    @property
    def stand_in(self) -> Experiment:
        """The experiment, with a model that needs no fitting."""
        return self.experiment({"name": "linear", "A": np.eye(self.question.channels)})

    def experiment(self, model: Mapping[str, Any]) -> Experiment:
        """`model` on the held-out part, under send-on-delta, which every radio can carry."""
        question, samples = self.question, self.log.values[self.split :]
        source = {"file": question.path.absolute(), "column": question.columns, "skip": self.split}
        data = {
            "steps": len(samples),
            "sample_time": self.log.sample_time,
            "model": model,
            "source": source | question.options.model_dump(exclude_defaults=True),
            "filter": filter_section(question.channels),
            "trigger": {"rule": "send-on-delta", "delta": question.deltas},
        }
        scenario = load_scenario(data, question.base_keys)
        unread = Experiment.of(scenario, read_source=False)
        return replace(unread, source=SourceData(samples, columns=tuple(self.log.names))).checked()
