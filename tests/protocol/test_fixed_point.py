import math
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hushnet_protocol.fixed_point import FixedGeometry, Scale

quick = settings(derandomize=True, deadline=None, max_examples=150, database=None)
FINE = 2**16
TICKS = st.sampled_from(["0.1", "0.01", "0.3", "0.0390625", "7", "2.5e-9", "3e20"]).map(Fraction)


def box(tick, delta, wrap=0.0):
    return FixedGeometry.with_scales((Scale.of(float(tick), float(delta), wrap),))


def is_silent(geometry, centre, sample):
    return geometry.contains((float(centre),), (float(sample),))


@quick
@given(TICKS, st.integers(1000, 10**6), st.integers(-(10**4), 10**4), st.sampled_from([1, -1]))
def test_the_tolerance_holds_and_is_used_to_within_two_fine_units(tick, width, place, side):
    delta, centre = tick * width / 1000, tick * place
    geometry = box(tick, delta)
    for eighths in range(-32, 33):
        beyond = tick / FINE * eighths / 8
        silent = is_silent(geometry, centre, centre + side * (delta + beyond))
        assert not silent if eighths > 0 else silent or eighths > -16


@quick
@given(TICKS, st.integers(1, 5000), st.integers(-(10**7), 10**7), st.sampled_from([1, -1]))
def test_a_change_of_exactly_delta_from_a_value_on_the_grid_is_silent(tick, width, place, side):
    geometry = box(tick, tick * width)
    (centre,) = geometry.as_sent((float(tick * place),))
    assert is_silent(geometry, centre, tick * (place + side * width))
    assert not is_silent(geometry, centre, tick * (place + side * (width + Fraction(1, FINE))))


def test_a_box_lies_around_the_rounded_value():
    geometry = box("0.1", "0.5")
    (centre,) = geometry.as_sent((21.04,))
    assert centre == 21.0
    assert [is_silent(geometry, centre, y) for y in (20.5, 21.5, 21.54)] == [True, True, False]


@quick
@given(TICKS, st.integers(-(10**6), 10**6), st.integers(0, 4 * FINE) | st.just(2 * FINE - 1))
def test_a_value_goes_to_the_nearest_tick_and_a_tie_goes_up(tick, place, quarters):
    sample = tick * (place + Fraction(quarters, 4 * FINE))
    nearest = tick * math.floor(sample / tick + Fraction(1, 2))
    assert box(tick, tick).as_sent((float(sample),)) == (float(nearest),)


@quick
@given(st.floats(-7, 7), st.integers(-3, 3), st.sampled_from([1, -1]), st.integers(-40, 40))
def test_an_angle_goes_the_short_way_round(angle, turns, side, quarters):
    tick, delta, period = Fraction("0.001"), Fraction("0.05"), Fraction(math.tau)
    geometry = box(tick, delta, math.tau)
    (centre,) = geometry.as_sent((angle,))
    beyond = Fraction(quarters, 4)  # in fine units, of which each turn may add one
    sample = Fraction(centre) + turns * period + side * (delta + beyond * tick / FINE)
    if abs(beyond) > abs(turns):
        assert is_silent(geometry, centre, sample) == (beyond < 0)


def test_exactly_delta_across_north_is_silent():
    compass = box("0.5", 2, 360.0)
    assert [is_silent(compass, 359, y) for y in (1, 1.001, 357, 356.999)] == [True, False] * 2


@pytest.mark.parametrize("value", [0.1 * 2**44, -2e12, 1e30, -1.7e308])
def test_a_far_value_is_sent_as_it_is_and_lies_in_no_box(value):
    geometry = box("0.1", "0.5")
    assert geometry.as_sent((value,)) == (value,)
    assert not any(is_silent(geometry, *pair) for pair in [(0, value), (value, 0), (value, value)])


@quick
@given(TICKS, st.integers(-(2**44) + 1, 2**44 - 1))
def test_every_whole_number_of_ticks_survives_as_a_float(tick, ticks):
    (scale,) = box(tick, tick).scales
    assert scale.value(ticks) == float(tick * ticks)
    assert scale.ticks(scale.value(ticks)) == ticks


def test_a_channel_with_no_sample_is_not_judged_and_one_with_no_box_holds_nothing():
    geometry = FixedGeometry.with_scales(box("0.1", "0.5").scales * 2)
    assert geometry.contains((1.0, math.nan), (1.2, math.nan))
    assert not geometry.contains((1.0, 5.0), (1.6, math.nan))
    assert not geometry.contains((1.0, math.nan), (1.2, 0.0))
