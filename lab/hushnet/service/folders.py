"""A standing observer's run folders, one for each sensor."""

import functools
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import structlog

from hushnet.errors import DiskFull, InputError, RunError
from hushnet.runs.checkpoint import Checkpoint, damaged_checkpoint
from hushnet.runs.folder import RunFolder, has_sound_summary
from hushnet.runs.recorder import Recorder
from hushnet.scenario.experiment import KEEP, Experiment
from hushnet.service.admission import settings_for
from hushnet.service.box_journal import BoxJournal, Holder
from hushnet.service.inspection import Inspection
from hushnet.storage.locks import FolderLock
from hushnet.storage.names import CHECKPOINT
from hushnet_observer.estimators.settings import DEFAULT_RECOVERY
from hushnet_observer.serving.sent_boxes import as_stored
from hushnet_observer.serving.session import Session
from hushnet_observer.serving.session_state import SessionState
from hushnet_protocol.messages import Boxes, Cause, Hello, Predictor, ProtocolError, Reason
from hushnet_protocol.simulation.channel import Setup, read_ledger
from hushnet_protocol.simulation.ledger import Ledger

log = structlog.get_logger()


class OtherSettings(InputError):
    """A folder holds an unfinished run that this observer's scenario cannot go on with."""


class RunFolders:
    """A hub's `Host` for any sensor. Each gets a folder under `root`, from which it can resume.

    Given the lock on `root`, it extends that to each sensor's folder while the sensor is served.
    """

    def __init__(
        self,
        experiment: Experiment,
        root: Path,
        on_close: Callable[[Recorder], None],
        root_lock: FolderLock | None = None,
    ) -> None:
        self.virtual = experiment.virtual
        self.largest_frame = experiment.largest_frame
        self._experiment = experiment
        # Real signals leave any model, so until a sensor shows true states it gets recovery.
        recovery = experiment.settings.recovery if experiment.sets_recovery else DEFAULT_RECOVERY
        self._with_recovery = functools.cache(experiment.with_recovery)
        self._for_real_signals = self._with_recovery(recovery)
        self._journal = BoxJournal(root)
        self._root = root
        self._root_lock = root_lock
        self._on_close = on_close
        self._open: dict[str, Recorder] = {}
        self._locks: dict[str, ExitStack] = {}
        self.on_moved_aside: Callable[[str, Path], None] | None = None

    def take_stock(self) -> set[str]:
        """The sensors that have finished, if others have not and so this is a restart.

        Other settings raise InputError now, and not later when a sensor says hello. A damaged
        folder is logged, and only its own sensor will be refused.
        """
        finished, unfinished, damaged = set[str](), set[str](), set[str]()
        for name in sorted(path.parent.name for path in self._root.glob(f"*/{CHECKPOINT}")):
            try:
                (unfinished if self._unfinished(name) else finished).add(name)
                self._mend(name)
            except (OtherSettings, DiskFull):
                raise
            except (InputError, RunError) as error:
                damaged.add(name)
                log.error("cannot resume a run", sensor=name, why=str(error))
        self._journal.keep_only(unfinished | damaged)
        return finished if unfinished else set()

    def setup(self, name: str) -> Setup:
        if recorder := self._open.get(name):
            spent = None if recorder.complete else recorder.ledger
        else:
            try:
                checkpoint = self._unfinished(name)
                saved = checkpoint and checkpoint.recorder.get("ledger")
                spent = read_ledger(saved) if saved else None
            except (InputError, ProtocolError):
                spent = None  # its hello will be refused, and the reason logged
        return self._experiment.setup(spent or Ledger())

    def open(self, hello: Hello, virtual: bool) -> tuple[Session, Recorder]:
        name = hello.name
        settings_for(self._for_real_signals, hello)  # a sensor that is refused leaves no folder
        try:
            with self._lock(name) as lock:
                session, recorder = self._start_or_resume(hello, virtual)
                self._locks[name] = lock.pop_all()
        except DiskFull:
            raise
        except (InputError, RunError) as error:
            log.error("cannot open a run", sensor=name, why=str(error))
            raise ProtocolError("its folder cannot be used; see its log", Reason.FAILED) from None
        recorder.on_close = self._closed
        self._open[name] = recorder
        return session, recorder

    def _start_or_resume(self, hello: Hello, virtual: bool) -> tuple[Session, Recorder]:
        name, folder = hello.name, RunFolder(self._root / hello.name, self._journal)
        if checkpoint := self._unfinished(name, hello.token):
            if (version := checkpoint.session.version) != hello.version:
                raise ProtocolError(
                    f"this name's unfinished run is in wire version {version}; "
                    "use that --format, or choose another --name",
                    Reason.VERSION,
                )
            experiment = settings_for(self._settings_of(checkpoint) or self._experiment, hello)
            try:
                state = self._with_journalled_boxes(name, checkpoint)
                session = experiment.session(name, virtual, state, checkpoint.fingerprint)
            except (TypeError, ValueError, ProtocolError):
                raise damaged_checkpoint(folder.path) from None
            recorder = folder.resume(experiment, name, checkpoint)
        else:
            experiment = settings_for(self._for_real_signals, hello)
            session = experiment.session(name, virtual, run=self._experiment.fingerprint)
            recorder = folder.start(experiment, name)
            if folder.moved_aside and self.on_moved_aside:
                self.on_moved_aside(name, folder.moved_aside)
        recorder.inspect = Inspection(
            folder, recorder, session, settings_for(self._experiment, hello)
        )
        return session, recorder

    def journal(self, name: str, session: Session, boxes: Sequence[Boxes | Predictor]) -> bool:
        self._journal.add(Holder(name, session.token, session.rules.run), map(as_stored, boxes))
        return True

    def commit(self) -> None:
        self._journal.commit()

    def _with_journalled_boxes(self, name: str, checkpoint: Checkpoint) -> SessionState:
        state = checkpoint.session
        if checkpoint.journal == self._journal.id:
            later = self._journal.boxes_of(Holder(name, state.token, checkpoint.fingerprint))
            return replace(state, boxes=[*state.boxes, *later])
        if checkpoint.journal and not state.closed and self._experiment.strategy.plan.sends_boxes:
            log.warning(
                "its boxes' journal is gone, so its next silences count as lost", sensor=name
            )
            return replace(state, unknown=KEEP + 1)
        return state

    def _settings_of(self, checkpoint: Checkpoint) -> Experiment | None:
        """The observer's, with the recovery that the run was stored with. None if they differ."""
        ours = self._experiment
        stored = ours if checkpoint.recovery is None else self._with_recovery(checkpoint.recovery)
        # The fingerprint leaves out a recovery that the scenario did not set, and the folder's own
        # scenario.toml sets it.
        alike = (
            [ours, self._with_recovery(0.0)] if stored is ours and checkpoint.recovery else [ours]
        )
        return stored if checkpoint.fingerprint in [each.fingerprint for each in alike] else None

    def _lock(self, name: str) -> ExitStack:
        """Lock a sensor's folder until the returned stack is closed."""
        stack = ExitStack()
        if self._root_lock:
            stack.callback(FolderLock(self._root / name, self._root_lock).release)
        return stack

    def _mend(self, name: str) -> None:
        """Write a damaged summary again, so that the run opens even if its sensor never returns."""
        path = self._root / name
        if not has_sound_summary(path):
            with self._lock(name):
                checkpoint = Checkpoint.read(path)
                if checkpoint and (experiment := self._settings_of(checkpoint)):
                    experiment = experiment.speaking(checkpoint.session.version)
                    RunFolder(path, self._journal).restore(experiment, name, checkpoint)

    def _closed(self, recorder: Recorder) -> None:
        del self._open[recorder.sensor]
        self._locks.pop(recorder.sensor).close()
        self._on_close(recorder)

    def _unfinished(self, name: str, token: int | None = None) -> Checkpoint | None:
        """The checkpoint to resume from. An ended run has one only for the sensor that ended it.

        That sensor, known by its `token`, may still await its goodbye.
        """
        folder = self._root / name
        checkpoint = Checkpoint.read(folder)
        if not checkpoint:
            return None
        if checkpoint.session.closed is Cause.END and checkpoint.session.token != token:
            return None
        if self._settings_of(checkpoint) is None:
            raise OtherSettings(
                f"{folder} holds an unfinished run with other settings; give its scenario.toml "
                "to go on with it, or choose another --out"
            )
        return checkpoint
