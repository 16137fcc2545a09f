"""Reading a run's steps back."""

import math
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from hushnet.scenario.experiment import Experiment
from hushnet.storage.names import SCENARIO
from hushnet.storage.steps import Columns, TableRow, columns, read_chunks
from hushnet.storage.summaries import read_summary
from hushnet_protocol.geometry import Vector
from hushnet_protocol.simulation.channel import Reading

COUNTS = {"k": "int64", "sent": "int64", "forced": "int64"}


def frame_of(rows: list[TableRow], experiment: Experiment) -> pd.DataFrame:
    names = columns(experiment.model.channels, experiment.model.states)
    return pd.DataFrame(rows, columns=names, dtype=float).astype(COUNTS)


def read_steps(folder: Path) -> pd.DataFrame:
    chunks = read_chunks(folder, read_summary(folder)["steps"])
    return pd.concat(map(pd.DataFrame, chunks), ignore_index=True).astype(COUNTS)


def stored_experiment(folder: Path) -> Experiment:
    """The settings of a stored run. This runs the folder's model.py, if it has one."""
    return Experiment.load(folder / SCENARIO, read_source=False)


def stored_readings(folder: Path) -> Iterator[Reading]:
    """The samples and true states of a stored run, in constant memory."""
    for chunk in read_chunks(folder, read_summary(folder)["steps"]):
        yield from map(Reading, _vectors(chunk, "y_"), _vectors(chunk, "true_"))


def _vectors(chunk: Columns, stem: str) -> Iterator[Vector | None]:
    parts = (column.tolist() for name, column in chunk.items() if name.startswith(stem))
    return (None if any(map(math.isnan, each)) else each for each in zip(*parts, strict=True))
