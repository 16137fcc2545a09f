"""A standing observer's one run folder, when its sensors share an estimate."""

import functools
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import structlog

from hushnet.errors import DiskFull, InputError, RunError
from hushnet.runs.checkpoint import Checkpoint
from hushnet.runs.folder import RunFolder
from hushnet.runs.fused.parts import parts_of
from hushnet.runs.fused.recorder import NO_TOKEN, FusedRecorder
from hushnet.runs.recorder import Recorder
from hushnet.scenario.experiment import Experiment
from hushnet.service.admission import settings_for
from hushnet.service.box_journal import Holder
from hushnet.service.folders import RunFolders
from hushnet.storage.locks import FolderLock
from hushnet.storage.names import FUSED
from hushnet.wording import listed
from hushnet_observer.fusion.shared_track import SharedTrack
from hushnet_observer.fusion.view import SensorView
from hushnet_observer.serving.roster import ABANDONED_AFTER, SinkError
from hushnet_observer.serving.sent_boxes import as_stored
from hushnet_observer.serving.session import Session
from hushnet_protocol.messages import Boxes, Hello, Predictor, ProtocolError, Reason
from hushnet_protocol.simulation.channel import Setup, Telemetry, read_ledger
from hushnet_protocol.simulation.ledger import Ledger

log = structlog.get_logger()


class FusedFolder(RunFolders):
    """A `FusingHost`. One checkpoint holds the shared track and every session, all at one moment.

    The run is open from the first hello until no sensor is served and no step awaits one.
    """

    grace = ABANDONED_AFTER

    def __init__(
        self,
        experiment: Experiment,
        root: Path,
        on_close: Callable[[Recorder], None],
        root_lock: FolderLock | None = None,
    ) -> None:
        super().__init__(experiment, root, on_close, root_lock)
        assert experiment.layout is not None
        self.layout = experiment.layout
        self.on_finished: Callable[[str], None] = lambda _: None  # given a sensor's name
        self._run: FusedRecorder | None = None
        self._fingerprint = 0  # of the open run

    @property
    def shared(self) -> SharedTrack | None:
        return self._run.track if self._run else None

    def setup(self, name: str) -> Setup:
        spent = None
        if self._run and name in self._run.sensors:
            spent = None if self._run.complete else self._run.sensors[name].ledger
        else:
            # If the checkpoint is unfit, the sensor's hello will be refused and the reason logged.
            with suppress(InputError, ProtocolError, KeyError):
                checkpoint = self._unfinished(FUSED)
                saved = checkpoint and checkpoint.recorder["sensors"][name]["ledger"]
                spent = read_ledger(saved) if saved else None
        return parts_of(self._default).get(name, self._default).setup(spent or Ledger())

    def open(self, hello: Hello, virtual: bool) -> tuple[Session, Recorder]:
        part = self._part_for(hello)
        try:
            run = self._run or self._open_run(hello, virtual)
        except DiskFull:
            raise
        except (InputError, RunError) as error:
            log.error("cannot open a run", sensor=hello.name, why=str(error))
            raise ProtocolError("its folder cannot be used; see its log", Reason.FAILED) from None
        if run.rules and run.rules.virtual != virtual:
            raise ProtocolError(
                "fused sensors need one clock, and this one is "
                f"{'simulated' if virtual else 'real'}; start the observer with --clock real",
                Reason.FAILED,
            )
        recorder = run.sensors[hello.name]
        return recorder.open(part, virtual, self._fingerprint), recorder

    def journal(self, name: str, session: Session, boxes: Sequence[Boxes | Predictor]) -> bool:
        self._journal.add(self._holder(name, session.token), map(as_stored, boxes))
        return True

    def tend(self) -> None:
        if not (run := self._run):
            return
        run.tend()
        if run.track.lead > run.track.next_step:
            return
        for name, feed in run.track.feeds.items():
            if feed.has_ended and not feed.session:
                self.on_finished(name)
        if not any(feed.session for feed in run.track.feeds.values()):
            self.end(None)

    def end(self, failure: str | None) -> None:
        run, self._run = self._run, None
        try:
            if run:
                run.end(failure)
        except SinkError as error:
            log.error("cannot store a run", why=str(error))

    def _part_for(self, hello: Hello) -> Experiment:
        """Raises a refusal, before the folder is touched, if the sensor cannot take part."""
        parts = parts_of(self._default)
        if hello.name not in parts:
            raise ProtocolError(
                f"it fuses {listed(list(parts), 8)}; give one of those as --name", Reason.FAILED
            )
        part = settings_for(parts[hello.name], hello)
        if part.ticks and not self._default.ticks:  # the shared filter expects exact values
            variances = part.model.R.diagonal()[list(parts[hello.name].channels)]
            if any(tick > math.sqrt(r) / 2 for tick, r in zip(part.ticks, variances, strict=True)):
                raise ProtocolError(
                    'rounding would add to this sensor\'s noise; set link.format = "compact"',
                    Reason.FAILED,
                )
        return part

    def _open_run(self, hello: Hello, virtual: bool) -> FusedRecorder:
        folder, terms = RunFolder(self._root / FUSED, self._journal), self._terms[self._default]
        with self._lock(FUSED) as lock:
            if checkpoint := self._checkpoint_for(hello):
                experiment = terms.of_run(checkpoint) or terms.experiment
                run = folder.resume(experiment, FUSED, checkpoint, timed=not virtual)
            else:
                run = folder.start(terms.for_real_signals, FUSED, timed=not virtual)
            assert isinstance(run, FusedRecorder)
            self._fingerprint = checkpoint.fingerprint if checkpoint else self._default.fingerprint
            for name, each in run.sensors.items():
                each.inspect = functools.partial(self._inspect, run, folder)
                if checkpoint and each.saved:
                    holder = self._holder(name, each.saved.token)
                    each.saved = self._with_journalled_boxes(name, each.saved, checkpoint, holder)
            self._locks[FUSED] = lock.pop_all()
        run.on_close = self._closed
        folder.on_saved = functools.partial(self._saved, FUSED, folder)
        self._run, self._open[FUSED] = run, (run, folder)
        self.on_open(run)
        return run

    def _checkpoint_for(self, hello: Hello) -> Checkpoint | None:
        """An ended run is taken up only by one of its own sensors, which may await its goodbye."""
        checkpoint = self._unfinished(FUSED)
        if checkpoint is None and (ended := Checkpoint.read(self._root / FUSED)):
            session = ended.recorder.get("sensors", {}).get(hello.name, {}).get("session")
            if session and session["token"] == hello.token:
                return self._unfinished(FUSED, NO_TOKEN)
        return checkpoint

    def _holder(self, name: str, token: int) -> Holder:
        """The journal knows the boxes by their folder, so the sensor's rank tells them apart."""
        rank = list(self.layout.channels).index(name)
        return Holder(FUSED, token, rank << 32 | self._fingerprint)

    def _inspect(self, run: FusedRecorder, folder: RunFolder, telemetry: Telemetry) -> None:
        """As for one sensor, true states before the first event turn the default recovery off."""
        simulated = self._default
        if run.experiment is simulated or any(each.totals.events for each in run.accounts):
            return
        if any(reading.truth for reading in telemetry.readings):
            run.experiment, run.track.estimator = simulated, simulated.estimator(FUSED)
            for name, part in parts_of(simulated).items():
                run.track.feeds[name].estimator = SensorView(run.track, name, part.estimator(name))
            folder.settings_changed()
