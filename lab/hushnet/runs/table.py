"""Reading a run's steps back."""

import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from hushnet.errors import InputError
from hushnet.scenario.experiment import Experiment
from hushnet.scenario.files import Overrides, load_scenario
from hushnet.scenario.time_of_day import with_x0_advanced
from hushnet.storage.names import SCENARIO, STEPS
from hushnet.storage.steps import TIME, Columns, TableRow, numbered, read_chunks, shape_of
from hushnet.storage.summaries import read_summary
from hushnet_protocol.geometry import Vector
from hushnet_protocol.simulation.channel import Reading

if TYPE_CHECKING:  # a run that no one reads back need not wait for pandas
    import pandas as pd

COUNTS = {"k": "int64", "sent": "int64", "forced": "int64"}
_SECTIONS = ("model", "filter", "trigger", "link", "horizon", "radio", "sensor")


def frame_of(rows: list[TableRow], experiment: Experiment) -> "pd.DataFrame":
    import pandas as pd

    names = experiment.columns(timed=not experiment.virtual)
    frame = _with_counts(pd.DataFrame(rows, columns=names, dtype=float))
    return frame if experiment.virtual else _with_datetimes(frame)


def read_steps(folder: Path, steps: int | None = None) -> "pd.DataFrame":
    """The first `steps` rows; by default, all that the folder's summary counts."""
    import pandas as pd

    summary = read_summary(folder)
    chunks = read_chunks(folder, summary["steps"] if steps is None else steps)
    frame = _with_counts(pd.concat(map(pd.DataFrame, chunks), ignore_index=True))
    return _with_datetimes(frame) if TIME in frame and "started_at" in summary else frame


def _with_counts(frame: "pd.DataFrame") -> "pd.DataFrame":
    return frame.astype(COUNTS | dict.fromkeys(numbered(frame.columns, "sent"), "int64"))


def _with_datetimes(frame: "pd.DataFrame") -> "pd.DataFrame":
    import pandas as pd

    frame[TIME] = pd.to_datetime((1000 * frame[TIME]).round(), unit="ms", utc=True)
    return frame


def stored_experiment(folder: Path, overrides: Overrides | None = None) -> Experiment:
    """The settings of a stored run. This runs the folder's model.py, if it has one."""
    if not (folder / SCENARIO).is_file():
        raise InputError(f"cannot read {folder / SCENARIO}; restore it")
    scenario = load_scenario(folder / SCENARIO)
    # Every section is stored. Defaults in place of one would give another run's figures.
    if absent := [name for name in _SECTIONS if name not in scenario.model_fields_set]:
        raise InputError(f"{folder / SCENARIO} is damaged (it has no [{absent[0]}]); restore it")
    # The boxes are stored, so the user's own trigger is not needed.
    plain = {"trigger.rule": "innovation"} if scenario.trigger.is_own else {}
    experiment = Experiment.load(
        folder / SCENARIO, plain | dict(overrides or {}), read_source=False
    )
    stored, model = next(read_chunks(folder, 0)), experiment.model
    if shape_of(stored) != (model.channels, model.states):
        raise InputError(
            f"{folder / STEPS} does not have the {model.channels} channels and {model.states} "
            f"states of {folder / SCENARIO}; restore the one that was changed"
        )
    advanced = read_summary(folder).get("x0_advanced", 0) if model.x0_time else 0
    return with_x0_advanced(experiment, advanced)


def stored_readings(folder: Path) -> Iterator[Reading]:
    """The samples and true states of a stored run, in constant memory."""
    for chunk in read_chunks(folder, read_summary(folder)["steps"]):
        yield from map(Reading, _vectors(chunk, "y", all), _vectors(chunk, "true", any))


def _vectors(
    chunk: Columns, stem: str, absent_if: Callable[[Iterable[bool]], bool]
) -> Iterator[Vector | None]:
    """A row is None if `all` or if `any` of its entries are NaN."""
    parts = (chunk[name].tolist() for name in numbered(chunk, stem))
    return (None if absent_if(map(math.isnan, each)) else each for each in zip(*parts, strict=True))
