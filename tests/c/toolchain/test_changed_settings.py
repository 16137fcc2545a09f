"""Each example, behind a serial bridge, while its observer comes back with other settings."""

import csv
import os
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from bridged import observing
from c.driver import COMPILER, HERE, SOURCES
from examined import serial_bridge
from processes import Bench, wait_for

BEFORE = {"sample_time": 0.05, "trigger.resolution": 1, "trigger.delta": 2}
BEFORE |= {"model.q": 1, "model.r": 1}
AFTER = BEFORE | {"trigger.delta": 4, "trigger.rule": "innovation"}
PATIENCE = 45  # seconds, which is less than the wait after a refusal


def start_example(name, request, bench, port):
    """Each counts up by one at every sample."""
    (ramp := bench.folder / "ramp").write_text("".join(f"{k}\n" for k in range(20_000)))
    if name == "host":
        return bench.start(request.getfixturevalue("host"), "--serial", port, "--input", ramp)
    if name == "qemu":
        variables = os.environ | request.getfixturevalue("firmware")
        return bench.start(SOURCES / "examples/qemu/run", port, ramp, env=variables)
    if not Path("/usr/include/simavr").exists():
        pytest.skip("needs libsimavr-dev")
    sketch, uno = request.getfixturevalue("sketch"), bench.folder / "uno"
    subprocess.run([COMPILER, HERE / "uno.c", "-lsimavr", "-o", uno], check=True)
    return bench.start(uno, sketch, port)


def first_sample(folder, delta):
    """The ramp's value at step 0, by which every row must be right."""
    rows = list(csv.DictReader((folder / "steps.csv").read_text().splitlines()))
    (start,) = {float(row["y_0"]) - k for k, row in enumerate(rows) if row["sent"] == "1"}
    silent = [k for k, row in enumerate(rows) if row["low_0"] and row["sent"] == "0"]
    for k in silent:
        low, high = float(rows[k]["low_0"]), float(rows[k]["high_0"])
        assert low <= start + k <= high == pytest.approx(low + 2 * delta)
    assert silent
    return start


@pytest.mark.parametrize("name", ["host", "qemu", "sketch"])
def test_an_example_follows_into_a_new_run(name, request, tmp_path):
    with closing(Bench(tmp_path)) as bench, serial_bridge(bench.address) as port:
        example, run = start_example(name, request, bench, port), bench.out / "device"

        def has_rows():
            assert example.poll() is None, example.said
            return bench.summary("device")["steps"] > 20

        with observing(bench.out, bench.address, BEFORE):
            wait_for(has_rows, "the first run", PATIENCE)
        stored, steps = (run / "steps.csv").read_bytes(), bench.summary("device")["steps"]
        with observing(bench.out, bench.address, AFTER, new_runs=True):
            wait_for((run / "earlier/1").exists, "the second run", PATIENCE)
            wait_for(has_rows, "its rows", PATIENCE)
    assert (run / "earlier/1/steps.csv").read_bytes() == stored
    assert first_sample(run / "earlier/1", delta=2) == 0
    assert first_sample(run, delta=4) >= steps
