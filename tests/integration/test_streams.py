"""Standard streams that are closed, full or unread, and reports that a stop cuts short."""

import fcntl
import os
import shlex
import shutil
import subprocess
import sys

import pytest

from hushnet.runs.recorder import Recorder
from hushnet.scenario.experiment import Experiment
from hushnet.service.reporter import EndedRun, Reporter
from processes import HUSHNET, SENSOR, wait_for
from released.stored_files import INPUTS, STORED

SMALL = {"filter.particles": 20}
FULL = "cannot write to standard output: No space left on device; make room, or send it elsewhere\n"


def redirected(redirection, *command):
    return ["sh", "-c", f"exec {shlex.join(map(str, command))} {redirection}"]


def outcome(redirection, *command, **options):
    done = subprocess.run(
        redirected(redirection, *command), stderr=subprocess.PIPE, text=True, timeout=200, **options
    )
    return done.returncode, done.stderr


@pytest.fixture
def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "program"), [("hushnet", HUSHNET), ("hushnet-sensor", SENSOR)])
def test_lost_output_is_one_line_and_a_closed_stream_is_no_failure(name, program, closed_pipe):
    assert outcome(">/dev/full", *program, "--help") == (1, f"{name}: {FULL}")
    assert outcome(">&-", *program, "--help") == (0, "")
    assert outcome("", *program, "--help", stdout=closed_pipe) == (0, "")
    for redirection in ("2>/dev/full", "<&- >&- 2>&-"):
        assert outcome(redirection, *program, "--no-such-option") == (2, "")


def test_a_sensor_whose_input_is_closed_says_so():
    status, said = outcome("<&-", *SENSOR, "--connect=ipc://unused", "--input=-")
    assert status == 2 and said.startswith("hushnet-sensor: standard input is closed;")


@pytest.mark.slow
def test_samples_stops_when_its_reader_does(closed_pipe):
    endless = [*HUSHNET, "samples", "ungm", "--set=steps=1000000000"]
    status, said = outcome("", *endless, stdout=closed_pipe)
    assert status == 0 and "Error" not in said


@pytest.mark.slow
def test_a_run_with_full_streams_still_stores_everything(tmp_path):
    run = [*HUSHNET, "run", "ungm", "--set=steps=20", "--out", tmp_path]
    assert outcome(">/dev/full 2>&1", *run) == (1, "")
    assert (tmp_path / "baseline.json").exists() and (tmp_path / "report.html").exists()


@pytest.mark.slow
@pytest.mark.parametrize("reader", ["gone", "stalled"])
def test_the_observer_serves_on_without_a_reader(bench, reader):
    os.mkfifo(pipe := bench.folder / "pipe")
    with open(os.open(pipe, os.O_RDWR), "wb", buffering=0) as held:
        held.write(bytes(fcntl.fcntl(held, fcntl.F_GETPIPE_SZ)))
        places = ["--bind", bench.address, "--out", bench.out, "--no-report", "--sensors=2"]
        observer = bench.start(*redirected(">pipe", *HUSHNET, "observer", "ungm", *places))
        observer.says("listening")
        if reader == "gone":
            held.close()
        for name in "ab":
            bench.sensor(INPUTS / "samples.txt", name=name).ends()
        observer.ends(0 if reader == "gone" else 1)
    assert ("cannot print results" if reader == "gone" else "did not take") in observer.said
    assert bench.summary("a")["complete"] and bench.summary("b")["complete"]


@pytest.mark.slow
def test_a_stop_waits_for_the_last_report_and_a_start_draws_those_that_are_owed(bench):
    shutil.copytree(STORED / "paused-then-resumed/sensor", bench.out / "owed")
    observer = bench.observer(SMALL, "--report")
    wait_for((bench.out / "owed/report.html").exists, "the report that was owed")
    bench.sensor(INPUTS / "samples.txt").ends()
    observer.terminate()
    observer.says("drawing the last reports")
    observer.ends()
    assert (bench.out / "sensor/report.html").exists()


def test_only_finished_runs_of_our_own_model_are_owed_a_report(tmp_path, monkeypatch):
    for name in ("drawn", "drawn-too-early", "moved/earlier/1", "other-model"):
        shutil.copytree(STORED / "paused-then-resumed/sensor", tmp_path / name)
    shutil.copytree(STORED / "paused/sensor", tmp_path / "paused")
    shutil.copytree(STORED / "model-run", tmp_path / "other-model", dirs_exist_ok=True)
    for name in ("drawn", "drawn-too-early"):
        (tmp_path / name / "report.html").touch()
    os.utime(tmp_path / "drawn-too-early/report.html", (0, 0))
    drawn, start = [], subprocess.Popen

    def start_nothing(command, **options):
        drawn.append(str(command[-1].relative_to(tmp_path)))
        child = start([sys.executable, "-S", "-c", ""], **options)
        child.wait()
        return child

    monkeypatch.setattr(subprocess, "Popen", start_nothing)
    reporter = Reporter(pytest.fail, draw=True)
    reporter.catch_up(tmp_path, Experiment.load("ungm"))
    for _ in range(12):
        reporter.advance()
    reporter.close()
    assert drawn == ["drawn-too-early", "moved/earlier/1"]


def test_an_empty_run_is_announced_at_once_and_gets_no_report(tmp_path):
    announced, recorder = [], Recorder(Experiment.load("ungm"), "empty")
    recorder.complete = True
    reporter = Reporter(announced.append, draw=True)
    reporter.add(run := EndedRun(recorder, tmp_path))
    reporter.advance()
    assert announced == [run]
    reporter.close()
