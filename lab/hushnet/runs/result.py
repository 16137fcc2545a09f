"""The outcome of a run, fresh or read back from its folder."""

import functools
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hushnet.errors import InputError
from hushnet.storage.summaries import read_summary

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    from numpy.typing import NDArray

    from hushnet.scenario.experiment import Experiment


class Result:
    """`summary` is summary.json as a dict, and `steps` is steps.csv as a pandas DataFrame."""

    def __init__(
        self,
        summary: dict[str, Any],
        experiment: "Experiment | None",
        folder: Path | None,
        rows: list[list[float]] | None = None,
    ) -> None:
        self.summary = summary
        self.folder = folder
        self._experiment = experiment
        self._rows = rows

    def __repr__(self) -> str:
        return f"<Result of {self.summary['steps']} steps, {self.summary['events']} sent>"

    @functools.cached_property
    def steps(self) -> "pd.DataFrame":
        from hushnet.runs.table import frame_of, read_steps

        if self.folder:
            return read_steps(self.folder)
        assert self._experiment is not None and self._rows is not None
        return frame_of(self._rows, self._experiment)

    def particles(self, step: int) -> tuple["NDArray[np.float64]", "NDArray[np.float64]"]:
        """The particles (N by states) and the weights (N, adding up to 1) after `step`.

        They are not stored: the filter is replayed up to that step, which gives the same ones.
        """
        from hushnet.runs.replay import beliefs_at
        from hushnet.runs.table import stored_experiment

        if self._experiment is None:
            assert self.folder is not None
            self._experiment = stored_experiment(self.folder)
        (belief,) = beliefs_at(self._experiment, self.summary["sensor"], self.steps, [step])
        return self._experiment.estimator(self.summary["sensor"]).particles(belief)


def load_result(folder: Path) -> Result:
    summary = read_summary(folder)
    if summary.get("kind") != "run":
        raise InputError(
            f"{folder} holds the result of `{summary.get('kind')}`; give a run's folder"
        )
    return Result(summary, None, folder)
