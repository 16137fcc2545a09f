"""What the board publishes, with real sensors on the in-memory network."""

import json
import math
import re
import shlex
import time

import numpy as np
import pandas as pd
import pytest

from hushnet.live import board as board_module
from hushnet.live import outlook, subject
from hushnet.live.commands import sensor_commands
from hushnet.live.history import HISTORY
from hushnet.live.shelf import MAX_VIEWS, Shelf, View
from hushnet.live.web import STATIC
from hushnet.runs.baseline import write_baseline
from hushnet.scenario.files import parse_settings
from hushnet.storage.steps import columns, format_rows, read_tail
from hushnet_observer.strategies.registry import STRATEGIES
from hushnet_protocol.simulation.channel import Reading
from live_world import World

WAKING = ("wake", "transmit", "listen", "receive")


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"link.loss": 0.3},
        {"link.strategy": "local-predictor"},
        {"link.strategy": "periodic-downlink"},
        {"trigger.rule": "send-on-delta"},
        {"trigger.rule": "always"},
    ],
    ids=str,
)
@pytest.mark.slow
def test_looking_changes_no_result(tmp_path, eager, overrides):
    World(tmp_path / "alone", overrides, page=False).run()
    world = World(tmp_path / "watched", overrides)
    for _ in world.pauses(world.sensor()):
        assert "problem" not in world.view()
    for name in ("steps.csv", "summary.json"):
        alone, watched = (tmp_path / each / "sensor" / name for each in ("alone", "watched"))
        assert watched.read_bytes() == alone.read_bytes()


def test_provisional_rows_and_boxes_ahead_are_those_later_confirmed(tmp_path, eager):
    world = World(tmp_path, {"horizon.rule": "fixed", "horizon.steps": 4})
    views = {step: world.view() for step in world.pauses(world.sensor())}
    table, provisional, reached = world.table(), 0, 0
    for step, view in views.items():
        steps, ahead = view["steps"], view["ahead"]
        assert steps["k"] == list(range(step + 1))
        for name in ("y", "low", "high", "mean", "std", "true"):
            shown = np.array(steps[name], dtype=float)
            np.testing.assert_array_equal(shown, table[f"{name}_0"][: step + 1])
        provisional += step + 1 - view["summary"]["steps"]
        events = table.k[(table.sent == 1) & (table.k > step)]
        if len(events):
            event = events.iloc[0]
            assert ahead["k"] == list(range(step + 1, ahead["horizon"]))
            assert (event == ahead["horizon"]) == bool(table.forced[event])
            reached += table.forced[event]
            for k, low in zip(ahead["k"], ahead["low"], strict=True):
                assert k > event or low == table.low_0[k]
    assert provisional > 20 and reached > 5


def test_a_sensor_is_talking_at_its_events_and_otherwise_asleep(tmp_path, eager):
    world = World(tmp_path)
    seen = {step: world.statuses()["sensor"] for step in world.pauses(world.sensor())}
    assert list(seen.values()) == [["asleep", "talking"][sent] for sent in world.table().sent]


def test_the_radio_strip_adds_up_to_the_ledger(tmp_path, eager):
    world = World(tmp_path)
    world.run()
    view, table = world.view(), world.table()
    closing_report = len(table)
    assert view["radio"]["k"] == [*table.k[table.sent == 1], closing_report]
    for state in WAKING:
        spent = view["summary"]["time_by_state_s"][state]
        assert sum(view["radio"][state]) == pytest.approx(spent, rel=1e-5)


def test_history_is_bounded_and_joins_the_file_to_the_unsaved_rows(tmp_path, eager):
    world = World(tmp_path, {"steps": 3 * HISTORY})
    views = {k: world.view() for k in world.pauses(world.sensor()) if k % 50 == 0}
    table = world.table()
    for step, view in views.items():
        first = max(step + 1 - HISTORY, 0)
        assert view["steps"]["mean"] == table.mean_0[first : step + 1].tolist()
        woke = set(view["radio"]["k"])
        assert woke == {k for k in range(first, step + 1) if table.sent[k]}


