from dataclasses import replace

import pytest

from hushnet_observer.evidence import NO_SAMPLE
from hushnet_observer.serving import session
from hushnet_observer.serving.sensor_clock import SensorClock
from hushnet_protocol import fixed_point
from hushnet_protocol.formats.compact.numbering import NUMBERS
from hushnet_sensor.reporting import Backlog
from simulator import simulate


@pytest.mark.parametrize("first", range(0, 160, 40))
@pytest.mark.slow
def test_invariants_hold_under_random_faults_and_crashes(first):
    worlds = [simulate(seed) for seed in range(first, first + 40)]
    assert sum(world.crashes for world in worlds) > 0
    assert {world.compact for world in worlds} == {True, False}
    assert any(world.tap.has_parts for world in worlds)
    assert any(world.tap.numbered > NUMBERS for world in worlds)


@pytest.mark.parametrize(("fused", "seeds"), [(False, 40), (True, 20)])
@pytest.mark.slow
def test_invariants_hold_under_the_real_clock(fused, seeds):
    worlds = [simulate(seed, fused=fused, real=True) for seed in range(seeds)]
    assert sum(world.crashes for world in worlds) > sum(w.observer_crashes for w in worlds) > 0


def run_until_caught(complaint, **options):
    with pytest.raises(AssertionError, match=complaint):
        for seed in range(50):
            simulate(seed, **options)


@pytest.mark.slow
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


@pytest.mark.slow
def test_it_catches_an_observer_that_does_not_count_a_lost_uplink(monkeypatch):
    monkeypatch.setattr(session, "Evidence", lambda _: NO_SAMPLE)
    run_until_caught("not counted|counted as missing")


@pytest.mark.slow
def test_it_catches_a_value_that_is_rounded_down(monkeypatch):
    monkeypatch.setattr(fixed_point, "nearest_tick", lambda fine: fine + 1024 >> 16)
    run_until_caught("arrived as")


@pytest.mark.slow
def test_it_catches_a_message_over_the_frame(monkeypatch):
    monkeypatch.setattr("hushnet_protocol.formats.compact.parts.HEAD", 3)
    run_until_caught("over the frame")


@pytest.mark.slow
def test_it_catches_an_observer_that_loses_track_of_the_time(monkeypatch):
    monkeypatch.setattr(SensorClock, "likely_epoch", None)
    run_until_caught("behind the clock", fused=True, real=True)
