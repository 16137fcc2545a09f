import csv
import functools
import json
import math

import numpy as np
import pytest
from typer.testing import CliRunner

import hushnet
from hushnet.cli import app
from hushnet.reports import write_report
from hushnet.scenario.experiment import Experiment
from hushnet.studies.compare import matching
from hushnet.studies.compare.contenders import contenders_for, usual_contenders
from hushnet.studies.compare.runs import run_contenders
from hushnet.wording import allowed
from hushnet_protocol.simulation.ledger import RADIO_STATES

UNGM = {"steps": 400, "filter": {"particles": 50}}
WALK = UNGM | {"model": {"name": "local-level", "q": 0.01, "r": 0.01}, "trigger": {"delta": 0.4}}
SMALL = ["--set", "steps=100", "--set", "filter.particles=20"]


def compared(scenario, overrides=None, match="delta"):
    summary = hushnet.compare(scenario, overrides, match=match).summary
    return summary, {entry["key"]: entry for entry in summary["entries"]}


def remarked(summary, *words):
    return any(all(word in remark for word in words) for remark in summary["remarks"])


def command(*arguments):
    outcome = CliRunner().invoke(app, ["compare", *map(str, arguments)], catch_exceptions=False)
    return outcome.stdout


@pytest.mark.slow
def test_each_entry_is_the_run_that_its_overrides_give():
    summary, entries = compared(UNGM)
    assert {key: entries[key]["overrides"] for key in list(entries)[:7]} == {
        key: contender.overrides for key, contender in usual_contenders().items()
    }
    for entry in entries.values():
        assert entry["summary"] == hushnet.run(UNGM, entry["overrides"]).summary
    assert entries["always"]["summary"]["communication_rate"] == 1
    assert entries["always"]["delta"] is None
    least = min(allowed(summary["entries"]), key=lambda entry: entry["summary"]["energy_j"])
    assert summary["cheapest"] == least["key"] == "coverage-dozing"
    assert "less than send-on-delta, dozing" in summary["verdict"]
    saving = 1 - least["summary"]["energy_j"] / entries["always"]["summary"]["energy_j"]
    assert f"{saving:.0%} less than sending everything" in summary["verdict"]
    assert remarked(summary, "local predictor", "poor fit")


@pytest.mark.slow
def test_send_on_delta_waits_for_no_boxes():
    _, entries = compared(UNGM, {"steps": 100, "link.bound_time": 0.05})
    for key in ("always", "send-on-delta"):
        run = entries[key]["summary"]
        assert run["bounds_sent"] == 0
        round_trips = run["uplink"]["messages"] * 2e-3
        assert run["time_by_state_s"]["listen"] == pytest.approx(round_trips)


@pytest.mark.slow
def test_the_verdict_names_a_baseline_where_it_wins():
    summary, _ = compared(WALK, {"radio.profile": "nrf52840"})
    assert summary["cheapest"] == "send-on-delta-dozing"
    assert "send-on-delta, dozing took the least energy at equal Δ" in summary["verdict"]
    assert not remarked(summary, "poor fit")
    summary, _ = compared(WALK, {"trigger.delta": 1e-6, "steps": 100, "link.doze": True})
    assert summary["cheapest"] == "always"


@pytest.mark.slow
def test_what_the_radio_cannot_carry_or_may_not_send_is_shown():
    summary, entries = compared(UNGM, {"radio.profile": "lorawan", "sample_time": 5, "steps": 200})
    assert entries["periodic-downlink"]["summary"] is None
    assert remarked(summary, "periodic downlink", "receives only after an uplink")
    assert remarked(summary, "send everything", "breaks", "duty cycle")
    assert not entries[summary["cheapest"]]["summary"]["duty_cycle_broken"]


