"""A trigger rule from a file or a function."""

import functools
from pathlib import Path

import numpy as np
import pytest

import hushnet
from hushnet.reports import write_report
from hushnet.scenario.content import content_of
from hushnet.scenario.experiment import Experiment

EXAMPLE = Path(__file__).parents[3] / "examples" / "median_trigger.py"
SHORT = {"steps": 150}
MEAN = "def centre(forecast):\n    return forecast.mean\n"


def at_mean(forecast):
    return forecast.mean


def shifted(forecast, by):
    return forecast.mean + by


@pytest.fixture
def rule(tmp_path):
    def write(text):
        (tmp_path / "rule.py").write_text(text)
        return tmp_path / "rule.py"

    return write


@pytest.mark.parametrize("strategy", ["precompute", "periodic-downlink"])
@pytest.mark.parametrize("kind", ["auxiliary", "kalman"])
@pytest.mark.slow
def test_the_papers_rule_written_by_hand_gives_the_papers_run(kind, strategy, rule):
    settings = SHORT | {"filter.kind": kind, "link.strategy": strategy}
    built_in = hushnet.run("ungm", settings)
    for own in ({"trigger.rule": at_mean}, {"trigger.file": rule(MEAN)}):
        run = hushnet.run("ungm", settings | own)
        assert np.allclose(run.steps, built_in.steps, equal_nan=True)
        assert run.summary["energy_j"] == built_in.summary["energy_j"]
        assert run.summary["warnings"] == built_in.summary["warnings"]


def test_the_sensor_holds_the_boxes_that_the_function_placed():
    steps = hushnet.run("ungm", SHORT | {"trigger.rule": lambda f: f.step % 5}).steps.dropna()
    assert len(steps) > 50
    assert np.allclose(steps.low_0 + 2.5, steps.k % 5, atol=2.5 / 256)
    assert steps.sent.eq(abs(steps.y_0 - steps.low_0 - 2.5) > 2.5).all()


@pytest.mark.slow
def test_the_example_sends_less_than_the_papers_rule():
    varied = {"trigger.rule": ["innovation", str(EXAMPLE)]}
    swept = hushnet.sweep("ungm", varied, {"steps": 3000}, estimation_only=True, workers=1)
    mean, median = swept.runs.communication_rate
    assert median < 0.9 * mean


@pytest.mark.slow
def test_a_file_runs_over_zmq_and_its_folder_stands_alone(rule, tmp_path):
    path = rule(EXAMPLE.read_text())
    run = hushnet.run("ungm", SHORT | {"trigger.file": path}, transport="zmq", out=tmp_path / "a")
    path.unlink()
    again = hushnet.run(tmp_path / "a", out=tmp_path / "a")
    assert again.steps.equals(run.steps) and again.summary == run.summary
    assert (tmp_path / "a/earlier/1/trigger.py").read_text() == EXAMPLE.read_text()
    assert "trigger trigger.py" in write_report(tmp_path / "a").read_text()


def test_a_functions_folder_replays_and_says_why_it_cannot_run_again(tmp_path):
    run = hushnet.run("ungm", SHORT | {"trigger.rule": at_mean}, out=tmp_path)
    assert np.array_equal(hushnet.load(tmp_path).particles(99)[0], run.particles(99)[0])
    with pytest.raises(hushnet.InputError, match=r"at_mean \(Python\).*set trigger.file"):
        hushnet.run(tmp_path)


@pytest.mark.slow
def test_functions_reach_a_sweeps_workers():
    rules = ["innovation", at_mean, *(functools.partial(shifted, by=by) for by in (-1, 3))]
    runs = hushnet.sweep("ungm", {"trigger.rule": rules}, SHORT, workers=2).runs
    assert runs["trigger.rule"].is_unique
    for rule, rmse in zip(rules, runs.rmse, strict=True):
        assert rmse == hushnet.run("ungm", SHORT | {"trigger.rule": rule}).summary["rmse"]


def test_a_rules_content_counts_and_its_place_does_not(rule, tmp_path):
    def loaded(rule):
        return Experiment.load("ungm", {"trigger.rule": rule})

    (tmp_path / "copy.py").write_text(MEAN)
    first, copy = loaded(rule(MEAN)), loaded(tmp_path / "copy.py")
    edited = loaded(rule(MEAN.replace("mean", "mean + 1")))
    assert first.fingerprint == copy.fingerprint != edited.fingerprint
    assert content_of(first) == content_of(copy) != content_of(edited)
    one, two = (loaded(functools.partial(shifted, by=by)) for by in (1, 2))
    assert content_of(one) != content_of(two)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = 1", r"rule.py must define centre\(forecast\)"),
        ("def a(f): pass\ndef b(f): pass", "must define centre"),
        ("def centre(f:", "rule.py, line 1"),
        ("def centre(f):\n    return f.median", "rule.py, line 2: .* AttributeError"),
        ("def centre(f): return [1, 2]", r"rule.py must return 1 finite.*\[1, 2\]"),
        ("def centre(f): return float('nan')", "returned nan"),
        ("def centre(f): pass", "returned None"),
        ("def centre(f): return [1, [2]]", "must return 1 finite"),
        ("def only(f): return 1 / (f.step - 20)", "at step 20 raised ZeroDivisionError"),
    ],
)
def test_a_faulty_rule_is_named(rule, text, message):
    with pytest.raises((hushnet.InputError, hushnet.RunError), match=message):
        hushnet.run("ungm", SHORT | {"trigger.file": rule(text)})


def test_a_rule_and_a_file_together_are_refused_but_either_overrides_the_other(rule):
    with pytest.raises(hushnet.InputError, match="both rule and file"):
        hushnet.run({"trigger": {"rule": "coverage", "file": rule(MEAN)}})
    plain = Experiment.load({"trigger": {"file": rule(MEAN)}}, {"trigger.rule": "coverage"})
    assert plain.trigger_code is None


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"trigger.rule": lambda f: np.random.default_rng().normal()}, "two centres"),
        ({"trigger.rule": at_mean, "link.strategy": "local-predictor"}, "no effect"),
    ],
)
def test_a_rule_that_cannot_work_as_meant_gives_a_warning(settings, message):
    assert message in hushnet.run("ungm", {"steps": 5} | settings).summary["warnings"][0]
