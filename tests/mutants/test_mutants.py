"""Conformance must pass both of our sensors, and fail each with any one fault: make test-mutants.

An examination mostly waits, so all run side by side, and each test collects its own.
"""

import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from pathlib import Path

import pytest

from examined import ROOT, examine, serial_bridge
from hushnet_observer.strategies.registry import STRATEGIES
from hushnet_protocol.formats.registry import FORMATS
from mutants.faults import MUTANTS, C, Mutant

SIDE_BY_SIDE = 10
# A starved sensor cannot be too quick, so a fault that passes these is examined again on its own.
NEED_SPEED = ("back-off", "short numbers", "full buffer")
PYTHON = "sensor/hushnet_sensor/machine.py"
# Each sensor meets every strategy. The C one also does so with the limits of a small device.
UNBROKEN = [
    Mutant(f"{wire_format} {name} {options}".strip(), name, "", file, "", "", wire_format, options)
    for file, wire_format, options in (
        (PYTHON, "msgpack", ""),
        (PYTHON, "compact", ""),
        (C, "compact", "--frame 12 --boxes 64 --keep 8 --buffer 100"),
    )
    for name, strategy in STRATEGIES.items()
    if strategy.policy in FORMATS[wire_format].policies
]


def label(mutant):
    return f"{'C' if mutant.file == C else 'Python'}: {mutant.name}"


def broken_source(mutant):
    source = (ROOT / mutant.file).read_text()
    if mutant.old and (found := source.count(mutant.old)) != 1:
        pytest.fail(f"{mutant.file} has {mutant.old!r} {found} times; mend tests/mutants/faults.py")
    return source.replace(mutant.old, mutant.new)


def python_sensor(mutant, folder):
    for package in ("sensor/hushnet_sensor", "protocol/hushnet_protocol"):
        shutil.copytree(ROOT / package, folder / Path(package).name)
    if mutant.old:
        (folder / mutant.file.partition("/")[2]).write_text(broken_source(mutant))
    sensor = f"{sys.executable} -m hushnet_sensor --format {mutant.wire_format}"
    return f"PYTHONPATH={folder} {sensor} --connect {{address}}"


def c_sensor(mutant, folder):
    (folder / "sensor.c").write_text(broken_source(mutant))
    places = [f"SENSOR={folder}/sensor.c", f"BUILD={folder}"]
    make = ["make", "-C", ROOT / "sensor/c", "host", "CFLAGS=-O0", *places]
    built = subprocess.run(make, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    return folder / "hushnet-c-sensor"


def outcomes_of(mutant, folder):
    address = f"ipc://{folder}/socket"
    with ExitStack() as stack:
        if mutant.file == C:
            program = c_sensor(mutant, folder)
            command = f"{program} --serial {stack.enter_context(serial_bridge(address))}"
        else:
            command = python_sensor(mutant, folder)
        command += f" --input {{samples}} {mutant.options}"
        return examine(command, mutant.strategy, mutant.wire_format, address, fail_fast=True)


@pytest.fixture(scope="module")
def examinations(request, tmp_path_factory):
    chosen = [
        item.callspec.params["mutant"]
        for item in request.session.items
        if "examinations" in item.fixturenames
    ]
    pool = ThreadPoolExecutor(SIDE_BY_SIDE)
    yield {each: pool.submit(outcomes_of, each, tmp_path_factory.mktemp("m")) for each in chosen}
    pool.shutdown(cancel_futures=True)


@pytest.mark.parametrize("mutant", UNBROKEN, ids=label)
def test_an_unbroken_sensor_passes(examinations, mutant, tmp_path_factory):
    def skipped_in(outcomes):
        assert [each for each in outcomes if each.is_bad] == []
        return {each.case for each in outcomes if each.status == "skipped"}

    skipped = skipped_in(examinations[mutant].result())
    for _ in range(3):
        if "back-off" in skipped:  # a starved sensor gets time-outs that are too long to sit out
            wait(examinations.values())
            skipped = skipped_in(outcomes_of(mutant, tmp_path_factory.mktemp("m")))
    # Whether a buffer fills, or a stopped sensor is heard in time, depends on the machine's load.
    assert skipped <= {"full buffer", "pause", *["parts"] * (not mutant.options)}


@pytest.mark.parametrize("mutant", MUTANTS, ids=label)
def test_a_fault_fails_its_case_and_none_before(examinations, mutant, tmp_path_factory):
    last = examinations[mutant].result()[-1]
    for _ in range(3 if mutant.case in NEED_SPEED else 0):
        if not last.is_bad:
            wait(examinations.values())
            last = outcomes_of(mutant, tmp_path_factory.mktemp("m"))[-1]
    assert (last.case, last.status) == (mutant.case, "fail"), last
