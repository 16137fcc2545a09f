"""Draws the reports of a standing observer's ended runs, in another process."""

import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import structlog

from hushnet.errors import InputError
from hushnet.runs.baseline import baseline_of
from hushnet.runs.recorder import Recorder
from hushnet.scenario.experiment import Experiment
from hushnet.scenario.files import load_scenario, read_text
from hushnet.storage.names import CHECKPOINT, EARLIER, REPORT, SCENARIO, SUMMARY
from hushnet.storage.summaries import read_summary
from hushnet.wording import Summary

log = structlog.get_logger()


@dataclass
class EndedRun:
    """A run that its sensor has finished, paused or failed."""

    recorder: Recorder
    folder: Path

    @property
    def has_report(self) -> bool:
        """Whether there is something to draw. An empty run must not hold up the others."""
        return self.recorder.complete and self.recorder.totals.steps > 0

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
        self._owed: deque[Path] = deque()  # folders that an earlier observer left without a report
        self._child: subprocess.Popen[bytes] | None = None
        self._drawing: Path | None = None  # the child's folder
        self._child_errors = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115

    @property
    def busy(self) -> bool:
        return bool(self._queue)

    def add(self, run: EndedRun) -> None:
        self._queue.append(run)

    def catch_up(self, root: Path, *experiments: Experiment) -> None:
        """Draw the reports that finished runs under `root` lack, whenever the queue is empty."""
        if self._draw:
            self._owed.extend(_unreported(root, [each.model_code for each in experiments]))

    def follow_move(self, old: Path, new: Path) -> None:
        """A run has moved, because a new run of its sensor took its folder."""
        for run in self._queue:
            if run.folder == old:
                run.folder = new
        if old in self._owed:
            self._owed[self._owed.index(old)] = new
        if self._drawing == old:
            self._stop_child()  # `advance` starts another on the new folder

    def advance(self) -> None:
        """Start the next report, or announce a run that is done. This never waits."""
        run = self._queue[0] if self._queue else None
        if self._child is None:
            if run and not (self._draw and run.has_report):
                self._announce(self._queue.popleft())
            elif run or self._owed:
                self._start_child(run.folder if run else self._owed[0])
        elif self._child.poll() is not None:
            if self._child.returncode:
                log.warning("cannot draw a report", folder=str(self._drawing), why=self._why())
            if self._owed and self._owed[0] == self._drawing:
                self._owed.popleft()
            else:
                self._announce(self._queue.popleft())
            self._stop_child()

    def finish(self, patience: float) -> None:
        """Work through the queue, for up to `patience` seconds."""
        if self._owed and self._owed[0] == self._drawing:
            self._stop_child()
        if waiting := self._waiting():
            log.info("drawing the last reports; a second Ctrl-C skips them", runs=waiting)
        deadline = time.monotonic() + patience
        while self._queue and time.monotonic() < deadline:
            self.advance()
            if self._child:
                time.sleep(0.02)

    def close(self) -> None:
        """Announce the runs that are left, without their reports."""
        self._stop_child()
        self._child_errors.close()
        if waiting := self._waiting():
            log.warning("the next start will draw the reports that are left", runs=waiting)
        while self._queue:
            self._announce(self._queue.popleft())

    def _waiting(self) -> int:
        return sum(self._draw and run.has_report for run in self._queue)

    def _start_child(self, folder: Path) -> None:
        self._child_errors.seek(0)
        self._child_errors.truncate()
        self._drawing = folder
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-m", "hushnet", "report", "--baseline", folder.absolute()],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=self._child_errors,
            start_new_session=True,
        )

    def _stop_child(self) -> None:
        if self._child:
            self._child.kill()
            self._child.wait()
            self._child = self._drawing = None

    def _why(self) -> str:
        """The last line that the child wrote to stderr."""
        self._child_errors.seek(0)
        return self._child_errors.read().decode(errors="replace").strip().split("\n")[-1]


def _unreported(root: Path, models: list[str | None]) -> Iterator[Path]:
    """Finished runs with no report, or with one that was drawn before they ended.

    A baseline runs its folder's model file, so a run of another one than ours is left alone.
    """
    checkpoints = [*root.glob(f"*/{CHECKPOINT}"), *root.glob(f"*/{EARLIER}/*/{CHECKPOINT}")]
    for folder in sorted(path.parent for path in checkpoints):
        with suppress(InputError, OSError):
            report = folder / REPORT
            if report.exists() and report.stat().st_mtime >= (folder / SUMMARY).stat().st_mtime:
                continue
            run = read_summary(folder)
            if run.get("complete") and run.get("steps"):
                model = load_scenario(folder / SCENARIO).model.file
                if model is None or read_text(Path(model)) in models:
                    yield folder