def test_an_overdue_sensor_falls_back_to_prediction(tmp_path, eager):
    world = World(tmp_path)
    for step in world.pauses(world.sensor()):
        trusting = world.view()
        if step >= trusting["summary"]["steps"] + 1:
            break
    world.now += 60
    list(world.hub.sweep())
    view = world.view()
    assert (view["status"], view["ahead"]["k"]) == ("overdue", [])
    assert view["steps"]["k"] == trusting["steps"]["k"]
    assert view["steps"]["low"][-1] is None and trusting["steps"]["low"][-1] is not None
    assert view["steps"]["std"][-1] != trusting["steps"]["std"][-1]


def test_a_long_outlook_is_spread_over_snapshots(tmp_path, eager, monkeypatch):
    monkeypatch.setattr(outlook, "OUTLOOK_TIME", 0.0)
    world = World(tmp_path, {"trigger.rule": "send-on-delta", "trigger.delta": 1000})
    next(step for step in world.pauses(world.sensor()) if step == 30)
    latest = [world.view()["steps"]["k"][-1] for _ in range(10)]
    assert latest == [5, 9, 13, 17, 21, 25, 29, 30, 30, 30]


def test_finished_runs_stay_and_come_back_after_a_restart(tmp_path, eager):
    world = World(tmp_path)
    for name in ("a", "b", "c"):
        world.run(name)
    assert not world.hub.roster.members
    assert world.statuses() == dict.fromkeys("abc", "finished")
    (tmp_path / "c" / "summary.json").write_text("{")
    assert "damaged" in world.view("c")["problem"]

    again = World(tmp_path)
    assert again.statuses() == dict.fromkeys("ab", "finished")
    view = again.view("a")
    assert view["summary"] == json.loads((tmp_path / "a" / "summary.json").read_text())
    assert view["steps"] == world.view("a")["steps"]
    assert World(tmp_path, {"trigger.delta": 4}).statuses() == {}


def test_a_run_that_got_recovery_for_want_of_true_states_comes_back_too(tmp_path, eager):
    World(tmp_path).run("real", [Reading((1.0,))] * 3)
    assert World(tmp_path).statuses() == {"real": "finished"}


def test_a_stored_baseline_replaces_the_estimate(tmp_path, eager):
    world = World(tmp_path)
    world.run()
    assert world.view()["estimated"]
    baseline, view = write_baseline(tmp_path / "sensor"), world.view()
    assert not view["estimated"]
    assert view["totals"]["energy"][1]["value"] == baseline["energy_j"]


def test_sending_everything_saves_nothing(tmp_path, eager):
    world = World(tmp_path, {"trigger.rule": "always"})
    world.run()
    assert all(ours == theirs for ours, theirs in world.view()["totals"].values())


def test_samples_are_drawn_as_the_sensor_judged_them(tmp_path, eager):
    weights = {"trigger.F": [[2.0, 0.0], [0.0, 3.0]], "trigger.delta": [20.0, 0.3]}
    world = World(tmp_path, {"model.name": "range-bearing", **weights})
    world.run()
    for channel in (0, 1):
        steps = pd.DataFrame(world.view(channel=channel, state=3)["steps"])
        silent = steps[steps.sent == 0]
        assert len(silent) > 10 and silent.y.between(silent.low, silent.high).all()
        assert steps["mean"].tolist() == world.table().mean_3.tolist()


def test_only_what_is_looked_at_is_built_and_not_too_often(tmp_path, monkeypatch):
    built = []
    monkeypatch.setattr(board_module, "snapshot", lambda _, view, *rest: built.append(view) or {})
    monkeypatch.setattr(board_module, "REFRESH", 1000.0)
    world = World(tmp_path)
    for name in "ab":
        for _ in world.pauses(world.sensor(name)):
            world.board.restock(world.now)
    assert not built and not world.shelf.ready
    for _ in range(100):
        world.view("b")
    assert built == [View("b")]
    later = time.monotonic() + 60
    monkeypatch.setattr(time, "monotonic", lambda: later)
    world.board.restock(world.now)
    assert not world.shelf.ready


