"""Whole runs with protocol and ledger: speed, scaling, and memory against length.

python benchmarks/whole_run.py [--skip-memory]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time

import hushnet

REPEATS = 3


def cpu_seconds(overrides: dict[str, int]) -> float:
    start = time.process_time()
    hushnet.run("ungm", overrides)
    return time.process_time() - start


def command(*arguments: str) -> tuple[float, float]:
    """Wall seconds and peak megabytes of one hushnet command."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", "hushnet", *arguments, "--out", folder],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"hushnet {' '.join(arguments)} failed")
        return time.perf_counter() - start, usage.ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--skip-memory", action="store_true", help="leave out the million steps")
    options = parser.parse_args()

    # The commands run first, as a child's peak memory is never below its parent's at the fork.
    command("run", "ungm", "--set=steps=10")
    print(f"hushnet demo: {min(command('demo')[0] for _ in range(REPEATS)):.1f} s", flush=True)
    if not options.skip_memory:
        (short_time, short), (long_time, long) = (
            command("run", "ungm", f"--set=steps={steps}") for steps in (100_000, 1_000_000)
        )
        print(f"100,000 steps: {short:.0f} MB; 1,000,000: {long:.0f} MB ({long / short:.2f}x)")
        print(f"and {long_time / short_time:.1f}x the time", flush=True)

    cases = {
        "ungm": {},
        "4x steps": {"steps": 40_000},
        "N = 2,000": {"steps": 1000, "filter.particles": 2000},
        "N = 20,000": {"steps": 1000, "filter.particles": 20_000},
    }
    cpu_seconds({"steps": 10})
    rounds = [{name: cpu_seconds(case) for name, case in cases.items()} for _ in range(REPEATS)]
    best = {name: min(each[name] for each in rounds) for name in cases}
    print(f"ungm in memory: {10_000 / best['ungm']:,.0f} steps a second")
    print(f"4x the steps: {best['4x steps'] / best['ungm']:.1f}x the time")
    print(f"10x the particles: {best['N = 20,000'] / best['N = 2,000']:.1f}x the time")


if __name__ == "__main__":
    main()
