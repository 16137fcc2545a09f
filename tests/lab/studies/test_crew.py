import math
import os
import signal
import time
from functools import partial
from pathlib import Path

import pytest

import hushnet
from hushnet.studies import workers
from hushnet.studies.crew import open_crew


def start_on_the_worker(crew, tmp_path, code):
    """`code` runs only in the worker, and this process gives "here" in its place."""
    taken = tmp_path / "taken"
    source = f"open({str(taken)!r}, 'w') and ('here' if os.getpid() == {os.getpid()} else {code})"
    later = crew.start(partial(eval, f"(lambda os: {source})(__import__('os'))"))
    deadline = time.monotonic() + 60
    while not taken.exists():
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return later


def test_a_worker_takes_a_waiting_job_and_ends_with_the_crew(tmp_path):
    with open_crew(2, dict) as crew:
        worker = start_on_the_worker(crew, tmp_path, "os.getpid()")()
        assert worker not in ("here", os.getpid())
    assert not Path(f"/proc/{worker}").exists()


def test_the_job_of_a_worker_that_dies_is_done_here(tmp_path):
    with open_crew(2, dict) as crew:
        fatal = f"os.kill(os.getpid(), {signal.SIGKILL:d})"
        assert start_on_the_worker(crew, tmp_path, fatal)() == "here"
        assert crew.start(os.getpid)() == os.getpid()


def test_nothing_waits_for_workers_that_are_still_starting():
    with open_crew(3, partial(time.sleep, 600)) as crew:
        assert [crew.start(os.getpid)() for _ in range(3)] == [os.getpid()] * 3


def test_a_job_is_done_once_and_its_error_is_its_own():
    calls = []
    with open_crew(1, dict) as crew:
        once, bad = crew.start(partial(calls.append, 1)), crew.start(partial(math.sqrt, -1))
        once(), once()
        with pytest.raises(ValueError, match="math domain"):
            bad()
    assert calls == [1]


def test_a_small_sweep_starts_no_worker_and_a_long_one_does(monkeypatch):
    def refuse():
        raise hushnet.RunError("a worker was started")

    monkeypatch.setattr(workers, "WorkerProcess", refuse)
    swept = hushnet.sweep("ungm", {"trigger.delta": [1, 2]}, {"steps": 50})
    assert swept.summary["runs"]["finished"] == 2
    with pytest.raises(hushnet.RunError, match="a worker was started"):
        hushnet.sweep("ungm", {"trigger.delta": [1, 2]}, {"steps": 50, "filter.particles": 200_000})
