"""A run over ZeroMQ: this process is the observer, and `hushnet-sensor` is another."""

import itertools
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

from hushnet.errors import RunError
from hushnet.runs.listening import serving
from hushnet.runs.one_run import OneRun
from hushnet.runs.recorder import Recorder
from hushnet.runs.samples_file import sample_lines
from hushnet.runs.watch import Watch
from hushnet.storage.atomic import writing
from hushnet.storage.keys import load_access, make_keys
from hushnet_observer.serving.server import Server
from hushnet_protocol.simulation.channel import Reading

LOOK_EVERY = 0.02  # seconds


def write_samples(path: Path, readings: Iterable[Reading]) -> None:
    with writing(path), path.open("w") as file:
        file.writelines(sample_lines(readings))


def run_over_zmq(
    recorder: Recorder, readings: Iterable[Reading], watch: Watch, pace: float = 0.0
) -> None:
    with tempfile.TemporaryDirectory(prefix="hushnet-") as scratch:
        samples, keys, errors = (Path(scratch, name) for name in ("samples", "keys", "errors"))
        write_samples(samples, itertools.takewhile(lambda _: not watch.signal, readings))
        if watch.signal:
            return
        options = ["--input", str(samples), "--name", recorder.sensor, "--pace", str(pace)]
        options += ["--format", recorder.experiment.scenario.link.format]
        access = None
        if recorder.experiment.scenario.link.curve:
            make_keys(keys, [recorder.sensor])
            access = load_access(keys)
            options += ["--keys", str(keys)]
        with (
            serving(OneRun(recorder), "tcp://127.0.0.1:*", access) as server,
            errors.open("w") as log,
        ):
            # The sensor gets its own process session, so that Ctrl-C reaches it only through us.
            sensor = subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    "-m",
                    "hushnet_sensor",
                    "--connect",
                    server.address,
                    *options,
                ],
                stdin=subprocess.DEVNULL,
                stderr=log,
                start_new_session=True,
            )
            try:
                _serve_until_exit(server, sensor, recorder, watch)
            finally:
                sensor.kill()
                sensor.wait()
        if sensor.returncode and not watch.signal:
            said = errors.read_text().strip().rpartition("\n")[2]
            raise RunError(said or f"the sensor process ended with status {sensor.returncode}")


def _serve_until_exit(
    server: Server, sensor: "subprocess.Popen[bytes]", recorder: Recorder, watch: Watch
) -> None:
    look_at, told = 0.0, False
    while True:
        server.step()
        if (now := server.now()) < look_at:
            continue
        look_at = now + LOOK_EVERY
        watch.look(server.hub, now)
        if watch.progress:
            watch.progress(recorder.totals.steps)
        if sensor.poll() is not None:
            return
        if watch.signal and not told:
            told = True
            sensor.terminate()
