"""A run and its baseline cover the same samples and the same time."""

import html

import pytest

import hushnet
from hushnet import wording
from hushnet.reports import write_report
from hushnet.runs.baseline import baseline_of, estimated_baseline, write_baseline
from hushnet.runs.execute import execute
from hushnet.scenario.experiment import Experiment
from hushnet.storage.summaries import read_summary, write_summary
from hushnet_protocol.simulation.channel import Reading
from live_world import World

QUICK = {"filter.particles": 20, "trigger.rule": "send-on-delta"}
ASLEEP = QUICK | {"trigger.delta": 1000.0}
COSTS = ("bytes", "radio", "energy", "battery")
JOULES = 2.5 * 3600 * 3  # in the default battery


def costs_shown(world):
    view = world.view()
    return view["verdict"], [view["totals"][key] for key in COSTS]


@pytest.mark.slow
@pytest.mark.parametrize("settings", [ASLEEP, QUICK | {"link.outages": [[10, 500]]}], ids=str)
def test_a_restart_with_no_new_data_changes_no_figure(tmp_path, eager, settings):
    world = World(tmp_path, settings)
    device = world.sensor()
    while device.sensor.next_step < 60:
        device.step()
    device.display()
    before = costs_shown(world)
    world.hub.close()
    run = read_summary(tmp_path / "sensor")
    assert run["steps"] <= 10 and run["samples_taken"] == 60
    assert costs_shown(World(tmp_path, settings)) == before

    measured = write_baseline(tmp_path / "sensor")
    assert measured["samples_taken"] == 60 and "estimated" not in measured
    del run["samples_taken"]  # as the first release stored it
    assert estimated_baseline(world.experiment, run)["steps"] == 59


@pytest.mark.slow
def test_the_baseline_of_a_shorter_run_is_not_used_for_the_longer_one(tmp_path):
    world, folder = World(tmp_path, QUICK), tmp_path / "sensor"
    world.run_to(7)
    world.hub.close()
    short = write_baseline(folder)
    assert baseline_of(folder, world.experiment, read_summary(folder)) == short
    World(tmp_path, QUICK).run()
    run = read_summary(folder)
    assert baseline_of(folder, world.experiment, run)["steps"] == run["samples_taken"] >= 80
    page = write_report(folder).read_text()
    assert "is left out" in page and "energy than" not in page


def test_steps_at_which_the_sensor_was_down_are_in_no_baseline(tmp_path):
    hushnet.run("ungm", QUICK | {"steps": 50}, out=tmp_path)
    write_summary(tmp_path, read_summary(tmp_path) | {"samples_taken": 30, "samples_lost": 20})
    assert write_baseline(tmp_path)["events"] == 30


@pytest.mark.slow
def test_a_baseline_that_loses_samples_says_so_wherever_it_is_named(tmp_path):
    link = {"link.loss": 0.3, "link.burst": 4, "link.outages": [[30, 45]], "sensor.buffer": 20}
    settings = QUICK | link | {"steps": 90}
    hushnet.run("ungm", settings, out=tmp_path)
    loss = f"loses {write_baseline(tmp_path)['samples_lost'] / 90:.0%}"
    page = html.unescape(write_report(tmp_path).read_text())
    assert page.count(f"when trying to send everything, which {loss} on this link") == 3
    assert f"send everything ({loss})" in page and "all are sent" not in page
    verdict = hushnet.compare("ungm", settings).summary["verdict"]
    assert f"everything (which {loss})" in verdict


def test_time_after_the_last_sample_adds_no_battery_life():
    runs = [
        hushnet.run("ungm", QUICK | {"steps": 50, "link.outages": outages}).summary
        for outages in ([], [[45, 200]], [[45, 2000]])
    ]
    assert runs[-1]["duration_s"] > 2000
    lives = [run["battery_days"] for run in runs]
    assert lives == pytest.approx([JOULES / (run["energy_j"] / 50) / 86400 for run in runs])
    assert lives == sorted(lives, reverse=True)


def test_an_empty_run_has_no_battery_life():
    run = execute(Experiment.load("ungm", QUICK), readings=[]).summary
    assert run["energy_j"] > 0 and run["battery_days"] is None
    assert wording.battery_life(run | {"battery_days": 5.66}) is None  # as the first release had


@pytest.mark.parametrize(
    ("steps", "present", "settings"),
    [
        (1, lambda k: True, {}),
        (100, lambda k: True, {}),
        (300, lambda k: True, {"model.name": "range-bearing", "link.curve": True}),
        (200, lambda k: k % 2, {}),
        (400, lambda k: not 50 < k < 350, {"link.max_silence": 40}),
        (60, lambda k: True, {"radio.profile": "lorawan", "sample_time": 600}),
        (60, lambda k: True, {"radio.profile": "esp32", "sample_time": 60}),
    ],
    ids=["one", "short", "two channels", "every other", "long gap", "lorawan", "esp32"],
)
def test_the_estimate_is_within_two_per_cent_of_sending_everything(steps, present, settings):
    experiment = Experiment.load("ungm", QUICK | settings | {"steps": steps})
    readings = [
        each if present(k) else Reading(None) for k, each in enumerate(experiment.readings())
    ]
    run, measured = (
        execute(each, readings=readings, keep_steps=False).summary
        for each in (experiment, experiment.vary({"trigger.rule": "always"}))
    )
    estimate = estimated_baseline(experiment, run)
    assert estimate["events"] == measured["events"]
    for key in ("radio_on_s", "energy_j", "battery_days", "uplink_bytes", "downlink_bytes"):
        assert estimate[key] == pytest.approx(measured[key], rel=0.02), key


@pytest.mark.slow
def test_every_shown_share_is_of_all_steps_and_says_so(tmp_path):
    rows = (f"{k},{'' if k % 4 == 1 else k % 7}" for k in range(80))
    (tmp_path / "log.csv").write_text("\n".join(["n,y", *rows]))
    source = {"file": str(tmp_path / "log.csv"), "column": "y"}
    scenario = {"sample_time": 1.0, "model": {"name": "local-level"}, "source": source}
    run = hushnet.run(scenario, {"trigger.rule": "always"}, out=tmp_path / "run").summary
    assert run["communication_rate"] == 0.75
    stated = "80 samples (counting 20 missing)"
    page = write_report(tmp_path / "run").read_text()
    assert f"75.0% of its {stated}" in page and ">75.00%<" in page and ">0.750<" in page
    options = {"sample_time": 1.0, "model": "local-level", "out": tmp_path / "advice"}
    advice = hushnet.advise(source["file"], "y", 0.1, overrides={"horizon.limit": 3}, **options)
    best = advice.table.set_index("strategy").loc[advice.summary["recommended"]]
    stated = f"{advice.summary['steps']} samples (counting 13 missing)"
    assert f"sends {best.events:.0f} of {stated}" in advice.summary["verdict"]
    share = f"{best.events / advice.summary['steps']:.1%}"
    assert f'{share}</dd><dd class="note">of {stated}' in write_report(advice.folder).read_text()