def test_a_costly_snapshot_earns_the_hub_a_longer_rest(tmp_path, monkeypatch):
    world, built, clock = World(tmp_path), [], [0.0]
    world.run()
    monkeypatch.setattr(board_module, "snapshot", lambda *_: built.append(clock[0]) or {})
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    monkeypatch.setattr(time, "thread_time", lambda: 0.05 * len(built))
    for tick in range(500):
        clock[0] = 0.02 * tick
        world.view()
    assert 0.05 * len(built) == pytest.approx(board_module.SHARE * 10)


def test_the_number_of_views_is_limited():
    shelf = Shelf()
    assert all(shelf.ask(View(f"s{n}")) for n in range(MAX_VIEWS))
    assert not shelf.ask(View("another"))
    assert shelf.ask(View("s0")) and shelf.ask(None)


@pytest.mark.parametrize("length", [0, 1, 5, 400])
def test_the_tail_holds_whole_rows_only(tmp_path, length):
    rows = [[float(k), *[-1.2345678901234567e-100] * 8, math.nan] for k in range(length)]
    lines = format_rows(rows)
    (tmp_path / "steps.csv").write_text(f"{','.join(columns(1, 1))}\n{lines}400,0.")
    np.testing.assert_array_equal(read_tail(tmp_path, 5), rows[-5:])


def test_the_page_has_the_colours_of_the_reports():
    from hushnet.reports import style

    ours = dict(re.findall(r"--(\w+): (#\w{6});", (STATIC / "live.css").read_text()))
    assert len(ours) == 10
    assert ours == {name: getattr(style, name.upper()) for name in ours}


def test_a_sensor_that_is_killed_as_it_talks_stops_talking(tmp_path, eager):
    world = World(tmp_path)
    world.run_to(0)
    assert world.statuses() == {"sensor": "talking"}
    world.now += subject.TALKING_FOR
    assert world.statuses() == {"sensor": "asleep"}


def test_a_sensor_that_is_killed_after_its_goodbye_has_finished(tmp_path, eager):
    world = World(tmp_path, {"steps": 5})
    device = world.sensor()
    while not device.sensor.done:
        device.step()
    world.now += subject.TALKING_FOR
    assert world.hub.roster.members and world.statuses() == {"sensor": "finished"}


def test_a_failure_is_shown_even_if_it_could_not_be_stored(tmp_path, eager):
    world = World(tmp_path)
    world.run_to(5)
    steps = tmp_path / "sensor" / "steps.csv"
    steps.write_text(steps.read_text()[:-1])
    world.hub.close()
    assert "failure" not in json.loads((tmp_path / "sensor" / "summary.json").read_text())
    assert "was cut short" in " ".join(world.view()["warnings"])
    steps.unlink()
    assert "was cut short" in world.view()["problem"]


def test_the_commands_of_an_empty_page_keep_the_model_and_the_keys(tmp_path):
    overrides = {"model": {"name": "linear", "x0": [0.0, 1.0]}, "link.curve": True}
    commands = sensor_commands("my site.toml", overrides, "tcp://0.0.0.0:5555", tmp_path)
    samples, sensor = map(shlex.split, commands)
    settings = parse_settings(word.removeprefix("--set=") for word in samples[3:-2])
    assert samples[2] == "my site.toml"
    assert settings == {"model.name": "linear", "model.x0": [0.0, 1.0]}
    assert (sensor[2], sensor[-2:]) == ("tcp://HOST:5555", ["--keys", str(tmp_path)])


def test_the_scripts_name_no_strategy():
    scripts = " ".join(path.read_text() for path in STATIC.glob("*.js"))
    for strategy in STRATEGIES.values():
        assert strategy.label not in scripts
