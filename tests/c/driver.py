"""Building driver.c around the C sensor, and the words of its scripts."""

import math
import os
import shutil
import struct
import subprocess
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).parent
SOURCES = HERE.parents[1] / "sensor" / "c"
COMPILER = shutil.which(os.environ.get("CC", "cc"))
SANITIZERS = ["-g", "-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
MISSING, FOREVER, TICK = -(2**63), 2**32 - 1, 2**16

CState = IntEnum(
    "CState",
    "JOINING JUDGING FETCHING REPORTING CLOSING DONE REFUSED OTHER_VERSION OTHER_RUN NAME_TAKEN "
    "UNSUPPORTED NO_ROOM OUT_OF_STEPS BAD_CONFIG",
    start=0,
)


class Deed(NamedTuple):
    """What the sensor did at an `act`, and what it wants next."""

    state: CState
    listening: bool
    sleep_ms: int
    doze_us: int
    next_step: int
    frames: list[str]

    @classmethod
    def parse(cls, line):
        words = line.split()
        state, listening, *numbers = map(int, words[:5])
        return cls(CState(state), bool(listening), *numbers, words[5:])


def build(folder, flags=(), sensor=SOURCES / "hushnet.c"):
    program = Path(folder) / "driver"
    command = [COMPILER, "-std=c99", *flags, f"-I{SOURCES}", HERE / "driver.c", sensor]
    subprocess.run([*command, "-o", program], check=True)
    return program


def run_script(program, lines):
    """A deed for each `act`."""
    script = "".join(f"{line}\n" for line in lines)
    done = subprocess.run([program], input=script, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return list(map(Deed.parse, done.stdout.splitlines()))


def start_line(hello, *, buffer=16, replays=True, timeout_ms=1000, slots=20_000, inbox=1376):
    able = hello.abilities
    policies = sum(1 << each for each in able.policies)
    numbers = [hello.token, able.channels or 32, not able.channels, able.frame, able.keep, policies]
    numbers += [able.boxes, buffer, replays, timeout_ms, slots, inbox]
    return f"start {' '.join(str(int(each)) for each in numbers)} {hello.name}"


def sample_line(sample, scales):
    """From floats, or None for a missing sample."""

    def value(scale, y):
        if math.isnan(y):
            return MISSING
        fine = scale.fine(y)
        return struct.unpack("q", struct.pack("d", y))[0] if fine is None else fine

    values = map(value, scales, sample or [math.nan] * len(scales))
    return f"sample {' '.join(map(str, values))}"
