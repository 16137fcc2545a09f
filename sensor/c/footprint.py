#!/usr/bin/env python3
"""The C sensor's flash and RAM on a Cortex-M0+ at -Os, for each choice of switches.

It links hushnet.c with the buffers of examples/footprint/device.c, libgcc and newlib-nano, and
reads the deepest stack from the machine code. With --check it fails if a limit is passed.

Every build is held to 1 KB of RAM. All but "everything" are held to 6 KB of flash: that one has
both boxes and lines, which no scenario uses together, and is only kept from growing.
"""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).parent
TARGET = ["-mcpu=cortex-m0plus", "-mthumb"]
FLASH_LIMIT, RAM_LIMIT = 6144, 1024
SWITCHES = ("BOXES", "TREND", "DBP", "BUNDLES", "CHANNELS")
CONFIGURATIONS = {  # the switches that are on, and the most flash that --check allows
    "everything": (SWITCHES, 6800),
    "one channel, all but dbp": (("BOXES", "TREND", "BUNDLES"), FLASH_LIMIT),
    "all but boxes": (("TREND", "DBP", "BUNDLES", "CHANNELS"), FLASH_LIMIT),
    "all but trend and dbp": (("BOXES", "BUNDLES", "CHANNELS"), FLASH_LIMIT),
    "one channel, boxes": (("BOXES",), FLASH_LIMIT),
    "one channel, trend, bundles": (("TREND", "BUNDLES"), FLASH_LIMIT),
    "one channel, dbp, bundles": (("DBP", "BUNDLES"), FLASH_LIMIT),
    "one channel, send-on-delta": ((), FLASH_LIMIT),
}


class Footprint(NamedTuple):
    flash: int  # of hushnet.c, and what it needs of libgcc
    libgcc: int
    libc: int  # the mem* functions, which are not in `flash`
    buffers: int
    stack: int

    @property
    def ram(self) -> int:
        return self.buffers + self.stack


def definitions(switches: tuple[str, ...]) -> list[str]:
    return [f"-DHUSHNET_WITH_{name}={name in switches:d}" for name in SWITCHES]


def tool(name: str, *arguments: object) -> str:
    command = [f"arm-none-eabi-{name}", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def sizes(path: Path) -> tuple[int, int]:
    """The bytes of flash and of RAM."""
    text, data, bss = map(int, tool("size", path).splitlines()[1].split()[:3])
    return text + data, data + bss


def deepest_stack(listing: str) -> int:
    """Every push of a function counts, on any of its paths. Recursion would raise an error."""
    if re.search(r"\t(blx|add\tsp, r|mov\tsp)", listing):
        raise ValueError("an indirect call or a frame of unknown size hides the stack's depth")
    bodies = dict(re.findall(r"<([\w.]+)>:\n(.*?)(?:\n\n|\Z)", listing, re.DOTALL))

    def depth(name: str) -> int:
        body = bodies[name]
        pushed = sum(4 * len(each.split(",")) for each in re.findall(r"\tpush\t{(.*)}", body))
        reserved = sum(map(int, re.findall(r"\tsub\tsp, #(\d+)", body)))
        callees = set(re.findall(r"\tbl\t\w+ <([\w.]+)>", body))
        callees |= set(re.findall(r"\tb\.n\t\w+ <([\w.]+)>", body)) - {name}  # tail calls
        return pushed + reserved + max(map(depth, callees), default=0)

    return max(map(depth, bodies))


def measure(switches: tuple[str, ...]) -> Footprint:
    with tempfile.TemporaryDirectory() as folder:
        sensor, device, helped, whole = (Path(folder, name) for name in "abcd")
        compiling = [*TARGET, "-std=c99", "-Os", f"-I{HERE}", *definitions(switches), "-c"]
        tool("gcc", *compiling, HERE / "hushnet.c", "-o", sensor)
        tool("gcc", *compiling, HERE / "examples/footprint/device.c", "-o", device)
        linking = [*TARGET, "-nostdlib", sensor, "-lgcc"]
        tool("gcc", "-r", *linking, "-o", helped)
        tool("gcc", *linking, "-lc_nano", "-ehushnet_start", "-o", whole)
        needed = set(tool("nm", "--undefined-only", "--just-symbols", helped).split())
        if sizes(whole)[1] or not needed <= {"memcpy", "memmove", "memset"}:
            raise ValueError(f"hushnet.c has global state, or needs more than mem*: {needed}")
        own, flash = sizes(sensor)[0], sizes(helped)[0]
        stack = deepest_stack(tool("objdump", "-d", whole))
        return Footprint(flash, flash - own, sizes(whole)[0] - flash, sizes(device)[1], stack)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--check", action="store_true")
    checks = parser.parse_args().check
    if not shutil.which("arm-none-eabi-gcc"):
        sys.exit("footprint.py needs Debian's gcc-arm-none-eabi and libnewlib-arm-none-eabi")
    print(tool("gcc", "--version").splitlines()[0], *TARGET, "-Os")
    print(f"{'Bytes':28}  flash  limit  libgcc's part  + mem*     RAM = buffers + stack")
    failed = False
    for name, (switches, flash_limit) in CONFIGURATIONS.items():
        size = measure(switches)
        is_over = size.flash > flash_limit or size.ram > RAM_LIMIT
        failed |= is_over
        row = f"{name:28}{size.flash:7}{flash_limit:7}{size.libgcc:15}{size.libc:8}{size.ram:8}"
        print(f"{row}{size.buffers:10}{size.stack:8}", *["over its limit"] * is_over)
    print(f'All but "everything" are held to {FLASH_LIMIT} of flash, without mem*, and all to')
    print(f"{RAM_LIMIT} of RAM. No scenario needs everything: it uses boxes or a line, never both.")
    return checks and failed


if __name__ == "__main__":
    sys.exit(main())
