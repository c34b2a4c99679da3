"""The one test of whether two methods differ, and their ranks across data sets."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

#: A method's score on each split: a list, or a series that is indexed by split. A failed fit has None or NaN.
SplitScores: TypeAlias = Sequence[float | None] | pd.Series


@dataclass(frozen=True)
class Comparison:
    """The mean difference between two methods' scores, on the splits that both finished."""

    difference: float
    #: The numbers of splits in which the first method scored higher, and lower.
    won: int
    lost: int
    #: The 95% interval of the difference, and the two-sided p-value of the same test. Both are None for a single split.
    interval: tuple[float, float] | None = None
    p_value: float | None = None

    @property
    def is_significant(self) -> bool:
        """Whether the interval excludes zero, which is when the p-value is below 0.05."""
        return self.interval is not None and not self.interval[0] <= 0 <= self.interval[1]


def paired_difference(
    scores: SplitScores, reference: SplitScores, n_test: int, folds: int | None = None
) -> Comparison | None:
    """Compare two methods by a paired t-test over their splits, or return None if they share no split.

    Random splits are independent draws from one data set, so Student's test says whether a method is ahead on that
    set. The ``folds`` of a cross-validation are not independent, so their variance gets Nadeau and Bengio's term: the
    ratio of test to training samples. ``n_test`` is the number of test samples in a split.
    """
    differences = (pd.Series(scores, dtype=float) - pd.Series(reference, dtype=float)).dropna().to_numpy()
    count = len(differences)
    if count == 0:
        return None
    mean, won, lost = float(differences.mean()), int((differences > 0).sum()), int((differences < 0).sum())
    if count == 1:
        return Comparison(mean, won, lost)
    # Splits that happen to agree exactly would give an interval of zero width, so one test sample is the floor.
    std = max(float(differences.std(ddof=1)), 1 / n_test)
    overlap = 1 / (folds - 1) if folds else 0
    error = std * np.sqrt(1 / count + overlap)
    margin = float(stdtrit(count - 1, 0.975) * error)
    return Comparison(mean, won, lost, (mean - margin, mean + margin), float(2 * stdtr(count - 1, -abs(mean) / error)))


def mean_ranks(scores: pd.DataFrame) -> pd.DataFrame:
    """Return the rank of each method (rows) on each data set (columns).

    ``scores`` has the columns dataset, experiment, method and score. A method is ranked among the methods of the
    same experiment. A data set with several experiments gets the mean of their ranks, so that it counts once.
    """
    table = scores.pivot(index=["dataset", "experiment"], columns="method", values="score")
    compared = table.loc[table.count(axis=1) > 1, scores.method.unique()].dropna(axis=1, how="all")
    return compared.round(10).rank(axis=1, ascending=False).groupby("dataset").mean().T
