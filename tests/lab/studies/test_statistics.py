import math

import numpy as np
import pytest

from hushnet.studies.statistics import mean_interval


def test_the_interval_matches_a_table_of_student_t():
    mean, low, high, n = mean_interval([1, 2, 3, 4, 5])
    margin = 2.776 * math.sqrt(2.5 / 5)
    assert (mean, n) == (3, 5)
    assert (low, high) == pytest.approx((3 - margin, 3 + margin), abs=1e-3)


def test_intervals_of_three_values_cover_the_truth_as_often_as_they_say():
    intervals = map(mean_interval, np.random.default_rng(0).normal(7, 2, (4000, 3)).tolist())
    covered = np.mean([each.low < 7 < each.high for each in intervals])
    assert covered == pytest.approx(0.95, abs=4 * math.sqrt(0.95 * 0.05 / 4000))


def test_too_few_values_have_no_interval_and_equal_ones_no_width():
    assert mean_interval([]) == (None, None, None, 0)
    assert mean_interval([None, math.nan, 2.0, math.inf]) == (2.0, None, None, 1)
    assert mean_interval([0.1] * 3) == (0.1, 0.1, 0.1, 3)
