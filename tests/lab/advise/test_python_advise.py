"""hushnet.advise, as a script would call it."""

import json
import re
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from typer.testing import CliRunner

import hushnet
from hushnet.cli import app
from hushnet.reports import write_report
from processes import as_settings

OVERRIDES = {"filter.particles": 50, "horizon.limit": 16}
QUICK = {"model": "local-level", "overrides": OVERRIDES}
TIMES = pd.date_range("2024-02-01", periods=90, freq="min", tz="+02:00")
LEVELS = np.random.default_rng(1).normal(0, 0.1, (90, 2)).cumsum(axis=0)


@pytest.fixture(autouse=True)
def log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame({"when": TIMES, "a": LEVELS[:, 0], "b": LEVELS[:, 1]})
    table.loc[50, "a"] = -77
    table.to_csv("log.csv", index=False)


def files_in(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def test_advice_from_a_thread_keeps_the_tolerance_and_leaves_no_trace(capfd, assert_guarantee):
    with ThreadPoolExecutor() as thread:
        asked = ("log.csv", ("a", "b"), np.array([0.2, 0.4]))
        advice = thread.submit(hushnet.advise, *asked, missing=np.int64(-77), **QUICK).result()
    assert capfd.readouterr() == ("", "") and list(files_in(".")) == ["log.csv"]
    assert advice.folder is None and not Path("results").exists()
    assert advice.summary["verdict"] in repr(advice)

    split, logged = advice.summary["fitted_steps"], LEVELS.copy()
    logged[50, 0] = np.nan
    ticks = advice.summary["device"]["resolution"]
    assert list(advice.series["time"]) == list(TIMES[split:])
    assert_guarantee(advice.series, "a", logged[split:, 0], 0.2, ticks[0])
    assert_guarantee(advice.series, "b", logged[split:, 1], 0.4, ticks[1])
    best = advice.table.set_index("strategy").loc[advice.summary["recommended"]]
    assert best["events"] == advice.series["sent"].sum()
    assert best["within_limits"] and pd.isna(best["reference"])
    assert tomllib.loads(advice.observer_scenario)["clock"] == "real"
    assert advice.table["reconstruction_max_error"].between(0, 0.4).all()


@pytest.mark.slow
def test_advice_is_the_commands_with_or_without_a_folder():
    options = ["--column=b", "--tolerance=1", "--radio=lorawan", "--model=local-level"]
    command = ["advise", "log.csv", *options, *as_settings(OVERRIDES), "--out=command"]
    CliRunner().invoke(app, command, catch_exceptions=False)
    advice = hushnet.advise(Path("log.csv"), "b", 1, radio="lorawan", out="python", **QUICK)
    write_report(advice.folder)
    assert files_in("python") == files_in("command")
    summary = json.loads(Path("command/summary.json").read_text())
    unstored = hushnet.advise("log.csv", "b", 1, radio="lorawan", **QUICK)
    for each in (unstored, hushnet.Advice(summary, advice.folder)):
        assert each.summary == advice.summary == summary
        assert_frame_equal(each.table, advice.table, check_exact=True)
        assert_frame_equal(each.series, advice.series, check_exact=True)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"log": pd.DataFrame(LEVELS)}, "`log` cannot be this DataFrame; give a path"),
        ({"column": None}, "set `column` to one of 'a', 'b'"),
        ({"column": 1.5}, "`column` cannot be 1.5"),
        ({"tolerance": None}, "`tolerance` is missing"),
        ({"tolerance": "0.1"}, "`tolerance` cannot be '0.1'"),
        ({"tolerance": -1}, "`tolerance` -1 must be a positive"),
        ({"tolerance": [1, 2]}, "one for each column"),
        ({"max_delay": -1}, "`max_delay` -1 must be seconds"),
        ({"model": "arima"}, "`model` arima is unknown"),
        ({"sample_time": 0}, "`sample_time` must be a positive"),
        ({"date_order": "ydm"}, "`date_order` 'ydm': give 'ymd'"),
        ({"delimiter": ";"}, "no argument `delimiter`"),
        ({"overrides": {"sample_time": 5}}, "use `sample_time`"),
        ({"overrides": {"source.skip": 5}}, "help(hushnet.advise)"),
    ],
)
def test_bad_input_names_the_argument_and_writes_nothing(arguments, complaint):
    usual = {"log": "log.csv", "column": "a", "tolerance": 0.2, "out": "out"}
    with pytest.raises(hushnet.InputError, match=re.escape(complaint)) as raised:
        hushnet.advise(**usual | arguments)
    assert "--" not in str(raised.value) and not Path("out").exists()
