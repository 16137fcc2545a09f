"""A log with a row for each sensor's reading: one series for each, put on one grid of steps."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from hushnet.datalogs.limits import MAX_STEPS
from hushnet.errors import InputError
from hushnet.scenario.fusion import FusionSection
from hushnet.scenario.schema import SourceSection
from hushnet_observer.state_space import Array

if TYPE_CHECKING:
    from hushnet.datalogs.reader import Log

ReadSeries = Callable[[SourceSection, float | None], "Log"]


def read_series(
    source: SourceSection,
    fusion: FusionSection,
    sample_time: float | None,
    read: ReadSeries,
) -> "Log":
    """The steps are as close as the fastest sensor's rows, unless `sample_time` is given."""
    logs = _logs(source, fusion, sample_time if source.hold else None, read)
    first, count = next(iter(logs.values())), sum(len(each.names) for each in logs.values())
    if first.sample_time and not sample_time:
        sample_time = min(each.sample_time or np.inf for each in logs.values())
        if source.hold:  # on a slower grid of its own, a change would come late
            return read_series(source, fusion, sample_time, read)
    places = _places(logs, sample_time if first.sample_time else None)
    steps = max(int(_nearest_step(each[-1])) for each in places.values()) + 1
    if steps > MAX_STEPS:
        raise InputError(
            f"the sensors' rows span {steps:,} steps, and the limit is {MAX_STEPS:,}; "
            "raise sample_time, or check fusion.where"
        )
    values, names, truth = np.full((steps, count), np.nan), [""] * count, None
    on_steps = _held_on_steps if source.hold else _on_steps
    for name, log in logs.items():
        values[:, fusion.sensors[name]] = on_steps(log.values, places[name], steps)
        for channel, column in zip(fusion.sensors[name], log.names, strict=True):
            names[channel] = f"{column}, {name}"
        if log.truth is not None:
            own_truth = on_steps(log.truth, places[name], steps)
            truth = own_truth if truth is None else np.where(np.isnan(truth), own_truth, truth)
    return replace(
        first,
        names=names,
        values=values,
        truth=truth,
        times=None,
        sample_time=sample_time,
        notes=[f"{name}: {text}" for name, log in logs.items() for text in log.notes],
        warnings=[f"{name}: {text}" for name, log in logs.items() for text in log.warnings],
    )


def _logs(
    source: SourceSection, fusion: FusionSection, sample_time: float | None, read: ReadSeries
) -> dict[str, "Log"]:
    count = sum(map(len, fusion.sensors.values()))
    columns = source.columns * (count if len(source.columns) == 1 else 1)
    if len(columns) != count or max(map(max, fusion.sensors.values())) >= count:
        raise InputError(
            f"with fusion.where, source.column must name one column for all {count} channels, "
            "or one for each; correct it or fusion.sensors"
        )
    parts = {}
    readers: dict[object, str] = {}
    for name, channels in fusion.sensors.items():
        where = source.where | fusion.where.get(name, {})
        own = [columns[i] for i in channels]
        for column in own:
            if (other := readers.setdefault((column, frozenset(where.items())), name)) != name:
                raise InputError(
                    f"{other} and {name} would read the same rows of {column!r}, which counts "
                    "each reading twice; give each its own column in source.column, or its own "
                    f"rows, as in fusion.where.{name} = {{ device = 2 }}"
                )
        parts[name] = source.model_copy(update={"where": where, "column": own, "wrap": ()})
    logs = {}
    for name, part in parts.items():
        try:
            logs[name] = read(part, sample_time)
        except InputError as error:
            key = f"fusion.where.{name}"
            raise InputError(f"{key}: {str(error).replace('source.where', key)}") from None
    return logs


def _places(logs: Mapping[str, "Log"], period: float | None) -> dict[str, Array]:
    """Where each series' own steps lie on the shared ones. Without times, all start together."""
    grids = {name: log.grid for name, log in logs.items() if log.grid}
    if len(grids) < len(logs):
        return {name: np.arange(len(log.values), dtype=float) for name, log in logs.items()}
    earliest = min(start for start, _ in grids.values())
    period = period or min(own for _, own in grids.values())
    return {
        name: (start - earliest + own * np.arange(len(logs[name].values))) / period
        for name, (start, own) in grids.items()
    }


def _nearest_step(places: Array) -> NDArray[np.int_]:
    """Ties all go one way, or a sensor that is half a period off would lose every second row."""
    return np.floor(places + 0.5 - 1e-6).astype(int)


def _held_on_steps(rows: Array, places: Array, steps: int) -> Array:
    """A value lasts until the next one, or to the end of the longest series."""
    latest = np.searchsorted(_nearest_step(places), np.arange(steps), side="right") - 1
    return np.where(latest[:, None] < 0, np.nan, rows[latest])


def _on_steps(rows: Array, places: Array, steps: int) -> Array:
    """Each step takes the nearest row that has a value."""
    slots = _nearest_step(places)
    ranked = np.lexsort((abs(places - slots), np.isnan(rows).all(axis=1), slots))
    kept = ranked[np.r_[True, np.diff(slots[ranked]) > 0]]
    grid = np.full((steps, rows.shape[1]), np.nan)
    grid[slots[kept]] = rows[kept]
    return grid
