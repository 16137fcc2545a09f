"""Separators, headers, damaged rows and numbers."""

import contextlib

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_array_equal

from hushnet.errors import InputError

seeded = settings(
    derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture]
)
LONG = "k,y\n" + "".join(f"{k},{k}.25\n" for k in range(10, 50))


@pytest.mark.parametrize(
    "text",
    [
        "k,temp\n1,1.5\n2,-2\n3,3.25\n",
        "k,temp\n1,1.5\n2,-2\n3,3.25",
        "k;temp\n1;1,5\n2;-2\n3;3,25\n",
        "k\ttemp\n1\t1,5\n2\t-2\n3\t3,25\n",
        "k | temp\n1 | 1.5\n2 | -2\n3 | 3.25\n",
        "# k  temp [°C]\n  1   1.5\n  2    -2\n  3  3.25\n",
        "k  Air temp  Wind speed\n1 1.5 7\n2 -2 7\n3 3.25 7\n",
        "Time  Temp air  RH\n2024-3-1 10:00 1.5 7\n2024-3-1 10:01 -2 7\n2024-3-1 10:02 3.25 7",
        "temp,day\n1.5,2024-03-01\n-2,2024-03-02\n3.25,2024-03-03\n4,2024-03-0",
        "k temp\n1 1,5\n2 -2\n3 3,25\n",
        "k temp rh\n1\t1.5\t7\n2\t-2\t7\n3\t3.25\t7\n",
        'k, temp\n"1", "1,5"\n"2", "-2"\n"3", "3,25"\n',
        "sep=;\nk;temp\n1;1.5\n2;-2\n3;3.25\n",
        "k,temp,\n1,1.5,\n2,-2,\n3,3.25,\n,,\n,,\n",
        "k,temp\n1,1.5,\n2,-2,\n3,3.25,\n",
        ",temp\n0,1.5\n1,-2\n2,3.25\n",
        '"temp","rh"\n"1",1.5,7\n"2",-2,7\n"3",3.25,7\n',
        '"temp","rh",\n"1",1.5,7,\n"2",-2,7,\n"3",3.25,7,\n',
        '"temp","rh"\n"1",1.5,NA\n"2",-2,NA\n"3",3.25,NA\n',
        '"temp" "rh"\n"1" 1.5 7\n"2" -2 7\n"3" 3.25 7\n',
        "Temp log,\nSerial,1234\n\nk,temp\n,°C\n1,1.5\n2,-2\n3,3.25\n",
        "k,temp\n-,-\n1,1.5\n2,-2\n3,3.25\n",
        "k,temp\n1,1.5\n\n,\n# restarted\nk,temp\n2,-2\n3,3.25\nTotal,2.75\nEnd of log\n",
        "site,temp\nRoom 101,1.5\nRoom 101,-2\nRoom 101,3.25\n",
        'temp,remark\n1.5,"door\nopen; a, b"\n-2,\n3.25,ok\n',
        "k,temp\n1,1.5 °C\n2,−2 °C\n3,325e-2 °C\n",
        "temp\n1,5\n-2\n3,25\n",
        "Temp, °C\n1,5\n-2,0\n3,25\n",
        "Site report\n\nAir temp\n°C\n1.5\n-2\n3.25\n\n \n",
        "k,temp,rh\n1,1.5,7\n2,-2,7\n3,3.25,7\n4,3",
    ],
)
def test_layouts(read, text):
    assert_array_equal(read(text, "TEMP").values, [[1.5], [-2], [3.25]])


@pytest.mark.parametrize(
    ("text", "columns", "expected"),
    [
        ("y\n1\n\n\n4\n", [], [1, nan, nan, 4]),
        ('y\n""\n2\n""\n', [], [nan, 2, nan]),
        ("1\n\n3\n", [], [1, nan, 3]),
        ("NaN\n2\n3\n", [], [nan, 2, 3]),
        ("7\n", [], [7]),
        ("k,y\n0,\n1,2\n2,n/a\n3,#DIV/0!\n4,5\n5,\n", [], [nan, 2, nan, nan, 5, nan]),
        ("y,z\n1,2\n,\n5,6\n", ["y"], [1, nan, 5]),
        ("0,\n1,20\n2,21\n", ["2"], [nan, 20, 21]),
        ("0,19\n1,20\n2,21\n", ["2"], [19, 20, 21]),
        ("Site report,\n,\n0,1.5\n1,2.5\n", ["2"], [1.5, 2.5]),
        ("# Source: roof\n15,1.95\n16,2.18\n", ["2"], [1.95, 2.18]),
        ("1 2 3\n4 5 6\n", ["3"], [3, 6]),
        ("site,y\nRoom 101,2\nRoom 101,3\n", ["y"], [2, 3]),
        ("k;y\n1;1.013,5\n2;1\u00a0014,5\n", [], [1013.5, 1014.5]),
        ('k,y\n1,"1,013.5"\n2,998\n', [], [1013.5, 998]),
        ("y;z\n15,342;7,5\n15,461;7,5\n", ["y"], [15.342, 15.461]),
    ],
)
def test_rows_replay_as_they_stand(read, text, columns, expected):
    log = read(text, *columns)
    assert_array_equal(log.values.ravel(), expected)
    assert log.times is log.sample_time is None