@pytest.mark.slow
def test_a_strategy_that_breaks_the_duty_cycle_does_not_win():
    free_uplinks = {"steps": 200, "radio.transmit_power": 0, "link.bound_time": 0.01}
    free_uplinks |= {"trigger.F": [[1.0]]}  # leaves out dozing, with which slow boxes are free
    unlimited, entries = compared(UNGM, free_uplinks | {"radio.duty_cycle": 0.5})
    limit = 0.99 * entries[unlimited["cheapest"]]["summary"]["budgets"][0]["used"] / 3600
    summary, entries = compared(UNGM, free_uplinks | {"radio.duty_cycle": limit})
    assert not entries[summary["cheapest"]]["summary"]["duty_cycle_broken"]
    assert remarked(summary, entries[unlimited["cheapest"]]["label"], "less energy still")


def test_a_setting_that_no_contender_has_gets_a_row():
    _, entries = compared(UNGM, {"steps": 50, "horizon.rule": "fixed", "horizon.steps": 2})
    assert list(entries) == [*contenders_for(Experiment.load(UNGM)), "scenario"]
    assert entries["scenario"]["summary"]["communication_rate"] >= 0.5


@pytest.mark.slow
def test_workers_and_the_real_clock_change_nothing():
    experiment, done = Experiment.load(UNGM, {"steps": 50}), []
    entries = run_contenders(experiment.vary({"clock": "real"}), workers=2, on_done=done.append)
    assert entries == run_contenders(experiment)
    assert sorted(entry.key for entry in done) == sorted(contenders_for(experiment))


@pytest.mark.parametrize(
    "error", [lambda x: 1 + x, lambda x: math.hypot(1, x), lambda x: 1 + x**3, lambda x: 1 + x**0.4]
)
@pytest.mark.parametrize("answer", [0.3, 1.0, 1.7, 20.0])
def test_the_search_reaches_a_smooth_target(error, answer):
    scale = matching.find_scale(error, error(answer), error(0.0))
    assert error(scale) == pytest.approx(error(answer), rel=matching.TOLERANCE)


@pytest.mark.parametrize("target", [0.0, 0.5, 3.0])
def test_the_search_gives_up_on_a_target_out_of_reach(target):
    error = functools.cache(lambda scale: 1 + math.tanh(scale))
    nearest = error(matching.find_scale(error, target, 1.0))
    assert nearest == pytest.approx(1.0 if target < 1 else 2.0, abs=1e-3)
    assert error.cache_info().misses <= matching.MAX_RUNS


@pytest.mark.slow
def test_equal_rmse_scales_the_channels_together():
    model = {"name": "linear", "A": 0.9, "C": [[1.0], [2.0]], "Q": 1.0, "x0": 0.0, "P0": 1.0}
    scenario = UNGM | {"steps": 300, "model": model | {"R": [[0.1, 0.0], [0.0, 0.1]]}}
    summary, entries = compared(scenario, {"trigger.delta": [1.0, 3.0]}, "rmse")
    target = entries.pop("precompute")["summary"]["rmse"]
    assert entries.pop("always")["summary"]["rmse"] < target
    assert remarked(summary, "Sending everything has no Δ")
    assert any(entry["delta"] != [1.0, 3.0] for entry in entries.values())
    assert entries.pop("periodic")["delta"] is entries.pop("periodic-batched")["delta"] is None
    for entry in entries.values():
        assert entry["delta"][1] == pytest.approx(3 * entry["delta"][0], rel=2e-3)
        reached = entry["summary"]["rmse"] == pytest.approx(target, rel=0.01)
        assert reached != remarked(summary, entry["label"] + ": no Δ that was tried")
        assert entry["summary"]["rmse"] == pytest.approx(target, rel=0.03)
    entry = entries["send-on-delta"]
    assert entry["summary"] == hushnet.run(scenario, entry["overrides"]).summary


def logged(tmp_path, values, delta):
    log = tmp_path / "log.csv"
    log.write_text("level\n" + "".join(f"{value}\n" for value in values))
    source = {"file": str(log), "column": "level"}
    return WALK | {"sample_time": 1.0, "source": source, "trigger": {"delta": delta}}


