"""Many sensors against an observer on one core, on loopback and the real clock. Linux only.

python benchmarks/many_sensors.py ungm|kalman [--sensors N] [--seconds 30]

All sensors join at once. After that start they run for --seconds with no page open, and as long
again with one. A reply's time runs from sending a report to holding its whole batch.
"""

import argparse
import gc
import http.client
import os
import re
import resource
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
from fleet import Fleet

from hushnet.scenario.experiment import Experiment

CASES = {
    "ungm": (3000, "ungm", {}),
    "kalman": (10_000, "random-walk", {"filter.kind": "kalman", "trigger.delta": 0.47}),
}
LONGEST_START = 120  # seconds
SETTLING = 5  # seconds after the last sensor's first batch, which count towards the start
PAGE_PAUSE = 0.15  # seconds between a browser's requests, as in main.js


class Observer:
    """`hushnet observer`, and what it takes of the machine."""

    def __init__(self, folder: Path, scenario: str, settings: dict[str, object], core: int) -> None:
        self.out, log = folder / "out", folder / "log"
        options = ["--clock=real", "--bind=tcp://127.0.0.1:*", "--web", "--web-port=0", "--json"]
        options += [f"--out={self.out}", *(f"--set={k}={v}" for k, v in settings.items())]
        self.process = subprocess.Popen(
            [sys.executable, "-m", "hushnet", "observer", scenario, *options],
            stdout=subprocess.DEVNULL,
            stderr=log.open("w"),
            preexec_fn=lambda: os.sched_setaffinity(0, [core]),
        )
        while not (found := re.search(r"(?s)http://\S+:(\d+).*tcp://\S+:(\d+) ", log.read_text())):
            if self.process.poll() is not None:
                sys.exit(log.read_text())
            time.sleep(0.1)
        self.web_port, self.port = map(int, found.groups())
        self._proc = Path(f"/proc/{self.process.pid}")

    def close(self) -> None:
        self.process.terminate()
        self.process.wait()

    def cpu_seconds(self) -> float:
        fields = (self._proc / "stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def memory_and_files(self) -> np.ndarray:
        pages = int((self._proc / "statm").read_text().split()[1])
        return np.array([pages * resource.getpagesize(), len(os.listdir(self._proc / "fd"))])

    def oldest_checkpoint(self) -> float:
        return time.time() - min(each.stat().st_mtime for each in self.out.glob("*/checkpoint.*"))


@contextmanager
def page_open(port: int) -> Iterator[None]:
    """Asks for the list of sensors and for one sensor's view, as a browser does."""

    def browse() -> None:
        with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
            while not closed.wait(PAGE_PAUSE):
                for route in ("/api/sensors", "/api/sensors/s0"):
                    connection.request("GET", route)
                    connection.getresponse().read()

    closed, browser = threading.Event(), threading.Thread(target=browse)
    browser.start()
    try:
        yield
    finally:
        closed.set()
        browser.join()


def start(fleet: Fleet, observer: Observer) -> None:
    began, cpu = time.monotonic(), observer.cpu_seconds()
    fleet.connect(observer.port)
    for what in ("welcomed", "served"):
        while not all(getattr(each, what) for each in fleet.clients):
            if time.monotonic() > began + LONGEST_START:
                sys.exit(f"not every sensor was {what} within {LONGEST_START} s")
            fleet.run(0.1)
        print(f"start: all {what} after {time.monotonic() - began:.1f} s")
    each = 1000 * (observer.cpu_seconds() - cpu) / len(fleet.clients)
    fleet.run(SETTLING)
    print(f"start: {each:.2f} ms of CPU a sensor; {describe(fleet.take_waits())}")


def measure(label: str, fleet: Fleet, observer: Observer, seconds: int) -> None:
    cpu, own = observer.cpu_seconds(), time.process_time()
    fleet.run(seconds)
    cpu, own, waits = observer.cpu_seconds() - cpu, time.process_time() - own, fleet.take_waits()
    print(f"{label}: {describe(waits)}")
    print(
        f"{label}: {len(waits) / seconds / len(fleet.clients):.1%} of steps reported; the observer "
        f"used {cpu / seconds:.0%} of its core, and the sensors {own / seconds:.0%} of theirs"
    )


def describe(waits: list[float]) -> str:
    median, tail, worst = 1000 * np.percentile(waits, [50, 99, 100])
    return (
        f"{np.mean(np.array(waits) <= 0.1):.2%} of {len(waits):,} replies within 100 ms "
        f"(median {median:.1f} ms, 99th percentile {tail:.0f} ms, worst {worst:.0f} ms)"
    )


def describe_disk(out: Path, sensors: int) -> str:
    tables = [path.read_bytes() for path in out.glob("*/steps.csv")]
    row = sum(map(len, tables)) / sum(table.count(b"\n") for table in tables)
    others = (path for path in out.rglob("*") if path.name != "steps.csv")
    fixed = sum(512 * path.stat().st_blocks for path in others) / sensors
    return f"{fixed / 1000:.0f} kB of disk and {row:.0f} bytes a step"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--sensors", type=int, help="3,000 on ungm and 10,000 on kalman by default")
    parser.add_argument("--seconds", type=int, default=30)
    options = parser.parse_args()
    count, scenario, settings = CASES[options.case]
    count, steps = options.sensors or count, LONGEST_START + SETTLING + 2 * options.seconds + 10
    fleet = Fleet(Experiment.load(scenario, {**settings, "steps": steps}), count)
    cores = sorted(os.sched_getaffinity(0))
    print(f"{options.case}, {count:,} sensors")

    with tempfile.TemporaryDirectory() as folder:
        with closing(fleet), closing(Observer(Path(folder), scenario, settings, cores[0])) as one:
            os.sched_setaffinity(0, cores[1:] or cores)
            gc.disable()  # this process's pauses would count against the observer
            empty = one.memory_and_files()
            start(fleet, one)
            measure("no page", fleet, one, options.seconds)
            with page_open(one.web_port):
                measure("page open", fleet, one, options.seconds)
            print(f"the longest open report has waited {1000 * fleet.longest_open_wait():.0f} ms")
            memory, files = (one.memory_and_files() - empty) / count
            age, stopping = one.oldest_checkpoint(), time.monotonic()
        print(f"oldest checkpoint {age:.0f} s; the stop took {time.monotonic() - stopping:.1f} s")
        print(
            f"each sensor: {memory / 1000:.0f} kB of memory (beside {empty[0] / 1e6:.0f} MB for "
            f"all), {files:.2f} open files, {describe_disk(one.out, count)}"
        )


if __name__ == "__main__":
    main()
