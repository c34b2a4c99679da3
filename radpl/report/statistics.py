"""Tests of whether two methods differ in accuracy, and their ranks across data sets."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit


@dataclass(frozen=True)
class Comparison:
    """The difference in accuracy between two methods, on the splits that both finished."""

    difference: float
    #: The numbers of splits in which the first method was more accurate, and less accurate.
    won: int
    lost: int
    #: The 95% interval of the mean difference over all splits of this data set. Both are None for a single split.
    interval: tuple[float, float] | None = None
    p_value: float | None = None

    @property
    def is_clear_here_alone(self) -> bool:
        """Whether the interval excludes zero although the corrected t-test is not significant."""
        if self.interval is None or self.p_value is None:
            return False
        return self.interval[0] * self.interval[1] > 0 and self.p_value > 0.05


def corrected_t_test(differences: np.ndarray, test_to_train: float, resolution: float = 0.0) -> float:
    """Return the two-sided p-value of Nadeau and Bengio's corrected resampled t-test.

    The test asks whether the difference would hold on other samples from the same source. Splits of one set overlap, so
    the variance of the mean over J splits is (1/J + test size / training size) times that of one split.
    """
    count, mean = len(differences), differences.mean()
    error = _std(differences, resolution) * np.sqrt(1 / count + test_to_train)
    return float(2 * stdtr(count - 1, -abs(mean) / error)) if mean else 1.0


def difference_interval(differences: np.ndarray, resolution: float) -> tuple[float, float]:
    """Return Student's 95% interval of the mean difference.

    For a fixed data set the random splits are independent, so the interval needs no correction.
    """
    count, mean = len(differences), float(differences.mean())
    margin = float(stdtrit(count - 1, 0.975) * _std(differences, resolution) / np.sqrt(count))
    return mean - margin, mean + margin


def _std(differences: np.ndarray, resolution: float) -> float:
    """Return the standard deviation, but at least ``resolution``, the weight of one test sample.

    Without that floor, splits that happen to agree exactly would give an interval of zero width.
    """
    return max(float(differences.std(ddof=1)), resolution)


def paired(accuracies: pd.Series, reference: pd.Series, n_train: int, n_test: int) -> Comparison | None:
    """Compare two methods' accuracies, which are indexed by split and are NaN where a fit failed."""
    differences = (accuracies - reference).dropna().to_numpy()
    if len(differences) == 0:
        return None
    counts = float(differences.mean()), int((differences > 0).sum()), int((differences < 0).sum())
    if len(differences) == 1:
        return Comparison(*counts)
    resolution = 1 / n_test
    return Comparison(
        *counts,
        difference_interval(differences, resolution),
        corrected_t_test(differences, n_test / n_train, resolution),
    )


def mean_ranks(scores: pd.DataFrame) -> pd.DataFrame:
    """Return the rank of each method (rows) on each data set (columns).

    ``scores`` has the columns dataset, experiment, method and accuracy. A method is ranked among the methods of the
    same experiment. A data set with several experiments gets the mean of their ranks, so that it counts once.
    """
    table = scores.pivot(index=["dataset", "experiment"], columns="method", values="accuracy")
    compared = table.loc[table.count(axis=1) > 1, scores.method.unique()].dropna(axis=1, how="all")
    return compared.round(10).rank(axis=1, ascending=False).groupby("dataset").mean().T
