"""Named cells, and the life that a headline gives."""

import re
from pathlib import Path

import pytest

import hushnet
from hushnet.batteries import BATTERIES
from hushnet.scenario.experiment import Experiment
from hushnet.wording import life_sentence, life_text

QUIET = {"steps": 20, "sample_time": 3600, "filter.particles": 10, "radio.profile": "nrf52840"}


def run(**sensor):
    return hushnet.run("ungm", QUIET | {f"sensor.{k}": v for k, v in sensor.items()}).summary


@pytest.mark.parametrize("name", BATTERIES)
def test_the_manual_has_the_figures_that_are_used(name):
    manual = (Path(__file__).parents[2] / "docs/batteries.md").read_text(encoding="utf-8")
    row = re.search(rf"^\| `{name}` \|(.*)\|$", manual, re.MULTILINE)[1]
    mah, volts, percent, years = map(float, re.sub("[,%]", "", row).split("|"))
    assert BATTERIES[name][:4] == pytest.approx((mah, volts, percent / 100, years))


@pytest.mark.parametrize(
    ("sensor", "years"), [({}, 10), ({"battery": "2AA-Lithium"}, 15), ({"battery_mah": 1e6}, 10)]
)
def test_no_headline_outlives_the_cell(sensor, years):
    summary = run(**sensor)
    assert summary["battery_days"] > 100 * 365.25
    assert (summary["life_days"], summary["life_limited_by"]) == (years * 365.25, "cell")
    assert life_sentence(summary) == f"The battery lasts over {years} years: the cell ages first."


def test_self_discharge_is_a_steady_drain_and_the_board_is_named():
    summary = run(battery="cr2032", sleep_power=30e-6)
    amperes = summary["energy_j"] / (20 * 3600) / 3.0
    assert summary["battery_days"] == pytest.approx(0.225 / amperes / 24)
    assert summary["life_days"] == pytest.approx(0.225 / (amperes + 0.385e-6) / 24, rel=1e-4)
    assert summary["life_limited_by"] == "board"
    assert "the radio is not the problem" in life_sentence(summary)
    assert run(battery_mah=10)["life_limited_by"] == "radio"


def test_a_given_figure_replaces_the_cells_but_a_stored_default_does_not():
    stored = Experiment.load("ungm")
    assert stored.vary({"sensor.battery": "li-socl2"}).scenario.sensor.cell[:2] == (2600, 3.6)
    larger = stored.vary({"sensor.battery": "li-socl2", "sensor.battery_mah": 7700})
    assert larger.scenario.sensor.cell[:3] == (7700, 3.6, 0.01)
    assert "battery_volts" not in larger.scenario.model_dump()["sensor"]


def test_a_released_summary_ages_like_the_default_cell():
    assert life_text({"steps": 5, "battery_days": 42_000.0}) == "over 10 years"
    assert life_text({"steps": 5, "battery_days": 100.0}) == "100 days"
    assert life_sentence({"steps": 5, "battery_days": None}) == ""


@pytest.mark.parametrize(("profile", "warned"), [("nrf52840", False), ("lorawan", True)])
def test_a_coin_cell_is_too_weak_for_some_radios(profile, warned):
    experiment = Experiment.load("ungm", {"radio.profile": profile, "sensor.battery": "cr2032"})
    assert any("capacitor" in text for text in experiment.warnings) == warned
