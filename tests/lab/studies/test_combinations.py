import pickle
import re

import pytest

from hushnet.errors import InputError
from hushnet.studies.sweep.combinations import make_sweep
from hushnet.studies.sweep.values import parse_variations


def sweep_of(*options, scenario="ungm", fixed=None, **keywords):
    return make_sweep(scenario, parse_variations(options), fixed, **keywords)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1, 2.5,1e-3", [1, 2.5, 0.001]),
        ("bootstrap,monte-carlo,true", ["bootstrap", "monte-carlo", True]),
        ("[1,2],[[3],[4]]", [[1, 2], [[3], [4]]]),
        ("\"a,b\",'[c',it's,Bob's", ["a,b", "[c", "it's", "Bob's"]),
        ('{rule="always"},{delta=1,F=[[2]]}', [{"rule": "always"}, {"delta": 1, "F": [[2]]}]),
        ("1:4", [1, 2, 3, 4]),
        ("0:0.3:0.1", [0.0, 0.1, 0.2, 0.3]),
        ("5:0:-2", [5, 3, 1]),
        ("0:1/5", [0.0, 0.25, 0.5, 0.75, 1.0]),
        ("25:400:x2", [25, 50, 100, 200, 400]),
        ("1e-1:1e-3:x0.1", [0.1, 0.01, 0.001]),
        ("0.5,1:3,3.0,1", [0.5, 1, 2, 3]),
        ('"12:30",../a.csv,2024-01-01', ["12:30", "../a.csv", "2024-01-01"]),
    ],
)
def test_values_and_ranges(text, values):
    assert repr(parse_variations([f"key={text}"])) == repr({"key": values})


@pytest.mark.parametrize(
    ("options", "keywords", "complaint"),
    [
        (["trigger.delta"], {}, "write KEY=A,B,C"),
        (["trigger.delta=1,,2"], {}, "a value is missing"),
        (["trigger.delta=[1,2"], {}, "brackets do not match"),
        (["trigger.delta=1..5"], {}, "START:STOP:STEP"),
        (["trigger.delta=1:5:0"], {}, "never gets from 1 to 5"),
        (["trigger.delta=5:1"], {}, "never gets from 5 to 1"),
        (["trigger.delta=0:5:x2"], {}, "never gets"),
        (["trigger.delta=0:5/1"], {}, "at least 2"),
        (["trigger.delta=0:1e99"], {}, "limit of 10,000"),
        (["trigger.delta=1:2:1e-99"], {}, "limit of 10,000"),
        (["trigger.delta=1:200", "filter.particles=1:200"], {}, "40,000 settings"),
        (["trigger.delta=1,2"], {"seeds": 10**9}, "2,000,000,000 runs"),
        (["trigger.delta=1", "trigger.delta=2"], {}, "varied twice"),
        (["trigger.delta=1"], {"fixed": {"trigger.delta": 2}}, "both --set and --vary"),
        (["trigger.detla=1"], {}, "did you mean trigger.delta"),
        (["trigger.delta=1,2,-3"], {}, "with trigger.delta = -3"),
        (["trigger.delta=1,[1,2]"], {}, "the model has 1 channels"),
        (["seed=1,-1"], {}, "seed = -1"),
        (["seed=1,2"], {"seeds": 2}, "keep one of them"),
        (["clock=virtual,real"], {}, "clock=virtual"),
        (["link.loss=0,0.1"], {"estimation_only": True}, "no effect with --estimation-only"),
        (["link.bound_time=2,3"], {}, "none of the settings can run"),
    ],
)
def test_a_bad_request_is_refused_with_the_remedy(options, keywords, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        sweep_of(*options, **keywords)


def test_seeds_count_up_from_the_scenarios_or_are_listed():
    assert sweep_of(fixed={"seed": 7}, seeds=3).seeds == [7, 8, 9]
    sweep = sweep_of("seed=4,2", "trigger.delta=1,2")
    assert (sweep.seeds, sweep.varied, len(sweep.jobs())) == ([4, 2], ["trigger.delta"], 4)


def test_a_log_is_read_once_for_each_grid_and_travels_with_its_job(tmp_path):
    log = tmp_path / "log.csv"
    rows = (f"2024-01-01 00:{minute:02}:00,{minute % 7}.5\n" for minute in range(40))
    log.write_text("time,T\n" + "".join(rows))
    scenario = {"model": {"name": "local-level"}, "source": {"file": str(log), "column": "T"}}
    options = ("sample_time=60,120", "steps=10,1000")
    sweep = sweep_of(*options, scenario=scenario)
    first, second, third, _ = experiments = [setting.experiment for setting in sweep.settings]
    assert [experiment.steps for experiment in experiments[:3]] == [10, 40, 10]
    assert first.samples is second.samples and len(third.samples) in (20, 21)
    with pytest.raises(InputError, match="simulates its samples"):
        sweep_of(scenario=scenario, estimation_only=True)
    log.write_text(log.read_text().replace("3.5", "3.6"))
    assert sweep_of(*options, scenario=scenario).id != sweep.id
    log.unlink()
    assert pickle.loads(pickle.dumps(sweep.jobs()["1/1"]))()["steps"] == 40


def test_only_interchangeable_sweeps_share_an_identity(bench):
    def identity(*options, **keywords):
        return sweep_of(*options, scenario="walk.toml", **keywords).id

    usual = identity("trigger.delta=1,2")
    assert usual == identity("trigger.delta=1.0,2", seeds=5)
    others = {
        identity("trigger.delta=2,1"),
        identity("trigger.delta=1,2", fixed={"steps": 81}),
        identity("trigger.delta=1,2", estimation_only=True),
    }
    model = bench.folder / "walk.py"
    model.write_text(model.read_text().replace("0.9", "0.8"))
    assert len({usual, identity("trigger.delta=1,2"), *others}) == 5


@pytest.mark.slow
def test_a_compiled_model_is_compiled_once_for_all_settings(bench):
    (bench.folder / "walk.py").write_text(
        "compiled = True\nx0, P0, Q, R = 0.0, 1.0, 1.0, 0.1\nf = h = lambda x, k: x\n"
    )
    first, second = sweep_of("trigger.delta=1,2", scenario="walk.toml").settings
    assert first.experiment.model is second.experiment.model


@pytest.mark.parametrize("rule", ["trend", "dbp"])
def test_estimation_alone_refuses_a_rule_that_runs_on_the_sensor(rule):
    with pytest.raises(InputError, match="runs on the sensor, which --estimation-only leaves out"):
        sweep_of(f"trigger.rule=innovation,{rule}", estimation_only=True)


def test_estimation_alone_ignores_a_link_that_could_not_run():
    fixed = {"link.doze": True, "horizon.steps": 3}
    (setting,) = sweep_of("trigger.delta=1", fixed=fixed, estimation_only=True).runnable
    assert setting.doubts == ["horizon.steps has no effect without horizon.rule = fixed"]
