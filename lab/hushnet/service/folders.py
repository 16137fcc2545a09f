"""A standing observer's run folders, one for each sensor."""

from collections.abc import Callable
from pathlib import Path

import structlog

from hushnet.errors import DiskFull, InputError, RunError
from hushnet.runs.checkpoint import CHECKPOINT, Checkpoint
from hushnet.runs.folder import RunFolder
from hushnet.runs.recorder import Recorder
from hushnet.scenario.experiment import Experiment
from hushnet_observer.serving.session import Session
from hushnet_protocol.messages import Cause, Hello, ProtocolError, Reason
from hushnet_protocol.simulation.channel import Setup, read_ledger
from hushnet_protocol.simulation.ledger import Ledger

log = structlog.get_logger()


class RunFolders:
    """A hub's `Host` for any sensor. Each gets a folder under `root`, from which it can resume."""

    def __init__(
        self, experiment: Experiment, root: Path, on_close: Callable[[Recorder], None]
    ) -> None:
        self.virtual = experiment.virtual
        self._experiment = experiment
        self._root = root
        self._on_close = on_close
        self._open: dict[str, Recorder] = {}
        self.on_moved_aside: Callable[[str, Path], None] | None = None

    def take_stock(self) -> set[str]:
        """On a restart, the sensors that have already finished. With no unfinished run, none.

        An unusable checkpoint raises InputError now, and not later when its sensor says hello.
        """
        names = sorted(path.parent.name for path in self._root.glob(f"*/{CHECKPOINT}"))
        finished = {name for name in names if not self._unfinished(name)}
        return finished if len(finished) < len(names) else set()

    def setup(self, name: str) -> Setup:
        if recorder := self._open.get(name):
            spent = None if recorder.complete else recorder.ledger
        else:
            try:
                checkpoint = self._unfinished(name)
            except InputError:
                checkpoint = None  # its hello will be refused, with the reason
            saved = checkpoint and checkpoint.recorder["ledger"]
            spent = read_ledger(saved) if saved else None
        return self._experiment.setup(spent or Ledger())

    def open(self, hello: Hello, virtual: bool) -> tuple[Session, Recorder]:
        experiment, name = self._experiment, hello.name
        folder = RunFolder(self._root / name, resumable=True)
        try:
            checkpoint = self._unfinished(name, hello.token)
            if checkpoint:
                recorder = folder.resume(experiment, name, checkpoint)
            else:
                recorder = folder.start(experiment, name)
        except DiskFull:
            raise
        except (InputError, RunError) as error:
            log.error("cannot open a run", sensor=name, why=str(error))
            raise ProtocolError("its folder cannot be used; see its log", Reason.FAILED) from None
        if folder.moved_aside and self.on_moved_aside:
            self.on_moved_aside(name, folder.moved_aside)
        recorder.on_close = self._closed
        self._open[name] = recorder
        return experiment.session(
            name, virtual, checkpoint.session if checkpoint else None
        ), recorder

    def _closed(self, recorder: Recorder) -> None:
        del self._open[recorder.sensor]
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
        if checkpoint.fingerprint != self._experiment.fingerprint:
            raise InputError(
                f"{folder} holds an unfinished run with other settings; give its scenario.toml "
                "to go on with it, or choose another --out"
            )
        return checkpoint
