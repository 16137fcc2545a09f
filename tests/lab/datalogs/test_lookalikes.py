"""Cells that look like one thing and are another."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest

from hushnet.errors import InputError

STEPS = range(60)
START = datetime(2024, 6, 3, 9)
ADC = [460 + k % 7 for k in STEPS]


def log_of(header, times, values, separator=","):
    pairs = zip(times, values, strict=True)
    return f"{header}\n" + "".join(f"{time}{separator}{value}\n" for time, value in pairs)


@pytest.mark.parametrize("damaged", ["35000,4", "35000,46", "336000,462", "000,462", "3536000,463"])
def test_a_cut_or_spliced_line_of_whole_fields_is_missing(read, damaged):
    text = log_of("millis,adc", (5000 + 1000 * k for k in STEPS), ADC)
    log = read(text.replace("35000,462", damaged))
    assert "line 32" in log.warnings[0]
    np.testing.assert_array_equal(log.values.ravel(), [*ADC[:30], np.nan, *ADC[31:]])


@pytest.mark.parametrize(("usual", "dip"), [(460, 7), (460, 0), (350, 3)])
def test_a_true_dip_is_kept(read, usual, dip):
    values = [dip if k == 30 else usual + k % 7 for k in STEPS]
    assert read(log_of("k,y", STEPS, values)).values.ravel().tolist() == values


def test_a_date_that_lost_its_start_leaves_the_order_alone(read):
    text = log_of("time,y", (START + timedelta(minutes=k) for k in STEPS), STEPS)
    log = read(text.replace("2024-06-03 09:30", "24-06-03 09:30"))
    assert np.flatnonzero(np.isnan(log.values)).tolist() == [30]


@pytest.mark.parametrize(
    "form",
    [
        "%B %d, %Y %H:%M",
        "%B %d, %Y at %I:%M%p",
        "%b %d, %Y @ %H:%M:%S.000",
        "%a %b %d %Y %H:%M:%S GMT+0000 (Coordinated Universal Time)",
        "%d/%b/%Y:%H:%M:%S +0000",
        "%d.%m.%Y %H:%M Uhr",
        "%b %dth %Y, %H:%M",
        "%d.%m.%Y г. %H:%M",
        "%Y-%m-%d %H:%M Europe/Berlin",
        "%d/%m/%Y %Hh%M",
        "%Y-%m-%dT%H:%M+00:00[Africa/Accra]",
        "%Y-%m-%d\xa0%H:%M\xa0UTC",
    ],
)
def test_dates_among_words(read, form):
    times = (f'"{START + timedelta(hours=k):{form}}"' for k in STEPS)
    log = read(log_of("time,y", times, STEPS))
    assert (log.times[0].replace(tzinfo=None), log.sample_time, log.warnings) == (START, 3600, [])


def test_two_fields_may_be_minutes_and_seconds(read, follow):
    def stopwatch(start):
        times = (divmod((start + 10 * k) % 3600, 60) for k in STEPS)
        return log_of("time,y", (f"{m:02}:{s:02}" for m, s in times), STEPS)

    for log in (follow("minutes and seconds", stopwatch(0)), read(stopwatch(3400))):
        assert (log.values.ravel().tolist(), log.sample_time) == (list(STEPS), 10)


@pytest.mark.parametrize(("name", "period"), [("start_ts", 60), ("updated", 60), ("joules", None)])
@pytest.mark.parametrize("zeros", ["", "000000"])
def test_unix_times_in_a_later_column_need_a_name_that_fits(read, name, period, zeros):
    text = log_of(f"y,{name}", ADC, (f"{1_747_209_600 + 60 * k}{zeros}" for k in STEPS))
    assert read(text, "y").sample_time == period


def test_a_timer_that_restarts_passes_no_midnight(read):
    log = read(log_of("uptime,y", (timedelta(minutes=20 * (k % 45)) for k in STEPS), STEPS))
    assert log.values.ravel().tolist() == list(STEPS)


def test_thousands_far_above_the_whole_numbers(follow):
    watts = [12 + k % 3 if k % 20 < 10 else 2100 + k for k in STEPS]
    text = log_of("k\ty", STEPS, (f"{each:,}".replace(",", ".") for each in watts), "\t")
    assert follow("group thousands", text).values.ravel().tolist() == watts


@pytest.mark.parametrize(("unit", "thousand"), [("lux", "klux"), ("ppm", "K ppm")])
def test_prefixes_of_dashboards(read, unit, thousand):
    values = [800 + 10 * k for k in STEPS]
    cells = (f"{v} {unit}" if v < 1000 else f"{v / 1000:.2f} {thousand}" for v in values)
    assert read(log_of("k,y", STEPS, cells), "y").values.ravel().tolist() == values


def test_a_new_header_just_below_the_first_stops(read):
    times = [START + timedelta(minutes=k) for k in STEPS]
    text = log_of("time,temp", times[:3], STEPS[:3]) + log_of("ts,rh", times[3:], STEPS[3:])
    with pytest.raises(InputError, match=r"line 5.*header changes"):
        read(text, "temp")


@pytest.mark.parametrize(
    "title", ['{"logger": 5}', '{\n "logger": 5,\n "site": "a"\n}', "[[settings]]", "[1, 2] on"]
)
@pytest.mark.parametrize("end", ["", ","])
def test_a_table_under_a_title_that_opens_like_json(read, title, end):
    times = (START + timedelta(minutes=k) for k in STEPS)
    log = read(log_of(f"{title}\ntime,y{end}", times, (f"{value}{end}" for value in ADC)), "y")
    assert log.values.ravel().tolist() == ADC


@pytest.mark.parametrize("indent", [0, 2])
def test_json_with_a_value_on_each_line_is_no_table(read, indent):
    times = [str(START + timedelta(minutes=k)) for k in STEPS]
    log = read(json.dumps({"time": times, "y": ADC}, indent=indent), "y")
    assert log.values.ravel().tolist() == ADC


def test_shuffled_rows_are_no_spliced_ones(read):
    for seed in range(40):
        steps = np.random.default_rng(seed).permutation(len(STEPS)).tolist()
        log = read(log_of("time,y", (START + timedelta(minutes=k) for k in steps), steps))
        assert log.values.ravel().tolist() == list(STEPS)


@pytest.mark.parametrize(
    "steps",
    [
        sorted(range(300), key=str),
        [k + page for page in range(0, 300, 50) for k in reversed(range(50))],
        [k + part for part in (60, 180, 0, 240, 120) for k in range(60)],
    ],
    ids=["sorted as text", "pages newest first", "parts out of order"],
)
def test_elapsed_times_out_of_order_are_no_restart(read, steps):
    log = read(log_of("time_s,y", (10 * k for k in steps), steps))
    assert log.values.ravel().tolist() == list(range(300))
