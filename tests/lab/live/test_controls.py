"""The page as a user drives it, in headless browsers, on sensors that move only when told to."""

import pytest

import browser
from hushnet.live.server import serving_page
from hushnet_protocol.simulation.channel import Reading
from hushnet_sensor.machine import SensorError
from live_world import World

pytestmark = pytest.mark.slow

NAMES = [f"greenhouse_north_wall_upper_shelf_temperature_probe_{n}" for n in (1, 2)]
MARKUP = "<b>$x$</b>"
IS_CUT = "() => [...document.querySelectorAll('.name')].map(e => e.scrollWidth > e.clientWidth)"


@pytest.fixture
def failing_model(tmp_path):
    """Settings whose model fails at step 40."""
    path = tmp_path / "failing.py"
    path.write_text(
        "x0, P0, Q, R = 0.0, 1.0, 1.0, 0.1\n"
        "def f(x, k): return 0.9 * x + ([0.0] * 40)[k]\n"
        "def h(x, k): return x\n"
    )
    return {"model.file": str(path), "trigger.rule": "send-on-delta", "trigger.delta": 0.5}


def watched(tab, site, root, settings, **options):
    world = World(root, settings, shelf=site.shelf, **options)
    tab.meanwhile = lambda: [world.board.restock(world.now) for _ in site.shelf.wanted()]
    return world


def test_on_a_phone_a_frozen_page_shows_every_channel_as_it_was(tab, tmp_path, eager):
    settings = {"link.outages": [[29.5, 4]], "labels.channel_names": ["Range", MARKUP]}
    settings["trigger.delta"] = [0.8, 1.0]  # so that only the range leaves its box
    with serving_page("127.0.0.1", 0) as site:
        world = watched(tab, site, tmp_path, settings, scenario="range-bearing")
        world.run_to(3, NAMES[1])
        rest = world.run_to(40, NAMES[0])
        tab.open(f"{site.url}/#sensor={NAMES[0]}", browser.PHONE)
        tab.until("#radio .xtitle", "step")
        assert tab.texts("#sensors .name") == NAMES and tab.evaluate(IS_CUT) == [False, False]
        assert not tab.overflows()
        assert tab.box("#radio-note")["bottom"] <= tab.box("#radio")["top"]
        shapes = tab.evaluate("() => document.getElementById('radio').layout.shapes")
        outages = [(each["x0"], each["x1"]) for each in shapes if each.get("name") == "outage"]
        assert outages == [pytest.approx((29.5, 33.5), abs=0.05)]
        tab.until("#samples-legend li", "link down")

        tab.evaluate("() => scrollTo(0, document.body.scrollHeight)")
        assert tab.box("#freeze")["top"] >= 0
        tab.click("#freeze")
        assert tab.texts("#connection, #freeze") == ["Frozen; the run goes on", "Resume"]
        progress = tab.text("#progress")
        list(rest)
        tab.until("#connection", "Frozen; the run has finished")

        tab.choose("#channel", f"{MARKUP} (rad)")
        tab.choose("#state", "North (m)")
        tab.until("#estimate .ytitle", "North (m)")
        assert tab.text("#samples .ytitle") == f"{MARKUP} (rad)"
        assert tab.texts("#freeze, #progress") == ["Resume", progress]
        table = world.table(NAMES[0])
        believed = tab.trace("estimate", "confirmed")
        assert believed["y"] == table.mean_1[believed["x"]].tolist() and max(believed["x"]) <= 40
        hollow = tab.trace("samples", "sent for another channel")["x"]
        assert hollow and table.y_1.between(table.low_1, table.high_1)[hollow].all()
        assert not table.y_0.between(table.low_0, table.high_0)[hollow].any()

        tab.click("#freeze")
        tab.until("#status", "finished")
        assert tab.texts("#connection, #freeze") == ["Live", "Freeze"]
        tab.assert_clean()


def test_an_unknown_name_an_empty_run_and_a_failure(tab, tmp_path, eager, failing_model):
    with serving_page("127.0.0.1", 0) as site:
        world = watched(tab, site, tmp_path / "out", failing_model)
        world.run("empty", [])
        tab.open(f"{site.url}/#sensor=attic")
        tab.until("#notice", "no sensor called “attic”")
        assert not tab.texts("#name")

        tab.click("#sensors button[value=empty]")
        tab.until("#name", "empty")
        assert tab.text("#total-battery .figure") == "–"

        tab.driver.back()
        ramp = [Reading((float(k),)) for k in range(50)]
        with pytest.raises(SensorError):
            world.run("attic", ramp)
        tab.until("#status", "failed")
        assert "at step 40 raised IndexError" in tab.text("#warnings")
        next(world.pauses(world.sensor("attic", ramp)))
        tab.until("#failure", "at step 40 raised IndexError")
        world.hub.close(failure="the disk is full")
    tab.meanwhile = None
    tab.until("#notice", "The observer has stopped")
    assert tab.text("#status") == "failed" and "the disk is full" in tab.text("#warnings")
    tab.assert_clean()
