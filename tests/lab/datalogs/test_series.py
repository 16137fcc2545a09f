"""Tables that hold several series, logs of changes, and angles."""

import math
from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

import hushnet
from hushnet.errors import InputError
from hushnet.scenario.files import identity, load_scenario, to_toml

STEPS = range(40)


def at(seconds):
    return datetime(2024, 5, 14) + timedelta(seconds=float(seconds))


def csv(header, rows):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def two_series(name, labels, lag, in_turn, level):
    rows = [(k, n) for n in (0, 1) for k in STEPS]
    rows = sorted(rows) if in_turn else rows
    cells = ((at(60 * k + lag * n), labels[n], k / 8 + level * n) for k, n in rows)
    return csv(f"time,{name},y", cells)


@pytest.mark.parametrize("in_turn", [True, False])
@pytest.mark.parametrize("lag", [0, 17, 30])
@pytest.mark.parametrize(
    ("name", "labels", "level"),
    [
        ("deviceId", (7, 8), 0),
        ("room", ("Ann's room", "b=c"), 0),
        ("Ort", ("Küche", "Bad"), 20),
        ("q", (1, 2), 20),
    ],
)
def test_mixed_series_stop_and_the_hint_picks_one(follow, name, labels, level, lag, in_turn):
    log = follow(
        f"line.*mixes series: '{name}'", two_series(name, labels, lag, in_turn, level), "y"
    )
    assert (log.values.ravel().tolist(), log.sample_time) == ([k / 8 for k in STEPS], 60)


@pytest.mark.parametrize("header", ["time,device,field,y", "time,wo,was,y"])
def test_series_told_apart_by_two_columns(follow, header):
    pairs = list(enumerate([("a", "t"), ("a", "h"), ("b", "t"), ("b", "h")]))
    text = csv(header, ((at(60 * k), *pair, k + 100 * n) for k in STEPS for n, pair in pairs))
    assert follow("mixes series.*, and", text, "y").values.ravel().tolist() == list(STEPS)


@pytest.mark.parametrize("name", ["mote_id", "box"])
def test_series_without_times_that_follow_one_another(read, follow, name):
    text = csv(f"reading,{name},y", ((k, n, k + 100 * n) for n in (0, 1) for k in STEPS))
    assert follow("line 42.*mixes", text, "y").values.ravel().tolist() == list(STEPS)
    assert len(read(text, "y", where={name: "*"}).values) == 80
    assert read(text, where={name: 1.0}).values[0, 0] == 100
    assert len(follow("no row has '5'.*'0', '1'", text, "y", where={name: 5}).values) == 40


def test_levels_that_take_turns_without_a_course_of_their_own_are_a_warning(read):
    noise = np.random.default_rng(1).normal(0, 0.1, len(STEPS))
    text = csv("time,y", ((at(30 * k), noise[k] + 17 * (k % 2)) for k in STEPS))
    assert "every 2 rows" in read(text).warnings[0]


