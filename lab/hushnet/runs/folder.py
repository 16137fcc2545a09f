"""A run's folder: scenario.toml, steps.csv, summary.json and, for an observer, a checkpoint."""

import functools
import os
from collections.abc import Callable, Mapping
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
from hushnet.storage.names import CHECKPOINT, CODE, SCENARIO, STEPS, SUMMARY
from hushnet.storage.steps import (
    TableRow,
    add_time_column,
    ends_with_step,
    format_rows,
    is_timed,
    size_with_time_column,
)
from hushnet.storage.summaries import read_summary, to_json, write_summary
from hushnet_observer.serving.roster import SinkError
from hushnet_protocol.messages import Cause, ProtocolError

ROWS_PER_WRITE = 4096


def write_scenario(folder: Path, experiment: Experiment, *, durable: bool = True) -> None:
    """The resolved scenario, with copies of the user's code so that it can be run again."""
    for name, data in _scenario_files(experiment).items():
        write_atomically(folder / name, data, durable=durable)


@functools.lru_cache(8)  # a fleet's folders share a few
def _scenario_files(experiment: Experiment) -> Mapping[str, bytes]:
    scenario, files = experiment.scenario, {}
    for name, text in experiment.code.items():
        files[CODE[name]] = text.encode()
        section = getattr(scenario, name).model_copy(update={"file": CODE[name]})
        scenario = scenario.model_copy(update={name: section})
    return files | {SCENARIO: to_toml(scenario).encode()}


class Journalling(Protocol):
    """What a run's folder needs of the journal of boxes."""

    def durable_id(self) -> int: ...

    def forget(self, name: str) -> None: ...

    def add_folder(self, name: str, files: Mapping[str, bytes]) -> None: ...

    def forget_folders(self, *names: str) -> None: ...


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
        self._journalled: bytes | None = None  # the checkpoint, while only the journal has it

    @property
    def is_deferred(self) -> bool:
        """Whether nothing of the run is stored yet."""
        return self._on_first_step is not None and not self._journalled

    def start(self, experiment: Experiment, sensor: str, *, timed: bool = False) -> Recorder:
        recorder = recorder_for(experiment, sensor, self)
        recorder.timed |= timed
        self._begin(recorder)
        return recorder

    def defer(self, on_first_step: Callable[[], None]) -> None:
        """Leave the disk alone until the run has a step or has ended, and then call this first."""
        self._on_first_step = on_first_step

    def save_in_journal(self, recorder: Recorder, session: Resumable) -> bool:
        """Give the journal a new run's files, which spares its sensor the wait for their syncs.

        The next `save` makes the folder. False if there is a folder, or anything else to consider.
        """
        is_new = self.is_deferred and self.rows and not session.closed
        if not (self._journal and is_new) or os.path.lexists(self.path):
            return False
        table = (_header(recorder) + format_rows(self.rows, timed=recorder.timed)).encode()
        self._journalled = self._checkpoint(recorder, session, len(table)).to_bytes()
        files = {
            SUMMARY: to_json(recorder.summary(), indent=None).encode(),
            **_scenario_files(recorder.experiment),
            STEPS: table,
            CHECKPOINT: self._journalled,
        }
        self._journal.add_folder(recorder.sensor, files)
        return True

    def _begin(self, recorder: Recorder) -> None:
        experiment = recorder.experiment
        self.moved_aside = prepare_folder(
            self.path, "run", code=experiment.code, log=experiment.log
        )
        empty = recorder_for(experiment, recorder.sensor, origin=recorder.origin)
        write_summary(self.path, empty.summary(), durable=not self._resumable)
        write_scenario(self.path, experiment, durable=not self._resumable)
        self._append(_header(recorder))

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
            self._checkpoint(recorder, session, self._size).write(self.path)
            self._journal.forget(recorder.sensor)
            if session.closed and session.next_step:
                write_scenario(self.path, _as_run(recorder.experiment, session), durable=durable)
        elif self._journalled:  # the run has failed, and can go on from its only checkpoint
            write_atomically(self.path / CHECKPOINT, self._journalled)
        write_summary(self.path, recorder.summary(), durable=durable)
        if self._journal:
            self._journal.forget_folders(recorder.sensor)
            self._journalled = None

    def _checkpoint(self, recorder: Recorder, session: Resumable, steps_size: int) -> Checkpoint:
        return Checkpoint(
            session.rules.run,
            steps_size,
            session.state(),
            recorder.state(),
            recorder.origin,
            recorder.experiment.settings.recovery,
            journal=self._journal.durable_id() if self._journal and not recorder.closed else 0,
        )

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


def _header(recorder: Recorder) -> str:
    return ",".join(recorder.columns) + "\n"


def make_from_journal(folder: Path, files: Mapping[str, bytes]) -> None:
    """Make the folder of a run that `RunFolder.save_in_journal` saved. The caller has its lock."""
    prepare_folder(folder, "run", code=[key for key, name in CODE.items() if name in files])
    for name, data in files.items():
        write_atomically(folder / name, data, durable=name in (STEPS, CHECKPOINT))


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
