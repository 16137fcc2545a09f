"""`hushnet advise` on four public logs, and how its time grows with a log's length.

python benchmarks/advise_logs.py logs       reads ../shared/traces
python benchmarks/advise_logs.py others     other columns of the same logs
python benchmarks/advise_logs.py scaling
"""

import argparse
import json
import resource
import statistics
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
OTHERS = [
    ("Office", "uci_occupancy_datatraining.txt", "Humidity", 0.5, []),
    ("Office", "uci_occupancy_datatraining.txt", "CO2", 25, []),
    ("TelosB", "telosb_singlehop_indoor_moteid1_data.txt", "Humidity", 0.5, ["--sample-time=5"]),
    ("Mote 3", "telosb_four_motes.csv", "temp", 0.1, ["--sample-time=5", "--where=mote_id=3"]),
    ("HOBO", "hobo_site12_head.csv", "RH,", 2, []),
    ("Buoy", "ndbc_44013.txt", "GST", 2, []),
    ("Buoy", "ndbc_44013.txt", "WDIR", 20, ["--wrap=360"]),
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


def above_sleep(entry: dict[str, Any]) -> float:
    run = entry["summary"]
    watts = run["energy_by_use_j"]["sleep"] / run["time_by_state_s"]["sleep"]
    return run["energy_j"] - watts * run["duration_s"]


def logs(signals: list[tuple[str, str, str, float, list[str]]]) -> None:
    print(
        "| Log | Column | Tolerance | Recommended | Sent | Send-on-delta sends | Its energy "
        "| Compact send-on-delta's | The paper's method's |\n" + "|---" * 9 + "|"
    )
    shares = []
    for title, name, column, tolerance, more in signals:
        summary, _ = advise(TRACES / name, column, tolerance, *more)
        entries = {entry["key"]: entry for entry in summary["entries"]}
        best, on_delta = entries[summary["recommended"]], entries["send-on-delta"]
        largest = max(entry["summary"]["reconstruction_max_error"] for entry in entries.values())
        assert largest <= tolerance * (1 + 1e-9)
        compared = best, entries["send-on-delta-compact"], entries["precompute"]
        energies = [above_sleep(each) / above_sleep(on_delta) for each in compared]
        shares.append(energies[0])
        sent = (each["summary"]["events"] for each in (best, on_delta))
        cells = [title, column, tolerance, best["label"], *sent, *(f"{e:.2f}" for e in energies)]
        print("|", " | ".join(map(str, cells)), "|", flush=True)
    print(f"The geometric mean of its energy is {statistics.geometric_mean(shares):.3f}.")


def scaling(rows: int) -> None:
    short, long = on_example(rows), on_example(10 * rows)
    print(f"{rows:,} rows: {short:.1f} s. {10 * rows:,} rows: {long:.1f} s.")
    print(f"Ten times the rows take {long / short:.1f} times the CPU time.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=["logs", "others", "scaling"])
    parser.add_argument("--rows", type=int, default=20_000, help="of the shorter log, for scaling")
    arguments = parser.parse_args()
    if arguments.study != "scaling" and not TRACES.is_dir():
        print("Skipped: ../shared/traces is absent.")
        return
    on_example(100)  # compiles the filter, if that is still to be done
    if arguments.study == "scaling":
        scaling(arguments.rows)
    else:
        logs(LOGS if arguments.study == "logs" else OTHERS)


if __name__ == "__main__":
    main()
