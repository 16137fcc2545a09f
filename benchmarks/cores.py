"""What the other cores buy a sweep, a comparison and advice: whole commands, in wall time.

python benchmarks/cores.py
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from hushnet.studies.advise.example import GAP, example_text
from hushnet.studies.workers import usable_cores

ROUNDS = 2
COMMANDS = (
    "sweep ungm --vary trigger.delta=1:8 --seeds 2",
    "compare ungm --seeds 2",
    "advise site.csv --column Temp --tolerance 0.25 --radio sx1276",
    "sweep ungm --vary trigger.delta=1:4 --set steps=200",
)


def seconds(command: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "site.csv").write_text(example_text(20_000 + GAP))
        start = time.perf_counter()
        words = [sys.executable, "-m", "hushnet", *command.split()]
        subprocess.run(words, cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - start


def main() -> None:
    print(f"| `hushnet` | `--workers 1` | Default, on {usable_cores()} cores | Speed-up |")
    print("|---|--:|--:|--:|")
    for command in COMMANDS:
        rounds = [(seconds(f"{command} --workers 1"), seconds(command)) for _ in range(ROUNDS)]
        alone, shared = map(min, zip(*rounds, strict=True))
        print(
            f"| `{command}` | {alone:.1f} s | {shared:.1f} s | {alone / shared:.2f} |", flush=True
        )


if __name__ == "__main__":
    main()
