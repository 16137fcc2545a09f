"""A run's folder: scenario.toml, steps.csv, summary.json and, for an observer, a checkpoint."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Protocol

from hushnet.errors import DiskFull, InputError, RunError
from hushnet.runs.checkpoint import Checkpoint, damaged_checkpoint
from hushnet.runs.fused.recorder import recorder_for
from hushnet.runs.recorder import Recorder, Resumable
from hushnet.scenario.experiment import Experiment
from hushnet.scenario.files import to_toml
from hushnet.storage.atomic import write_atomically, writing
from hushnet.storage.contents import is_blank
from hushnet.storage.folders import prepare_folder
from hushnet.storage.names import CODE, SCENARIO, STEPS
from hushnet.storage.steps import (
    TableRow,
    add_time_column,
    ends_with_step,
    format_rows,
    is_timed,
    size_with_time_column,
)
from hushnet.storage.summaries import read_summary, write_summary
from hushnet_observer.serving.roster import SinkError
from hushnet_protocol.messages import Cause, ProtocolError

ROWS_PER_WRITE = 4096


def write_scenario(folder: Path, experiment: Experiment, *, durable: bool = True) -> None:
    """The resolved scenario, with copies of the user's code so that it can be run again."""
    scenario = experiment.scenario
    for name, text in experiment.code.items():
        write_atomically(folder / CODE[name], text.encode(), durable=durable)
        section = getattr(scenario, name).model_copy(update={"file": CODE[name]})
        scenario = scenario.model_copy(update={name: section})
    write_atomically(folder / SCENARIO, to_toml(scenario).encode(), durable=durable)


class Journalling(Protocol):
    """What a run's folder needs of the journal of boxes."""

    def durable_id(self) -> int: ...

    def forget(self, name: str) -> None: ...


