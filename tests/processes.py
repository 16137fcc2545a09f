"""Real observer and sensor processes on loopback, for tests."""

import json
import re
import socket
import subprocess
import sys
import time

PATIENCE = 120  # seconds; generous, because a cold start compiles the filter
HUSHNET = [sys.executable, "-m", "hushnet"]
SENSOR = [sys.executable, "-m", "hushnet_sensor"]


def wait_for(condition, what, patience=PATIENCE):
    deadline = time.monotonic() + patience
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return found


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def as_settings(overrides):
    return [f"--set={key}={json.dumps(value)}" for key, value in overrides.items()]


class Process(subprocess.Popen):
    """Its stdout and stderr go to one file, so that it never blocks on them."""

    def __init__(self, command, log, **options):
        self._log = log
        with log.open("w") as file:
            options.setdefault("stdin", subprocess.DEVNULL)
            super().__init__(list(map(str, command)), stdout=file, stderr=file, **options)

    @property
    def said(self):
        return self._log.read_text()

    def says(self, pattern):
        def found():
            ended = self.poll() is not None
            match = re.search(pattern, self.said)
            assert match or not ended, f"it ended without saying {pattern!r}:\n{self.said}"
            return match

        return wait_for(found, pattern)

    def ends(self, status=0, patience=PATIENCE):
        assert self.wait(patience) == status, self.said
        assert "Traceback" not in self.said, self.said


class Bench:
    """Starts processes in one folder, and kills what is left of them at the end."""

    def __init__(self, folder):
        self.folder = folder
        self.out = folder / "out"
        self.address = free_address()
        self._processes = []

    def start(self, *command, **options):
        log = self.folder / f"process-{len(self._processes)}.log"
        self._processes.append(Process(command, log, cwd=self.folder, **options))
        return self._processes[-1]

    def observer(self, overrides, *arguments, scenario="ungm", **options):
        places = ["--bind", self.address, "--out", self.out, "--no-report"]
        command = [*HUSHNET, "observer", scenario, *places, *as_settings(overrides), *arguments]
        process = self.start(*command, **options)
        process.says("listening")
        return process

    def sensor(self, samples, *arguments, name="sensor", **options):
        command = ["--connect", self.address, "--input", samples, "--name", name, *arguments]
        return self.start(*SENSOR, *command, **options)

    def summary(self, name="sensor"):
        path = self.out / name / "summary.json"
        return json.loads(path.read_text()) if path.exists() else {"steps": 0}

    def close(self):
        for process in self._processes:
            process.kill()
            process.wait()
            if process.stdin:
                process.stdin.close()
