"""The checkout's time beside that of the first release, on the same interpreter and libraries.

    python benchmarks/against_release.py [ROW ...]

The release is unpacked in .release/. The two take turns, and each has its own cache of machine
code. The row `advise` reads ../shared/traces, and the release needs statsmodels for it, which
`make setup` installs.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

RELEASE = "67e03bc"
CHECKOUT = Path(__file__).resolve().parents[1]
UNPACKED = CHECKOUT / ".release"
HOBO = CHECKOUT.parent / "shared" / "traces" / "hobo_site12_head.csv"
WORK = Path(__file__).with_name("release_work.py")
PACKAGES = ("protocol", "sensor", "observer", "lab")
SHORT_RUN = ("run", "ungm", "--set=steps=100")
STUDY_PIECES = 10


class Contender(NamedTuple):
    tree: Path
    clock: Callable[[], float]  # for whole commands

    def python(self, *arguments: str, cache: str | None = None) -> str:
        """What Python prints when it imports hushnet from this tree."""
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(str(self.tree / name) for name in PACKAGES),
            "NUMBA_CACHE_DIR": cache or "",  # with none, each tree keeps a cache inside itself
            "OPENBLAS_NUM_THREADS": "1",
        }
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, *arguments]
            done = subprocess.run(
                command, cwd=folder, env=environment, capture_output=True, text=True
            )
        if done.returncode:
            sys.exit(f"{' '.join(arguments)} failed in {self.tree}:\n{done.stderr}")
        return done.stdout

    def cpu(self, work: str, *numbers: int) -> float:
        """The CPU seconds that a function of release_work.py reports."""
        return float(self.python(str(WORK), work, *map(str, numbers)))

    def command(self, *arguments: str, cache: str | None = None) -> float:
        """The seconds from a hushnet command's start to its exit."""
        if self.tree == UNPACKED:  # the release always draws its report
            arguments = tuple(each for each in arguments if each != "--no-report")
        start = self.clock()
        self.python("-m", "hushnet", *arguments, cache=cache)
        return self.clock() - start


class Row(NamedTuple):
    work: str
    clock: str
    target: float  # the checkout's time over the release's, at most
    measure: Callable[[Contender, int], float]  # seconds, in the round of this number
    rounds: int
    combine: Callable[[Iterable[float]], float] = min


def cpu_of_children() -> float:
    return os.times().children_user + os.times().children_system


def first_run(contender: Contender, _: int) -> float:
    with tempfile.TemporaryDirectory() as empty:
        return contender.command(*SHORT_RUN, cache=empty)


def advise(contender: Contender, _: int) -> float:
    options = ("--column=Temp", "--tolerance=0.25", "--radio=sx1276")
    return contender.command("advise", str(HOBO), *options)


def bootstrap_row(particles: int, steps: int) -> Row:
    work = f"The bootstrap step at N = {particles:,}"
    return Row(work, "CPU", 1, lambda each, _: each.cpu("bootstrap_step", particles, steps), 5)


def all_rows(study_steps: int) -> dict[str, Row]:
    short = "`hushnet run ungm --set steps=100"
    return {
        "run": Row(
            '`hushnet.run("ungm")`, 10,000 steps',
            "CPU",
            1 / 1.5,
            lambda each, _: each.cpu("whole_run"),
            3,
        ),
        "protocol": Row(
            "The protocol alone: every sample sent, one particle",
            "CPU",
            1 / 2,
            lambda each, _: each.cpu("protocol_alone"),
            3,
        ),
        "step-100": bootstrap_row(100, 20_000),
        "step-1000": bootstrap_row(1_000, 4_000),
        "step-100000": bootstrap_row(100_000, 100),
        "start": Row(
            f"{short} --no-report`",
            "wall",
            1 / 2,
            lambda each, _: each.command(*SHORT_RUN, "--no-report"),
            5,
        ),
        "report": Row(f"{short}`", "wall", 1, lambda each, _: each.command(*SHORT_RUN), 5),
        "first-run": Row(f"{short}`, with nothing compiled", "wall", 0.6, first_run, 2),
        "advise": Row("`hushnet advise` on HOBO", "wall", 1 / 3, advise, 2),
        "paper": Row(
            f"A tenth of the first study's runs, of {study_steps:,} steps",
            "CPU",
            0.6,
            lambda each, piece: each.cpu("first_study", study_steps, piece, STUDY_PIECES),
            STUDY_PIECES,
            sum,
        ),
    }


def unpack_release() -> None:
    if UNPACKED.is_dir():
        return
    archive = subprocess.run(["git", "-C", CHECKOUT, "archive", RELEASE], stdout=subprocess.PIPE)
    if archive.returncode:
        sys.exit(f"This needs a clone whose history reaches back to {RELEASE}.")
    partial = UNPACKED.with_suffix(".partial")
    partial.mkdir(exist_ok=True)
    subprocess.run(["tar", "-xC", partial], input=archive.stdout, check=True)
    partial.rename(UNPACKED)


def warm_up(contender: Contender) -> None:
    place = Path(contender.python("-c", "import hushnet; print(hushnet.__file__)").strip())
    if place != contender.tree / "lab" / "hushnet" / "__init__.py":
        sys.exit(f"Python imports {place} in place of the one in {contender.tree}.")
    contender.python(str(contender.tree / "observer" / "compile_kernels.py"))
    contender.command(*SHORT_RUN)


def duration(seconds: float) -> str:
    return f"{seconds:,.2f} s" if seconds > 0.05 else f"{seconds * 1e6:,.2f} µs"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    names = ", ".join(all_rows(0))
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"{names}; all by default")
    parser.add_argument("--rounds", type=int, help="of each row but `paper`; the least time counts")
    parser.add_argument("--study-steps", type=int, default=10_000, help="100,000 in the paper")
    parser.add_argument("--cpu", action="store_true", help="no wall time, for a busy machine")
    options = parser.parse_args()
    rows = all_rows(options.study_steps)
    if unknown := [name for name in options.rows if name not in rows]:
        parser.error(f"there is no row {unknown[0]}; choose from {names}")

    unpack_release()
    clock = cpu_of_children if options.cpu else time.perf_counter
    contenders = Contender(UNPACKED, clock), Contender(CHECKOUT, clock)
    for contender in contenders:
        warm_up(contender)
    print("| Work | Time | Release | Checkout | Ratio | Target |\n" + "|---" * 6 + "|")
    for name in options.rows or rows:
        row = rows[name]
        if name == "advise" and not HOBO.exists():
            print(f"| {row.work} | Skipped: ../shared/traces is absent | | | | |")
            continue
        rounds = options.rounds if options.rounds and row.combine is min else row.rounds
        times = [[row.measure(each, turn) for each in contenders] for turn in range(rounds)]
        before, now = map(row.combine, zip(*times, strict=True))
        kind = "CPU" if options.cpu else row.clock
        cells = [row.work, kind, duration(before), duration(now), f"{now / before:.2f}"]
        print("|", " | ".join(cells), f"| at most {row.target:.2f} |", flush=True)


if __name__ == "__main__":
    main()
