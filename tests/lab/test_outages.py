"""The outages that the page and the report mark are those that the simulated link had."""

import numpy as np
import pytest

import hushnet
from hushnet.runs.outages import OutageFinder
from hushnet.scenario.experiment import Experiment
from hushnet.storage.summaries import read_summary
from hushnet_sensor.emulation.faults import Outages
from live_world import World

QUICK = {"steps": 80, "filter.particles": 20, "trigger.rule": "send-on-delta"}


def steps_marked(experiment, run):
    finder = OutageFinder(experiment.link.faults, experiment.scenario.seed, "sensor", 1.0)
    spans = finder.among(run, -0.5, run["steps"] - 0.5)
    return [k for k in range(run["steps"]) if any(start <= k < end for start, end in spans)]


def sample_times(world, last):
    """By the sensor's own clock, for each step up to `last`."""
    device, times = world.sensor(), {}
    while not device.sensor.done and last not in times:
        taken = device.radio.ledger.samples
        device.step()
        if device.radio.ledger.samples > taken:
            times[device.sensor.next_step - 1] = device.now
    device.display(final=device.sensor.done)
    world.hub.close()
    return times


@pytest.mark.parametrize(
    "link",
    [
        {"outages": [[60.5, 9], [10.5, 5]]},
        {"outages": [[0, 7.3], [20.5, 10]]},  # the first delays step 0
        {"outage_every": 15.0, "outage_length": 4.0},
    ],
    ids=str,
)
def test_a_step_is_marked_if_the_link_was_down_when_it_was_sampled(tmp_path, link):
    settings = QUICK | {"link": link}
    times = sample_times(World(tmp_path, settings), 50)
    confirmed = read_summary(tmp_path / "sensor")["steps"]
    times |= sample_times(World(tmp_path, settings), None)  # both ends start again
    experiment, run = Experiment.load("ungm", settings), read_summary(tmp_path / "sensor")
    assert run["complete"] and [step for step, _ in run["step_times_s"]] == [0, confirmed]
    outages = Outages(experiment.link.faults, 1, "sensor")
    down = [step for step, time in sorted(times.items()) if outages.cover(time)]
    assert steps_marked(experiment, run) == down != []


def test_asking_stretch_by_stretch_finds_the_same():
    settings = QUICK | {"link.outage_every": 5.0, "link.outage_length": 2.0}
    run, faults = (
        hushnet.run("ungm", settings).summary,
        Experiment.load("ungm", settings).link.faults,
    )
    whole, by_step = (OutageFinder(faults, 1, "sensor", 1.0) for _ in range(2))
    parts = [span for k in range(80) for span in by_step.among(run, k, k + 1)]
    assert np.diff(parts).sum() == pytest.approx(np.diff(whole.among(run, 0, 80)).sum())
    assert whole.among(run | {"energy_j": None}, 0, 80) == []
