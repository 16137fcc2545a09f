import sys
from pathlib import Path

import pytest

from processes import free_address

pytestmark = pytest.mark.slow


WALK = ["sweep", "walk.toml", "--vary=trigger.delta=1:3", "--seeds=2"]


def test_without_dask_the_extra_is_named(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    _, said = command(*WALK, "--scheduler", free_address(), status=2)
    assert "hushnet[cluster]" in said


def test_with_no_scheduler_nothing_is_written(command, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("hushnet.studies.workers.CONNECT_TIMEOUT", 0.3)
    for address in (free_address(), "", "tcp://127.0.0.1:port", "smoke://127.0.0.1:1"):
        _, said = command(*WALK, "--scheduler", address, status=2)
        assert "no Dask scheduler answers" in said
    assert not Path("results").exists()


@pytest.mark.smoke
def test_two_dask_workers_give_the_local_results_from_a_users_model(command, bench, monkeypatch):
    pytest.importorskip("distributed")
    dask = [sys.executable, "-m", "dask"]
    local = ["--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    scheduler = bench.start(*dask, "scheduler", "--host", bench.address, *local)
    scheduler.says("Scheduler at")
    alone = ["--host=127.0.0.1", "--no-nanny", f"--local-directory={bench.folder}"]
    workers = [bench.start(*dask, "worker", bench.address, *alone, *local) for _ in range(2)]
    command(*WALK, "--workers=1", "--out=here")
    for worker in workers:
        worker.says("Registered to")

    command(*WALK, "--scheduler", bench.address, "--out=there")
    assert Path("there/runs.csv").read_bytes() == Path("here/runs.csv").read_bytes()

    # A fatal run comes first, and must not take the second worker before the others are done.
    fates = ["sweep", "walk.toml", "--vary=model.fate=die,raise,a,b,c", "--json"]
    summary, said = command(*fates, "--scheduler", bench.address, status=1)
    assert [entry["runs"] for entry in summary["settings"]] == [0, 0, 1, 1, 1]
    assert "two Dask workers died on it" in said and "no such luck" in said

    monkeypatch.setattr("hushnet.studies.workers.WORKER_PATIENCE", 0.3)
    assert "has had no worker" in command(*fates, "--scheduler", bench.address, status=1)[1]