@pytest.mark.parametrize(("gap", "lost"), [(17, ()), (-17, (3, 4, 11, 30))])
def test_series_that_no_column_tells_apart_stop(read, follow, gap, lost):
    rows = [(at(60 * k + 17 * n), k / 50 + gap * n) for k in STEPS for n in (0, 1)]
    text = csv(
        "time,y",
        (row for index, row in enumerate(rows) if index // 2 not in lost or index % 2 == 0),
    )
    log = follow("line 3: the file mixes series", text)
    assert (log.values.ravel().tolist(), log.sample_time) == ([k / 50 for k in STEPS], 60)
    both = read(text, where={"y": "*"}).values
    assert np.nanmax(both) - np.nanmin(both) > 17


def test_spikes_at_any_time_are_one_series(read):
    spikes = np.random.default_rng(1).random(200) < 0.15
    text = csv("time,y", ((at(60 * k), k / 50 + 17 * spikes[k]) for k in range(200)))
    assert len(read(text).values) == 200


def test_day_and_night_are_one_series(read):
    text = csv("time,y", ((at(43_200 * k), k / 50 + 17 * (k % 2)) for k in STEPS))
    assert len(read(text).values) == len(STEPS)


@pytest.mark.parametrize("in_turn", [True, False])
@pytest.mark.parametrize(("lag", "hold"), [(0, False), (7, False), (0, True), (7, True)])
def test_series_of_a_long_table_are_channels(read, in_turn, lag, hold):
    text = two_series("field", ("temp", "hum"), lag, in_turn, 50)
    log = read(text, "temp", "hum", hold=hold)
    assert (log.names, log.sample_time, log.warnings) == (["temp", "hum"], 60, [])
    assert_array_equal(log.values.T, [[k / 8 + level for k in STEPS] for level in (0, 50)])


def test_channels_name_their_column_where_there_are_several(read, follow):
    rows = [(at(60 * k), site, n, k + 100 * n, -k) for site in "wx" for n in (7, 8) for k in STEPS]
    text = csv("time,site,mote_id,temp,rh", rows)
    log = follow("mixes series: 'site'", text, "temp@8", "rh@7")
    assert_array_equal(log.values.T, [[800 + k for k in STEPS], [-k for k in STEPS]])
    with pytest.raises(InputError, match="'temp@w', 'rh@w'"):
        read(text, "w")
    with pytest.raises(InputError, match="no times to join them"):
        read(text, "temp@8", "rh@7", where={"site": "w"}, time_column="none")


def test_channels_stay_in_step_when_their_timer_restarts(read):
    rows = ((1000 * (k % 25) + 20 * n, f"x{n}", k) for k in STEPS for n in (1, 2))
    assert_array_equal(read(csv("millis,name,value", rows), "x1", "x2").values.T, [STEPS, STEPS])


def test_each_channel_has_its_own_change_to_winter_time(read):
    hours = [datetime(2024, 10, 27) + timedelta(hours=k - (k > 2)) for k in STEPS]
    text = csv("time,field,value", ((hours[k], name, k) for name in ("x1", "x2") for k in STEPS))
    assert_array_equal(read(text, "x1", "x2").values.T, [STEPS, STEPS])


@pytest.mark.parametrize(("name", "units"), [("uom", ("C", "F")), ("in", ("W", "kW"))])
def test_a_column_of_units_that_changes_stops(follow, name, units):
    text = csv(f"time,y,{name}", ((at(60 * k), k, units[k // 30]) for k in STEPS))
    assert len(follow("line 32.*one unit", text, "y").values) == 30


def test_the_unit_of_another_column_may_change(read):
    rows = ((at(60 * k), k, 5, ("W", "kW")[k // 30]) for k in STEPS)
    assert len(read(csv("time,y,power,power_unit", rows), "y").values) == len(STEPS)


def test_a_place_that_changes_once_is_only_a_warning(follow):
    text = csv("time,room,y", ((at(60 * k), "ab"[k // 20], k) for k in STEPS))
    assert len(follow("Read all rows as one series", text, "y").values) == 20


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("heater", lambda k: "on" if k % 7 < 3 else "off"),
        ("occupied", lambda k: int(k % 7 < 3)),
        ("weekday", lambda k: "MTWRFSU"[k % 7]),
        ("sensor", lambda k: k % 3 * k % 5),
        ("id", lambda k: k),
        ("u", lambda k: "A" if k % 7 < 3 else "B"),
    ],
)
def test_a_state_beside_the_readings_is_no_series(read, name, label):
    values = [2000 * (k % 7 < 3) + k for k in STEPS]
    log = read(csv(f"time,{name},y", ((at(60 * k), label(k), values[k]) for k in STEPS)), "y")
    assert (log.values.ravel().tolist(), log.warnings) == (values, [])


@pytest.mark.parametrize("lag", [0, 17, 30, 55])
def test_columns_with_rows_of_their_own_are_joined(read, lag):
    rows = [row for k in STEPS for row in ((at(60 * k), k, ""), (at(60 * k + lag), "", -k))]
    text = csv("Time,a,b", rows)
    both, one = read(text, "a", "b"), read(text, "b")
    assert both.sample_time == one.sample_time == 60
    assert one.values.ravel().tolist() == [-k for k in STEPS]
    late = [nan] * (lag > 30)
    assert_array_equal(both.values.T, [[*STEPS, *late], [*late, *(-k for k in STEPS)]])


def test_a_slower_column_keeps_the_grid_of_the_rows(read):
    text = csv("time,a,b", ((at(60 * k), k, "" if k % 2 else k) for k in STEPS))
    assert read(text, "b").sample_time == read(text, "a", "b").sample_time == 60


@pytest.mark.parametrize("jitter", [0, 0.4])
def test_a_log_of_changes_is_held(follow, jitter):
    rng = np.random.default_rng(1)
    values = np.cumsum(rng.choice([-1, 0, 0, 0, 0, 0, 1], 600))
    changes = np.flatnonzero(np.diff(values, prepend=99))
    text = csv("time,y", ((at(60 * k + rng.uniform(-jitter, jitter)), values[k]) for k in changes))
    log = follow("only when a value changes", text)
    assert (log.sample_time, log.warnings) == (60, [])
    assert_array_equal(log.values.ravel(), values[: changes[-1] + 1])


def test_lost_rows_are_not_taken_for_a_log_of_changes(read):
    rng = np.random.default_rng(1)
    rows = [(at(60 * k), round(rng.normal(20, 0.2), 1)) for k in range(300) if rng.random() < 0.6]
    assert not any("--hold" in text for text in read(csv("time,y", rows)).warnings)


def test_hold_never_looks_ahead_nor_bridges_an_outage(read):
    rows = [(0, 1, 5), (13, 2, ""), (14, 3, ""), (35, "unavailable", 6), (57, 4, "")]
    text = csv("time,a,b", ((at(s), a, b) for s, a, b in rows))
    log = read(text, "a", "b", hold=True, sample_time=10)
    assert_array_equal(log.values.T, [[1, 1, 3, 3, nan, nan, 4], [5, 5, 5, 5, 6, 6, 6]])
    assert_array_equal(read("k,y\n1,\n2,5\n3,\n4,6\n", hold=True).values.ravel(), [nan, 5, 5, 6])


@pytest.mark.parametrize(
    ("name", "period", "low"), [("yaw", 360, -180), ("WDIR", 360, 0), ("phase", math.tau, 0)]
)
def test_an_angle_is_noticed(read, follow, name, period, low):
    text = csv(f"y,{name}", ((k, low + period * (k / 17 % 1)) for k in STEPS))
    log = follow("full turn", text, "y", name)
    assert (log.wrap, log.warnings) == ((0, period), [])
    assert read(text, "y").wrap == (0,)
    with pytest.raises(InputError, match="--wrap has 2 periods for 1 column"):
        read(text, name, wrap=[0, 360])


def test_a_load_that_switches_is_no_angle(read):
    assert not read(csv("k,watts", ((k, 355 * (k // 4 % 2)) for k in STEPS))).warnings


def test_the_keys_are_written_back_and_leave_released_settings_alone(tmp_path):
    source = {"file": "site.csv"}
    plain = identity(load_scenario({"source": source}))["source"]
    assert not plain.keys() & {"where", "hold", "wrap"}
    keys = {"source.where.ids.device": 7, "source.hold": True, "source.wrap": 360}
    scenario = load_scenario({"source": source}, keys)
    (path := tmp_path / "scenario.toml").write_text(to_toml(scenario))
    added = {"where": {"ids.device": "7"}, "hold": True, "wrap": [360]}
    assert identity(load_scenario(path))["source"] == plain | added


@pytest.mark.slow
def test_a_run_takes_the_channel_as_an_angle(tmp_path):
    (path := tmp_path / "wind.csv").write_text(csv("a,b", ((358 * (k % 2), 1) for k in STEPS)))
    scenario = {
        "model": {"name": "local-level"},
        "source": {"file": path, "column": "a", "wrap": 360},
        "trigger": {"rule": "send-on-delta", "delta": 10.0},
    }
    assert hushnet.run(scenario).steps["sent"].sum() == 1
    with pytest.raises(
        InputError, match=r"channel 1 a period of 360, and the model gives it 6\.28"
    ):
        hushnet.run(scenario, {"model.name": "range-bearing", "source.column": ["a", "b"]})


@pytest.mark.slow
def test_python_is_told_in_its_own_words(tmp_path):
    (path := tmp_path / "site.csv").write_text(two_series("device", ("Ann's", "b"), 0, True, 5))
    with pytest.raises(InputError, match=r"""set where=\{"device": "Ann's"\}$"""):
        hushnet.advise(path, "y", 0.5)


@pytest.mark.parametrize("least", [1, 2, 5])
def test_a_held_log_has_the_period_of_its_poll_however_seldom_it_changes(read, least):
    random = np.random.default_rng(1)
    polls = np.cumsum(least + random.integers(0, 40, 100))
    times = 1_747_209_600 + 60 * polls + random.random(100)
    log = read("time,y\n" + "".join(f"{t:.3f},{k}\n" for k, t in enumerate(times)), hold=True)
    assert log.sample_time == 60
    assert log.values[polls - polls[0], 0].tolist() == list(range(100))


@pytest.mark.parametrize("hours", [0, 30])
def test_hourly_means_before_a_history_are_noticed(read, hours):
    times = [*range(-3600 * hours, 0, 3600), *range(7, 9000, 300)]
    rows = (f"{1_747_209_600 + t},{k}\n" for k, t in enumerate(times))
    log = read("time,y\n" + "".join(rows), hold=True)
    assert ["line 32 " in text for text in log.warnings] == [True] * bool(hours)
