"""The compose demo, on images that are built already. Run by `make test-containers`."""

import json
import os
import subprocess
import time
import uuid
from pathlib import Path

import pytest

from processes import free_address

ROOT = Path(__file__).parents[2]


class Demo:
    """A compose project of its own, whose ./results lies in `folder`."""

    def __init__(self, folder):
        self.project = f"hushnet-test-{uuid.uuid4().hex[:8]}"
        self.folder = folder
        self.results = folder / "results" / "compose"
        self.port = free_address().rpartition(":")[2]
        self._environment = os.environ | {
            "HUSHNET_PORT": self.port,
            "HUSHNET_TRACKER_PORT": self.port,
        }

    def docker(self, *arguments):
        done = subprocess.run(
            ["docker", *arguments],
            env=self._environment,
            capture_output=True,
            text=True,
            timeout=150,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def compose(self, *arguments):
        place = ["--file", ROOT / "docker-compose.yml", "--project-directory", self.folder]
        return self.docker("compose", "--project-name", self.project, *place, *arguments)

    def up(self, *options, steps, pace):
        self._environment |= {"HUSHNET_STEPS": str(steps), "HUSHNET_PACE": str(pace)}
        self.compose("up", "--detach", "--no-build", *options)

    def containers(self, service):
        ids = self.compose("ps", "--all", "--quiet", service).split()
        return json.loads(self.docker("inspect", *ids))

    def summary(self, run):
        path = self.results / run / "summary.json"
        return json.loads(path.read_text()) if path.exists() else {"steps": 0, "complete": False}

    def wait_until(self, condition, seconds=90):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, self.compose("--profile", "*", "logs")
            time.sleep(0.25)

    def samples(self, service="sensor", path="/sensor/samples.txt"):
        """The sensors' input, which can be copied out even after they have exited."""
        self.docker("cp", f"{self.containers(service)[0]['Id']}:{path}", self.folder)
        lines = (self.folder / "samples.txt").read_text().splitlines()
        return [float(line.partition("|")[0]) for line in lines]


@pytest.fixture
def demo(tmp_path):
    demo = Demo(tmp_path)
    yield demo
    demo.compose("--profile", "*", "down", "--volumes", "--timeout", "1")
