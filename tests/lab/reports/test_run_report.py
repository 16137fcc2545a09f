import html
import json
import subprocess
import sys
from xml.etree import ElementTree

import matplotlib
import pandas as pd
import pytest
from typer.testing import CliRunner

import hushnet
from hushnet.cli import app
from hushnet.errors import InputError
from hushnet.reports import write_report
from hushnet.runs.folder import RunFolder
from hushnet.scenario.experiment import Experiment
from hushnet.storage.summaries import read_summary, write_summary


def report_text(folder):
    return html.unescape(write_report(folder).read_text())


def labels(folder, name="close-up"):
    svg = ElementTree.parse(folder / "figures" / f"{name}.svg")
    return {each.text for each in svg.iterfind(".//{*}text")}


def invoke(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def test_figures_are_saved_in_both_formats_with_units(drawn):
    names = {path.name for path in (drawn / "figures").iterdir()}
    assert names == {
        f"{a}.{b}" for a in ("close-up", "whole-run", "energy") for b in ("svg", "png")
    }
    shown = {"box", "event", "forced event", "estimate", "±2σ", "Step (one every 1 s)"}
    assert shown <= labels(drawn)
    assert not {"link down", "sent for another channel"} & labels(drawn)
    assert {"boxes", "samples", "event", "Time (min)"} <= labels(drawn, "whole-run")
    assert "Energy (mJ)" in labels(drawn, "energy")


@pytest.mark.slow
def test_the_command_draws_the_same_page_again_without_loading_the_filter(drawn, stored):
    command = [sys.executable, "-X", "importtime", "-m", "hushnet", "report", stored]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert str(stored / "report.html") in done.stdout
    assert str(stored / "figures" / "close-up.png") in done.stdout
    assert "matplotlib" in done.stderr and "numba" not in done.stderr
    assert (stored / "report.html").read_bytes() == (drawn / "report.html").read_bytes()


@pytest.mark.slow
def test_a_folders_model_runs_only_for_a_baseline(stored):
    (stored / "model.py").write_text(f"open({str(stored / 'ran')!r}, 'w').close()\n")
    scenario = stored / "scenario.toml"
    scenario.write_text(scenario.read_text().replace('name = "ungm"', 'file = "model.py"'))
    assert invoke("report", stored).exit_code == 0
    assert not (stored / "ran").exists()
    with pytest.raises(InputError):  # it defines no model
        invoke("report", stored, "--baseline")
    assert (stored / "ran").exists()


@pytest.mark.slow
def test_run_measures_its_baseline_and_the_flag_measures_it_again(tmp_path):
    ran = invoke("run", "ungm", "--set", "steps=1", "--out", tmp_path, "--json")
    assert json.loads(ran.stdout)["steps"] == 1
    assert str(tmp_path / "report.html") in ran.stderr
    assert "send everything" in labels(tmp_path, "energy")
    assert not (tmp_path / "figures" / "whole-run.svg").exists()
    (tmp_path / "baseline.json").unlink()
    assert invoke("report", tmp_path, "--baseline").exit_code == 0
    assert json.loads((tmp_path / "baseline.json").read_text())["strategy"] == "always"
    assert "send everything" in labels(tmp_path, "energy")


def test_a_run_with_no_steps_says_so(tmp_path):
    RunFolder(tmp_path).start(Experiment.load("ungm"), "attic")
    assert "has confirmed no step" in report_text(tmp_path)
    assert not (tmp_path / "figures").exists()


def test_a_real_device_has_no_ledger_no_truth_and_no_unsent_samples(stored):
    steps = pd.read_csv(stored / "steps.csv")
    steps = steps.assign(y_0=steps.y_0.where(steps.sent == 1), true_0=None)
    steps.to_csv(stored / "steps.csv", index=False)
    summary = read_summary(stored)
    known = list(summary)[: list(summary).index("radio_on_s")]
    unknown = dict.fromkeys(("radio_on_s", "energy_j", "battery_days"))
    write_summary(stored, {key: summary[key] for key in known} | unknown)
    (stored / "baseline.json").unlink()
    with matplotlib.rc_context({"text.parse_math": True}):
        text = report_text(stored)
        assert matplotlib.rcParams["text.parse_math"]  # the caller's style is left alone
    assert "reports no ledger" in text and "Where the energy went" not in text
    assert {"box", "event", "estimate"} <= labels(stored)
    assert not {"sample not sent", "simulated truth", "missing"} & labels(stored)
    assert {"boxes", "samples"} & labels(stored, "whole-run") == {"boxes"}


def test_a_log_with_gaps_and_extremes_keeps_its_column_name(tmp_path):
    column, cells = r"$\T^$ <b>°C", ["", "", "20", "20.1", "", "1e30", "20"]
    rows = (f"{k},{cell}" for k, cell in enumerate(cells))
    (tmp_path / "log.csv").write_text("\n".join([f"n,{column}", *rows]))
    source = {"file": str(tmp_path / "log.csv"), "column": column}
    scenario = {"sample_time": 60.0, "model": {"name": "local-level"}, "source": source}
    hushnet.run(scenario, out=tmp_path / "run")
    assert "<b>" not in write_report(tmp_path / "run").read_text()
    assert {column, "missing", "Step (one every 60 s)"} <= labels(tmp_path / "run")


@pytest.mark.slow
def test_angles_names_and_outages_are_known_without_the_model(tmp_path):
    settings = {"model.name": "range-bearing", "trigger.delta": [2.0, 0.1], "steps": 30}
    hushnet.run("ungm", settings | {"link.outages": [[10, 5]]}, out=tmp_path)
    assert "The box of an angle" in report_text(tmp_path)
    assert {"Range (m)", "Bearing (rad)", "North (m)"} <= labels(tmp_path)
    assert {"link down", "sent for another channel"} <= labels(tmp_path)


@pytest.mark.slow
def test_panels_beyond_the_cap_are_left_out_and_the_caption_says_so(tmp_path):
    settings = {"model.name": "linear", "model.x0": [0.0] * 7, "filter.kind": "bootstrap"}
    hushnet.run("ungm", settings | {"steps": 10, "trigger.rule": "always"}, out=tmp_path)
    assert "At most 6 channels and 6 states are drawn" in report_text(tmp_path)
    assert {"Sample y[5]", "State x[5]"} <= labels(tmp_path)
    assert not {"Sample y[6]", "State x[6]", "box"} & labels(tmp_path)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("summary.json", None, "cannot read .*summary.json"),
        ("summary.json", '{"format": 1, "kind": "os"}', "has kind 'os'"),
        ("summary.json", '{"format": 1, "kind": "run"}', "damaged or incomplete"),
        ("summary.json", '{"format": 99, "kind": "run"}', "upgrade hushnet"),
        ("scenario.toml", None, "cannot read .*scenario.toml"),
        ("scenario.toml", "[", "scenario.toml is damaged"),
        ("baseline.json", "[]", "cannot read .*baseline.json"),
        ("steps.csv", None, "cannot read .*steps.csv"),
        ("steps.csv", "", "steps.csv is damaged"),
        ("steps.csv", "k\n" + "x\n" * 600, "steps.csv is damaged"),
    ],
    ids=range(10),
)
def test_a_damaged_folder_is_bad_input_and_keeps_its_report(stored, name, content, message):
    (stored / "report.html").write_text("earlier")
    (stored / name).unlink()
    if content is not None:
        (stored / name).write_text(content)
    with pytest.raises(InputError, match=message):
        write_report(stored)
    assert (stored / "report.html").read_text() == "earlier"


@pytest.mark.slow
def test_the_terminal_and_the_report_name_the_link_and_the_longest_delay(tmp_path):
    link = ["format=compact", "max_delay=10", "acknowledge=false", "outages=[[20,5]]"]
    keys = [f"--set=link.{each}" for each in link] + ["--set=trigger.rule=trend", "--set=steps=60"]
    said = invoke("run", "ungm", *keys, "--out", tmp_path).stdout
    page = html.unescape((tmp_path / "report.html").read_text())
    for sentence in (
        "Link of both rows: compact wire, up to 10 s of delay, no acknowledgements.",
        "The longest delay of an event was 9.00 s, and 10 s is allowed.",
        "every one in batches",
    ):
        assert sentence in said and sentence in page
    assert "No uplink is acknowledged" in page and "are sent later" not in page
