"""The test of whether unlabelled samples cluster by class, and the weight that they earn by it. See docs/pile.md."""

import numpy as np

#: Each sample's predicted class is compared with those of this many nearest neighbours.
NEIGHBOURS = 5
#: The agreement must exceed this, divided by the number of classes. A few classes can cut any cloud of samples into
#: pieces whose neighbours mostly agree, and many classes cannot.
THRESHOLD = 1.5
#: The weight that each unit of agreement above the threshold earns.
SLOPE = 0.8
#: The pair of the labelled samples keeps at least half of the weight, which limits the harm of wrong pseudo-labels.
MAX_WEIGHT = 0.5


def neighbour_agreement(matrix: np.ndarray, predicted: np.ndarray) -> float:
    """Return how often a sample's nearest neighbours in the kernel ``matrix`` share its predicted class.

    This is Cohen's κ: 0 if they do so as often as by chance, and 1 if they always do. It is 0 if only one class is
    predicted, since that is no evidence.
    """
    shares = np.bincount(predicted) / len(predicted)
    if np.count_nonzero(shares) == 1:
        return 0.0
    distances = 1 - matrix
    np.fill_diagonal(distances, np.inf)
    count = min(NEIGHBOURS, len(matrix) - 1)
    neighbours = np.argpartition(distances, count - 1, axis=1)[:, :count]
    observed = np.mean(predicted[neighbours] == predicted[:, None])
    chance = shares @ shares
    return float((observed - chance) / (1 - chance))


def earned_weight(agreement: float, n_classes: int) -> float:
    """Return the weight of the second pair's residuals, given the ``neighbour_agreement`` of its pseudo-labels."""
    return float(np.clip(SLOPE * (agreement - THRESHOLD / n_classes), 0, MAX_WEIGHT))
