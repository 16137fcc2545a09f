"""CPU time, peak memory and size of a run's report, as the steps grow.

The longer runs repeat the rows of one real run, which costs a report as much as new rows would.
"""

import itertools
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

HUSHNET = [sys.executable, "-m", "hushnet"]
COUNTS = ("steps", "events", "forced_events")


def lengthen(folder: Path, times: int) -> None:
    steps, longer = folder / "steps.csv", folder / "longer.csv"
    k = itertools.count()
    with longer.open("w") as out:
        for lap in range(times):
            with steps.open() as rows:
                header = next(rows)
                out.write("" if lap else header)
                out.writelines(f"{next(k)},{row.partition(',')[2]}" for row in rows)
    longer.replace(steps)
    summary = json.loads((folder / "summary.json").read_text())
    summary |= {key: summary[key] * times for key in COUNTS}
    (folder / "summary.json").write_text(json.dumps(summary))


def draw(folder: Path) -> tuple[float, float]:
    """CPU seconds and peak megabytes of `hushnet report`, imports included."""
    child = subprocess.Popen([*HUSHNET, "report", str(folder)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit("hushnet report failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        subprocess.run([*HUSHNET, "run", "ungm", "--out", name], check=True, capture_output=True)
        print(f"{'steps':>9} {'CPU s':>6} {'peak MB':>8} {'page MB':>8}")
        peaks = []
        for steps in (10_000, 100_000, 1_000_000):
            if peaks:
                lengthen(folder, 10)
            seconds, peak = draw(folder)
            peaks.append(peak)
            size = (folder / "report.html").stat().st_size / 1e6
            print(f"{steps:>9,} {seconds:>6.1f} {peak:>8.0f} {size:>8.2f}")
        print(f"Memory at 1,000,000 steps over that at 100,000: {peaks[2] / peaks[1]:.2f}")


if __name__ == "__main__":
    main()
