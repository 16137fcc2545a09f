"""The samples of a [source], with their true states if it has them: from a log, or from arrays."""

import hashlib
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hushnet.errors import InputError
from hushnet.scenario.fusion import FusionSection
from hushnet.scenario.given import Given, given_model, value_of, was_given
from hushnet.scenario.schema import SourceSection
from hushnet.scenario.series import read_series
from hushnet_observer.state_space import Array, Model
from hushnet_protocol.geometry import Vector
from hushnet_protocol.simulation.channel import Reading

CHUNK = 1024  # steps that are turned into readings at a time


@dataclass(frozen=True)
class SourceData:
    samples: Array  # steps by channels, NaN if missing
    truth: Array | None = None  # steps by states, NaN if unknown
    sample_time: float | None = None
    columns: tuple[str, ...] = ()  # the channels' full names
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    origins: tuple[str, str] = ("source.column", "source.truth")  # of the two, for errors

    @cached_property
    def digest(self) -> str:
        truth = b"" if self.truth is None else self.truth.tobytes()
        return hashlib.sha256(self.samples.tobytes() + truth).hexdigest()

    def count_partial(self, steps: int) -> int:
        lacking = np.isnan(self.samples[:steps])
        return int((lacking.any(axis=1) > lacking.all(axis=1)).sum())

    def check_fits(self, model: Model, *, needs_whole_samples: bool) -> None:
        absent = np.isnan(self.samples)
        if needs_whole_samples and absent.any(axis=1).all() and not absent.all():
            raise InputError(
                f"no step of {self.origins[0]} has a value in every channel; choose fewer "
                'columns, or set link.format = "compact"'
            )
        if (channels := self.samples.shape[1]) != model.channels:
            raise InputError(
                f"{self.origins[0]} gives {channels} channels and the model measures "
                f"{model.channels}; choose other columns, or another model"
            )
        if self.truth is not None and (states := self.truth.shape[1]) != model.states:
            raise InputError(
                f"{self.origins[1]} gives {states} states and the model has {model.states}; "
                "give a column for each state"
            )

    def readings(self, steps: int) -> Iterator[Reading]:
        for first in range(0, steps, CHUNK):
            part = slice(first, min(first + CHUNK, steps))
            values = _rows(self.samples[part], np.all)
            truths = [None] * len(values) if self.truth is None else _rows(self.truth[part], np.any)
            yield from map(Reading, values, truths)


def _rows(table: Array, absent_if: Callable[..., Any]) -> list[Vector | None]:
    """A row is None if `np.all` or if `np.any` of its entries are NaN."""
    rows: list[Vector | None] = list(zip(*table.T.tolist(), strict=True))
    for index in np.flatnonzero(absent_if(np.isnan(table), axis=1)):
        rows[index] = None
    return rows


def open_source(
    section: SourceSection, sample_time: float | None, fusion: FusionSection | None = None
) -> SourceData:
    if was_given(section.file):
        source: SourceData = value_of(section.file, "source.file")
    else:
        source = _from_log(section, sample_time, fusion)
    if section.skip >= len(source.samples):
        raise InputError(f"source.skip leaves none of the {len(source.samples)} steps; lower it")
    truth = None if source.truth is None else source.truth[section.skip :]
    return replace(source, samples=source.samples[section.skip :], truth=truth)


def _from_log(
    section: SourceSection, sample_time: float | None, fusion: FusionSection | None
) -> SourceData:
    from hushnet.datalogs.reader import Log, read_log

    def read(part: SourceSection, sample_time: float | None = None) -> Log:
        return read_log(
            Path(part.file),
            part.columns,
            part,
            truth_columns=part.truth_columns,
            sample_time=sample_time,
            spell=lambda option: option if option == "sample_time" else f"source.{option}",
        )

    # One column for several sensors can only mean a row for each reading.
    if (
        fusion
        and fusion.sensors
        and (fusion.where or len(section.columns) == 1 < len(fusion.sensors))
    ):
        log = read_series(section, fusion, sample_time, read)
    else:
        log = read(section, sample_time)
    about = tuple(log.names), tuple(log.notes), tuple(log.warnings)
    return SourceData(log.values, log.truth, log.sample_time, *about)


