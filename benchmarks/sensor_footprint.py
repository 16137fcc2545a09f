"""The sensor's memory and start-up time, and the time that `hushnet --help` takes.

    python benchmarks/sensor_footprint.py [--sensor DEVICE_VENV/bin/hushnet-sensor]

Commands take turns, beside an empty interpreter. A time is the least over the rounds. The sensor
has started when it connects. In a whole run it also joins over CURVE, delivers one sample, waits
for the observer to store it, and exits.
"""

import argparse
import math
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

BIN = Path(sys.executable).parent
HUSHNET = BIN / "hushnet"
RSS_UNIT = 1 if sys.platform == "darwin" else 1024  # bytes

Command = Sequence[str | Path]


class Cost(NamedTuple):
    wall: float
    cpu: float
    megabytes: float


def measure(command: Command, expected_status: int = 0) -> Cost:
    started = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    with process.stderr:
        said = process.stderr.read().decode()
    _, status, usage = os.wait4(process.pid, 0)
    wall = time.perf_counter() - started
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode != expected_status:
        sys.exit(f"{command[0]} ended with status {process.returncode}\n{said}")
    return Cost(wall, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * RSS_UNIT / 1e6)


def time_to_connect(sensor: Command) -> float:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(30)
        address = f"tcp://127.0.0.1:{listener.getsockname()[1]}"
        started = time.perf_counter()
        with subprocess.Popen([*sensor, "--connect", address]) as process:
            try:
                listener.accept()[0].close()
                return time.perf_counter() - started
            finally:
                process.kill()


@contextmanager
def observer(folder: Path) -> Iterator[str]:
    """Yields its address."""
    options = ["--bind", "tcp://127.0.0.1:*", "--keys", folder, "--out", folder / "out"]
    with subprocess.Popen(
        [HUSHNET, "observer", "ungm", "--no-report", *options],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            found = (re.search(r"tcp://127\.0\.0\.1:\d+", line) for line in process.stderr)
            yield next(filter(None, found))[0]
        finally:
            process.terminate()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--sensor", type=Path, default=BIN / "hushnet-sensor")
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--steps", type=int, default=10_000, help="of the run that shows memory")
    options = parser.parse_args()

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        one, many = folder / "one.txt", folder / "many.txt"
        one.write_text("1.0\n")
        measure([HUSHNET, "samples", "ungm", "--set", f"steps={options.steps}", "--out", many])
        measure([HUSHNET, "keys", "--out", folder])
        with observer(folder) as address:
            sensor = [options.sensor, "--connect", address, "--keys", folder, "--input"]
            commands = {
                "python -c pass": [sys.executable, "-c", "pass"],
                "hushnet-sensor, a whole run": [*sensor, one],
                "hushnet --help": [HUSHNET, "--help"],
            }
            least = dict.fromkeys(commands, Cost(math.inf, math.inf, math.inf))
            start = math.inf
            for _ in range(options.rounds):
                start = min(start, time_to_connect([*sensor, one]))
                for label, command in commands.items():
                    least[label] = Cost(*map(min, least[label], measure(command)))
            long_run = measure([*sensor, many])
        # Left waiting, it logs a warning, and only that loads structlog.
        nobody = ["--connect", f"ipc://{folder}/nobody", "--timeout", "4"]
        waiting = measure([*sensor, many, *nobody], expected_status=1)

    print(f"{'':28}{'wall s':>8}{'CPU s':>8}{'CPU ratio':>11}")
    for label, (wall, cpu, _) in least.items():
        print(f"{label:28}{wall:8.3f}{cpu:8.3f}{cpu / least['python -c pass'].cpu:11.1f}")
    print(f"The sensor starts in {start:.3f} s")
    print(f"The sensor's peak memory over {options.steps:,} steps: {long_run.megabytes:.1f} MB")
    print(f"The sensor's peak memory once it has logged: {waiting.megabytes:.1f} MB")
    print("Targets: the sensor starts in under 0.3 s and 35 MB, hushnet --help under 0.4 s")


if __name__ == "__main__":
    main()
