"""The outcome of a run, fresh or read back from its folder."""

import functools
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hushnet.errors import InputError
from hushnet.storage.names import EARLIER, STEPS
from hushnet.storage.summaries import read_summary

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    from numpy.typing import NDArray

    from hushnet.scenario.experiment import Experiment
    from hushnet.storage.steps import TableRow
    from hushnet_observer.estimators.interface import Belief


class Result:
    """`summary` is summary.json as a dict, and `steps` is steps.csv as a pandas DataFrame.

    The steps of a stored run are read when they are first used. If another result has taken the
    folder by then, they come from where the run has moved to.
    """

    def __init__(
        self,
        summary: dict[str, Any],
        experiment: "Experiment | None",
        folder: Path | None,
        rows: "list[TableRow] | None" = None,
    ) -> None:
        self.summary = summary
        self.folder = folder
        self._experiment = experiment
        self._rows = rows
        self._home = folder and folder.absolute()
        self._checksum = self._checksum_in(folder) if folder and (folder / STEPS).exists() else None

    def __repr__(self) -> str:
        return f"<Result of {self.summary['steps']} steps, {self.summary['events']} sent>"

    @functools.cached_property
    def steps(self) -> "pd.DataFrame":
        from hushnet.runs.table import frame_of, read_steps

        if self.folder:
            place = self._place()
            steps = read_steps(place, self.summary["steps"])
            return steps if self._place() == place else read_steps(self._place(), len(steps))
        assert self._experiment is not None and self._rows is not None
        return frame_of(self._rows, self._experiment)

    def particles(self, step: int) -> tuple["NDArray[np.float64]", "NDArray[np.float64]"]:
        """The particles (N by states) and the weights (N, adding up to 1) after `step`.

        They are not stored: the filter is replayed up to that step, which gives the same ones.
        """
        ((_, states, weights),) = self.all_particles([step])
        return states, weights

    def all_particles(
        self, steps: Iterable[int] | None = None
    ) -> Iterator[tuple[int, "NDArray[np.float64]", "NDArray[np.float64]"]]:
        """The step, the particles and the weights, for every step or for `steps`, in one pass."""
        estimator = self._settings().estimator(self.summary["sensor"])
        return ((belief.step, *estimator.particles(belief)) for belief in self._beliefs(steps))

    def covariances(self) -> "NDArray[np.float64]":
        """The estimate's covariance at each step, as steps by states by states. It is replayed."""
        import numpy as np

        states = self._settings().model.states
        each = (belief.covariance for belief in self._beliefs(None))
        return np.fromiter(each, np.dtype((float, (states, states))), len(self.steps))

    def smoothed(self, overrides: Mapping[str, Any] | None = None) -> "pd.DataFrame":
        """Each step's state given the whole run: `k`, `mean_0`, `std_0`, `true_0` and so on.

        `overrides` may change keys of [filter], such as {"filter.particles": 2000}.
        """
        from hushnet.runs.smoothing import only_filter_keys, smoothed_table

        experiment = self._settings()
        if overrides:
            experiment = experiment.vary(only_filter_keys(overrides))
        return smoothed_table(experiment, self.summary["sensor"], self.steps)

    @property
    def has_moved(self) -> bool:
        """Whether another result has taken this run's folder."""
        return self._place().absolute() != self._home

    def _settings(self) -> "Experiment":
        from hushnet.runs.table import stored_experiment

        self._experiment = self._experiment or stored_experiment(self._place())
        return self._experiment

    def _beliefs(self, steps: Iterable[int] | None) -> "Iterator[Belief]":
        from hushnet.runs.replay import beliefs_at

        wanted = range(len(self.steps)) if steps is None else list(steps)
        return beliefs_at(self._settings(), self.summary["sensor"], self.steps, wanted)

    def _place(self) -> Path:
        """The folder that holds this run's steps now."""
        assert self.folder and self._home
        if self._checksum is None:
            raise InputError(f"cannot read {self.folder / STEPS}; restore it, and load it again")
        moved = sorted(self._home.glob(f"{EARLIER}/*"), key=lambda p: (len(p.name), p.name))
        here = self.folder if self.folder.absolute() == self._home else self._home
        for place in [here, *reversed(moved)]:
            with suppress(InputError):
                if self._checksum_in(place) == self._checksum:
                    return place
        raise InputError(
            f"{self.folder / STEPS} no longer holds this run's steps; "
            "load the folder again, or read .steps before the folder is used for another run"
        )

    def _checksum_in(self, folder: Path) -> int:
        from hushnet.storage.steps import steps_checksum

        return steps_checksum(folder, self.summary["steps"])


def load_result(folder: Path) -> Result:
    summary = read_summary(folder)
    if summary.get("kind") != "run":
        raise InputError(
            f"{folder} holds the result of `{summary.get('kind')}`; give a run's folder"
        )
    return Result(summary, None, folder)