@pytest.mark.parametrize(
    ("text", "column", "message", "remedy", "expected"),
    [
        ("21,5\n21,7\n", "1", "one number or two.*--decimal", {"decimal": ","}, [21.5, 21.7]),
        ("21,5\n21,7\n", "1", "--separator", {"separator": ","}, [21, 21]),
        ("k;y\n1;1,234\n", "y", "line 2: '1,234'.*--decimal", {"decimal": "."}, [1234]),
        ("y;z\n1.013;7,5\n", "y", "line 2: '1.013'.*--decimal", {"decimal": ","}, [1013]),
        ("k,y\n1,20,5\n2,21,5\n", "2", "line 1: 2 .*--header-line", {"header_line": 0}, [20, 21]),
        ("k air temp\n1 5\n2 6\n", "2", "3 column names", {"header_line": 0}, [5, 6]),
        ("5,10,20\n1,5,7\n2,6,7\n", "20", "--header-line", {"header_line": 1}, [7, 7]),
    ],
)
def test_the_named_option_settles_an_ambiguity(read, text, column, message, remedy, expected):
    with pytest.raises(InputError, match=message):
        read(text, column)
    assert_array_equal(read(text, column, **remedy).values.ravel(), expected)


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("temp in,temp out\n1,2\n", ["temp"], r"'temp in' \(number 1\), 'temp out'"),
        ("a,b\n1,2\n", ["c"], "no column matches 'c'.*'a', 'b'"),
        ("a,b\n1,2\n", [], "--column to one of 'a', 'b'"),
        ("a,b\n1,2\n", ["a", "A"], "same column twice"),
        ("a,b\n1,\n2,\n", ["b"], "'b' has no values"),
        ("k,y\n1,2\n2,abc\n3,4\n", ["y"], "line 3: 'abc' in 'y' is not a number"),
        ("y\n(1.5)\n(1.2)\n1\n2\n3\n", [], r"line 2: '\(1.5\)'"),
        ("k,y\n1,2 V\n2,900 mA\n", ["y"], "line 3.*mixes the units"),
        ("k;y\n1;15.342\n2;15,3\n3;15.461\n", ["y"], "--decimal"),
        ('y,note\n1,"open\n2,x\n3,x"\n4,x\n', ["y"], "line 2: a quotation mark"),
    ],
)
def test_errors_name_the_cause(read, text, columns, message):
    with pytest.raises(InputError, match=message):
        read(text, *columns)


def test_an_exact_name_beats_a_part(read):
    log = read("HumidityRatio,Humidity,CO2,\n1,2,3,4\n", "co", "humidity")
    assert (log.names, log.values.tolist()) == (["CO2", "Humidity"], [[3, 2]])


@pytest.mark.parametrize("damage", ["20,about 3", "20,inf", "20,20.221,21.25", "20"])
def test_a_damaged_row_is_a_missing_sample_and_a_warning(read, damage):
    log = read(LONG.replace("20,20.25", damage), "y")
    assert_array_equal(log.values.ravel(), [nan if k == 20 else k + 0.25 for k in range(10, 50)])
    assert "line 12" in log.warnings[0].lower()


def test_a_damaged_first_value_is_not_the_name(read):
    log = read("y\nabout 1.5\n" + "2.5\n" * 30)
    assert (log.names, len(log.values), np.isnan(log.values[0, 0])) == (["y"], 31, True)


def test_a_value_cut_short_is_missing(read):
    log = read(LONG[:-5], "y")
    assert_array_equal(log.values[-2:, 0], [48.25, nan])
    assert "cut off" in log.warnings[0]


def test_a_skipping_counter_is_reported_and_can_place_the_rows(read):
    text = "k,y\n1,1\n2,2\n3,3\n5,5\n"
    assert "--time-column" in read(text).warnings[0]
    assert_array_equal(read(text, time_column="k").values.ravel(), [1, 2, 3, nan, 5])


@pytest.mark.parametrize("marker", [-9999, -127, 999.9, 9.9e37])
def test_markers(read, marker):
    text = LONG.replace("20.25", str(marker))
    kept, named = read(text), read(text, missing=marker)
    assert kept.values[10, 0] == marker
    assert "line 12" in kept.warnings[0] and "--missing" in kept.warnings[0]
    assert np.isnan(named.values[10, 0]) and not named.warnings


def test_a_marker_among_the_readings_is_a_reading(read):
    assert not read("rh\n97\n98\n99\n100\n").warnings


def test_partly_missing_rows_keep_their_values(read):
    log = read("a,b\n1,2\n3,\n,\n7,8\n", "a", "b")
    assert_array_equal(log.values, [[1, 2], [3, nan], [nan, nan], [7, 8]])
    assert any("1 row with only some" in note for note in log.notes)


@settings(seeded, max_examples=60)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=8))
def test_values_are_exact(read, values):
    text = "k,y\n" + "".join(f"{k},{value!r}\n" for k, value in enumerate(values))
    assert read(text, "y").values.ravel().tolist() == values


PIECES = ["1", "2.5", "y", "time", "2024-03-01", "10:00", "1e999", "°C", *'\n\n\n,,;\t "#-']


@settings(seeded, max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=30), st.sampled_from([[], ["y"], ["2"]]))
def test_any_text_is_read_or_refused(read, pieces, columns):
    with contextlib.suppress(InputError):
        assert np.isfinite(read("".join(pieces), *columns).values).any()
