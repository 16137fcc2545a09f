"""The integer trends against the same methods in floating point."""

import math
import random
from statistics import fmean

import pytest

from hushnet_protocol.fixed_point import Scale
from hushnet_protocol.lines import Extension, slope_code, slope_of
from hushnet_protocol.messages import Line, Policy, Tuning
from hushnet_sensor.trends import Dbp, Holt, Trend
from wire_v2 import DEGREES, rules

TICK, DELTA = 1 / 64, 1.0
SCALE = Scale.of(TICK, DELTA, 0.0)
CELL = DELTA / 256
# Each step rounds three products by under a fine unit, and the gains below forget within 100 steps.
ROUNDING = 300 * SCALE.unit


def signal(seed):
    """A noisy wave with missing samples, and jumps far over 4Δ."""
    dice, offset = random.Random(seed), 0.0
    yield 0.0
    for step in range(400):
        offset += dice.choice([-50, 50]) * (dice.random() < 0.02)
        value = offset + 3 * math.sin(step / 15) + dice.gauss(0, 0.1)
        yield None if dice.random() < 0.1 else value


def tracked(kind, tuning, samples, scale=SCALE):
    tracker = kind(scale.fine(samples[0]), scale, tuning)
    for sample in samples[1:]:
        tracker.take(None if sample is None else scale.fine(sample))
        yield tuple(each * scale.unit for each in tracker.line())


def holt(samples, damping, level_gain, slope_gain):
    level, slope = samples[0], 0.0
    for sample in samples[1:]:
        before, slope = level, damping * slope
        level += slope
        if sample is not None and abs(sample - level) > 4 * DELTA:
            level, slope = sample, 0.0
        elif sample is not None:
            level = level_gain * sample + (1 - level_gain) * level
            slope = slope_gain * (level - before) + (1 - slope_gain) * slope
        yield level, slope


def dbp(samples, window, edge):
    held = [samples[0]] * window
    for sample in samples[1:]:
        held = [*held[1:], held[-1] if sample is None else sample]
        slope = (fmean(held[-edge:]) - fmean(held[:edge])) / (window - edge)
        yield fmean(held[-edge:]) + slope * (edge - 1) / 2, slope


@pytest.mark.parametrize(
    "gains", [(973, 768, 256), (1024, 1024, 1024), (900, 300, 50), (0, 512, 0)]
)
@pytest.mark.parametrize("seed", range(3))
def test_holt_follows_its_textbook_form(gains, seed):
    samples = list(signal(seed))
    exact = holt(samples, *(gain / 1024 for gain in gains))
    for ours, theirs in zip(tracked(Holt, Tuning(*gains), samples), exact, strict=True):
        assert ours == pytest.approx(theirs, abs=ROUNDING)


@pytest.mark.parametrize(("window", "edge"), [(2, 1), (10, 1), (10, 5), (31, 4)])
def test_dbp_passes_through_the_means_of_its_edges(window, edge):
    samples = list(signal(window))
    lines = tracked(Dbp, Tuning(window=window, edge=edge), samples)
    for ours, theirs in zip(lines, dbp(samples, window, edge), strict=True):
        assert ours == pytest.approx(theirs, abs=(4 + 2 * edge) * SCALE.unit)


@pytest.mark.parametrize("kind", [Holt, Dbp])
def test_a_turning_angle_keeps_its_slope_across_north(kind):
    samples = [(300 + 1.5 * step) % 360 for step in range(80)]
    lines = list(tracked(kind, Tuning(1024, 768, 512, 6, 2), samples, DEGREES))
    for (level, slope), sample in zip(lines[30:], samples[31:], strict=True):
        assert (level, slope) == pytest.approx((sample, 1.5), abs=1e-3)


def test_a_slope_code_is_a_small_float():
    for code in range(128):
        exponent, mantissa = divmod(code, 8)
        cells = (1 + mantissa / 8) * 2.0 ** (exponent - 4) if exponent else mantissa / 64
        assert slope_of(code, SCALE) * SCALE.unit == cells * CELL
        assert slope_of(-code, SCALE) == -slope_of(code, SCALE)


@pytest.mark.parametrize("scale", [SCALE, Scale.of(1.0, 1.0, 0.0), Scale.of(1e-7, 1.3, 0.0)])
def test_a_slope_takes_the_nearest_code_or_else_the_steepest(scale):
    slopes, dice = [slope_of(code, scale) for code in range(-127, 128)], random.Random(0)
    drawn = [round(dice.choice([-1, 1]) * 2 ** dice.uniform(0, 50)) for _ in range(500)]
    for slope in [*slopes, *drawn]:
        miss = abs(slope_of(slope_code(slope, scale), scale) - slope)
        assert miss == min(abs(each - slope) for each in slopes)


@pytest.mark.parametrize("code", [0, 1, -1, 60, -60, 127])
@pytest.mark.parametrize("damping", [0, 512, 973, 1024])
def test_a_line_is_extended_to_the_nearest_cell(code, damping):
    terms = rules(Policy.TREND, (SCALE,), tuning=Tuning(damping))
    extension, level = Extension(Line((-21.5,), (code,)), terms), -21.5
    slope = slope_of(code, SCALE) * SCALE.unit
    for offset in range(255):
        slope *= damping / 1024
        level += slope
        (centre,) = extension.centre(offset)
        assert centre % CELL == 0
        assert abs(centre - level) <= CELL / 2 + 21 * (offset + 1) * SCALE.unit  # 1 / (1 − 0.95)


def test_a_channel_has_a_line_from_its_first_sample_in_range():
    trend = Trend(rules(Policy.TREND, (SCALE, SCALE), tuning=Tuning(1024, 1024, 1024)))
    for sample in [(1.0, math.nan), (1.5, 1e30), None]:
        trend.take(sample)
    (level, other), slopes = trend.line()
    assert (level, math.isnan(other), slopes) == (
        2.0,
        True,
        (slope_code(SCALE.fine(0.5), SCALE), 0),
    )


def test_a_level_that_runs_out_of_range_is_no_line():
    trend, edge = Trend(rules(Policy.TREND, (SCALE,), tuning=Tuning(1024, 1024, 1024))), 2.0**38
    for sample in [(edge - 3,), (edge - 1,), None]:
        trend.take(sample)
    assert repr(trend.line()) == repr(Line((math.nan,), (0,)))
