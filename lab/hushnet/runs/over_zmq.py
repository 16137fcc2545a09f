"""A run over ZeroMQ: this process is the observer, and each `hushnet-sensor` is another."""

import itertools
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from hushnet.errors import RunError
from hushnet.runs.listening import serving
from hushnet.runs.one_run import OneRun, host_of
from hushnet.runs.recorder import Recorder
from hushnet.runs.samples_file import sample_lines
from hushnet.runs.watch import Watch
from hushnet.storage.atomic import writing
from hushnet.storage.keys import load_access, make_keys
from hushnet_observer.serving.server import Server
from hushnet_protocol.simulation.channel import Reading

LOOK_EVERY = 0.02  # seconds
CHUNK = 4096  # readings


def write_samples(path: Path, readings: Iterable[Reading], mode: str = "w") -> None:
    with writing(path), path.open(mode) as file:
        file.writelines(sample_lines(readings))


def run_over_zmq(
    recorder: Recorder, readings: Iterable[Reading], watch: Watch, pace: float = 0.0
) -> None:
    host, link = host_of(recorder, in_turn=False), recorder.experiment.scenario.link
    with tempfile.TemporaryDirectory(prefix="hushnet-") as folder, ExitStack() as stack:
        scratch = Path(folder)
        _write_inputs(scratch, host, itertools.takewhile(lambda _: not watch.signal, readings))
        if watch.signal:
            return
        options, access = ["--pace", str(pace), "--format", link.format], None
        if link.curve:
            make_keys(scratch / "keys", list(host.sensors))
            access = load_access(scratch / "keys")
            options += ["--keys", str(scratch / "keys")]
        server = stack.enter_context(serving(host, "tcp://127.0.0.1:*", access))
        options += ["--connect", server.address]
        sensors = {
            name: stack.enter_context(_sensor(name, scratch, options)) for name in host.sensors
        }
        failed = _serve_until_exit(server, sensors, recorder, watch)
        stack.close()
        if failed:
            said = (scratch / f"{failed}.errors").read_text().strip().rpartition("\n")[2]
            status = sensors[failed].returncode
            raise RunError(said or f"the sensor process ended with status {status}")


def _write_inputs(scratch: Path, host: OneRun, readings: Iterator[Reading]) -> None:
    while chunk := list(itertools.islice(readings, CHUNK)):
        for name in host.sensors:
            write_samples(scratch / f"{name}.samples", host.readings_for(name, chunk), "a")


@contextmanager
def _sensor(name: str, scratch: Path, options: list[str]) -> Iterator["subprocess.Popen[bytes]"]:
    (samples := scratch / f"{name}.samples").touch()
    own = ["--name", name, "--input", str(samples)]
    with (scratch / f"{name}.errors").open("w") as log:
        # The sensor gets its own process session, so that Ctrl-C reaches it only through us.
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "hushnet_sensor", *own, *options],
            stdin=subprocess.DEVNULL,
            stderr=log,
            start_new_session=True,
        )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def _serve_until_exit(
    server: Server, sensors: dict[str, "subprocess.Popen[bytes]"], recorder: Recorder, watch: Watch
) -> str | None:
    """Returns the name of a sensor that failed, which ends the run."""
    look_at, told = 0.0, False
    while True:
        server.step()
        if (now := server.now()) < look_at:
            continue
        look_at = now + LOOK_EVERY
        watch.look(server.hub, now)
        if watch.progress:
            watch.progress(recorder.totals.steps)
        statuses = {name: each.poll() for name, each in sensors.items()}
        failed = next((name for name, status in statuses.items() if status), None)
        if failed and not watch.signal:
            return failed
        if None not in statuses.values():
            return None
        if watch.signal and not told:
            told = True
            for each in sensors.values():
                each.terminate()
