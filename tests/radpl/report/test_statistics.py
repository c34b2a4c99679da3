import numpy as np
import pytest
from scipy import stats

from radpl.report.statistics import paired_difference

OURS, THEIRS = [0.91, 0.83, 0.72, 0.795, 0.865], [0.9, 0.8, 0.7, 0.8, 0.85]


def test_random_splits_get_students_paired_test():
    found, expected = paired_difference(OURS, THEIRS, n_test=1000), stats.ttest_rel(OURS, THEIRS)
    assert found.interval == pytest.approx(tuple(expected.confidence_interval()))
    assert found.p_value == pytest.approx(expected.pvalue)


def test_folds_get_a_wider_interval():
    plain, corrected = (paired_difference(OURS, THEIRS, 1000, folds) for folds in (None, 5))
    assert np.ptp(corrected.interval) == pytest.approx(1.5 * np.ptp(plain.interval))  # the root of 1 + 5/4


@pytest.mark.parametrize("folds", [None, 5])
def test_the_interval_and_the_p_value_give_the_same_verdict(folds):
    found = [paired_difference(np.add(OURS, shift), THEIRS, 1000, folds) for shift in np.linspace(-0.06, 0.03, 40)]
    assert [each.is_significant for each in found] == [each.p_value < 0.05 for each in found]
    assert {each.is_significant for each in found} == {True, False}


def test_two_equal_differences_prove_nothing():
    assert not paired_difference([0.95, 0.9], [0.94, 0.89], n_test=100).is_significant


def test_only_the_splits_that_both_finished_are_compared():
    found = paired_difference([None, 0.75], [0.1, 0.5, 0.9], n_test=100)
    assert found.difference == 0.25
    assert found.interval is None
    assert paired_difference([None], [0.5], n_test=100) is None
