"""Spellings of time, and the grid."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from hushnet.errors import InputError

START = datetime(2024, 2, 3, 22)
STEPS = [k for k in range(32) if k != 5]  # half-hours, over a midnight and a noon
EXPECTED = [nan if k == 5 else k for k in range(32)]


def spelled(header, write):
    rows = (f"{write(START + timedelta(minutes=30 * k))};{k}\n" for k in STEPS)
    return f"{header};y\n" + "".join(rows)


def timed(seconds, values=None):
    pairs = zip(seconds, values or range(len(seconds)), strict=True)
    return "time,y\n" + "".join(f"{START + timedelta(seconds=float(s))},{y}\n" for s, y in pairs)


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("when", "%Y-%m-%dT%H:%M:%S.%f"),
        ("when", "%Y/%m/%d %H:%M"),
        ("when", "%y-%m-%d %H:%M:%S"),
        ("when", "%d.%m.%Y %H:%M"),
        ("when", "%d.%m.%y %H.%M.%S"),
        ("when", "%d/%m/%Y, %H:%M"),
        ("when", "%m/%d/%y %I:%M:%S %p"),
        ("when", "%d-%b-%y %H:%M"),
        ("when", "%B %d, %Y %I:%M %p"),
        ("when", "%a %b %d %H:%M:%S %Y"),
        ("when", "%H:%M:%S %d/%m/%Y"),
        ("when", "%Y%m%dT%H%M%S"),
        ("when", "%Y-%m-%d_%H-%M-%S"),
        ("TIMESTAMP_START", "%Y%m%d%H%M"),
        ("Date;Time", "%d/%m/%Y;%H:%M:%S"),
        ("Time;Date", "%H:%M;%Y-%m-%d"),
        ("Date;Time", "%Y-%m-%d 00:00:00;%H:%M"),
        ("Date;Time", "%Y%m%d;%H:%M"),
        ("Date;Time", "%Y%m%d;%H%M"),
        ("Date;Time", "%Y-%m-%d;%H%M%S"),
        ("Date;Time", "%d/%m/%Y;%H.%M.%S"),
        ("Date;Time;Half", "%m/%d/%Y;%I:%M;%p"),
        ("Date;Hour;Minute", "%Y-%m-%d;%H;%M"),
        ("#YY;MM;DD;hh;mm", "%Y;%m;%d;%H;%M"),
        ("Day;Month;Year;Time", "%d;%m;%Y;%H:%M"),
        ("Year;DOY;HHMM", "%Y;%j;%H%M"),
    ],
)
def test_spellings(read, header, spelling):
    log = read(spelled(header, lambda time: time.strftime(spelling)), "y")
    assert_array_equal(log.values.ravel(), EXPECTED)
    assert list(log.times) == list(pd.date_range(START, periods=32, freq="30min"))
    assert (log.sample_time, log.warnings) == (1800, [])


def unix(time):
    return int(time.replace(tzinfo=UTC).timestamp())


@pytest.mark.parametrize(
    ("header", "write", "first"),
    [
        ("time", unix, "2024-02-03 22:00:00+00:00"),
        ("created", lambda t: unix(t) * 1000, "2024-02-03 22:00:00+00:00"),
        ("time", lambda t: unix(t) * 10**9, "2024-02-03 22:00:00+00:00"),
        ("time", lambda t: f"{unix(t) / 86400 + 25569:.10f}", "2024-02-03 22:00:00"),
        ("time", lambda t: f"{t}-07:00", "2024-02-03 22:00:00-07:00"),
        ("time", lambda t: f"{t} GMT+0530", "2024-02-03 22:00:00+05:30"),
        ("time", lambda t: f"{t.isoformat()}Z", "2024-02-03 22:00:00+00:00"),
        ("time", lambda t: f"{t:%H:%M:%S}", None),
        ("Time (min)", lambda t: (t - START).total_seconds() / 60, None),
        ("millis", lambda t: (t - START).total_seconds() * 1000, None),
        ("t_s", lambda t: (t - START).total_seconds(), None),
    ],
)
def test_numbers_offsets_and_clocks(read, header, write, first):
    log = read(spelled(header, write), "y")
    assert_array_equal(log.values.ravel(), EXPECTED)
    assert log.sample_time == 1800
    assert (None if log.times is None else str(log.times[0])) == first


def test_spaces_split_a_timestamp_under_one_name(read):
    log = read("id y time\n1 5 2024-02-03 10:00\n2 6 2024-02-03 10:01\n", "y")
    assert (log.values.tolist(), log.sample_time) == ([[5], [6]], 60)


def test_a_time_without_a_unit_is_not_guessed(read):
    text = "time,y\n0,0\n500,1\n1500,3\n"
    log = read(text)
    assert_array_equal(log.values.ravel(), [0, 1, nan, 3])
    assert log.sample_time is None and "--time-unit" in log.warnings[0]
    assert read(text, time_unit="ms").sample_time == read(text, sample_time=0.5).sample_time == 0.5


def test_a_column_that_only_has_the_name_of_a_time_orders_nothing(read):
    log = read("t,y\n20.5,1\n20.1,2\n20.7,3\n20.3,4\n", "y")
    assert log.values.ravel().tolist() == [1, 2, 3, 4]
    assert "--time-column" in log.warnings[0]


def test_date_order_that_changes_the_steps_must_be_given(read):
    text = "date,y\n01/02/2024,1\n01/03/2024,2\n01/04/2024,3\n"
    with pytest.raises(InputError, match=r"line 2.*'01/02/2024'.*--date-order"):
        read(text)
    assert read(text, date_order="mdy").sample_time == 86400


def test_date_order_that_changes_only_the_date_is_a_warning(read):
    text = "date,y\n01/02/2024 10:00,1\n01/02/2024 10:01,2\n"
    assert "--date-order" in read(text).warnings[0]
    assert read(text, date_order="mdy").times[0] == datetime(2024, 1, 2, 10)


@pytest.mark.parametrize("spelling", ["%F %T%z", "%F %T %Z", "%F %T"])
def test_the_end_of_summer_time_loses_nothing(read, spelling):
    times = pd.date_range("2024-10-27", periods=30, freq="10min", tz="Europe/Berlin")
    log = read("time,y\n" + "".join(f"{t:{spelling}},{k}\n" for k, t in enumerate(times)))
    assert (log.values.ravel().tolist(), log.sample_time) == (list(range(30)), 600)


@pytest.mark.parametrize(
    ("seconds", "values", "expected", "told"),
    [
        ([30, 20, 0], [3, 2, 0], [0, nan, 2, 3], "Reversed"),
        ([0, 20, 10, 30], [0, 2, 1, 3], [0, 1, 2, 3], "goes back"),
        ([0, 10, 10, 20], [0, 1, 1, 2], [0, 1, 2], "repeat a step"),
        ([0, 10, 10, 20], [0, 1, 9, 2], [0, 1, 2], "different reading"),
        ([0, 10, 10, 20], [0, "", 1, 2], [0, 1, 2], "repeat a step"),
        ([0, 10, 20, 23, 30, 40], [0, 1, 2, 9, 3, 4], [0, 1, 2, 3, 4], "different reading"),
        ([0, 10, 30, 50], [0, 1, 3, 5], [0, 1, nan, 3, nan, 5], "Filled 2 gaps"),
    ],
)
def test_disorder(read, seconds, values, expected, told):
    log = read(timed(seconds, values))
    assert_array_equal(log.values.ravel(), expected)
    assert log.sample_time == 10
    assert any(told in message for message in log.notes + log.warnings)


@pytest.mark.parametrize("period", [0.02, 2.5, 60, 3600])
@pytest.mark.parametrize("jitter", [0.01, 0.3])
def test_jitter_moves_no_sample(read, period, jitter):
    rng = np.random.default_rng(0)
    steps = np.delete(np.arange(500), [7, 8, 300])
    log = read(timed(period * (steps + rng.uniform(-jitter, jitter, len(steps))), list(steps)))
    assert log.sample_time == period
    assert_array_equal(log.values.ravel(), [k if k in steps else nan for k in range(500)])


@pytest.mark.parametrize(
    "seconds",
    [
        np.floor(np.arange(1000) * 10.03),
        np.arange(1000) * 1.003,
        np.arange(1000) * 10 + np.repeat([0, 4, 2, 6], 250) + np.resize([0.2, -0.2, 0], 1000),
    ],
)
def test_a_drifting_clock_drops_and_invents_nothing(read, seconds):
    log = read(timed(seconds))
    assert log.values.ravel().tolist() == list(range(1000))
    assert log.sample_time == pytest.approx(np.diff(seconds).mean(), rel=0.01)


@pytest.mark.parametrize("steps", [(8, 12), (45, 90), (1, 100)])
def test_uneven_rows_stay_within_half_a_period_of_their_step(read, steps):
    seconds = np.cumsum(np.random.default_rng(0).uniform(*steps, 1000))
    log = read(timed(seconds))
    present = ~np.isnan(log.values[:, 0])
    own = seconds[log.values[present, 0].astype(int)]
    assert np.abs((log.times[present] - START).total_seconds() - own).max() <= log.sample_time / 2
    assert present.sum() > 750
    again = read(timed(seconds), sample_time=log.sample_time)
    assert_array_equal(again.values, log.values)


def test_a_stated_period(read):
    text = timed(range(0, 70, 10))
    assert not read(text, sample_time=10).warnings
    thinned = read(text, sample_time=30)
    assert (thinned.values.ravel().tolist(), thinned.sample_time) == ([0, 3, 6], 30)
    assert "Left out 4 rows" in thinned.warnings[1]
    with pytest.raises(InputError, match=r"10 s apart, but --sample-time is 1 s.*--time-column"):
        read(text, sample_time=1)
    replayed = read(text, "y", sample_time=1, time_column="none")
    assert (len(replayed.values), replayed.sample_time, replayed.times) == (7, 1, None)


def test_mixed_sensors_are_refused(read):
    with pytest.raises(InputError, match="5 of 10 rows fall on the same step"):
        read(timed([0, 0, 10, 10, 20, 20, 30, 30, 40, 40]))


def test_a_wild_time_is_refused_by_line(read):
    with pytest.raises(InputError, match="between lines 4 and 2"):
        read(timed([0, 10, -1e9, 30, 40, 50]))


def test_unreadable_times(read):
    text = timed(range(0, 300, 10)).replace("22:00:10", "22:71:10")
    log = read(text)
    assert_array_equal(log.values[:3, 0], [0, nan, 2])
    assert "Line 3: '2024-02-03 22:71:10'" in log.warnings[0]
    with pytest.raises(InputError, match=r"line 2: .* is no valid time.*--date-order"):
        read(text, date_order="dmy")