def with_angles(model: Model, section: SourceSection | None) -> Model:
    """The model, with the channels that `source.wrap` names as angles."""
    if section is None or not section.wrap:
        return model
    periods = section.periods(model.channels)
    if periods is None:
        raise InputError(
            f"source.wrap gives {len(section.wrap)} periods and the model measures "
            f"{model.channels}; give one for all channels, or one for each with 0 for none"
        )
    pairs = list(zip(model.wrap, periods, strict=True))
    for channel, (own, given) in enumerate(pairs):
        if own and not math.isclose(own, given, rel_tol=1e-4):
            raise InputError(
                f"source.wrap gives channel {channel} a period of {given:g}, and the model gives "
                f"it {own:g}; leave source.wrap out, or make them agree"
            )
    return replace(model, wrap=tuple(own or given for own, given in pairs))


def with_own(
    overrides: Mapping[str, Any] | None, samples: object, truth: object, model: object
) -> dict[str, Any]:
    """`overrides`, and those that stand for the arguments of the same names."""
    keys = {} if samples is None and truth is None else _source_keys(samples, truth)
    if model is None:
        return {**keys, **(overrides or {})}
    if not (isinstance(model, Mapping) or callable(model) or hasattr(model, "h")):
        raise InputError(
            "`model` must hold h(x, k) and the model's other parts, by key or by attribute; "
            "name a built-in one with model.name, and a file with model.file"
        )
    return {**keys, **(overrides or {}), "model.name": given_model(model)}


def _source_keys(samples: object, truth: object) -> dict[str, Any]:
    if samples is None:
        raise InputError("`truth` needs `samples`; give both, or set source.truth for a log")
    table: Any = samples
    if "y_0" in getattr(table, "columns", ()):  # laid out like steps.csv
        samples, states = (_numbered(table, stem) for stem in ("y", "true"))
        truth = states if truth is None and states.notna().any(axis=None) else truth
    values, names = _as_table("samples", samples, "channel")
    if np.isnan(values).all(axis=0).any():
        raise InputError("`samples` has no step with a value in every channel; check it for NaN")
    states = None if truth is None else _as_table("truth", truth, "state")[0]
    if states is not None and len(states) != len(values):
        raise InputError(
            f"`truth` has {len(states):,} rows and `samples` has {len(values):,}; "
            "give one of each for every step, with NaN where it is unknown"
        )
    return {
        "steps": len(values),
        "source.file": Given.of(
            SourceData(values, states, columns=names, origins=("`samples`", "`truth`")), "samples"
        ),
        "source.column": list(names),
        "source.truth": [] if states is None else [f"true_{i}" for i in range(states.shape[1])],
        "source.skip": 0,
    }


def _numbered(table: Any, stem: str) -> Any:
    """The columns `stem_0`, `stem_1` and so on, in that order whatever the table's."""
    found = table.filter(regex=rf"^{stem}_\d+$")
    return found.sort_index(axis=1, key=lambda names: names.map(lambda n: int(n[len(stem) + 1 :])))


def _as_table(name: str, given: Any, column: str) -> tuple[Array, tuple[str, ...]]:
    """Numbers by step and column, and the columns' names if they have any that say something."""
    remedy = f"give numbers, with a row for each step and a column for each {column}"
    frame = given.to_frame() if hasattr(given, "to_frame") else given
    for label, kind in getattr(frame, "dtypes", {}).items():
        if kind.kind not in "fiub":
            raise InputError(f"the column {label!r} of `{name}` holds {kind}; {remedy}")
    try:
        if hasattr(frame, "to_numpy"):
            frame = frame.astype(float)  # pandas' own missing value becomes NaN
        elif np.asarray(frame).dtype.kind not in "fiubO":
            raise ValueError
        values: Array = np.ma.filled(np.ma.array(frame, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"`{name}` is no table of numbers; {remedy}") from None
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(f"`{name}` has shape {values.shape}; {remedy}")
    values = values.reshape(len(values), -1)
    if len(infinite := np.flatnonzero(np.isinf(values).any(axis=1))):
        raise InputError(f"`{name}` is infinite at step {infinite[0]}; use NaN for a missing value")
    labels = tuple(map(str, getattr(frame, "columns", ())))
    return values, () if all(re.fullmatch(r"(y_)?\d+", each) for each in labels) else labels