@pytest.mark.slow
def test_a_log_is_matched_on_its_reconstruction(tmp_path):
    values = 0.1 * np.random.default_rng(1).standard_normal(300).cumsum()
    _, entries = compared(logged(tmp_path, values, 0.3), match="rmse")
    target = entries["precompute"]["summary"]["reconstruction_rmse"]
    matched = entries["send-on-delta"]
    assert "rmse" not in matched["summary"] and matched["target"] == target
    assert matched["summary"]["reconstruction_rmse"] == pytest.approx(target, rel=0.03)


@pytest.mark.slow
def test_a_target_that_cannot_be_reached_is_named(tmp_path):
    # Send-on-delta follows a square wave exactly, or else misses every other half of it.
    scenario = logged(tmp_path, ([0.0] * 10 + [1.0] * 10) * 3, 0.3)
    summary, _ = compared(scenario, match="rmse")
    assert remarked(summary, "send-on-delta: no Δ that was tried reaches")


@pytest.mark.parametrize(
    ("overrides", "match", "message"),
    [
        ({"trigger.delta": 0}, "delta", "every strategy sends everything"),
        ({"trigger.rule": "always"}, "rmse", "choose another trigger.rule"),
        ({}, "energy", "choose 'delta', 'rmse' or 'rate'"),
    ],
)
def test_a_pointless_comparison_is_refused(overrides, match, message):
    with pytest.raises(hushnet.InputError, match=message):
        hushnet.compare(UNGM, overrides, match=match)


@pytest.mark.slow
def test_the_command_stores_what_it_prints_and_the_report_is_drawn_from_that(tmp_path):
    printed = json.loads(command("ungm", *SMALL, "--out", tmp_path, "--json"))
    assert printed == json.loads((tmp_path / "summary.json").read_text())
    with (tmp_path / "compare.csv").open() as file:
        energies = {row["strategy"]: float(row["energy_j"]) for row in csv.DictReader(file)}
    assert energies == {each["key"]: each["summary"]["energy_j"] for each in printed["entries"]}
    assert hushnet.run(tmp_path).summary["energy_j"] == energies["precompute"]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert printed["verdict"] in page
    (tmp_path / "report.html").unlink()
    assert write_report(tmp_path).read_text(encoding="utf-8") == page


@pytest.mark.slow
def test_the_command_compares_what_it_can_when_the_scenarios_own_strategy_is_impossible(tmp_path):
    text = command("ungm", *SMALL, "--set", "link.bound_time=2", "--out", tmp_path)
    assert all(contender.label in text for contender in usual_contenders().values())
    assert "precompute (paper): one box takes 2 s" in text
    assert "took the least energy at equal Δ" in text


def test_the_command_leaves_a_users_file_alone(tmp_path):
    (tmp_path / "compare.csv").write_text("mine")
    with pytest.raises(hushnet.InputError, match="in the way"):
        command("ungm", *SMALL, "--out", tmp_path)
    assert (tmp_path / "compare.csv").read_text() == "mine"


def test_battery_lives_that_mislead_are_remarked_on():
    rare = {"steps": 30, "sample_time": 600, "radio.profile": "lorawan"}
    radio_alone, _ = compared(UNGM, rare)
    assert remarked(radio_alone, "cell ages first") and not remarked(radio_alone, "no strategy can")
    with_board, _ = compared(UNGM, rare | {"sensor.sleep_power": 1e-3})
    assert remarked(with_board, "no strategy can") and not remarked(with_board, "cell ages first")


@pytest.mark.parametrize("match", ["delta", "rmse"])
@pytest.mark.parametrize(
    "overrides",
    [
        {"steps": 1},
        {"link.loss": 0.5, "sensor.buffer": 1},
        {"radio": {f"{state}_power": 0 for state in RADIO_STATES}},
    ],
    ids=["one step", "samples lost", "a free radio"],
)
@pytest.mark.slow
def test_extreme_scenarios_still_get_a_verdict(overrides, match):
    summary, entries = compared(UNGM, {"steps": 20, "filter.particles": 5, **overrides}, match)
    assert entries[summary["cheapest"]]["label"] in summary["verdict"]
