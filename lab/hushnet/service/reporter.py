"""Draws the reports of a standing observer's ended runs, in another process."""

import subprocess
import sys
import tempfile
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import structlog

from hushnet.runs.baseline import baseline_of
from hushnet.runs.recorder import Recorder
from hushnet.wording import Summary

log = structlog.get_logger()


@dataclass
class EndedRun:
    """A run that its sensor has finished, paused or failed."""

    recorder: Recorder
    folder: Path

    def summary(self) -> Summary:
        return self.recorder.summary()

    def baseline(self) -> Summary:
        return baseline_of(self.folder, self.recorder.experiment, self.summary())


class Reporter:
    """A queue of ended runs. Each leaves it through `announce`, after its report if it gets one.

    Sensors cannot wait the seconds that a report takes, so a child process draws one at a time.
    """

    def __init__(self, announce: Callable[[EndedRun], None], *, draw: bool) -> None:
        self._announce = announce
        self._draw = draw
        self._queue: deque[EndedRun] = deque()
        self._child: subprocess.Popen[bytes] | None = None  # draws the first in the queue
        self._child_errors = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115

    @property
    def busy(self) -> bool:
        return bool(self._queue)

    def add(self, run: EndedRun) -> None:
        self._queue.append(run)

    def follow_move(self, old: Path, new: Path) -> None:
        """A run in the queue has moved, because a new run of its sensor took its folder."""
        for index, run in enumerate(self._queue):
            if run.folder == old:
                run.folder = new
                if index == 0:
                    self._stop_child()  # `advance` starts another on the new folder

    def advance(self) -> None:
        """Start the first run's report, or announce that run if it is done. This never waits."""
        if not self._queue:
            return
        run = self._queue[0]
        if self._child is None and self._draw and run.recorder.complete:
            self._start_child(run.folder.absolute())
        elif self._child is None or self._child.poll() is not None:
            if self._child and self._child.returncode:
                log.warning("cannot draw a report", sensor=run.recorder.sensor, why=self._why())
            self._child = None
            self._announce(self._queue.popleft())

    def close(self) -> None:
        """Announce the runs that are left, without their reports."""
        self._stop_child()
        self._child_errors.close()
        while self._queue:
            self._announce(self._queue.popleft())

    def _start_child(self, folder: Path) -> None:
        self._child_errors.seek(0)
        self._child_errors.truncate()
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-m", "hushnet", "report", "--baseline", str(folder)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=self._child_errors,
            start_new_session=True,
        )

    def _stop_child(self) -> None:
        if self._child:
            self._child.kill()
            self._child.wait()
            self._child = None

    def _why(self) -> str:
        """The last line that the child wrote to stderr."""
        self._child_errors.seek(0)
        return self._child_errors.read().decode(errors="replace").strip().split("\n")[-1]
