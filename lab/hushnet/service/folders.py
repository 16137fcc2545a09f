"""A standing observer's run folders, one for each sensor."""

import functools
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import structlog

from hushnet.errors import DiskFull, InputError, RunError
from hushnet.runs.assignments import OwnScenarios, experiment_for
from hushnet.runs.checkpoint import Checkpoint, damaged_checkpoint
from hushnet.runs.folder import RunFolder, has_sound_summary, make_from_journal
from hushnet.runs.origin import Origin
from hushnet.runs.recorder import Recorder
from hushnet.scenario.experiment import KEEP, Experiment
from hushnet.scenario.time_of_day import starting_at
from hushnet.service.admission import Terms, settings_for
from hushnet.service.box_journal import BoxJournal, Holder
from hushnet.service.inspection import Inspection
from hushnet.storage.locks import FolderLock
from hushnet.storage.names import CHECKPOINT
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
        own: OwnScenarios = (),
    ) -> None:
        self.virtual = experiment.virtual
        self._terms = {each: Terms(each) for each in (experiment, *(pair[1] for pair in own))}
        self.largest_frame = max(each.largest_frame for each in self._terms)
        self._default, self._own = experiment, own
        self._journal = BoxJournal(root)
        self._root = root
        self._root_lock = root_lock
        self._on_close = on_close
        self._open: dict[str, tuple[Recorder, RunFolder]] = {}
        self._locks: dict[str, ExitStack] = {}
        self.on_moved_aside: Callable[[str, Path], None] | None = None
        self.on_open: Callable[[Recorder], None] = lambda _: None
        self.on_saved: Callable[[str], None] = lambda _: None  # given the sensor's name
        self._make_journalled_folders()

    def _make_journalled_folders(self) -> None:
        """Those that a killed observer had not got round to."""
        names = []
        for name, files in self._journal.folders():
            names.append(name)
            if os.path.lexists(self._root / name / CHECKPOINT):
                continue
            try:
                with self._lock(name):
                    make_from_journal(self._root / name, files)
            except InputError as error:
                log.error("cannot resume a run", sensor=name, why=str(error))
                names.pop()  # the journal keeps it, for when the obstacle is gone
        self._journal.forget_folders(*names)

    def take_stock(self, *, new_runs: bool = False) -> set[str]:
        """The sensors that have finished, if others have not and so this is a restart.

        Other settings raise InputError now, and not later when a sensor says hello, unless
        `new_runs` are to follow. A damaged folder is logged, and only its sensor will be refused.
        """
        finished, unfinished, others = set[str](), set[str](), set[str]()
        for name in sorted(path.parent.name for path in self._root.glob(f"*/{CHECKPOINT}")):
            try:
                if self._is_superseded(name, close=new_runs):
                    others.add(name)
                    continue
                (unfinished if self._unfinished(name) else finished).add(name)
                self._mend(name)
            except (OtherSettings, DiskFull):
                raise
            except (InputError, RunError) as error:
                others.add(name)
                log.error("cannot resume a run", sensor=name, why=str(error))
        self._journal.keep_only(unfinished | others)
        return finished if unfinished else set()

    def setup(self, name: str) -> Setup:
        if name in self._open:
            recorder, folder = self._open[name]
            spent = None if recorder.complete or folder.is_deferred else recorder.ledger
        else:
            try:
                checkpoint = self._unfinished(name)
                saved = checkpoint and checkpoint.recorder.get("ledger")
                spent = read_ledger(saved) if saved else None
            except (InputError, ProtocolError):
                spent = None  # its hello will be refused, and the reason logged
        return self._terms_of(name).experiment.setup(spent or Ledger())

    def open(self, hello: Hello, virtual: bool) -> tuple[Session, Recorder]:
        name, terms = hello.name, self._terms_of(hello.name)
        settings_for(terms.for_real_signals, hello)  # refuses it before its folder is touched
        folder = RunFolder(self._root / name, self._journal)
        try:
            with self._lock(name) if os.path.lexists(folder.path) else ExitStack() as lock:
                if checkpoint := self._unfinished(name, hello.token):
                    session, recorder = self._resume(hello, virtual, folder, checkpoint)
                else:
                    session, recorder = self._start(hello, virtual, folder)
                self._locks[name] = lock.pop_all()
        except DiskFull:
            raise
        except (InputError, RunError) as error:
            log.error("cannot open a run", sensor=name, why=str(error))
            raise ProtocolError("its folder cannot be used; see its log", Reason.FAILED) from None
        if_simulated = starting_at(
            settings_for(terms.experiment, hello), recorder.origin.started_at
        )
        recorder.inspect = Inspection(folder, recorder, session, if_simulated)
        recorder.timeline, recorder.on_close = session.timeline, self._closed
        folder.on_saved = functools.partial(self._saved, name, folder)
        self._open[name] = recorder, folder
        self.on_open(recorder)
        return session, recorder

    def _start(self, hello: Hello, virtual: bool, folder: RunFolder) -> tuple[Session, Recorder]:
        """A hello need not tell the sensor's channels, so only its first step makes the folder."""
        name, terms, origin = hello.name, self._terms_of(hello.name), Origin.now()
        experiment = starting_at(settings_for(terms.for_real_signals, hello), origin.started_at)
        session = experiment.session(name, virtual, run=terms.experiment.fingerprint)
        recorder = Recorder(experiment, name, folder, origin)
        recorder.timed = not virtual
        folder.defer(lambda: self._hold_lock(name))
        return session, recorder

    def _resume(
        self, hello: Hello, virtual: bool, folder: RunFolder, checkpoint: Checkpoint
    ) -> tuple[Session, Recorder]:
        name, terms = hello.name, self._terms_of(hello.name)
        if (version := checkpoint.session.version) != hello.version:
            raise ProtocolError(
                f"this name's unfinished run is in wire version {version}; "
                "use that --format, or choose another --name",
                Reason.VERSION,
            )
        experiment = settings_for(terms.of_run(checkpoint) or terms.experiment, hello)
        experiment = starting_at(experiment, checkpoint.origin.started_at)
        try:
            holder = Holder(name, checkpoint.session.token, checkpoint.fingerprint)
            state = self._with_journalled_boxes(name, checkpoint.session, checkpoint, holder)
            session = experiment.session(name, virtual, state, checkpoint.fingerprint)
        except (TypeError, ValueError, KeyError, ProtocolError):
            raise damaged_checkpoint(folder.path) from None
        if checkpoint.journal == self._journal.id and not checkpoint.superseded:
            session.must_save = False  # after a kill, a whole fleet would wait for these saves
        return session, folder.resume(experiment, name, checkpoint, timed=not virtual)

    def journal(self, name: str, session: Session, boxes: Sequence[Boxes | Predictor]) -> bool:
        recorder, folder = self._open[name]
        if folder.is_deferred:  # only a checkpoint leads a restarted observer to these boxes
            recorder.save(session)
        self._journal.add(Holder(name, session.token, session.rules.run), map(as_stored, boxes))
        return True

    def save_in_journal(self, name: str, session: Session) -> bool:
        if name not in self._open:  # as for a fused sensor
            return False
        recorder, folder = self._open[name]
        return folder.save_in_journal(recorder, session)

    def commit(self) -> None:
        self._journal.commit()

    def _with_journalled_boxes(
        self, name: str, state: SessionState, checkpoint: Checkpoint, holder: Holder
    ) -> SessionState:
        if checkpoint.journal == self._journal.id:
            later = self._journal.boxes_of(holder)
            return replace(state, boxes=[*state.boxes, *later])
        plan = self._terms_of(name).experiment.strategy.plan
        if checkpoint.journal and not state.closed and plan.sends_boxes:
            log.warning(
                "its boxes' journal is gone, so its next silences count as lost", sensor=name
            )
            return replace(state, unknown=KEEP + 1)
        return state

    def _terms_of(self, name: str) -> Terms:
        return self._terms[experiment_for(name, self._own, self._default)]

    def _is_superseded(self, name: str, *, close: bool) -> bool:
        """Whether an unfinished run with other settings is closed, for the next to displace."""
        checkpoint = Checkpoint.read(self._root / name)
        if not checkpoint or checkpoint.session.closed is Cause.END:
            return False
        if self._terms_of(name).of_run(checkpoint):
            return False
        if close and not checkpoint.superseded:
            with self._lock(name):
                replace(checkpoint, superseded=True).write(self._root / name)
            log.info("closed a run with other settings", sensor=name, steps=checkpoint.steps)
        return close or checkpoint.superseded

    def _hold_lock(self, name: str) -> None:
        self._locks[name].close()
        self._locks[name] = self._lock(name)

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
                if checkpoint and (experiment := self._terms_of(name).of_run(checkpoint)):
                    experiment = experiment.speaking(checkpoint.session.version)
                    RunFolder(path, self._journal).restore(experiment, name, checkpoint)

    def _saved(self, name: str, folder: RunFolder) -> None:
        aside, folder.moved_aside = folder.moved_aside, None
        if aside and self.on_moved_aside:
            self.on_moved_aside(name, aside)
        self.on_saved(name)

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
        if self._terms_of(name).of_run(checkpoint) is None:
            if checkpoint.superseded:
                return None
            raise OtherSettings(
                f"{folder} holds an unfinished run with other settings; give its scenario.toml "
                "to go on with it, pass --new-runs to close it and start anew, "
                "or choose another --out"
            )
        return checkpoint
