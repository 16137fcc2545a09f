"""The public logs, against a plain split of their lines."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hushnet.datalogs.reader import read_log

TRACES = Path(__file__).resolve().parents[4] / "shared" / "traces"

pytestmark = pytest.mark.skipif(not TRACES.is_dir(), reason="../shared/traces is absent")


@pytest.mark.parametrize(
    ("name", "column", "skip", "separator", "field", "period", "first"),
    [
        ("hobo_site12_head.csv", "Temp", 2, ",", 3, 60, "2022-08-04 09:01:57"),
        ("uci_occupancy_datatraining.txt", "temperature", 1, ",", 2, 60, "2015-02-04 17:51:00"),
        ("telosb_singlehop_indoor_moteid1_data.txt", "temp", 1, "\t", 3, None, None),
    ],
)
def test_logs_without_gaps(name, column, skip, separator, field, period, first):
    lines = (TRACES / name).read_text("utf-8").splitlines()[skip:]
    log = read_log(TRACES / name, [column])
    assert log.values.ravel().tolist() == [float(line.split(separator)[field]) for line in lines]
    assert (log.sample_time, log.warnings) == (period, [])
    assert (None if log.times is None else str(log.times[0])) == first


def test_buoy():
    rows = [line.split() for line in (TRACES / "ndbc_44013.txt").read_text().splitlines()[2:]]
    log = read_log(TRACES / "ndbc_44013.txt", ["WTMP"])
    present = ~np.isnan(log.values[:, 0])
    times = log.times[present].strftime("%Y %m %d %H %M")
    expected = {" ".join(row[:5]): float(row[14]) for row in rows if row[14] != "MM"}
    assert dict(zip(times, log.values[present, 0], strict=True)) == expected
    assert (log.sample_time, log.warnings) == (600, [])
    assert any("43 gaps" in note for note in log.notes)


@pytest.mark.slow
def test_four_motes(follow):
    content = (TRACES / "telosb_four_motes.csv").read_bytes()
    table = pd.read_csv(TRACES / "telosb_four_motes.csv")
    log = follow("mixes series: 'mote_id'", content, "temperature")
    assert log.values.ravel().tolist() == table.query("mote_id == 1")["temperature"].tolist()


def test_home_assistant(follow):
    path = TRACES / "home_assistant_history.csv"
    log = follow("only when a value changes", path.read_bytes(), "state")
    states = pd.read_csv(path, index_col="last_changed", parse_dates=True)["state"]
    slack = pd.Timedelta(seconds=log.sample_time / 100)
    assert log.values.ravel().tolist() == states.asof(log.times + slack).tolist()
    assert log.sample_time == pytest.approx(5.06, abs=0.01)
