import json
import subprocess

import numpy as np
import pandas as pd
import pytest

import hushnet
from hushnet.runs.baseline import estimated_baseline, write_baseline
from hushnet.runs.checkpoint import Checkpoint
from hushnet.runs.origin import Origin
from hushnet.scenario.experiment import Experiment
from hushnet.storage.folders import default_folder
from hushnet.storage.locks import claiming
from hushnet.storage.names import CHECKPOINT
from hushnet.wording import verdict
from hushnet_observer.serving.session import SessionState
from hushnet_protocol.messages import Cause
from processes import HUSHNET

SMALL = {"steps": 200, "filter.particles": 50}


def command(*arguments, cwd):
    return subprocess.run(
        [*HUSHNET, *map(str, arguments)], capture_output=True, text=True, cwd=cwd, timeout=200
    )


def test_a_folder_holds_what_python_returns_and_the_summary_follows_from_the_steps(tmp_path):
    hushnet.run("ungm", SMALL, out=tmp_path)
    stored, fresh = hushnet.load(tmp_path), hushnet.run("ungm", SMALL)
    pd.testing.assert_frame_equal(stored.steps, fresh.steps, check_exact=True)
    steps, summary = stored.steps, stored.summary
    assert summary == fresh.summary
    assert " ".join(steps) == "k sent forced ess y_0 low_0 high_0 mean_0 std_0 true_0"
    assert (summary["events"], summary["forced_events"]) == tuple(steps[["sent", "forced"]].sum())
    assert summary["rmse"] == pytest.approx(np.sqrt(steps.eval("(mean_0 - true_0) ** 2").mean()))
    miss = steps.eval("(y_0 - (low_0 + high_0) / 2) * (1 - sent)").fillna(0)
    assert summary["reconstruction_rmse"] == pytest.approx(np.sqrt((miss**2).mean()))
    assert summary["reconstruction_max_error"] == pytest.approx(miss.abs().max())


def test_the_stored_scenario_repeats_the_run_with_a_users_model(tmp_path):
    first = hushnet.run("heavy-tailed", SMALL, out=tmp_path / "first")
    (tmp_path / "first").rename(tmp_path / "moved")
    assert hushnet.run(tmp_path / "moved/scenario.toml").summary == first.summary


def test_the_trajectory_does_not_depend_on_the_filter_or_the_trigger():
    other = {"filter.kind": "bootstrap", "trigger.rule": "send-on-delta", "filter.particles": 9}
    one, two = (hushnet.run("ungm", each).steps for each in (SMALL, SMALL | other))
    pd.testing.assert_frame_equal(one[["y_0", "true_0"]], two[["y_0", "true_0"]])


@pytest.mark.parametrize(
    "overrides",
    [{}, {"trigger.rule": "send-on-delta"}, {"link.strategy": "local-predictor"}],
    ids=["precompute", "send-on-delta", "local-predictor"],
)
def test_the_particles_of_any_step_give_its_stored_estimate(tmp_path, overrides):
    hushnet.run("ungm", SMALL | {"trigger.delta": 2.3} | overrides, out=tmp_path)
    result = hushnet.load(tmp_path)
    particles, weights = result.particles(199)
    row = result.steps.iloc[199]
    assert particles.shape == (50, 1)
    assert weights @ particles[:, 0] == pytest.approx(row["mean_0"], rel=1e-12)
    assert 1 / (weights @ weights) == pytest.approx(row["ess"], rel=1e-12)
    with pytest.raises(hushnet.InputError, match="0 to 199"):
        result.particles(200)


def test_a_second_run_keeps_the_first_and_a_users_file_is_never_replaced(tmp_path):
    first = hushnet.run("ungm", SMALL, out=tmp_path / "run").summary
    hushnet.run("ungm", SMALL | {"seed": 2}, out=tmp_path / "run")
    assert hushnet.load(tmp_path / "run/earlier/1").summary == first
    (tmp_path / "scenario.toml").write_text("# mine")
    with pytest.raises(hushnet.InputError, match="in the way"):
        hushnet.run("ungm", SMALL, out=tmp_path)
    assert (tmp_path / "scenario.toml").read_text() == "# mine"


