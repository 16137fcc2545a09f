"""Run one experiment from start to finish."""

import logging
from collections.abc import Iterable
from contextlib import nullcontext
from pathlib import Path

import structlog

from hushnet.errors import InputError, RunError
from hushnet.runs.folder import RunFolder
from hushnet.runs.fused.recorder import recorder_for
from hushnet.runs.in_memory import run_in_memory
from hushnet.runs.recorder import Recorder, Resumable
from hushnet.runs.result import Result
from hushnet.runs.watch import Watch
from hushnet.scenario.demands import check_table
from hushnet.scenario.experiment import SENSOR, Experiment
from hushnet.storage.locks import claiming
from hushnet.storage.steps import TableRow
from hushnet_protocol.simulation.channel import Reading
from hushnet_sensor.logs import log_to_stderr
from hushnet_sensor.machine import SensorError


class _InMemory:
    def __init__(self) -> None:
        self.rows: list[TableRow] = []

    def save(self, recorder: Recorder, session: Resumable | None) -> None:
        """Nothing is saved, since the rows stay in memory."""


def execute(
    experiment: Experiment,
    *,
    folder: Path | None = None,
    keep_steps: bool = True,
    transport: str = "memory",
    readings: Iterable[Reading] | None = None,
    sensor: str = SENSOR,
    watch: Watch | None = None,
    pace: float = 0.0,
) -> Result:
    """Steps go to `folder`, or else stay in memory; with `keep_steps` off, nowhere."""
    if transport not in ("memory", "zmq"):
        raise InputError(f"there is no transport {transport!r}; choose memory or zmq")
    if not structlog.is_configured():  # its default would print every join on stdout
        log_to_stderr(logging.WARNING)
    if keep_steps and not folder:
        check_table(experiment.steps, len(experiment.columns(timed=False)))
    experiment.warm_up()
    watch = watch or Watch()
    readings = experiment.readings(sensor) if readings is None else readings
    kept = _InMemory() if keep_steps and not folder else None
    with claiming(folder) if folder else nullcontext():
        if folder:
            recorder = RunFolder(folder).start(experiment, sensor)
        else:
            recorder = recorder_for(experiment, sensor, kept)
        recorder.on_telemetry = watch.on_telemetry
        try:
            if transport == "memory":
                run_in_memory(recorder, readings, watch)
            else:
                from hushnet.runs.over_zmq import run_over_zmq

                run_over_zmq(recorder, readings, watch, pace)
        except (SensorError, RunError) as error:
            raise RunError(recorder.failure or str(error)) from None
        return Result(recorder.summary(), experiment, folder, kept.rows if kept else None)
