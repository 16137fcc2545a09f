"""Fused sensors as real processes, and in the fault simulator."""

import pytest

import hushnet
from hushnet_observer.fusion.shared_track import SharedTrack
from processes import as_settings, wait_for
from simulator import simulate

pytestmark = pytest.mark.slow

SMALL = {"steps": 700, "filter.particles": 50, "horizon.limit": 12}


def test_a_killed_observer_loses_no_sample_of_any_sensor(bench, command):
    observer, names = bench.observer(SMALL, scenario="ungm-pair"), ("north", "south")
    for name in names:
        command("samples", "ungm-pair", *as_settings(SMALL), "--sensor", name, "--out", name)
    sensors = [bench.sensor(name, "--pace=0.005", "--timeout=120", name=name) for name in names]
    wait_for(lambda: bench.summary("fused")["steps"], "a checkpoint")
    observer.kill()
    observer.wait()
    assert not bench.summary("fused")["complete"]
    observer = bench.observer(SMALL, "--sensors=2", scenario="ungm-pair")
    for each in (*sensors, observer):
        each.ends()
    run = hushnet.load(bench.out / "fused")
    assert run.summary["complete"] and len(run.steps) == 700
    assert run.summary["samples_lost"] == run.summary["samples_late"] == 0
    assert len(run.covariances()) == 700  # it checks each stored mean against a replay


@pytest.mark.parametrize("first", [0, 25])
def test_invariants_hold_under_random_faults_and_crashes(first):
    worlds = [simulate(seed, fused=True) for seed in range(first, first + 25)]
    assert sum(world.crashes for world in worlds) > sum(w.sensor_crashes for w in worlds) > 0
    assert any(world.late for world in worlds)


@pytest.mark.parametrize(
    ("owner", "name", "fault", "complaint"),
    [
        (SharedTrack, "_is_awaited", lambda *_: True, "waits for too long"),
        (SharedTrack, "_is_awaited", lambda *_: False, "late without cause"),
    ],
)
def test_the_simulator_catches_faults_in_fusion(monkeypatch, owner, name, fault, complaint):
    monkeypatch.setattr(owner, name, fault)
    with pytest.raises(AssertionError, match=complaint):
        for seed in range(50):
            simulate(seed, fused=True)
