import math

import numpy as np
import pytest
from scipy import stats

from hushnet.studies.contests import hold_contest
from hushnet.studies.measures import means_over
from hushnet.studies.statistics import mean_interval, paired_difference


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


def seeded(values):
    return dict(enumerate(map(float, values)))


def test_a_paired_difference_is_scipys_on_the_logarithms_of_the_seeds_that_both_have():
    ours, theirs = np.random.default_rng(0).lognormal(0, 1, (2, 9))
    found = paired_difference(seeded(ours), seeded(theirs[:7]), 0.99)
    ours, theirs = ours[:7], theirs[:7]
    expected = stats.ttest_rel(np.log(ours), np.log(theirs)).confidence_interval(0.99)
    assert (found.low, found.high) == pytest.approx(np.expm1(expected))
    assert found.estimate == pytest.approx(stats.gmean(ours / theirs) - 1)
    assert found.median == pytest.approx(np.median(ours / theirs) - 1)
    assert (found.n, found.higher, found.relative) == (7, sum(ours > theirs), True)


def test_with_a_zero_the_difference_is_in_the_quantitys_own_unit():
    ours, theirs = [0, 3, 4, 9], [1, 1, 2, 3]
    found = paired_difference(seeded(ours), seeded(theirs))
    expected = stats.ttest_rel(ours, theirs).confidence_interval()
    assert (found.low, found.high) == pytest.approx(expected) and not found.relative
    assert paired_difference({1: 1.0}, {2: 1.0}) is None


def test_a_mean_counts_its_runs_and_its_interval_stays_within_what_is_possible():
    rows = [(0.1, 0.99, -1.0), (9.0, 0.5, 1.0), (None, 1.0, 0.0)]
    names = ("rmse", "interval_coverage", "cross_entropy")
    means = means_over({i: dict(zip(names, row, strict=True)) for i, row in enumerate(rows)})
    assert (means["rmse"]["low"], means["rmse"]["n"]) == (0, 2)
    assert [means["interval_coverage"][part] for part in ("high", "median", "n")] == [1, 0.99, 3]
    assert means["cross_entropy"]["low"] < -1


@pytest.mark.parametrize(("equals", "worse"), [(2, 0), (6, 0), (2, 4)])
def test_chance_names_a_winner_among_equals_at_most_one_time_in_twenty(equals, worse):
    rng, trials, won = np.random.default_rng(0), 1000, 0
    for _ in range(trials):
        logs = rng.normal(0, 1, 5) + rng.normal(0, 0.1, (equals + worse, 5))
        logs[equals:] += 2
        won += hold_contest(dict(enumerate(map(seeded, np.exp(logs))))).winner is not None
    assert won / trials < 0.05 + 3 * math.sqrt(0.05 * 0.95 / trials)


def test_pairing_finds_a_small_gap_under_a_large_spread_but_not_from_two_seeds():
    base = np.array([1.0, 10.0, 100.0, 3.0])
    dearer = base * [1.05, 1.051, 1.052, 1.049]
    assert hold_contest({"b": seeded(dearer), "a": seeded(base)}).winner == "a"
    few = hold_contest({"b": seeded(dearer[:2]), "a": seeded(base[:2])})
    assert (few.winner, few.tied) == (None, ["a", "b"])


def test_failing_on_the_hard_seeds_gains_nothing_and_the_unfit_do_not_win():
    steady, fragile = seeded([1, 1, 1, 50]), seeded([2, 2, 2])
    assert hold_contest({"fragile": fragile, "steady": steady}).winner == "steady"
    field = {"unfit": seeded([0.1] * 3), "fragile": fragile, "steady": steady}
    assert hold_contest(field, unfit=["unfit"]).winner == "steady"
