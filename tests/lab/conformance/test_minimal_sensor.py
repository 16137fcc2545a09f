import csv
import math
import sys

import pytest

pytestmark = pytest.mark.slow


def test_it_runs_against_a_real_observer(bench, minimal_sensor):
    # The first report is a heartbeat, which comes before any value and gets no boxes.
    values = [None if k < 25 or k % 17 == 0 else 6 + 5 * math.sin(k / 4) for k in range(200)]
    path = bench.folder / "samples.txt"
    path.write_text("".join("\n" if value is None else f"{value}\n" for value in values))
    observer = bench.observer({"link.max_silence": 20, "filter.particles": 100}, "--sensors", 1)
    with path.open() as samples:
        bench.start(sys.executable, minimal_sensor, bench.address, stdin=samples).ends(0)
    observer.ends(0)

    summary = bench.summary("minimal")
    assert (summary["steps"], summary["samples_lost"]) == (200, 0)
    with (bench.out / "minimal" / "steps.csv").open() as file:
        rows = list(csv.DictReader(file))
    silent = 0
    for value, row in zip(values, rows, strict=True):
        if row["sent"] == "1":
            assert float(row["y_0"]) == value
        if value is None:
            assert row["sent"] == "0"
        elif row["forced"] == "0" and row["low_0"]:
            inside = float(row["low_0"]) <= value <= float(row["high_0"])
            assert inside == (row["sent"] == "0")
            silent += inside
    assert 0 < silent < 175
