"""hushnet.compare and hushnet.sweep, as a script would call them."""

import itertools
import json
import re
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import hushnet
from hushnet.reports import write_report
from processes import as_settings, wait_for

pytestmark = pytest.mark.slow


SMALL = {"steps": 60, "filter.particles": 20}
DELTAS = {"trigger.delta": [1, 4]}


def stored_summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def files_in(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def journal_length(folder):
    return len(Path(folder, "journal.jsonl").read_text().splitlines())


def test_without_out_nothing_is_written_or_printed(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    comparison = hushnet.compare("ungm", SMALL)
    sweep = hushnet.sweep("ungm", DELTAS, SMALL, workers=1)
    assert comparison.folder is None and sweep.folder is None
    assert capfd.readouterr() == ("", "") and not list(tmp_path.iterdir())

    energy = comparison.table.query("within_limits == 1").set_index("strategy")["energy_j"]
    assert energy["precompute"] == hushnet.run("ungm", SMALL).summary["energy_j"]
    assert energy.idxmin() == comparison.summary["cheapest"]
    assert comparison.summary["verdict"] in repr(comparison)
    alone = [hushnet.run("ungm", SMALL | {"trigger.delta": delta}).summary for delta in (1, 4)]
    assert list(sweep.runs["rmse"]) == list(sweep.table["rmse"]) == [run["rmse"] for run in alone]
    assert repr(sweep) == "<SweepResult over trigger.delta: 2 of 2 runs>"


def test_a_comparison_is_the_commands_with_or_without_a_folder(command):
    overrides = SMALL | {"radio.profile": "lorawan", "link.strategy": "periodic-downlink"}
    command("compare", "ungm", *as_settings(overrides), "--out=command")
    result = hushnet.compare("ungm", overrides, out="python")
    assert files_in("python") == files_in("command")
    reopened = hushnet.Comparison(stored_summary("python"), result.folder)
    for each in (result, reopened, hushnet.compare("ungm", overrides)):
        assert each.summary == stored_summary("command")
        assert_frame_equal(each.table, pd.read_csv("command/compare.csv"), check_exact=True)
    assert list(result.table.dropna(subset="reason")["strategy"]) == ["periodic-downlink"]
    assert result.summary["verdict"] in write_report(result.folder).read_text()


def test_a_result_keeps_its_table_when_another_takes_its_folder(tmp_path):
    first = hushnet.compare("ungm", SMALL, out=tmp_path)
    hushnet.compare("ungm", SMALL | {"trigger.delta": 7}, out=tmp_path)
    assert_frame_equal(first.table, pd.read_csv(tmp_path / "earlier/1/compare.csv"))


def test_a_sweep_is_the_commands_and_resumes_its_folder(command):
    options = ["--vary=trigger.delta=1,2.5", "--vary=filter.particles=10:20:10", "--workers=1"]
    command("sweep", "ungm", "--set=steps=60", *options, "--out=out")
    vary = {"trigger.delta": "1,2.5", "filter.particles": np.array([10.0, 20.0, 10.0])}
    result = hushnet.sweep("ungm", vary, {"steps": 60}, seeds=np.int64(2), workers=1, out="out")
    assert journal_length("out") == 8 and not Path("out/earlier").exists()
    reopened = hushnet.SweepResult(stored_summary("out"), result.folder)
    for each in (result, reopened, hushnet.sweep("ungm", vary, {"steps": 60}, seeds=2, workers=1)):
        assert each.summary == stored_summary("out")
        assert_frame_equal(each.runs, pd.read_csv("out/runs.csv"), check_exact=True)
        assert_frame_equal(each.means, pd.read_csv("out/means.csv"), check_exact=True)
    by_setting = result.runs.groupby(list(vary))["energy_j"].mean()
    assert list(result.means["energy_j"]) == pytest.approx(list(by_setting))


def test_a_sweep_of_a_mapping_over_numpy_values_gets_a_report(tmp_path):
    vary = {"trigger": [{"delta": np.float32(2)}, {"delta": np.array([3.0])}], "seed": range(3, 5)}
    result = hushnet.sweep({"steps": 30}, vary, estimation_only=True, workers=1, out=tmp_path)
    assert list(result.runs["seed"]) == [3, 4, 3, 4]
    assert list(map(json.loads, result.means["trigger"])) == [{"delta": 2}, {"delta": [3]}]
    assert "Pareto front" in write_report(result.folder).read_text()


def test_failed_runs_are_warned_of_and_raise_if_none_is_left(bench):
    with pytest.warns(RuntimeWarning, match=r"1 of 2 runs failed.\n.*no such luck"):
        result = hushnet.sweep("walk.toml", {"model.fate": ["None", "raise"]}, workers=1)
    assert list(result.runs["model.fate"]) == ["None", "raise"]
    assert list(result.runs["status"]) == ["ok", "failed"] and "1 failed" in repr(result)
    with pytest.raises(hushnet.RunError, match="no such luck"):
        hushnet.sweep("walk.toml", {}, {"model.fate": "raise"}, workers=1)


def test_ctrl_c_reaches_a_script_after_its_finished_runs_are_stored(bench):
    call = "hushnet.sweep('walk.toml', {'model.fate': ['fine', 'hang']}, workers=1, out='out')"
    Path("script.py").write_text(
        "import signal, hushnet\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"try:\n    {call}\nexcept KeyboardInterrupt:\n    raise SystemExit(7)\n"
    )
    script = bench.start(sys.executable, "script.py")
    wait_for(Path("hanging").exists, "the second run")
    script.send_signal(signal.SIGINT)
    script.ends(7)
    assert list(pd.read_csv("out/runs.csv")["status"]) == ["ok", "pending"]
    Path("mended").touch()
    result = hushnet.sweep("walk.toml", {"model.fate": "fine,hang"}, workers=1, out="out")
    assert result.summary["complete"] and journal_length("out") == 2


def test_studies_run_side_by_side_in_threads(tmp_path):
    with ThreadPoolExecutor() as threads:
        here = threads.submit(hushnet.compare, "ungm", SMALL, out=tmp_path / "a")
        on_workers = threads.submit(hushnet.compare, "ungm", SMALL, workers=2)
        sweep = threads.submit(hushnet.sweep, "ungm", {}, SMALL, workers=1, out=tmp_path / "b")
    assert_frame_equal(here.result().table, on_workers.result().table, check_exact=True)
    energy = here.result().table.set_index("strategy")["energy_j"]
    assert sweep.result().runs["energy_j"].item() == energy["precompute"]


@pytest.mark.parametrize(
    ("study", "arguments", "complaint"),
    [
        ("compare", {"scenario": 5}, "`scenario` cannot be 5"),
        ("compare", {"overrides": ["steps=5"]}, "`overrides` cannot be ['steps=5']"),
        ("compare", {"overrides": {"trigger.delta": 0}}, 'overrides={"trigger.delta": 2.5}'),
        (
            "compare",
            {"overrides": {"trigger.rule": "always"}, "match": "rmse"},
            'match="rmse" aims',
        ),
        ("compare", {"workers": 0}, "`workers` cannot be 0"),
        ("compare", {"out": True}, "`out` cannot be True"),
        (
            "compare",
            {"out": "walk.py/--out"},
            "walk.py/--out: Not a directory; choose another `out`",
        ),
        ("sweep", {"vary": "trigger.delta=1,2"}, "`vary` cannot be"),
        ("sweep", {"vary": {"steps": 5}}, '`vary["steps"]` cannot be 5; give a list'),
        ("sweep", {"vary": {"steps": np.array(5)}}, "give a list"),
        ("sweep", {"vary": {"steps": []}}, "give a list"),
        ("sweep", {"vary": {"steps": {5, 6}}}, "give a list"),
        ("sweep", {"vary": {"steps": [object()]}}, "give numbers, strings"),
        ("sweep", {"vary": {"steps": "5:1"}}, '`vary["steps"]`: 5:1 never gets'),
        ("sweep", {"vary": {"steps": itertools.repeat(1)}}, "limit of 10,000"),
        ("sweep", {"vary": {"trigger.detla": [1]}}, "did you mean trigger.delta"),
        ("sweep", {"vary": {"clock": ["real"]}}, 'add overrides={"clock": "virtual"}'),
        ("sweep", {"vary": {"seed": [1]}, "seeds": 2}, '`seeds` and vary["seed"] both'),
        ("sweep", {"vary": DELTAS, "overrides": {"trigger.delta": 1}}, "`overrides` and `vary`"),
        ("sweep", {"vary": {"link.loss": [0]}, "estimation_only": True}, "with `estimation_only`;"),
        ("sweep", {"vary": DELTAS, "seeds": [1, 2]}, "`seeds` cannot be [1, 2]"),
        ("sweep", {"vary": DELTAS, "workers": 10**6}, "from 1 to 256"),
        ("sweep", {"vary": DELTAS, "scheduler": 8786}, "`scheduler` cannot be 8786"),
    ],
)
def test_bad_input_names_the_argument_and_writes_nothing(bench, study, arguments, complaint):
    with pytest.raises(hushnet.InputError, match=re.escape(complaint)) as raised:
        getattr(hushnet, study)(**{"scenario": "ungm", "out": "out", **arguments})
    assert " --" not in str(raised.value) and not Path("out").exists()


def test_the_package_starts_light_and_its_functions_outlast_every_import():
    program = """
import importlib, inspect, pkgutil, sys
import hushnet, hushnet.cli
heavy = {"numpy", "pandas", "numba", "scipy", "pydantic", "zmq", "structlog", "matplotlib"}
assert not heavy & set(sys.modules), heavy & set(sys.modules)
for module in pkgutil.walk_packages(hushnet.__path__, "hushnet."):
    importlib.import_module(module.name)
print(*(name for name in hushnet.__all__ if inspect.isfunction(getattr(hushnet, name))))
"""
    functions = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert {"advise", "compare", "load", "run", "sweep"} <= set(functions)
