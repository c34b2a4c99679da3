"""The scores of held-out good images, which say how often a new good image scores above any level.

Among n good images and a new one, the new one is as likely to have any rank. So it passes the k-th highest of the n
with a probability of k / (n + 1), whatever their distribution. Beyond the highest, that says nothing, and the scores
are taken to be normally distributed.
"""

from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
from scipy.stats import median_abs_deviation
from scipy.stats import t as student

from radpl._utils.values import Value

#: The usual standard deviation of good images' scores, and the number of images that this assumption counts for.
USUAL_DEVIATION, USUAL_WEIGHT = 0.17, 3
OUTLIER_DEVIATIONS = 3.5


def images_needed(false_alarms: float) -> int:
    """Return the fewest distinct good images whose ranks can set a threshold for this rate."""
    return ceil(round(1 / false_alarms, 6)) - 1


@dataclass(frozen=True)
class GoodScores(Value):
    #: The anomaly score of each image, from a dictionary without its group.
    scores: np.ndarray
    #: Equal numbers mark near-copies, and the images of one group. Together they count as one image.
    groups: np.ndarray

    @property
    def n_independent(self) -> int:
        return len(np.unique(self.groups))

    @property
    def n_outliers(self) -> int:
        """The number of scores that lie so far above the median that their images may have defects."""
        deviation = max(median_abs_deviation(self.scores, scale="normal"), USUAL_DEVIATION / 2)
        return int(np.sum(self.scores > np.median(self.scores) + OUTLIER_DEVIATIONS * deviation))

    def share_above(self, scores: np.ndarray) -> np.ndarray:
        """Estimate the share of new good images that score higher than each of these scores."""
        ascending, shares = self._ranks()
        beyond = np.minimum(self._prediction().sf(scores), shares[-1])
        return np.where(scores > ascending[-1], beyond, np.interp(scores, ascending, shares, left=1))

    def threshold(self, false_alarms: float) -> float:
        """Return the score that this share of new good images is expected to pass."""
        ascending, shares = self._ranks()
        if false_alarms >= shares[-1]:
            return float(np.interp(-false_alarms, -shares, ascending))
        return float(max(self._prediction().isf(false_alarms), ascending[-1]))

    @property
    def _weights(self) -> np.ndarray:
        _, indices, sizes = np.unique(self.groups, return_inverse=True, return_counts=True)
        return 1 / sizes[indices]

    def _ranks(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the scores in ascending order, and the share of new good images that passes each."""
        order = np.argsort(self.scores, kind="stable")
        weights = self._weights[order]
        rank_from_top = self.n_independent - np.cumsum(weights) + (weights + 1) / 2
        return self.scores[order], rank_from_top / (self.n_independent + 1)

    def _prediction(self) -> Any:
        """Return the distribution of a new good image's score, if the scores are normal."""
        count, mean = self.n_independent, np.average(self.scores, weights=self._weights)
        freedom = count - 1 + USUAL_WEIGHT
        variance = (self._weights @ (self.scores - mean) ** 2 + USUAL_WEIGHT * USUAL_DEVIATION**2) / freedom
        return student(freedom, mean, np.sqrt(variance * (1 + 1 / count)))
