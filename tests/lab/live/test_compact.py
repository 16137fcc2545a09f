"""What the board publishes of sensors on the compact wire."""

import pytest

from hushnet_protocol.formats.registry import FORMATS
from live_world import World

ON_DELTA = {"link.format": "compact", "trigger.rule": "send-on-delta"}


@pytest.fixture
def compact(monkeypatch, eager):
    """From here on, a world's sensors speak the compact wire."""
    return lambda: monkeypatch.setattr("live_world.MsgpackCodec", FORMATS["compact"])


def test_each_sensor_shows_its_own_wire_also_after_a_restart(tmp_path, compact):
    world = World(tmp_path, {"link.format": "compact", "link.doze": True, "steps": 20})
    world.run("old")
    compact()
    world.run("new")
    for each in (world, World(tmp_path, {"link.format": "compact", "link.doze": True})):
        old, new = (each.view(name)["settings"] for name in ("old", "new"))
        assert (old["link"], new["link"]) == ([], ["compact wire", "dozing"])
        assert "dozes" in new["waking"] and "dozes" not in old["waking"]


def test_under_a_delay_silence_is_not_assumed(tmp_path, compact):
    compact()
    world = World(tmp_path, ON_DELTA | {"link.max_delay": 10, "steps": 40})
    waiting = 0
    for step in world.pauses(world.sensor()):
        view = world.view()
        unconfirmed = view["steps"]["low"][view["summary"]["steps"] :]
        assert unconfirmed == [None] * len(unconfirmed) and view["ahead"]["k"] == []
        waiting = max(waiting, len(unconfirmed))
        assert step < 10 or view["steps"]["k"][-1] == step
    assert waiting >= 9 and view["settings"]["waits"]
    assert view["delay"] == "The longest delay of an event was 9.00 s, and 10 s is allowed."
    assert "only predicts" in view["settings"]["silence"]


def test_with_no_acknowledgements_the_page_says_when_the_radio_listens(tmp_path, compact):
    compact()
    world = World(tmp_path, ON_DELTA | {"link.acknowledge": False, "steps": 20})
    world.run()
    settings = world.view()["settings"]
    assert settings["link"] == ["compact wire", "no acknowledgements"]
    assert "one uplink in 16" in settings["waking"] and "count as lost" in settings["silence"]
