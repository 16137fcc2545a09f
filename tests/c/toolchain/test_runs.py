"""The C sensor under the sanitizers, a fuzzer and conformance."""

import itertools
import json
import os
import re
import runpy
import socket
import subprocess
import time
from contextlib import ExitStack

import pytest

from c.corpus import write_corpus
from c.driver import COMPILER, HERE, SANITIZERS, SOURCES, build, run_script
from c.features import FEATURES
from c.twin import shadows

STRATEGIES = [
    "precompute",
    "periodic-downlink",
    "send-on-delta",
    "trend",
    "dbp",
    "periodic",
    "always",
]
FAULTS = [
    ("line->slope = times(line->slope, s->damping);", ""),
    ("c->reference = c->value;", ""),
    ("2 * s->back_off_ms :", "s->back_off_ms :"),
    ("s->kept <= s->keep", "s->kept <= 0"),
]
FOOTPRINT = runpy.run_path(str(SOURCES / "footprint.py"))
POLICIES_OF = {"BOXES": [2, 3], "TREND": [6], "DBP": [7]}
FEATURES_OF = {switch: {f"policy {p}" for p in each} for switch, each in POLICIES_OF.items()}
FEATURES_OF |= {"BUNDLES": {"delay", "no acknowledgements"}, "CHANNELS": {"two channels"}}


def narrowed(line, switches):
    """A line of a script, for a sensor that declares only what these switches bring."""
    words = line.split()
    if words[0] == "start":
        absent = [p for name, each in POLICIES_OF.items() if name not in switches for p in each]
        words[6] = str(int(words[6]) & ~sum(1 << policy for policy in absent))
        words[2] = words[2] if "CHANNELS" in switches else "1"
    return " ".join(words)


def assert_acts_as(whole, switches, seeds, folder):
    """A build with only these switches does what the whole one does, in the seeds that it can."""
    part, reached = build(folder, FOOTPRINT["definitions"](switches)), set()
    absent = set().union(*(each for name, each in FEATURES_OF.items() if name not in switches))
    for shadow in seeds:
        if not shadow.features & absent:
            script = [narrowed(line, switches) for line in shadow.script]
            assert run_script(part, script) == run_script(whole, script)
            reached |= shadow.features
    assert reached >= {"event", "rejoin"} and all(reached & FEATURES_OF[s] for s in switches)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_firmware_passes_conformance_under_qemu(strategy, firmware, needs, tmp_path):
    needs("socat")
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"tcp://127.0.0.1:{free.getsockname()[1]}"
    hushnet, ends = firmware["HUSHNET"], [tmp_path / "bridge-end", tmp_path / "device-end"]
    with ExitStack() as stack:

        def start(*command):
            stack.callback(stack.enter_context(subprocess.Popen(command)).terminate)

        start("socat", *(f"pty,raw,echo=0,link={end}" for end in ends))
        while not all(end.exists() for end in ends):
            time.sleep(0.01)
        start(hushnet, "bridge", "serial", ends[0], "--connect", address, "--name", "microbit")
        command = [hushnet, "conformance", "--format", "compact", "--strategy", strategy, "--json"]
        command += [
            "--bind",
            address,
            "--run",
            f"{SOURCES}/examples/qemu/run {ends[1]} {{samples}}",
        ]
        done = subprocess.run(command, env=os.environ | firmware, stdout=subprocess.PIPE)
    cases = json.loads(done.stdout)["cases"]
    assert [each for each in cases if each["status"] not in ("pass", "skipped")] == []
    # Whether a buffer fills, or a stopped sensor is heard in time, depends on the machine's load.
    assert {each["case"] for each in cases if each["status"] != "pass"} <= {"full buffer", "pause"}
    assert len(cases) > 15 and done.returncode == 0


def test_fifty_seeds_are_alike_in_every_build_and_show_a_fault(needs, tmp_path):
    needs(COMPILER or "cc")
    seeds = [shadow for _, shadow in itertools.islice(shadows(), 50)]
    program = build(tmp_path, SANITIZERS)
    for shadow in seeds:
        shadow.check(program)
    assert set().union(*(shadow.features for shadow in seeds)) == set(FEATURES)
    for name, (switches, _) in FOOTPRINT["CONFIGURATIONS"].items():
        (tmp_path / name).mkdir()
        assert_acts_as(program, switches, seeds, tmp_path / name)

    source = (SOURCES / "hushnet.c").read_text()
    for sound, broken in FAULTS:
        assert source.count(sound) == 1
        (tmp_path / "broken.c").write_text(source.replace(sound, broken))
        program = build(tmp_path, sensor=tmp_path / "broken.c")
        with pytest.raises(AssertionError, match="after line"):
            for shadow in seeds:
                shadow.check(program)


def test_a_short_fuzz_reaches_every_state_and_finds_nothing(needs, tmp_path):
    needs("clang")
    flags = ["-g", "-O1", "-fsanitize=fuzzer,address,undefined", "-fno-sanitize-recover=all"]
    sources = [HERE / "fuzz.c", SOURCES / "hushnet.c", SOURCES / "hushnet_serial.c"]
    subprocess.run(["clang", *flags, f"-I{SOURCES}", *sources, "-o", tmp_path / "fuzz"], check=True)
    write_corpus(tmp_path / "corpus")
    command = ["./fuzz", "corpus", "-seed=1", "-runs=20000", "-max_len=600"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stderr[-3000:]
    frames_by_state = re.findall(r"ing (\d+)", done.stderr.splitlines()[-1])
    assert len(frames_by_state) == 5 and min(map(int, frames_by_state)) > 100
