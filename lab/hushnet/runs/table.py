"""Reading a run's steps back."""

import math
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from hushnet.errors import InputError
from hushnet.runs.recorder import TableRow, columns
from hushnet.scenario.experiment import Experiment
from hushnet.storage.names import SCENARIO, STEPS
from hushnet_protocol.geometry import Vector
from hushnet_protocol.simulation.channel import Reading

COUNTS = {"k": "int64", "sent": "int64", "forced": "int64"}


def frame_of(rows: list[TableRow], experiment: Experiment) -> pd.DataFrame:
    names = columns(experiment.model.channels, experiment.model.states)
    return pd.DataFrame(rows, columns=names, dtype=float).astype(COUNTS)


def read_steps(folder: Path) -> pd.DataFrame:
    path = folder / STEPS
    try:
        return pd.read_csv(path, dtype=float, float_precision="round_trip").astype(COUNTS)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; give a run's folder") from None
    except (ValueError, KeyError):
        raise InputError(f"{path} is damaged; run its scenario.toml again") from None


def stored_experiment(folder: Path) -> Experiment:
    """The settings of a stored run. This runs the folder's model.py, if it has one."""
    return Experiment.load(folder / SCENARIO, read_source=False)


def stored_readings(folder: Path) -> Iterator[Reading]:
    """The samples and true states of a stored run, in constant memory."""
    with (folder / STEPS).open() as file:
        names = file.readline().rstrip().split(",")
        values = [i for i, name in enumerate(names) if name.startswith("y_")]
        truths = [i for i, name in enumerate(names) if name.startswith("true_")]
        for line in file:
            cells = line.rstrip().split(",")
            yield Reading(_vector(cells, values), _vector(cells, truths))


def _vector(cells: list[str], places: list[int]) -> Vector | None:
    vector = tuple(float(cells[i] or "nan") for i in places)
    return None if any(map(math.isnan, vector)) else vector
