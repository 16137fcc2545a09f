"""Headers, units and clocks that change within a file, and lines that are cut."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from hushnet.errors import InputError

START = datetime(2024, 5, 14)
FIRST, SECOND, ALL = range(30), range(30, 60), list(range(60))


def lines(form, steps):
    rows = (form.format(t=START + timedelta(minutes=k), k=k, n=500 + k) for k in steps)
    return "".join(f"{row}\n" for row in rows)


def two_parts(header, form, first="time,y,rh"):
    return f"{first}\n{lines('{t},{k},{n}', FIRST)}{header}\n{lines(form, SECOND)}"


def timed(times, name="time"):
    return f"{name},y\n" + "".join(f"{time},{k}\n" for k, time in enumerate(times))


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("time,rh,y", "{t},{n},{k}"),
        ("Y,Time", "{k},{t}"),
        ("Logger restarted\n\ntime,volts,rh,y", "{t},3.3,{n},{k}"),
        ("2024-05-14 00:30:00,3time,rh,y", "{t},{n},{k}"),
        ("2024-05-14 00:30:00,rh,y,time", "{n},{k},{t}"),
        ("time,y,rh", "{t},{k},{n}"),
    ],
)
def test_columns_are_matched_by_name_under_each_header(read, header, form):
    log = read(two_parts(header, form), "y")
    assert (log.values.ravel().tolist(), log.sample_time) == (ALL, 60)


@pytest.mark.parametrize(
    ("first", "second", "line"),
    [
        ("time,y (°C),rh", "time,y (°F),rh", 32),
        ("time,y,rh\n,°C,%", "time,y,rh\n,°F,%", 33),
    ],
)
def test_a_unit_that_changes_with_the_header_stops(follow, first, second, line):
    log = follow(f"line {line}: ", two_parts(second, "{t},{k},{n}", first), "y")
    assert log.values.ravel().tolist() == list(SECOND)


def test_a_column_that_is_renamed_stops_and_one_that_ends_is_missing(read):
    with pytest.raises(InputError, match="line 32: the header changes"):
        read(two_parts("time,temp,rh", "{t},{k},{n}"), "y")
    log = read(two_parts("time,rh", "{t},{n}"), "y")
    assert_array_equal(log.values.ravel(), [*FIRST, *[nan] * 30])
    assert "Line 32" in log.warnings[0]


def test_a_header_may_change_early_and_have_digits(read):
    text = "time,1st,2nd,z\n" + lines("{t},{k},{n},7", [0])
    text += "time,2nd,1st\n" + lines("{t},{n},{k}", ALL[1:])
    assert read(text, "1st").values.ravel().tolist() == ALL


def test_a_row_of_other_units_stops(read):
    with pytest.raises(InputError, match="line 33: '°F' stands in the column 'y'"):
        read(two_parts(",°F,%", "{t},{k},{n}", "time,y,rh\n,°C,%"), "y")


def test_a_change_of_separator_stops(read):
    with pytest.raises(InputError, match=r"line \d+: this header is split by"):
        read(two_parts("time;rh;y", "{t};{n};{k}"), "y")


def test_samples_above_the_header_are_a_warning(read):
    log = read(two_parts("when;damp;y", "{t};{n};{k}"), "y")
    assert log.values.ravel().tolist() == list(SECOND)
    assert "31 lines" in log.warnings[0]


def test_dates_may_change_their_spelling(read):
    log = read(two_parts("", "{t:%d/%m/%Y %H:%M},{k},{n}"), "y")
    assert (log.values.ravel().tolist(), log.sample_time) == (ALL, 60)


def test_tables_about_the_data_are_not_part_of_it(read):
    text = (
        f"latitude,longitude\n52.5,13.4\n\ntime,y\n{lines('{t},{k}', ALL)}\nStatistic,y\nMax,59\n"
    )
    assert read(text, "y").values.ravel().tolist() == ALL


def test_settings_above_a_repeated_header_change_nothing(read):
    top = "Site,{}\nBattery,3.1\ntime,y,rh"
    text = two_parts(top.format("South"), "{t},{k},{n}", top.format("North"))
    assert read(text, "y").values.ravel().tolist() == ALL


@pytest.mark.parametrize(
    ("form", "damaged"),
    [
        ("{n},{t}", "52\x00\x00530,2024-05-14 00:30:00"),
        ("{t},{n}", "2024-05-14 00:30:00,5\0\0\0"),
        ("{t},{n}", "2024-05-14 00:30:00,5\x00\x0031"),
        ("{t},{n}", "2024-05-14 00:29:30,52024-05-14 00:30:00,530"),
        ("{t},{n},7", "2024-05-14 00:30:00,5"),
        ("{t},{n}", "2024-05-14 002024-05-14 00:30:00,530"),
    ],
)
def test_a_cut_or_spliced_line_is_missing(read, form, damaged):
    header = form.format(t="time", n="adc").replace("7", "z")
    log = read(f"{header}\n{lines(form, FIRST)}{damaged}\n{lines(form, range(31, 60))}", "adc")
    assert_array_equal(log.values.ravel(), [nan if k == 30 else 500 + k for k in ALL])
    assert "line 32" in log.warnings[0].lower()


@pytest.mark.parametrize("row", [31, 59])
@pytest.mark.parametrize("lost", [1, 2, 3, 4])
def test_a_cut_that_takes_decimals_is_missing(read, row, lost):
    values = [20 + k / 4 for k in ALL]
    cells = [f"{y:.2f}"[: -lost if k == row else None] for k, y in enumerate(values)]
    log = read("k,y\n" + "".join(f"{k},{cell}\n" for k, cell in enumerate(cells)))
    assert_array_equal(log.values.ravel(), [nan if k == row else values[k] for k in ALL])
    assert [f"line {row + 2}" in text for text in log.warnings] == [True]


def test_readings_that_are_not_padded_are_kept(read):
    values = [20.5 if k == 30 else round(20.11 + k / 50, 2) for k in ALL]
    log = read("k,y\n" + "".join(f"{k},{y}\n" for k, y in enumerate(values)))
    assert (log.values.ravel().tolist(), log.warnings) == (values, [])


@pytest.mark.parametrize("factors", [(1, 1000), (1000, 1), (10**9, 10**6)])
def test_unix_times_may_change_their_unit(read, factors):
    log = read(timed((1_747_209_600 + 60 * k) * factors[k >= 40] for k in ALL))
    assert (log.values.ravel().tolist(), log.sample_time) == (ALL, 60)


def test_a_splice_that_leaves_a_number_is_reported(follow):
    text = "adc,time\n" + lines("{n},{t}", ALL).replace("530,", "52530,")
    assert np.isnan(follow("'52530'.*line 32", text, "adc").values[30, 0])


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("999 W|1.1 kW|2 MW|5 mW", [999, 1100, 2e6, 0.005]),
        ("990 W|995 W|998 W|1.004 kW|1.010 kW", [990, 995, 998, 1004, 1010]),
        ("900 kWh|950 kWh|1.1 MWh", [900, 950, 1100]),
        ("900 µA|1.2 mA|1.3 mA", [0.9, 1.2, 1.3]),
        ("900 ml|1.5 L", [0.9, 1.5]),
        ("900 mm|1.5 m|2 km", [0.9, 1.5, 2000]),
        ("1000 B/s|2 KiB/s", [1000, 2048]),
        ("50 s|1.5 min|900 ms", [50, 90, 0.9]),
        ("950|1.05 K|2 Mil", [950, 1050, 2e6]),
        ("290|291 K", [290, 291]),
        ("1.5 m³|2 m³", [1.5, 2]),
        ("1.5 NTU|2 NTU", [1.5, 2]),
        ("on|off|unavailable", [1, 0, nan]),
    ],
)
def test_units_and_prefixes(read, cells, expected):
    rows = (f"2024-05-14 00:0{k}:00,{cell}\n" for k, cell in enumerate(cells.split("|")))
    assert_array_equal(read("Time,y\n" + "".join(rows), "y").values.ravel(), expected)


@pytest.mark.parametrize("units", ["°C °F", "mph kph", "m² km²", "NTU FNU", "W Wh"])
def test_units_that_differ_by_more_than_a_prefix_stop(read, units):
    with pytest.raises(InputError, match=r"line 3.*mixes the units"):
        read("k,y\n1,2 {}\n2,3 {}\n".format(*units.split()), "y")


def test_a_dot_that_groups_thousands(read, follow):
    log = follow("line 4: '1.006'", "k\ty\n1\t988\n2\t991\n3\t1.006\n4\t1.010\n")
    assert log.values.ravel().tolist() == [988, 991, 1006, 1010]
    assert read("k\ty\n1\t1\n2\t2\n3\t1.006\n").values.ravel().tolist() == [1, 2, 1.006]


@pytest.mark.parametrize(
    ("form", "halves"),
    [
        ("{time} {half}", "a.\u00a0m.|p.\u00a0m."),
        ("{time}\u202f{half}", "AM|PM"),
        ("{time} {half}", "π.μ.|μ.μ."),
        ("{time} {half}", "ص|م"),
        ("{time} {half}", "SA|CH"),
        ("{time};{half}", "vorm.|nachm."),
        ("{half}{time}", "上午|下午"),
        ("{half} {time}", "오전|오후"),
    ],
)
def test_halves_of_the_day_in_other_languages(read, form, halves):
    clocks = (
        form.format(time=f"{k % 12 or 12}:00:00", half=halves.split("|")[k // 12])
        for k in range(24)
    )
    header = "time;half;y" if ";" in form else "time;y"
    log = read(header + "".join(f"\n2024/5/14 {clock};{k}" for k, clock in enumerate(clocks)), "y")
    assert list(log.times) == list(pd.date_range(START, periods=24, freq="h"))
    assert log.values.ravel().tolist() == list(range(24))


@pytest.mark.parametrize("period", ["10min", "h", "3h"])
@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/Berlin", "2024-03-30"),
        ("Europe/London", "2024-10-26"),
        ("Europe/Helsinki", "2024-10-26"),
        ("America/Chicago", "2025-03-08"),
        ("America/Chicago", "2025-11-01"),
        ("Australia/Sydney", "2024-10-05"),
        ("America/Santiago", "2025-04-05"),
        ("America/Santiago", "2025-09-06"),
        ("Africa/Cairo", "2024-04-25"),
        ("Africa/Cairo", "2024-10-31"),
        ("Asia/Jerusalem", "2025-03-27"),
        ("Asia/Beirut", "2024-10-26"),
        ("America/Havana", "2025-03-08"),
        ("America/Havana", "2025-11-01"),
    ],
)
def test_both_changes_of_summer_time(read, zone, day, period):
    times = pd.date_range(f"{day} 12:00", periods=120, freq=period, tz=zone).tz_localize(None)
    log = read(timed(times))
    assert log.values.ravel().tolist() == list(range(120))
    assert ["summer time" in text for text in log.warnings] == [True]


def test_an_hour_lost_on_another_night_is_a_gap(read):
    log = read(timed(pd.date_range("2024-03-23", periods=60, freq="h").delete(26)))
    assert np.flatnonzero(np.isnan(log.values)).tolist() == [26]


@pytest.mark.parametrize(
    ("name", "step", "size", "low"),
    [
        ("millis", 1000, 2**32, 0),
        ("millis", 1000, 2**32, -(2**31)),
        ("micros", 10**8, 2**32, 0),
        ("time_ms", 5000, 2**16, 0),
    ],
)
def test_a_timer_that_wraps_runs_on(read, name, step, size, low):
    steps = [k for k in range(100) if k != 50]
    log = read(timed(((step * (k - 20) + 7) % size + low for k in steps), name))
    assert np.flatnonzero(np.isnan(log.values)).tolist() == [50]
    assert (np.diff(log.values[:50, 0]) == 1).all() and not log.warnings


@pytest.mark.parametrize("runs", [[30, 30], [5, 40, 15], [58, 2], [59, 1]])
@pytest.mark.parametrize("first", [0, 86400])
def test_a_timer_that_restarts_keeps_the_order_of_the_rows(read, runs, first):
    times = [10 * k + 0.5 + first * (n == 0) for n, run in enumerate(runs) for k in range(run)]
    log = read(timed(times, "time_s"))
    assert (log.values.ravel().tolist(), log.sample_time) == (ALL, 10)
    assert f"line {runs[0] + 2}" in log.warnings[0]


def test_a_clock_that_is_set_back_stops_but_a_download_may_overlap(read, follow):
    times = [START + timedelta(minutes=k - 8 * (k >= 30)) for k in ALL]
    assert follow("line 32: the time goes back", timed(times), "y").values.ravel().tolist() == ALL
    overlapping = "time,y\n" + lines("{t},{k}", [*range(40), *range(20, 60)])
    assert read(overlapping).values.ravel().tolist() == ALL


@pytest.mark.parametrize("unset", ["1970-01-01 00:00:05", "2000-01-01 00:03:00"])
@pytest.mark.parametrize("row", [0, 30])
def test_rows_from_before_the_clock_was_set_are_dropped(read, unset, row):
    text = f"time,y\n{lines('{t},{k}', ALL[:row])}{unset},7\n{lines('{t},{k}', ALL[row:])}"
    log = read(text)
    assert log.values.ravel().tolist() == ALL
    assert f"line {row + 2}" in log.warnings[0]


@pytest.mark.parametrize("digits", [4, 5])
@pytest.mark.parametrize("period", [60, 300, 600, 900, 3600])
def test_rounded_day_numbers_keep_their_period(read, period, digits):
    log = read(timed(f"{45426 + k * period / 86400:.{digits}f}" for k in range(150)))
    assert (log.sample_time, log.values.ravel().tolist()) == (period, list(range(150)))
