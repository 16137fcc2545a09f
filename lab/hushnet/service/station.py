"""A standing observer: it serves sensors, and announces each run as it ends."""

import gc
import json
import math
import subprocess
import sys
import tempfile
from collections import deque
from pathlib import Path

import structlog

from hushnet.cli import terminal
from hushnet.errors import RunError
from hushnet.runs.baseline import estimated_baseline
from hushnet.runs.listening import serving
from hushnet.runs.recorder import Recorder
from hushnet.runs.watch import Watch
from hushnet.scenario.experiment import Experiment
from hushnet.service.folders import RunFolders
from hushnet.storage.locks import claiming
from hushnet.storage.names import BASELINE
from hushnet.storage.summaries import to_json
from hushnet_observer.serving.server import Access, Server
from hushnet_sensor.logs import log_to_stderr

log = structlog.get_logger()

LOOK_EVERY = 0.02  # seconds
REMIND_AFTER = 10.0
RECENT = 2.0


class Station:
    def __init__(
        self, experiment: Experiment, root: Path, watch: Watch, *, report: bool, as_json: bool
    ) -> None:
        self._experiment = experiment
        self._root = root
        self._watch = watch
        self._report = report
        self._as_json = as_json
        self._ended: deque[tuple[Recorder, Path]] = deque()
        self._reporter: subprocess.Popen[bytes] | None = None
        self._reporter_said = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self._finished: set[str] = set()
        self._failed: set[str] = set()

    def serve(
        self,
        address: str,
        access: Access | None,
        max_sensors: int,
        sensors: int | None,
        timeout: float | None,
    ) -> None:
        log_to_stderr()
        # A full collection walks every library and every sensor, and replies wait meanwhile.
        gc.freeze()
        gc.set_threshold(20_000, 10, 100)
        registry = RunFolders(self._experiment, self._root, self._on_close)
        registry.on_moved_aside = self._on_moved_aside
        try:
            with claiming(self._root), serving(registry, address, access, max_sensors) as server:
                self._finished = registry.take_stock()
                log.info("listening", address=server.address, out=str(self._root))
                self._loop(server, sensors or math.inf, math.inf if timeout is None else timeout)
        finally:
            self._stop_reporter()
            for ended in self._ended:
                self._announce(*ended)
        if self._failed and sensors:
            raise RunError(f"{len(self._failed)} of the sensors' runs failed; see the log above")

    def _loop(self, server: Server, sensors: float, timeout: float) -> None:
        look_at, reminded = 0.0, False
        alive_at = server.now()
        while not self._watch.signal and (len(self._finished) < sensors or self._ended):
            server.step()
            if (now := server.now()) < look_at:
                continue
            look_at = now + LOOK_EVERY
            self._watch.look(server.hub, now)
            self._see_to_ended()
            members = server.hub.roster.members.values()
            if self._ended or any(
                not each.reported_overdue or now - each.heard_at < RECENT for each in members
            ):
                alive_at, reminded = now, True
            elif now - alive_at > timeout:
                raise RunError(
                    f"no sensor has been heard at {server.address} for {timeout:g} s; "
                    "check its --connect and --keys, or raise --timeout"
                )
            elif now - alive_at > REMIND_AFTER and not reminded:
                reminded = True
                start = f"hushnet-sensor --connect {server.address} --input FILE"
                log.warning("no sensor has connected yet; still waiting", start_one_with=start)

    def _on_close(self, recorder: Recorder) -> None:
        if recorder.failure:
            self._failed.add(recorder.sensor)
        if recorder.complete or recorder.failure:
            self._finished.add(recorder.sensor)
        self._ended.append((recorder, self._root / recorder.sensor))

    def _on_moved_aside(self, name: str, place: Path) -> None:
        """A new run has taken the folder of one whose report may still be to draw."""
        for index, (recorder, folder) in enumerate(list(self._ended)):
            if folder == self._root / name:
                self._ended[index] = recorder, place
                if index == 0:
                    self._stop_reporter()

    def _stop_reporter(self) -> None:
        if self._reporter:
            self._reporter.kill()
            self._reporter.wait()
            self._reporter = None

    def _see_to_ended(self) -> None:
        """Reports take seconds, so another process draws them, one at a time."""
        if not self._ended:
            return
        recorder, folder = self._ended[0]
        if self._reporter is None and self._report and recorder.complete:
            folder = folder.absolute()
            self._reporter_said.seek(0)
            self._reporter_said.truncate()
            self._reporter = subprocess.Popen(
                [sys.executable, "-P", "-m", "hushnet", "report", "--baseline", str(folder)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=self._reporter_said,
                start_new_session=True,
            )
        elif self._reporter is None or self._reporter.poll() is not None:
            if self._reporter and self._reporter.returncode:
                self._reporter_said.seek(0)
                why = self._reporter_said.read().decode(errors="replace").strip().split("\n")[-1]
                log.warning("cannot draw a report", sensor=recorder.sensor, why=why)
            self._reporter = None
            self._announce(*self._ended.popleft())

    def _announce(self, recorder: Recorder, folder: Path) -> None:
        summary = recorder.summary()
        if self._as_json:
            print(to_json(summary, indent=None), flush=True)
        elif summary["steps"]:
            terminal.say(f"\n{recorder.sensor}: {folder}")
            if (folder / BASELINE).exists():
                baseline = json.loads((folder / BASELINE).read_bytes())
            else:
                baseline = estimated_baseline(self._experiment, summary)
            terminal.show_run(summary, baseline)
