"""The standing observer's own server and folders, in a thread of the test."""

import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import structlog

from hushnet.errors import InputError
from hushnet.runs.listening import serving
from hushnet.runs.recorder import Recorder
from hushnet.scenario.experiment import Experiment
from hushnet.scenario.files import ScenarioLike
from hushnet.service.folders import RunFolders
from hushnet.testing.background import Background
from hushnet.testing.steps import ConfirmedStep, ConfirmedSteps
from hushnet_observer.track import Estimate
from hushnet_sensor.logs import log_to_stderr

LOOK_EVERY = 0.01  # seconds


@dataclass
class Transcript:
    """One sensor's run, which goes on across the restarts of either end."""

    recorder: Recorder
    steps: list[ConfirmedStep] = field(default_factory=list)

    def add(self, estimate: Estimate) -> None:
        (status, value, centre), belief = estimate
        mean = tuple(map(float, belief.mean))
        self.steps.append(ConfirmedStep(belief.step, status.value, value, centre, mean))


class RunningObserver:
    """It serves on `address` under the real clock, and stores each sensor's run in `folder`."""

    def __init__(self, scenario: ScenarioLike, overrides: Mapping[str, Any], folder: Path) -> None:
        self.folder, self.address = folder, "tcp://127.0.0.1:*"
        self._experiment = Experiment.load(
            scenario, {**overrides, "clock": "real"}, read_source=False
        )
        if self._experiment.layout:
            raise InputError(
                "this observer keeps a run for each sensor, so it cannot follow [fusion]; test one "
                "sensor's channels as a model of their own, or start `hushnet observer`"
            )
        self._experiment.warm_up()
        self._runs: dict[str, Transcript] = {}
        if not structlog.is_configured():  # its default would print on stdout
            log_to_stderr()
        self._start()

    def steps(self, sensor: str | None = None) -> ConfirmedSteps:
        """Those that are confirmed so far. The name is needed only among several sensors."""
        run = self._run_of(sensor)
        experiment = run.recorder.experiment if run else self._experiment
        return ConfirmedSteps(run.steps if run else (), experiment.link.geometry)

    def wait_for_steps(
        self, count: int, sensor: str | None = None, *, timeout: float = 60.0
    ) -> ConfirmedSteps:
        """The first `count` steps, once they are confirmed."""
        __tracebackhide__ = True
        self._wait(lambda run: len(run.steps) >= count, f"{count} steps", sensor, timeout)
        steps = self.steps(sensor)
        del steps[count:]
        return steps

    def wait_for_end(self, sensor: str | None = None, *, timeout: float = 60.0) -> ConfirmedSteps:
        """All steps, once the sensor has sent `end`."""
        __tracebackhide__ = True
        self._wait(lambda run: run.recorder.complete, "`end`", sensor, timeout)
        return self.steps(sensor)

    def restart(self) -> None:
        """Stop, and go on from the stored runs on the same address. Sensors must rejoin."""
        self.close()
        self._start()

    def close(self) -> None:
        self._running.close()

    def _start(self) -> None:
        folders = RunFolders(self._experiment, self.folder, lambda _: None)
        folders.on_open = self._follow
        with ExitStack() as stack:
            server = stack.enter_context(serving(folders, self.address, None))
            folders.take_stock()
            self.address, self._loop = server.address, Background(server.step)
            stack.callback(self._loop.stop)
            self._running = stack.pop_all()

    def _follow(self, recorder: Recorder) -> None:
        earlier = self._runs.get(recorder.sensor)
        run = Transcript(recorder, earlier.steps[: recorder.totals.steps] if earlier else [])
        self._runs[recorder.sensor], recorder.on_estimate = run, run.add

    def _run_of(self, sensor: str | None) -> Transcript | None:
        names = [sensor] if sensor else list(self._runs)
        if len(names) > 1:
            raise InputError(f"several sensors have joined; name one of {', '.join(names)}")
        return self._runs.get(names[0]) if names else None

    def _wait(
        self, is_over: Callable[[Transcript], bool], what: str, sensor: str | None, timeout: float
    ) -> None:
        __tracebackhide__ = True
        deadline = time.monotonic() + timeout
        while not ((run := self._run_of(sensor)) and is_over(run)):
            self._loop.check()
            if run and run.recorder.failure:
                raise AssertionError(f"the run failed: {run.recorder.failure}")
            if time.monotonic() > deadline:
                state = f"{len(run.steps)} steps are confirmed" if run else "no sensor has joined"
                raise AssertionError(f"waited {timeout:g} s for {what}, and {state}")
            time.sleep(LOOK_EVERY)
