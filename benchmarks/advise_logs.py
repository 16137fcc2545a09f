"""`hushnet advise` on four public logs, and how its time grows with a log's length.

python benchmarks/advise_logs.py logs       reads ../shared/traces
python benchmarks/advise_logs.py scaling
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from hushnet.studies.advise.example import GAP, example_text

TRACES = Path(__file__).resolve().parents[2] / "shared" / "traces"
LOGS = [
    ("HOBO", "hobo_site12_head.csv", "Temp", 0.25, []),
    ("Office", "uci_occupancy_datatraining.txt", "Temperature", 0.1, []),
    ("Office", "uci_occupancy_datatraining.txt", "Light", 20, []),
    ("TelosB", "telosb_singlehop_indoor_moteid1_data.txt", "Temperature", 0.1, ["--sample-time=5"]),
    ("Buoy", "ndbc_44013.txt", "WTMP", 0.25, []),
    ("Buoy", "ndbc_44013.txt", "PRES", 0.5, []),
    ("Buoy", "ndbc_44013.txt", "WSPD", 1.5, []),
]


def advise(log: Path, column: str, tolerance: float, *more: str) -> tuple[dict[str, Any], float]:
    """The summary, and the CPU seconds of the whole command, from its start to its report."""

    def spent() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    command = [sys.executable, "-m", "hushnet", "advise", str(log), "--radio=sx1276", "--json"]
    with tempfile.TemporaryDirectory() as out:
        command += [f"--column={column}", f"--tolerance={tolerance}", f"--out={out}", *more]
        before = spent()
        done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout), spent() - before


def on_example(rows: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "site.csv")
        log.write_text(example_text(rows + GAP))
        return advise(log, "Temp", 0.25)[1]


def logs() -> None:
    print(
        "| Log | Column | Tolerance | Model | Held out | Send-on-delta | Precompute | Ratio "
        "| Its energy | Recommended | Its energy | Largest error | CPU |\n" + "|---" * 13 + "|"
    )
    for title, name, column, tolerance, more in LOGS:
        summary, seconds = advise(TRACES / name, column, tolerance, *more)
        entries = {entry["key"]: entry for entry in summary["entries"]}
        best, (fitted,) = entries[summary["recommended"]], summary["columns"]
        on_delta, ours = (entries[key]["summary"] for key in ("send-on-delta", "precompute"))
        largest = max(entry["summary"]["reconstruction_max_error"] for entry in entries.values())
        cells = [
            *(title, column, tolerance, fitted["model"], f"{summary['steps']:,}"),
            *(on_delta["events"], ours["events"], f"{ours['events'] / on_delta['events']:.2f}"),
            f"{ours['energy_j'] / on_delta['energy_j']:.2f}",
            best["label"],
            f"{best['summary']['energy_j'] / on_delta['energy_j']:.2f}",
            f"{largest:.6g}",
            f"{seconds:.0f} s",
        ]
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def scaling(rows: int) -> None:
    short, long = on_example(rows), on_example(10 * rows)
    print(f"{rows:,} rows: {short:.1f} s. {10 * rows:,} rows: {long:.1f} s.")
    print(f"Ten times the rows take {long / short:.1f} times the CPU time.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=["logs", "scaling"])
    parser.add_argument("--rows", type=int, default=20_000, help="of the shorter log, for scaling")
    arguments = parser.parse_args()
    if arguments.study == "logs" and not TRACES.is_dir():
        print("Skipped: ../shared/traces is absent.")
        return
    on_example(100)  # compiles the filter, if that is still to be done
    if arguments.study == "logs":
        logs()
    else:
        scaling(arguments.rows)


if __name__ == "__main__":
    main()
