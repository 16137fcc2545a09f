"""Filtering a stored run again. Randomness is keyed by step, so that gives the same beliefs."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from hushnet.errors import InputError
from hushnet.runs.fused.parts import parts_of
from hushnet.scenario.experiment import Experiment
from hushnet.scenario.own_code import model_errors
from hushnet_observer.estimators.interface import Belief
from hushnet_observer.evidence import NO_SAMPLE, Evidence, Status
from hushnet_protocol.geometry import Geometry, Vector


def evidence_in(table: pd.DataFrame, experiment: Experiment) -> Iterator[Evidence]:
    """Each step's evidence, from steps.csv. The table does not tell lost from missing."""
    if not (layout := experiment.layout):
        channels = range(experiment.model.channels)
        return _said(table, experiment, channels, table["sent"], table["forced"])
    said = []
    for part in parts_of(experiment).values():
        sent = table[[f"sent_{i}" for i in part.channels]].any(axis=1)
        said.append(_said(table, part, part.channels, sent, table["forced"]))
    return map(layout.merged, zip(*said, strict=True))


def _said(
    table: pd.DataFrame,
    experiment: Experiment,
    channels: Sequence[int],
    sent: Iterable[int],
    forced: Iterable[int],
) -> Iterator[Evidence]:
    """The evidence of the one sensor that measures `channels`."""
    samples, lows, highs = (
        table[[f"{name}_{i}" for i in channels]].to_numpy() for name in ("y", "low", "high")
    )
    geometry, sensors = experiment.geometry, experiment.link.geometry
    last_sent: Vector | None = None
    for step, (is_sent, is_forced) in enumerate(zip(sent, forced, strict=True)):
        low, high = lows[step].tolist(), highs[step].tolist()
        centre = exact_centre(geometry, low, high, last_sent, sensors)
        if is_sent:
            last_sent = tuple(samples[step].tolist())
            yield Evidence(Status.FORCED if is_forced else Status.EVENT, last_sent, centre)
        else:
            yield Evidence.silent(centre) if centre else NO_SAMPLE


def exact_centre(
    geometry: Geometry,
    low: list[float],
    high: list[float],
    last_sent: Vector | None,
    sensors: Geometry | None = None,
) -> Vector | None:
    """A box's centre. Its edges' middle can be a rounding off, so exact centres are tried first.

    `sensors` is the geometry in the sensor's own units, if it has another.
    """
    if all(map(math.isnan, low)):
        return None
    middle = tuple(a / 2 + b / 2 for a, b in zip(low, high, strict=True))
    sensors = sensors or geometry
    for centre in (
        geometry.weigh(last_sent or middle),
        sensors.snap(middle),
        sensors.as_sent(middle),
    ):
        edges = list(zip(centre, geometry.delta, low, high, strict=True))
        if all((z - delta, z + delta) == (a, b) or math.isnan(a) for z, delta, a, b in edges):
            return tuple(a if math.isnan(a) else z for z, _, a, _ in edges)
    return middle


def beliefs_at(
    experiment: Experiment, sensor: str, table: pd.DataFrame, steps: Sequence[int]
) -> Iterator[Belief]:
    """The beliefs at `steps`, in rising order of step, checked against the stored means."""
    wanted = set(steps)
    if outside := [step for step in wanted if step not in range(len(table))]:
        raise InputError(f"there is no step {outside[0]}; choose from 0 to {len(table) - 1}")
    table = table.iloc[: int(max(wanted, default=-1)) + 1]
    estimator, means = experiment.estimator(sensor), table.filter(regex=r"^mean_\d+$").to_numpy()
    belief = estimator.prior()
    for step, evidence in enumerate(evidence_in(table, experiment)):
        with model_errors():
            belief = estimator.update(belief, evidence)
        if step in wanted:
            if not np.allclose(belief.mean, means[step], rtol=1e-6, atol=0, equal_nan=True):
                raise InputError(
                    f"replaying the filter gives another estimate at step {step} than the stored "
                    "one, as it may on another processor; run scenario.toml again here"
                )
            yield belief