@pytest.mark.slow
def test_the_baseline_is_a_real_run_and_the_estimate_comes_close_to_it(tmp_path):
    settings = SMALL | {"steps": 2000}
    summary = hushnet.run("ungm", settings, out=tmp_path).summary
    baseline = write_baseline(tmp_path)
    assert baseline == hushnet.run("ungm", settings | {"trigger.rule": "always"}).summary
    estimate = estimated_baseline(Experiment.load("ungm"), summary)
    assert estimate["energy_j"] == pytest.approx(baseline["energy_j"], rel=0.01)


def test_a_checkpoint_round_trips_and_damage_is_noticed(tmp_path):
    checkpoint = Checkpoint(
        7, 99, SessionState(b"ab", (1.5,), 3, Cause.PAUSE, 0.25, True), {"a": 1}, Origin.now()
    )
    checkpoint.write(tmp_path)
    assert Checkpoint.read(tmp_path) == checkpoint
    data = (tmp_path / CHECKPOINT).read_bytes()
    for damaged in (data[:-3], data[:-1] + b"\x02", b""):
        (tmp_path / CHECKPOINT).write_bytes(damaged)
        with pytest.raises(hushnet.InputError, match="damaged"):
            Checkpoint.read(tmp_path)


@pytest.mark.slow
def test_json_is_alone_on_stdout_and_particles_come_as_a_file(tmp_path):
    done = command("run", "ungm", "--set", "steps=50", "--json", "--out", "here", cwd=tmp_path)
    assert json.loads(done.stdout) == hushnet.load(tmp_path / "here").summary
    assert command("particles", "here", "--step=3", "--step=7", cwd=tmp_path).returncode == 0
    table = pd.read_csv(tmp_path / "here/particles.csv")
    assert table.groupby("k")["weight"].sum().to_dict() == pytest.approx({3: 1.0, 7: 1.0})


@pytest.mark.slow
def test_bad_input_exits_2_with_one_line_and_leaves_nothing(tmp_path):
    done = command("run", "ungm", "--set", "trigger.delat=[red]", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == "hushnet: trigger.delat is not a key; did you mean trigger.delta?\n"
    assert not list(tmp_path.iterdir())


def test_two_commands_never_share_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len({default_folder("ungm") for _ in range(3)}) == 3
    with claiming(tmp_path / "busy"), pytest.raises(hushnet.InputError, match="another hushnet"):
        hushnet.run("ungm", SMALL, out="busy")


def test_an_earlier_run_takes_its_model_file_along(tmp_path):
    first = hushnet.run("heavy-tailed", SMALL, out=tmp_path).summary
    hushnet.run("ungm", SMALL, out=tmp_path)
    assert hushnet.run(tmp_path / "earlier/1").summary == first


def test_a_link_that_never_returns_fails_the_run_and_keeps_its_steps(tmp_path, monkeypatch):
    monkeypatch.setattr("hushnet_sensor.emulation.device.MOST_FAILURES", 100)
    with pytest.raises(hushnet.RunError, match="shorten its outages"):
        hushnet.run("ungm", SMALL | {"link.outages": [[20, 1e9]]}, out=tmp_path)
    stored = hushnet.load(tmp_path)
    assert 0 < len(stored.steps) == stored.summary["steps"] <= 20


def test_the_verdict_says_when_the_baseline_loses_samples(tmp_path):
    slow = {"radio.profile": "lorawan", "radio.spreading_factor": 12, "sensor.buffer": 16}
    summary = hushnet.run("ungm", SMALL | slow | {"trigger.delta": 7.5}, out=tmp_path).summary
    baseline = write_baseline(tmp_path)
    assert baseline["samples_lost"] > 100
    assert f"which loses {baseline['samples_lost'] / 200:.0%} on this link" in verdict(
        summary, baseline
    )
