"""Signals, kills, full disks and absent peers, with real processes."""

import json
import random
import resource
import signal
import subprocess
import time

import pandas as pd
import pytest

import hushnet
from hushnet.runs.over_zmq import write_samples
from hushnet.scenario.experiment import Experiment
from processes import HUSHNET, as_settings, wait_for

pytestmark = pytest.mark.slow


SMALL = {"filter.particles": 50}


def samples(bench, steps):
    path = bench.folder / "samples.txt"
    write_samples(path, Experiment.load("ungm", {"steps": steps}).readings())
    return path


def stored_steps(folder):
    result = hushnet.load(folder)
    assert result.steps["k"].tolist() == list(range(result.summary["steps"]))
    return result.steps


def test_an_observer_killed_at_random_moments_gives_the_very_same_steps(bench):
    dice, steps = random.Random(1), 2500
    observer = bench.observer(SMALL)
    sensor = bench.sensor(samples(bench, steps), "--pace=0.002", "--timeout=120")
    for _ in range(2):
        before = bench.summary()["steps"]
        wait_for(lambda: bench.summary()["steps"] > before, "a checkpoint")  # noqa: B023
        time.sleep(dice.uniform(0, 0.1))
        observer.kill()
        observer.wait()
        assert sensor.poll() is None
        observer = bench.observer(SMALL)
    sensor.ends()
    undisturbed = hushnet.run("ungm", {**SMALL, "steps": steps})
    pd.testing.assert_frame_equal(stored_steps(bench.out / "sensor"), undisturbed.steps)
    assert bench.summary()["cross_entropy"] == undisturbed.summary["cross_entropy"]


@pytest.mark.parametrize("clock", ["virtual", "real"])
def test_killed_sensors_rejoin_and_no_row_is_lost_even_when_both_ends_die(bench, clock):
    dice, steps = random.Random(2), 1500
    settings = {**SMALL, "clock": clock, "sample_time": 0.002, "link.latency": 0, "link.loss": 0}
    settings |= {"radio.profile": "ideal", "sensor.buffer": steps}
    path, observer = samples(bench, steps), bench.observer(settings)
    for both in (False, True):
        before = bench.summary()["steps"]
        sensor = bench.sensor(path, "--pace=0.002")
        wait_for(lambda: bench.summary()["steps"] > before + 100, "progress")  # noqa: B023
        time.sleep(dice.uniform(0, 0.1))
        sensor.kill()
        sensor.wait()
        if both:
            observer.kill()
            observer.wait()
            observer = bench.observer(settings)
    bench.sensor(path).ends()
    table = stored_steps(bench.out / "sensor")
    assert table["y_0"].tolist() == [float(line.split()[0]) for line in path.open()]
    assert bench.summary()["samples_lost"] == 0
    assert ((table["sent"] == 1) | table["y_0"].between(table["low_0"], table["high_0"])).all()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_signals_end_sensor_and_observer_with_results_written(bench, number):
    observer = bench.observer(SMALL)
    stopped = bench.sensor("-", stdin=subprocess.PIPE, name="stopped")
    stopped.stdin.write(b"1.0\n" * 30)
    stopped.stdin.flush()
    bench.sensor(samples(bench, 5000), "--pace=0.01", name="running")
    # The first step is stored at once, before the rest of the pipe has been read.
    wait_for(lambda: all(bench.summary(x)["steps"] > 1 for x in ("stopped", "running")), "rows")
    stopped.send_signal(number)
    stopped.ends(patience=20)
    assert len(stored_steps(bench.out / "stopped")) == 30
    observer.send_signal(number)
    observer.ends(patience=20)
    assert len(stored_steps(bench.out / "running")) > 0
    assert bench.summary("running")["complete"] is False


@pytest.mark.parametrize("transport", ["memory", "zmq"])
def test_an_interrupted_run_keeps_its_steps(bench, transport):
    options = ["--set=steps=200000", "--transport", transport, "--out", bench.out]
    run = bench.start(*HUSHNET, "run", "ungm", "--set=filter.particles=50", *options)
    table = bench.out / "steps.csv"
    wait_for(lambda: table.exists() and table.stat().st_size > 1000, "rows")
    run.terminate()
    run.ends(128 + signal.SIGTERM, patience=20)
    assert 0 < len(stored_steps(bench.out)) < 200_000
    assert json.loads((bench.out / "summary.json").read_text())["energy_j"] > 0


def test_a_full_disk_is_a_clear_error_and_the_run_goes_on_once_there_is_room(bench):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    path = samples(bench, 2000)  # and the kernels are compiled before the limit applies
    undisturbed = hushnet.run("ungm", {**SMALL, "steps": 2000})
    observer = bench.observer(SMALL, preexec_fn=small_disk)
    sensor = bench.sensor(path, "--timeout=120")
    observer.ends(1)
    assert "cannot write" in observer.said
    assert len(stored_steps(bench.out / "sensor")) > 0
    bench.observer(SMALL)
    sensor.ends()
    pd.testing.assert_frame_equal(stored_steps(bench.out / "sensor"), undisturbed.steps)


def test_an_absent_peer_is_named_after_a_bounded_wait(bench):
    sensor = bench.sensor(samples(bench, 5), "--timeout=0.5")
    sensor.ends(1)
    assert f"no answer from an observer at {bench.address}" in sensor.said
    observer = bench.observer(SMALL, "--timeout=0.5")
    observer.ends(1)
    assert "no sensor has been heard" in observer.said


def test_a_bad_line_stops_the_sensor_after_the_good_ones_are_confirmed(bench):
    bench.observer(SMALL)
    path = bench.folder / "bad.txt"
    path.write_text("1\n2\n\n3\nn/a\n4\n")
    sensor = bench.sensor(path)
    sensor.ends(2)
    assert "bad.txt, line 5" in sensor.said
    assert (bench.summary()["steps"], bench.summary()["samples_missing"]) == (4, 1)
    path.write_text("1\n2\n\n3\n\n4\n")
    bench.sensor(path).ends()
    assert (bench.summary()["steps"], bench.summary()["complete"]) == (6, True)


@pytest.mark.parametrize("transport", ["memory", "zmq"])
def test_a_signal_ends_a_run_whose_link_is_down(bench, transport):
    settings = as_settings({**SMALL, "sample_time": 0.01, "link.outages": [[0, 600]]})
    options = ["--clock=real", "--transport", transport, "--out", bench.out]
    run = bench.start(*HUSHNET, "run", "ungm", *settings, *options)
    wait_for((bench.out / "steps.csv").exists, "the run to start")
    time.sleep(1)
    run.terminate()
    run.ends(128 + signal.SIGTERM, patience=30)
