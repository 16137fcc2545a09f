import json
import subprocess

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import hushnet
from hushnet.cli import app
from hushnet.errors import InputError
from hushnet.reports import write_report
from hushnet.studies.advise.example import example_text
from processes import HUSHNET

QUICK = ["--model=local-level", "--set=filter.particles=50", "--set=horizon.limit=16"]


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def recommended(summary):
    return next(e["summary"] for e in summary["entries"] if e["key"] == summary["recommended"])


@pytest.mark.slow
@pytest.mark.smoke
def test_the_readme_example(tmp_path, monkeypatch, assert_guarantee):
    monkeypatch.chdir(tmp_path)
    invoke("example-log", "site.csv")
    command = ["advise", "site.csv", "--column", "Temp", "--tolerance", "0.25", "--radio", "sx1276"]
    done = subprocess.run([*HUSHNET, *command], capture_output=True, text=True, check=True)
    (folder,) = tmp_path.glob("results/*")
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["verdict"] in done.stdout
    assert "Filled 1 gap" in done.stderr
    assert "Warning" not in done.stderr
    assert done.stdout.index("hushnet observer results/") > done.stdout.index(summary["verdict"])
    (tick,) = summary["device"]["resolution"]

    series = pd.read_csv(folder / "reconstruction.csv")
    logged = pd.read_csv("site.csv", skiprows=1, index_col="Time")["Temp"]
    assert_guarantee(series, "Temp", logged.reindex(series["time"]).to_numpy(), 0.25, tick)
    assert series["time"].iloc[-1] == logged.index[-1]
    miss = series["reconstructed_Temp"] - series["logged_Temp"]
    assert np.sqrt((miss**2).mean()) == pytest.approx(recommended(summary)["reconstruction_rmse"])
    assert (folder / "figures" / "reconstruction.png").exists()

    monkeypatch.chdir(folder)
    assert hushnet.run("scenario.toml").summary == recommended(summary)


@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_options_reach_the_scenario_and_a_name_stays_text(tmp_path):
    name = "=cmd|<b>$x^{[/]"
    times = pd.date_range("2024-02-01", periods=90, freq="min").strftime("%d/%m/%Y %H:%M:%S+02:00")
    rows = [f"{time};{-999 if k == 50 else k % 17},0" for k, time in enumerate(times)]
    log, out = tmp_path / "odd.csv", tmp_path / "out"
    log.write_text("\n".join([f"when;{name}", *rows, ""]))
    options = ["--missing=-999", "--date-order=dmy", "--decimal=,", "--radio=lorawan", "--json"]
    result = invoke("advise", log, "--tolerance=2", "--out", out, *options, *QUICK)
    summary = json.loads(result.stdout)
    assert recommended(summary)["samples_missing"] == 1
    assert hushnet.run(out / "scenario.toml").summary == recommended(summary)
    heading, first, *_ = (out / "reconstruction.csv").read_text().splitlines()
    assert all(cell.isidentifier() for cell in heading.split(","))
    assert first.startswith("2024-02-01 00:29:00+02:00,29,1,0,12.0,12.0")
    page = (out / "report.html").read_text()
    assert "&lt;b&gt;$x" in page
    assert "cannot carry" in page
    told = invoke("advise", log, "--tolerance=2", "--out", out, *options[:-1], *QUICK).stdout
    assert f"Recommended for {name} within" in told
    assert "cannot carry" in told
    lines = (out / "reconstruction.csv").read_text().splitlines(keepends=True)
    for damaged in ("time\n", "".join(lines[:-10])):
        (out / "reconstruction.csv").write_text(damaged)
        with pytest.raises(InputError, match="damaged"):
            write_report(out)


def test_a_bad_reading_option_is_named_as_its_flag():
    with pytest.raises(InputError, match="--date-order 'ydm': give 'ymd'"):
        invoke("advise", "any.csv", "--tolerance=1", "--date-order=ydm")


def test_the_example_overwrites_nothing(tmp_path):
    path = tmp_path / "site.csv"
    invoke("example-log", path)
    assert path.read_text() == example_text()
    path.write_text("mine")
    with pytest.raises(InputError, match="exists"):
        invoke("example-log", path)
    assert path.read_text() == "mine"
