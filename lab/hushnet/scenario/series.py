"""A log with a row for each sensor's reading: one series for each, put on one grid of steps."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hushnet.datalogs.limits import MAX_STEPS
from hushnet.errors import InputError
from hushnet.scenario.fusion import FusionSection
from hushnet.scenario.schema import SourceSection
from hushnet_observer.state_space import Array

if TYPE_CHECKING:
    from hushnet.datalogs.reader import Log


def read_series(
    source: SourceSection,
    fusion: FusionSection,
    sample_time: float | None,
    read: Callable[[SourceSection], "Log"],
) -> "Log":
    """The steps are as close as the fastest sensor's rows, unless `sample_time` is given."""
    count = sum(map(len, fusion.sensors.values()))
    columns = source.columns * (count if len(source.columns) == 1 else 1)
    if len(columns) != count or max(map(max, fusion.sensors.values())) >= count:
        raise InputError(
            f"with fusion.where, source.column must name one column for all {count} channels, "
            "or one for each; correct it or fusion.sensors"
        )
    logs = {}
    for name, channels in fusion.sensors.items():
        where = source.where | fusion.where.get(name, {})
        own = {"where": where, "column": [columns[i] for i in channels], "wrap": ()}
        try:
            logs[name] = read(source.model_copy(update=own))
        except InputError as error:
            raise InputError(f"fusion.where.{name}: {error}") from None
    first = next(iter(logs.values()))
    if first.sample_time:
        sample_time = sample_time or min(each.sample_time or np.inf for each in logs.values())
    places = _places(logs, sample_time if first.sample_time else None)
    steps = max(int(np.rint(each[-1])) for each in places.values()) + 1
    if steps > MAX_STEPS:
        raise InputError(
            f"the sensors' rows span {steps:,} steps, and the limit is {MAX_STEPS:,}; "
            "raise sample_time, or check fusion.where"
        )
    values, names, truth = np.full((steps, count), np.nan), [""] * count, None
    for name, log in logs.items():
        values[:, fusion.sensors[name]] = _on_steps(log.values, places[name], steps)
        for channel, column in zip(fusion.sensors[name], log.names, strict=True):
            names[channel] = f"{column}, {name}"
        if log.truth is not None:
            own_truth = _on_steps(log.truth, places[name], steps)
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


def _on_steps(rows: Array, places: Array, steps: int) -> Array:
    """Each step takes the nearest row that has a value."""
    slots = np.rint(places).astype(int)
    ranked = np.lexsort((abs(places - slots), np.isnan(rows).all(axis=1), slots))
    kept = ranked[np.r_[True, np.diff(slots[ranked]) > 0]]
    grid = np.full((steps, rows.shape[1]), np.nan)
    grid[slots[kept]] = rows[kept]
    return grid
