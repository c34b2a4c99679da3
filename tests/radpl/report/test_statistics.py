import numpy as np
import pandas as pd
import pytest
from scipy import stats

from radpl.report.statistics import corrected_t_test, paired


def test_the_correction_widens_the_paired_t_test():
    differences = np.array([0.01, 0.03, 0.02, -0.005, 0.015])
    plain = stats.ttest_1samp(differences, 0)
    assert corrected_t_test(differences, 0) == pytest.approx(plain.pvalue)
    assert corrected_t_test(differences, 1) == pytest.approx(2 * stats.t.sf(plain.statistic / np.sqrt(6), 4))
    assert corrected_t_test(np.zeros(3), 1) == 1


def test_the_interval_finds_a_wide_gap_that_the_cautious_test_lets_pass():
    found = paired(pd.Series([0.85, 0.83, 0.86]), pd.Series([0.25, 0.4, 0.33]), n_train=100, n_test=475)
    assert found.interval == pytest.approx(tuple(stats.ttest_1samp([0.6, 0.43, 0.53], 0).confidence_interval()))
    assert found.interval[0] > 0.3
    assert found.p_value > 0.05


def test_two_equal_differences_prove_nothing():
    found = paired(pd.Series([0.95, 0.9]), pd.Series([0.94, 0.89]), n_train=100, n_test=100)
    assert found.interval[0] < 0 < found.difference
    assert found.p_value > 0.3
