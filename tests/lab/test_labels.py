"""Names and units of channels and states."""

import pickle

import pytest

import hushnet
from hushnet.scenario.experiment import Experiment
from hushnet.scenario.labels import channel_titles, state_titles
from hushnet.studies.sweep.combinations import make_sweep
from hushnet.wording import told_apart

MODEL = "x0, P0, Q, R = [0.0, 0.0], 1.0, 1.0, 1.0\nf = h = lambda x, k: x\n"


def titles(experiment):
    labels, geometry = experiment.labels, experiment.geometry
    return channel_titles(labels, geometry.weights, geometry.wrap), state_titles(labels)


def with_model(folder, lines, overrides=None):
    (folder / "own.py").write_text(MODEL + lines)
    return Experiment.load({"model": {"file": str(folder / "own.py")}}, overrides)


def test_the_scenario_outranks_the_log_which_outranks_the_model(tmp_path):
    (tmp_path / "log.csv").write_text("n,Air temperature (°C)\n0,20\n1,21\n")
    source = {"source.file": str(tmp_path / "log.csv"), "source.column": "temp"}
    assert titles(Experiment.load("random-walk")) == (["Signal"], ["Level"])
    logged = pickle.loads(pickle.dumps(Experiment.load("random-walk", source)))
    assert titles(logged) == (["Air temperature (°C)"], ["Level"])
    own = {"labels": {"channel_names": "Attic", "channel_units": ["K"], "state_units": "K"}}
    assert titles(Experiment.load("random-walk", source | own)) == (["Attic (K)"], ["Level (K)"])


def test_a_model_file_gives_its_own(tmp_path):
    experiment = with_model(tmp_path, "state_names = ['a', 'b']\nchannel_units = ('V', '')")
    assert titles(experiment) == (["Sample y[0] (V)", "Sample y[1]"], ["a", "b"])
    assert not experiment.warnings


def test_labels_that_do_not_fit_give_a_warning_and_the_run_goes_on(tmp_path):
    experiment = with_model(tmp_path, "state_names = {'a': 0}", {"labels.channel_names": ["one"]})
    assert titles(experiment) == (["Sample y[0]", "Sample y[1]"], ["State x[0]", "State x[1]"])
    first, second = experiment.warnings
    assert first.startswith("own.py: state_names has no effect")
    assert second.startswith("labels.channel_names has no effect") and second.endswith("has 2")


def test_a_new_model_drops_the_old_ones_labels():
    experiment = Experiment.load("two-channel", {"model.name": "range-bearing"})
    assert titles(experiment)[0] == ["Range (m)", "Bearing (rad)"]


def test_a_weighted_channel_is_named_by_its_sum():
    experiment = Experiment.load("two-channel", {"trigger.F": [[1.0, -0.5], [0.0, 1.0]]})
    summed = "Measured position − 0.5 × Measured velocity"
    assert titles(experiment)[0] == [summed, "Measured velocity"]


def test_labels_change_no_fingerprint_and_no_sweeps_id(tmp_path):
    plain, named = {"steps": 5}, {"steps": 5, "labels.state_names": ["Stock"]}
    assert len({Experiment.load("ungm", each).fingerprint for each in (plain, named)}) == 1
    assert len({make_sweep("ungm", {"seed": [1]}, each).id for each in (plain, named)}) == 1
    hushnet.run("ungm", named, out=tmp_path)
    assert hushnet.run(tmp_path).summary["labels"]["state_names"] == ["Stock"]


@pytest.mark.parametrize("place", [0, 20, 50, 80, 100])
def test_long_names_keep_what_tells_them_apart(place):
    names = ["x" * place + mark + "x" * (100 - place) for mark in "ABC"]
    for mark, short in zip("ABC", told_apart(names, 30), strict=True):
        assert mark in short and len(short) <= 30


def test_equal_names_are_numbered_and_control_characters_dropped():
    assert told_apart(["T", "T", "a\x1b\nb"], 30) == ["T [0]", "T [1]", "a b"]
