from dataclasses import replace

import pytest

from hushnet_observer.serving import session
from hushnet_sensor.reporting import Backlog
from simulator import simulate


@pytest.mark.parametrize("first", range(0, 200, 25))
@pytest.mark.slow
def test_invariants_hold_under_random_faults_and_crashes(first):
    worlds = [simulate(seed) for seed in range(first, first + 25)]
    assert sum(world.crashes for world in worlds) > 0
    assert {world.compact for world in worlds} == {True, False}


def run_until_caught(complaint):
    with pytest.raises(AssertionError, match=complaint):
        for seed in range(50):
            simulate(seed)


def test_it_catches_an_observer_that_reads_gaps_as_silence(monkeypatch):
    read_report = session.read_report

    def careless(report, plan):
        fits = plan.offered >= report.count
        return read_report(replace(report, gaps=()) if fits else report, plan)

    monkeypatch.setattr(session, "read_report", careless)
    run_until_caught("taken as silence")


@pytest.mark.slow
def test_it_catches_a_sensor_that_keeps_nothing(monkeypatch):
    rewind = Backlog.rewind
    monkeypatch.setattr(Backlog, "rewind", lambda self, first, end, _: rewind(self, first, end, 0))
    run_until_caught("lost without cause")
