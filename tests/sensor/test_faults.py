import itertools
import statistics

import pytest

from hushnet_protocol.simulation.channel import Faults
from hushnet_sensor.emulation.faults import Direction

COUNT = 40_000


def fates(faults, seed=1):
    direction = Direction(faults, seed, "s", "up")
    return [direction.arrivals(float(time)) for time in range(COUNT)]


@pytest.mark.parametrize(("burst", "mean_run"), [(1.0, 1 / 0.7), (5.0, 5.0)])
def test_losses_have_the_stated_share_and_run_length(burst, mean_run):
    lost = [not arrivals for arrivals in fates(Faults(loss=0.3, burst=burst))]
    runs = [len(list(run)) for is_lost, run in itertools.groupby(lost) if is_lost]
    assert statistics.mean(lost) == pytest.approx(0.3, abs=0.02)
    assert statistics.mean(runs) == pytest.approx(mean_run, rel=0.07)


def test_jitter_duplicates_and_reordering_have_the_stated_rates():
    faults = Faults(latency=0.1, jitter=0.2, duplicate=0.1, reorder=0.2, reorder_delay=2.0)
    arrivals = fates(faults)
    delays = [at - sent for sent, copies in enumerate(arrivals) for at in copies]
    assert len(delays) / COUNT == pytest.approx(1.1, abs=0.01)
    assert statistics.mean(delays) == pytest.approx(0.1 + 0.1 + 0.2 * 1.0, abs=0.01)
    assert min(delays) >= 0.1 - 1e-9


def test_outages_fall_where_planned_and_take_the_stated_share_at_random():
    planned = fates(Faults(outages=((10.0, 5.0),)))
    assert [time for time, arrivals in enumerate(planned) if not arrivals] == [10, 11, 12, 13, 14]
    random = fates(Faults(outage_every=30.0, outage_length=10.0))
    assert statistics.mean(not arrivals for arrivals in random) == pytest.approx(0.25, abs=0.03)


def test_faults_follow_from_the_seed():
    faults = Faults(loss=0.3, jitter=0.1)
    assert fates(faults, 1) == fates(faults, 1) != fates(faults, 2)
