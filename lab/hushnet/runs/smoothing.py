"""Smoothing a stored run, from the evidence in its steps."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from hushnet.errors import InputError, RunError
from hushnet.runs.audience import Audience
from hushnet.runs.replay import evidence_in
from hushnet.runs.result import load_result
from hushnet.runs.table import stored_experiment
from hushnet.scenario.demands import notes_on_time
from hushnet.scenario.experiment import SENSOR, Experiment
from hushnet.scenario.files import Overrides
from hushnet.scenario.own_code import model_errors
from hushnet.storage.contents import holds_smoothed
from hushnet.storage.names import EARLIER, SMOOTHED_CSV
from hushnet.storage.outputs import write_output
from hushnet.storage.steps import format_rows
from hushnet_observer.estimators.interface import Demand
from hushnet_observer.estimators.smoothing import smooth

_ROWS_PER_WRITE = 4096


def only_filter_keys(overrides: Overrides) -> Overrides:
    for name in overrides:
        if str(name).partition(".")[0] != "filter":
            raise InputError(f"smoothing cannot change {name}; set only keys of [filter]")
    return overrides


def smoothed_table(
    experiment: Experiment,
    sensor: str,
    steps: pd.DataFrame,
    progress: Callable[[int], None] = lambda _: None,
) -> pd.DataFrame:
    """`k`, and for each state `mean_i`, `std_i` and `true_i`."""
    evidence = list(evidence_in(steps, experiment))
    with model_errors():
        means, deviations = smooth(experiment.estimator(sensor), evidence, progress)
    table = {"k": steps["k"].to_numpy()}
    for i in range(experiment.model.states):
        truth = steps[f"true_{i}"].to_numpy()
        table |= {f"mean_{i}": means[:, i], f"std_{i}": deviations[:, i], f"true_{i}": truth}
    return pd.DataFrame(table)


def write_smoothed(
    folder: Path, overrides: Overrides, out: Path | None, audience: Audience
) -> tuple[Path, float | None, float | None]:
    """The file's path, then the filter's RMSE and the smoother's, if the truth is known."""
    result, experiment = load_result(folder), stored_experiment(folder, only_filter_keys(overrides))
    for note in notes_on_time(_demand(experiment), len(result.steps), "Smoothing"):
        audience.note(note)
    with audience.progress("Smoothing", 2 * len(result.steps)) as progress:
        table = smoothed_table(experiment, result.summary["sensor"], result.steps, progress)
    # A lock would keep a sensor from starting its next run, so the folder is checked instead.
    if not out and result.has_moved:
        raise RunError(
            f"another result took {folder} meanwhile; "
            f"give the run's new place under {folder / EARLIER}"
        )
    path = out or folder / SMOOTHED_CSV
    write_output(path, _lines(table), lambda old, _: holds_smoothed(old))
    return path, result.summary.get("rmse"), _rmse(table)


def _demand(experiment: Experiment) -> Demand:
    """Each step is filtered twice, and smoothed once."""
    estimator = experiment.estimator(SENSOR)
    with model_errors():
        return Demand(2 * estimator.demand.step_time + estimator.smoother().step_time)


def _lines(table: pd.DataFrame) -> Iterator[str]:
    yield ",".join(table.columns) + "\n"
    for start in range(0, len(table), _ROWS_PER_WRITE):
        rows = table.iloc[start : start + _ROWS_PER_WRITE].itertuples(index=False)
        yield format_rows(list(map(list, rows)))


def _rmse(table: pd.DataFrame) -> float | None:
    errors = table.filter(like="mean_").to_numpy() - table.filter(like="true_").to_numpy()
    squares = (errors**2).sum(axis=1)
    return None if np.isnan(squares).all() else float(np.sqrt(np.nanmean(squares)))