class RunFolder:
    """A recorder's `Store` on disk. The caller holds the folder's lock.

    A checkpoint records how much of steps.csv is final. Sensors wait while an observer syncs, so a
    resumable run syncs its summary and scenario only when it closes. Until then, `restore` can
    write them again from the checkpoint.
    """

    def __init__(self, path: Path, journal: Journalling | None = None) -> None:
        """Only a run whose boxes are journalled can be resumed, and so has a checkpoint."""
        self.path = path
        self.rows: list[TableRow] = []
        self.moved_aside: Path | None = None  # where an earlier run in this folder went
        self.on_saved: Callable[[], None] = lambda: None  # once more rows are final
        self._on_first_step: Callable[[], None] | None = None
        self._journal, self._resumable = journal, journal is not None
        self._stale_scenario = False
        self._size = 0

    @property
    def is_deferred(self) -> bool:
        return self._on_first_step is not None

    def start(self, experiment: Experiment, sensor: str, *, timed: bool = False) -> Recorder:
        recorder = recorder_for(experiment, sensor, self)
        recorder.timed |= timed
        self._begin(recorder)
        return recorder

    def defer(self, on_first_step: Callable[[], None]) -> None:
        """Leave the disk alone until the run has a step or has ended, and then call this first."""
        self._on_first_step = on_first_step

    def _begin(self, recorder: Recorder) -> None:
        experiment = recorder.experiment
        self.moved_aside = prepare_folder(
            self.path, "run", code=experiment.code, log=experiment.log
        )
        empty = recorder_for(experiment, recorder.sensor, origin=recorder.origin)
        write_summary(self.path, empty.summary(), durable=not self._resumable)
        write_scenario(self.path, experiment, durable=not self._resumable)
        self._append(",".join(recorder.columns) + "\n")

    def resume(
        self, experiment: Experiment, sensor: str, checkpoint: Checkpoint, *, timed: bool = False
    ) -> Recorder:
        """If the rows to come are `timed` and the stored ones are not, the table gains a column."""
        recorder = self.restore(experiment, sensor, checkpoint)
        size, steps = checkpoint.steps_size, recorder.totals.steps
        if not recorder.timed and is_timed(self.path):  # a crash came before the next checkpoint
            size, recorder.timed = size_with_time_column(size, steps), True
        if not ends_with_step(self.path, size, steps - 1):
            raise InputError(
                f"{self.path / STEPS} was cut short or edited since its checkpoint; "
                f"restore it, or move {self.path} away to start this sensor afresh"
            )
        if timed and not recorder.timed:
            add_time_column(self.path)
            size, recorder.timed = size_with_time_column(size, steps), True
        write_summary(self.path, recorder.summary(), durable=False)  # it may count later rows
        self._size = size
        self._append("")  # rows past the checkpoint will be confirmed again
        return recorder

    def restore(self, experiment: Experiment, sensor: str, checkpoint: Checkpoint) -> Recorder:
        """The checkpoint's recorder. A damaged summary or scenario is written again."""
        recorder = recorder_for(experiment, sensor, self, checkpoint.origin)
        try:
            recorder.load(checkpoint.recorder)
        except (KeyError, TypeError, ValueError, ProtocolError):
            raise damaged_checkpoint(self.path) from None
        recorder.complete = checkpoint.session.closed is Cause.END
        if not has_sound_summary(self.path):
            write_summary(self.path, recorder.summary())
        if not _has_sound_scenario(self.path):
            write_scenario(self.path, experiment)
        return recorder

    def settings_changed(self) -> None:
        self._stale_scenario = True

    def save(self, recorder: Recorder, session: Resumable | None) -> None:
        urgent = self._resumable or recorder.closed
        if not urgent and len(self.rows) < ROWS_PER_WRITE:
            return
        if self.is_deferred and not (self.rows or recorder.complete):
            return
        try:
            if on_first_step := self._on_first_step:
                on_first_step()
                self._begin(recorder)
                self._on_first_step = None
            self._write(recorder, session)
        except (RunError, InputError) as error:
            if isinstance(error, DiskFull) or not self._resumable:
                raise
            raise SinkError(str(error)) from None  # the hub then dismisses only this sensor
        finally:
            self.on_saved()

    def _write(self, recorder: Recorder, session: Resumable | None) -> None:
        durable = recorder.closed or not self._resumable
        self._append(format_rows(self.rows, timed=recorder.timed))
        self.rows.clear()
        if self._stale_scenario:
            write_scenario(self.path, recorder.experiment)
            self._stale_scenario = False
        if self._journal and session:
            Checkpoint(
                session.rules.run,
                self._size,
                session.state(),
                recorder.state(),
                recorder.origin,
                recorder.experiment.settings.recovery,
                journal=0 if recorder.closed else self._journal.durable_id(),
            ).write(self.path)
            self._journal.forget(recorder.sensor)
            if session.closed and session.next_step:
                write_scenario(self.path, _as_run(recorder.experiment, session), durable=durable)
        write_summary(self.path, recorder.summary(), durable=durable)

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
                    if text:
                        os.fsync(file.fileno())
            except OSError:
                with suppress(OSError):
                    os.truncate(path, self._size)  # leave no half row behind
                raise
        self._size += len(text)


def has_sound_summary(folder: Path) -> bool:
    try:
        return read_summary(folder).get("kind") == "run"
    except InputError:
        return False


def _has_sound_scenario(folder: Path) -> bool:
    copies = (folder / name for name in CODE.values())
    try:
        return not any(map(is_blank, [folder / SCENARIO, *filter(Path.exists, copies)]))
    except OSError:
        return False


def _as_run(experiment: Experiment, session: Resumable) -> Experiment:
    """With the run's real length and clock, which only its sensor could tell."""
    clock = "virtual" if session.rules.virtual else "real"
    actual = experiment.scenario.model_copy(update={"steps": session.next_step, "clock": clock})
    return replace(experiment, scenario=actual)
