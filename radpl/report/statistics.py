"""Whether two methods differ: on this data set, by the cautious test, and across data sets."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit


@dataclass(frozen=True)
class Comparison:
    """A method against another, on the splits that both finished."""

    lead: float
    won: int
    lost: int
    #: The 95% interval of the mean lead over all splits of this data set. Both are None for a single split.
    interval: tuple[float, float] | None = None
    p_value: float | None = None

    @property
    def is_clear_here_alone(self) -> bool:
        """Whether the interval leaves out zero, and the cautious test still doubts the lead."""
        if self.interval is None or self.p_value is None:
            return False
        return self.interval[0] * self.interval[1] > 0 and self.p_value > 0.05


def corrected_t_test(differences: np.ndarray, test_to_train: float, resolution: float = 0.0) -> float:
    """The two-sided p-value of Nadeau and Bengio's corrected resampled t-test.

    It asks whether the lead would hold on other samples from the same source. Splits of one set overlap, so
    for that question the variance of the mean is (1/J + test size / training size) times that of a split.
    """
    count, mean = len(differences), differences.mean()
    error = _spread(differences, resolution) * np.sqrt(1 / count + test_to_train)
    return float(2 * stdtr(count - 1, -abs(mean) / error)) if mean else 1.0


def lead_interval(differences: np.ndarray, resolution: float) -> tuple[float, float]:
    """Student's 95% interval. Given the data set, random splits are independent, so it needs no correction."""
    count, mean = len(differences), float(differences.mean())
    margin = float(stdtrit(count - 1, 0.975) * _spread(differences, resolution) / np.sqrt(count))
    return mean - margin, mean + margin


def _spread(differences: np.ndarray, resolution: float) -> float:
    """Accuracy moves in steps of one test sample, so differences that happen to be equal are not certain."""
    return max(float(differences.std(ddof=1)), resolution)


def paired(accuracies: pd.Series, reference: pd.Series, n_train: int, n_test: int) -> Comparison | None:
    """Both are indexed by split, with NaN where a fit failed."""
    differences = (accuracies - reference).dropna().to_numpy()
    if len(differences) == 0:
        return None
    counts = float(differences.mean()), int((differences > 0).sum()), int((differences < 0).sum())
    if len(differences) == 1:
        return Comparison(*counts)
    resolution = 1 / n_test
    return Comparison(
        *counts, lead_interval(differences, resolution), corrected_t_test(differences, n_test / n_train, resolution)
    )


def mean_ranks(scores: pd.DataFrame) -> pd.DataFrame:
    """The rank of each method (rows) on each data set (columns), from rows of dataset, experiment, method and accuracy.

    A method is ranked among all that ran beside it, and has no rank where it did not run. A data set with several
    experiments gets their mean, so that it weighs no more than another.
    """
    table = scores.pivot(index=["dataset", "experiment"], columns="method", values="accuracy")
    contests = table.loc[table.count(axis=1) > 1, scores.method.unique()].dropna(axis=1, how="all")
    return contests.round(10).rank(axis=1, ascending=False).groupby("dataset").mean().T
