"""Pseudo-labels for unlabelled samples, assigned in rounds by kernel ridge regression. See docs/pile.md."""

from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy.special import softmax

from radpl._utils.gram import positive_inverse

#: The fraction of each class's pseudo-labels that each round accepts, most confident first.
SHARES = (0.25, 0.5, 0.75, 0.9)
#: The ridge is larger than in an ordinary fit, because some pseudo-labels are wrong.
RIDGE = 0.03
#: The weight, in every round, of the scores from the labelled samples alone. It keeps a class from drifting.
ANCHOR = 0.5
#: The softmax's inverse temperature, in nats per standard deviation of a sample's scores.
SHARPNESS = 2.0
#: A sample whose squared distance from the mean is below this differs from it only by rounding.
LEAST_SQUARED_LENGTH = 1e-9


@dataclass(frozen=True)
class PseudoLabels:
    #: The index of each unlabelled sample's predicted class.
    predicted: np.ndarray
    #: The same for the samples that are confident enough to train on, and -1 for the others.
    accepted: np.ndarray


def predict_pseudo_labels(matrix: np.ndarray, labels: np.ndarray, penalties: np.ndarray | float = 0) -> PseudoLabels:
    """Predict the classes of the unlabelled samples. In the kernel ``matrix``, the labelled samples come first.

    ``penalties``, for each unlabelled sample and class, are taken from the votes of every round.
    """
    matrix = _centred_cosines(matrix)
    n_labelled = len(labels)

    def votes_with(guesses: np.ndarray) -> np.ndarray:
        return _votes(matrix, np.concatenate([labels, guesses]))[n_labelled:] - penalties

    anchor = votes = votes_with(np.full(len(matrix) - n_labelled, -1))
    for share in SHARES[:-1]:
        guesses = _most_confident(votes, share)
        votes = ANCHOR * anchor + (1 - ANCHOR) * votes_with(guesses)
    return PseudoLabels(votes.argmax(axis=1), _most_confident(votes, SHARES[-1]))


def rough_probabilities(scores: np.ndarray) -> np.ndarray:
    """Return uncalibrated probabilities, for ranking samples when there are too few labels to calibrate on."""
    return softmax(SHARPNESS * scores / (scores.std(axis=1).mean() or 1), axis=1)


def _centred_cosines(matrix: np.ndarray) -> np.ndarray:
    """Return the cosines between the samples as seen from their mean, in the kernel's feature space.

    Without centring, a labelled sample near the mean resembles every sample, and its class takes too many of them.
    """
    means = matrix.mean(axis=0)
    centred = matrix - means - means[:, None] + means.mean()
    lengths = np.sqrt(np.maximum(centred.diagonal(), LEAST_SQUARED_LENGTH))
    return centred / lengths / lengths[:, None]


def _votes(matrix: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return each sample's class scores from a regression on the other samples that have a class.

    A sample is left out of its own regression, so that no pseudo-label supports itself.
    """
    rows = np.flatnonzero(labels >= 0)
    targets = np.eye(labels.max() + 1)[labels[rows]]
    targets -= targets.mean(axis=0)  # a centred kernel cannot fit a constant
    inverse = positive_inverse(matrix[np.ix_(rows, rows)] + RIDGE * np.eye(len(rows)))
    coefficients = inverse @ targets
    votes = matrix[:, rows] @ coefficients
    votes[rows] = targets - coefficients / inverse.diagonal()[:, None]
    return votes


def _most_confident(votes: np.ndarray, share: float) -> np.ndarray:
    """Return the most confident ``share`` of each class's pseudo-labels, and -1 for the other samples.

    No class takes more than an equal share of the samples, or a common class would absorb the rare ones.
    """
    probabilities = rough_probabilities(votes)
    evened = probabilities / probabilities.mean(axis=0)
    evened /= evened.sum(axis=1, keepdims=True)
    # The classes may or may not be equally common, so a pseudo-label must win under both assumptions.
    winners = np.where(evened.argmax(axis=1) == votes.argmax(axis=1), votes.argmax(axis=1), -1)
    guesses = np.full(len(votes), -1)
    for label, confidence in enumerate(evened.T):
        rows = np.flatnonzero(winners == label)
        count = ceil(share * min(len(rows), len(votes) / votes.shape[1]))
        guesses[rows[np.argsort(-confidence[rows], kind="stable")[:count]]] = label
    return guesses
