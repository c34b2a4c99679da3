"""Whether two methods differ, given that random splits of one set overlap."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from radpl.evaluation.results import Row


@dataclass(frozen=True)
class Comparison:
    """A method against another, on the splits that both finished."""

    lead: float
    won: int
    lost: int
    #: None for a single split.
    p_value: float | None


def corrected_t_test(differences: np.ndarray, test_to_train: float) -> float:
    """The two-sided p-value of Nadeau and Bengio's corrected resampled t-test.

    Overlapping splits are correlated, so the variance of the mean is (1/J + test size / training size) times
    that of a split. The plain paired test leaves the second term out and finds differences that are not there.
    """
    count, mean = len(differences), differences.mean()
    error = np.sqrt(differences.var(ddof=1) * (1 / count + test_to_train))
    if error == 0:
        return float(mean == 0)
    return float(2 * stdtr(count - 1, -abs(mean) / error))


def paired(rows: list[Row], reference: list[Row]) -> Comparison | None:
    theirs = {row.split: row.accuracy for row in reference if row.accuracy is not None}
    shared = [row for row in rows if row.accuracy is not None and row.split in theirs]
    if not shared:
        return None
    differences = np.array([(row.accuracy or 0) - theirs[row.split] for row in shared])
    p_value = corrected_t_test(differences, shared[0].n_test / shared[0].n_train) if len(shared) > 1 else None
    return Comparison(float(differences.mean()), int((differences > 0).sum()), int((differences < 0).sum()), p_value)
