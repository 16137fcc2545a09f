"""A run's folder: scenario.toml, steps.csv, summary.json and, for an observer, a checkpoint."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from hushnet.errors import DiskFull, InputError, RunError
from hushnet.runs.checkpoint import CHECKPOINT, Checkpoint
from hushnet.runs.recorder import Recorder
from hushnet.scenario.experiment import Experiment
from hushnet.scenario.files import to_toml
from hushnet.storage.atomic import write_atomically, writing
from hushnet.storage.folders import prepare_folder
from hushnet.storage.names import BASELINE, MODEL, SCENARIO, STEPS
from hushnet.storage.steps import TableRow, columns, format_rows
from hushnet.storage.summaries import write_summary
from hushnet_observer.serving.roster import SinkError
from hushnet_observer.serving.session import Session

ROWS_PER_WRITE = 4096


def scenario_files(experiment: Experiment) -> list[str]:
    return [SCENARIO] if experiment.model_code is None else [SCENARIO, MODEL]


def write_scenario(folder: Path, experiment: Experiment) -> None:
    """The resolved scenario, with a copy of the user's model so that it can be run again."""
    scenario = experiment.scenario
    if experiment.model_code is not None:
        write_atomically(folder / MODEL, experiment.model_code.encode())
        model = scenario.model.model_copy(update={"file": MODEL})
        scenario = scenario.model_copy(update={"model": model})
    write_atomically(folder / SCENARIO, to_toml(scenario).encode())


class RunFolder:
    """A recorder's `Store` on disk. A checkpoint records how much of steps.csv is final."""

    def __init__(self, path: Path, *, resumable: bool) -> None:
        self.path = path
        self.rows: list[TableRow] = []
        self.moved_aside: Path | None = None  # where an earlier run in this folder went
        self._resumable = resumable
        self._size = 0

    def start(self, experiment: Experiment, sensor: str) -> Recorder:
        names = [CHECKPOINT, STEPS, BASELINE, *scenario_files(experiment)]
        self.moved_aside = prepare_folder(self.path, names)
        recorder = Recorder(experiment, sensor, self)
        write_summary(self.path, recorder.summary())
        write_scenario(self.path, experiment)
        self._append(",".join(columns(experiment.model.channels, experiment.model.states)) + "\n")
        return recorder

    def resume(self, experiment: Experiment, sensor: str, checkpoint: Checkpoint) -> Recorder:
        steps = self.path / STEPS
        if not steps.is_file() or steps.stat().st_size < checkpoint.steps_size:
            raise InputError(
                f"{steps} is shorter than its checkpoint says; "
                f"restore it, or move {self.path} away to start this sensor afresh"
            )
        self._size = checkpoint.steps_size
        self._append("")  # rows past the checkpoint will be confirmed again
        recorder = Recorder(experiment, sensor, self)
        recorder.load(checkpoint.recorder)
        return recorder

    def save(self, recorder: Recorder, session: Session | None) -> None:
        urgent = self._resumable or recorder.closed
        if not urgent and len(self.rows) < ROWS_PER_WRITE:
            return
        try:
            self._write(recorder, session)
        except RunError as error:
            if isinstance(error, DiskFull) or not self._resumable:
                raise
            raise SinkError(str(error)) from None  # the hub then dismisses only this sensor

    def _write(self, recorder: Recorder, session: Session | None) -> None:
        self._append(format_rows(self.rows))
        self.rows.clear()
        if self._resumable and session:
            fingerprint = recorder.experiment.fingerprint
            Checkpoint(fingerprint, self._size, session.state(), recorder.state()).write(self.path)
            if session.closed and session.next_step:
                self._correct_scenario(recorder.experiment, session)
        write_summary(self.path, recorder.summary())

    def _correct_scenario(self, experiment: Experiment, session: Session) -> None:
        """Store the run's real length and clock, which only its sensor could tell."""
        clock = "virtual" if session.rules.virtual else "real"
        actual = experiment.scenario.model_copy(update={"steps": session.next_step, "clock": clock})
        write_scenario(self.path, replace(experiment, scenario=actual))

    def _append(self, text: str) -> None:
        path = self.path / STEPS
        with writing(path):
            if self._size and path.stat().st_size < self._size:
                raise RunError(f"{path} was cut short while hushnet was writing it")
            try:
                with path.open("ab") as file:
                    file.truncate(self._size)
                    file.write(text.encode())
                    file.flush()
                    if self._resumable:
                        os.fsync(file.fileno())
            except OSError:
                with suppress(OSError):
                    os.truncate(path, self._size)  # leave no half row behind
                raise
        self._size += len(text)
