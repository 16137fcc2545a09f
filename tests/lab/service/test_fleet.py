"""Sensors with their own scenarios, changed settings, and sensors that contradict their boxes."""

import json

import pytest
from structlog.testing import capture_logs

import hushnet
from hushnet.live.board import Board
from hushnet.live.shelf import Shelf, View
from hushnet.scenario.experiment import Experiment
from hushnet_protocol.messages import Cause, Goodbye, Refusal, Rejoin, Report
from standing import WALK, Standing

PAIR = {"model": {"name": "linear", "A": 0.9, "C": [[1.0], [2.0]]}, "trigger.delta": 2.0}


def page(site, name, own=()):
    board = Board(shelf := Shelf(), site.experiment, site.root.joinpath, own)
    board.recall(site.root)
    shelf.ask(View(name))
    board(site.hub, site.now)
    return json.loads(shelf.ready[View(name)])


def test_the_first_matching_pattern_gives_a_sensor_its_scenario(tmp_path):
    pair = Experiment.load(WALK | {"model": PAIR["model"]}, {"trigger.delta": 2.0})
    own = [("pump-?", pair), ("p*", Experiment.load(WALK, {"trigger.delta": 3.0}))]
    site, deltas = Standing(tmp_path, own=own), {"pump-1": (2, 2), "pump-10": (3,), "a": (0.5,)}
    for name, delta in deltas.items():
        assert site.hello(name).rules.geometry.delta == delta
        site.send(0, 1, *delta, name=name)
    live = {name: page(site, name, own) for name in deltas}
    site.hub.close()
    site.restart(own=own)
    for name, delta in deltas.items():
        for view in (live[name], page(site, name, own)):
            assert tuple(channel["delta"] for channel in view["channels"]) == delta
        assert hushnet.load(tmp_path / name).covariances().shape == (1, 1, 1)
        assert site.hello(name, attempt=1).resume == 1
    with pytest.raises(hushnet.InputError, match="other settings"):
        site.restart()


@pytest.mark.parametrize("has_run", [False, True])
def test_a_sensor_with_other_channels_leaves_the_disk_as_it_was(tmp_path, has_run):
    site = Standing(tmp_path)
    if has_run:
        site.hello(token=9)
        site.send(0, 1, 0.0)
        site.say("a", Report(Cause.END, 1, 0))
        site.hub.close()
        site.restart()
    before = sorted(tmp_path.rglob("*"))
    assert "1 channel" in site.hello("b", channels=2).text
    site.hello()
    assert isinstance(site.send(0, 1, 1.0, 2.0), Refusal)
    site.say("a", Report(Cause.PAUSE, 0, 0))
    assert sorted(tmp_path.rglob("*")) == before
    site.hub.close()
    assert sorted(tmp_path.rglob("*")) == before


def test_new_runs_close_only_the_runs_that_changed_and_keep_their_rows(tmp_path):
    site = Standing(tmp_path)
    for name in "ab":
        old = site.hello(name).rules.run
        site.send(0, 1, 0.0, name=name)
    rows = (tmp_path / "a/steps.csv").read_bytes()
    own = [("a", Experiment.load(WALK, {"trigger.delta": 2.0}))]
    with pytest.raises(hushnet.InputError, match="--new-runs"):
        site.restart(own=own)
    site.restart(own=own, new_runs=True)
    site.restart(own=own)  # once is enough, though the sensor has not been heard yet
    assert site.hello("b", attempt=1).resume == 1
    welcome = site.hello("a", attempt=1)
    assert (welcome.resume, welcome.rules.geometry.delta) == (0, (2.0,))
    assert welcome.rules.run != old and site.hello("a", token=2, at=500).present == 0
    site.send(0, 1, 7.0, at=500)
    assert (tmp_path / "a/earlier/1/steps.csv").read_bytes() == rows
    assert hushnet.load(tmp_path / "a").steps["y_0"].tolist() == [7.0]


@pytest.mark.parametrize("rule", ["send-on-delta", "innovation"])
@pytest.mark.parametrize("channels", [None, 1])
def test_a_value_inside_its_box_is_warned_of_everywhere(tmp_path, rule, channels):
    site = Standing(tmp_path, {"trigger.rule": rule, "horizon.rule": "fixed", "horizon.steps": 4})
    site.hello(channels=channels)
    with capture_logs() as logs:
        for step in range(6):
            site.send(step, 1, 0.0)
            site.send(step, 1, 0.0)  # a repeat is no further contradiction
    assert [each["events"] for each in logs if "contradict" in each["event"]] == [1, 2, 4]
    site.save()
    site.restart({"trigger.rule": rule, "horizon.rule": "fixed", "horizon.steps": 4})
    site.hello(attempt=1, channels=channels)
    (shown,) = (text for text in page(site, "a")["warnings"] if "5 sample(s) that lay in" in text)
    site.hub.close()
    assert shown in hushnet.load(tmp_path / "a").summary["warnings"]


def test_a_sensor_that_ignores_its_own_boxes_and_sends_all_as_forced_is_noticed(tmp_path):
    site = Standing(tmp_path)
    site.hello()
    for step in range(3):
        site.say("a", Report(Cause.FORCED, step, 1, (), (0.0,)))
    assert site.hub.roster.members["a"].sink.summary()["contradictions"] == 2


def test_an_event_that_rounding_carried_into_its_box_is_no_contradiction(tmp_path):
    site = Standing(tmp_path, {"link.format": "compact", "trigger.resolution": 0.4})
    geometry = site.hello(channels=1).rules.geometry
    assert not geometry.contains((0.0,), (0.55,)) and geometry.as_sent((0.55,)) == (0.4,)
    site.send(0, 1, 0.0)
    site.send(1, 1, 0.4)
    assert "contradictions" not in site.hub.roster.members["a"].sink.summary()


@pytest.mark.parametrize("cause", [Cause.END, Cause.PAUSE])
def test_a_sensor_on_a_slow_link_gets_a_goodbye_that_it_missed(tmp_path, cause):
    """Each answer takes five seconds, as in a LoRaWAN window."""
    site, closing = Standing(tmp_path), Report(cause, 1, 0)

    def later(seconds):
        site.now += seconds
        list(site.hub.sweep())

    site.hello()
    site.send(0, 1, 0.0)
    assert site.say("a", closing) == Goodbye(1)
    later(5)
    assert site.say("a", closing) == Rejoin()
    site.hello(attempt=1)
    for _ in range(2):
        later(5)
        assert site.say("a", closing) == Goodbye(1)
    later(3600)
    assert not site.hub.roster.members
