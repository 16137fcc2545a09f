"""The polynomial special functions, random numbers and resampling, against SciPy and NumPy."""

import math

import numba
import numpy as np
import pytest
from scipy import special as scipy_special
from scipy import stats

from hushnet_observer.kernels import jit, special
from hushnet_observer.kernels.arrays import Indices, Row, Rows, filled, zeros
from hushnet_observer.kernels.intervals import add_log_mass, draw_in_interval
from hushnet_observer.kernels.random import fill_normal
from hushnet_observer.kernels.structs import struct
from hushnet_observer.kernels.weights import normalise, resample

LOG_MASS, DRAW, NORMAL, NORMALISE, RESAMPLE = range(5)


@struct
class Probe:
    task: int
    n: int
    number: float
    x: Row
    precision: Row
    out: Row
    spare: Rows
    ancestors: Indices


@jit.EntryPoint
def perform(p: Probe) -> None:
    if p.task == LOG_MASS:
        add_log_mass(p.out, p.x, p.precision, p.number, p.spare, p.n)
    elif p.task == DRAW:
        draw_in_interval(p.x, p.precision, p.number, 1, p.spare, p.n)
    elif p.task == NORMAL:
        fill_normal(int(p.number), p.out, p.n)
    elif p.task == NORMALISE:
        p.number = normalise(p.out, p.x, p.n)
    else:
        resample(p.ancestors, p.x, p.number, p.n)


def probe(task, x, number=0.0, precision=1.0):
    p, n = Probe(), len(x)
    p.task, p.n, p.number, p.ancestors = task, n, number, np.zeros(n + 1, np.int64)
    p.x, p.precision, p.out, p.spare = (
        filled(x),
        filled(np.ones(n) * precision),
        zeros(n),
        zeros(3, n),
    )
    perform(p)
    return p


def elementwise(function, x):
    return numba.vectorize(["float64(float64)"])(lambda value: function(value))(np.asarray(x))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_exp_and_log_match_numpy_over_their_range_and_on_special_values():
    x = np.r_[np.linspace(-690, 709, 10001), -1e300, math.nan, -math.inf, 0.0]
    np.testing.assert_allclose(elementwise(special.exp, x), np.exp(x), rtol=2e-13)
    x = np.r_[
        np.geomspace(1e-307, 1e308, 10001), np.linspace(0.5, 2, 1001), math.nan, math.inf, 0.0
    ]
    np.testing.assert_allclose(elementwise(special.log, x), np.log(x), rtol=1e-14)


def test_the_normal_tail_matches_scipy():
    x = np.r_[np.linspace(0, 40, 4001), np.geomspace(40, 1e150, 200), math.inf, math.nan]
    exact = scipy_special.erfcx(x / math.sqrt(2)) / 2
    np.testing.assert_allclose(elementwise(special.scaled_tail, x), exact, rtol=1e-10)


@pytest.mark.parametrize("delta", [1e-3, 0.3, 8.0, 1e6])
def test_the_mass_of_an_interval_matches_scipy_in_the_tails(delta):
    distance = np.r_[np.linspace(0, 50, 2001), np.geomspace(50, 1e5, 50), delta]
    near, far = (scipy_special.log_ndtr(edge - distance) for edge in (delta, -delta))
    exact = near + np.log(-np.expm1(far - near))
    for sign in (1, -1):
        got = probe(LOG_MASS, sign * distance, delta).out
        np.testing.assert_allclose(got, exact, rtol=1e-10, atol=1e-7)


@pytest.mark.parametrize("delta", [11.001, 12.0, 40.0])
def test_leaving_out_the_far_tail_of_a_wide_interval_changes_no_bit(delta):
    distance = np.linspace(0, 2 * delta, 50_001)
    # One particle for which the interval is narrow makes the kernel keep the tail for all.
    kept = probe(LOG_MASS, distance, delta, np.r_[np.ones(50_000), 0.1]).out
    np.testing.assert_array_equal(probe(LOG_MASS, distance, delta).out[:-1], kept[:-1])


def test_the_mass_of_a_very_narrow_interval_is_its_width_times_the_density():
    distance = np.linspace(0, 30, 301)
    exact = stats.norm.logpdf(distance) + math.log(2e-20)
    np.testing.assert_allclose(probe(LOG_MASS, distance, 1e-20).out, exact, rtol=1e-10)


def test_an_interval_at_infinity_has_no_mass_and_nan_stays_nan():
    got = probe(LOG_MASS, [math.inf, -math.inf, 1e300, math.nan], 1.0).out
    np.testing.assert_equal(got, [-math.inf, -math.inf, -math.inf, math.nan])


@pytest.mark.parametrize(("mean", "delta"), [(0, 1), (0.5, 6), (-3, 1), (40, 2), (-1000, 0.5)])
def test_draws_in_an_interval_follow_the_truncated_normal(mean, delta):
    draws = probe(DRAW, np.full(20000, float(mean)), delta).x
    assert (abs(mean + draws) <= delta).all()
    assert stats.kstest(draws, stats.truncnorm(-delta - mean, delta - mean).cdf).pvalue > 1e-3


def test_normal_draws_are_normal_and_independent():
    n = 1_000_000
    draws, others = (probe(NORMAL, np.zeros(n), seed).out for seed in (1, 2))
    assert stats.kstest(draws, "norm").pvalue > 1e-3
    assert (abs(draws) > 4).sum() == pytest.approx(2 * n * stats.norm.sf(4), abs=4 * 8)
    for a, b in ((draws[1:], draws[:-1]), np.split(draws, 2), (draws, others)):
        for power in (1, 2):
            assert abs(np.corrcoef(a**power, b**power)[0, 1]) < 4 / math.sqrt(len(a))


def test_log_weights_normalise_at_any_scale_and_invalid_ones_count_as_zero():
    p = probe(NORMALISE, [-1e6, -1e6 + math.log(3), math.nan, -math.inf, math.inf])
    np.testing.assert_allclose(p.out, [0.25, 0.75, 0, 0, 0], rtol=1e-9)
    assert p.number
    assert not probe(NORMALISE, [-math.inf, math.nan]).number


@pytest.mark.parametrize("n", [1, 2, 25, 1000])
def test_systematic_resampling_matches_its_definition(n):
    rng = np.random.default_rng(n)
    for _ in range(20):
        weights, offset = rng.dirichlet(np.full(n, 0.1)), rng.uniform()
        expected = np.searchsorted(np.cumsum(weights), (np.arange(n) + 1 - offset) / n)
        np.testing.assert_equal(probe(RESAMPLE, weights, offset).ancestors[:n], expected)
