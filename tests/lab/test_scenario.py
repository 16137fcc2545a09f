import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import hushnet
from hushnet.scenario.experiment import Experiment
from hushnet.scenario.files import load_scenario, parse_settings, shipped_names, to_toml
from hushnet.scenario.reference import key_tables


def test_the_benchmarks_values_are_the_defaults():
    assert Experiment.load("ungm").scenario == Experiment.load({}).scenario


@pytest.mark.parametrize("name", shipped_names())
@pytest.mark.slow
def test_every_shipped_scenario_runs_and_survives_its_file_form(name):
    scenario = load_scenario(name)
    assert load_scenario(tomllib.loads(to_toml(scenario))) == scenario
    summary = hushnet.run(name, {"steps": 200}).summary
    assert 0 < summary["communication_rate"] < 1


def test_the_docs_list_every_key_as_the_schema_declares_it():
    page = (Path(__file__).parents[2] / "docs/scenarios.md").read_text()
    assert key_tables() in page, "paste the output of `python -m hushnet.scenario.reference`"


def test_settings_are_toml_values_or_bare_words():
    settings = ["a=1", "b = [1, 2.5]", "c=hybrid", 'd="1"', "e=x=y.csv", "f=2024-01-02", "g=1\nh=2"]
    expected = {"a": 1, "b": [1, 2.5], "c": "hybrid", "d": "1", "e": "x=y.csv", "f": "2024-01-02"}
    assert parse_settings(settings) == {**expected, "g": "1\nh=2"}


def test_overrides_take_numpy_values_and_a_new_model_drops_the_old_parameters():
    overrides = {"model.q": np.float64(2), "model.name": "ungm", "steps": np.int64(5)}
    scenario = load_scenario({"model": {"name": "linear", "A": 1}}, overrides)
    assert (scenario.model.parameters, scenario.steps) == ({"q": 2.0}, 5)


def test_paths_are_relative_to_the_scenario_file(tmp_path):
    (tmp_path / "log.csv").write_text("k,t\n0,1.5\n1,\n2,1.25\n")
    path = tmp_path / "site.toml"
    path.write_text('[model]\nname="local-level"\nq=1\nr=1\n[source]\nfile="log.csv"\ncolumn="t"\n')
    result = hushnet.run(path)
    assert result.steps["y_0"].fillna(-1).tolist() == [1.5, -1, 1.25]
    assert result.summary["samples_missing"] == 1
    assert "rmse" not in result.summary


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"filter.partciles": 5}, "filter.partciles is not a key; did you mean filter.particles?"),
        ({"delta": 5}, "did you mean trigger.delta?"),
        ({"triger.delta": 5}, "did you mean trigger.delta?"),
        ({"filter.kind": "wiener"}, "'auxiliary', 'bootstrap', 'hybrid' or 'kalman'"),
        ({"filter.particles": 0}, "filter.particles = 0 should be greater than or equal to 1"),
        ({"filter.particles": True}, "filter.particles = True should be a valid integer"),
        (
            {"trigger.resolution": 0},
            "trigger.resolution = 0 should be greater than or equal to 1e-100",
        ),
        ({"trigger.delta": -1}, "trigger.delta = -1 should be greater than or equal to 0"),
        ({"trigger.delta": float("nan")}, "trigger.delta = nan"),
        ({"trigger.delta": [1, 2]}, "2 values and the model has 1 channels"),
        ({"trigger.F": [[0]]}, "trigger.F is singular"),
        ({"filter": 3}, "filter is a section"),
        ({"seed.x": 3}, "seed is a value, not a section"),
        ({"link.bound_time": 1}, "lower link.bound_time"),
        ({"link.loss": 1}, "link.loss = 1 should be less than or equal to 0.9"),
        ({"radio.profile": "zigbee"}, "choose from ideal, cc2420"),
        ({"model.name": "ugnm"}, "ungm"),
        ({"model.file": "absent.py"}, "absent.py"),
        ({"source.column": "t"}, "source.file is missing"),
        ({"trigger.F": [[1e-300]]}, "rescale it"),
        ({"model.file": "a\0b"}, "NUL"),
        ({"link.strategy": "periodic-downlink", "link.bound_time": 5}, "raise sample_time"),
        ({"link.outage_every": 1e-3, "link.outage_length": 1e-3}, "use link.loss"),
        ({"horizon.rule": "fixed", "horizon.steps": 500}, "raise horizon.limit"),
        ({"format": 2}, "upgrade hushnet"),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_a_bad_setting_is_named_with_its_remedy(overrides, message):
    with pytest.raises(hushnet.InputError, match=re.escape(message)):
        Experiment.load("ungm", overrides)


@pytest.mark.parametrize(
    ("data", "message"),
    [(b"seed = 1\nsteps = \n", "line 2"), (b"\xff\xfe", "UTF-8"), (b"#" * 2**21, "limit")],
    ids=["syntax", "encoding", "size"],
)
def test_a_bad_file_is_named(tmp_path, data, message):
    (tmp_path / "bad.toml").write_bytes(data)
    with pytest.raises(hushnet.InputError, match=f"bad.toml .*{message}"):
        load_scenario(tmp_path / "bad.toml")


def test_a_limit_below_the_default_fixed_horizon_bounds_it():
    assert (
        Experiment.load("ungm", {"horizon.rule": "fixed", "horizon.limit": 5}).link.horizon().limit
        == 5
    )


def test_a_setting_that_the_others_ignore_is_pointed_out():
    assert Experiment.load("ungm", {"horizon.rule": "fixed", "horizon.steps": 3}).doubts() == []
    (warning,) = Experiment.load("ungm", {"horizon.steps": 3}).doubts()
    assert "horizon.rule = fixed" in warning


@pytest.mark.parametrize(
    ("overrides", "complaint"),
    [
        (
            {"filter.likelihood": "monte-carlo", "filter.draws": 10_000},
            "one step .* would take about 160 s.* filter.draws",
        ),
        ({"horizon.limit": 1000}, "32 GB.* horizon.limit"),
        (
            {"trigger.rule": "send-on-delta", "link.max_silence": 10_000},
            "320 GB.* link.max_silence",
        ),
        ({"filter.particles": 10, "steps": 10**9}, "320 GB in memory.* give `out`"),
    ],
)
def test_settings_whose_product_is_absurd_are_refused_before_any_work(overrides, complaint):
    with pytest.raises(hushnet.InputError, match=complaint):
        hushnet.run("ungm", {"filter.particles": 2_000_000} | overrides)


def test_a_long_run_is_announced():
    (note,) = Experiment.load("ungm", {"filter.particles": 100_000, "steps": 10**6}).notes
    assert "2 hours or more" in note
