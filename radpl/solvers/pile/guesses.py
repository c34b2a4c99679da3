"""Labels for a pile, guessed in rounds by kernel ridge regression. docs/pile.md gives the reasons."""

from math import ceil

import numpy as np
from scipy.special import softmax

from radpl._utils.gram import positive_inverse

#: The share of each class's guesses that each round takes, surest first.
SHARES = (0.25, 0.5, 0.75, 0.9)
#: Larger than a fit's own, as some guesses are wrong.
RIDGE = 0.03
#: The weight of the labelled samples' own vote in every round, which keeps a class from drifting.
ANCHOR = 0.5
#: In nats for each standard deviation among a sample's scores.
SHARPNESS = 2.0


def guess_labels(matrix: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """A class for each sample of the pile, or -1. In the kernel ``matrix`` the labelled samples come first."""
    n_labelled = len(labels)
    guesses = np.full(len(matrix) - n_labelled, -1)
    anchor = votes = _votes(matrix, np.concatenate([labels, guesses]))[n_labelled:]
    for share in SHARES[:-1]:
        guesses = _surest(votes, share)
        votes = ANCHOR * anchor + (1 - ANCHOR) * _votes(matrix, np.concatenate([labels, guesses]))[n_labelled:]
    return _surest(votes, SHARES[-1])


def rough_probabilities(scores: np.ndarray) -> np.ndarray:
    """For ranking samples where there are too few labels to calibrate on."""
    return softmax(SHARPNESS * scores / (scores.std(axis=1).mean() or 1), axis=1)


def _votes(matrix: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Each sample's regression on the others that have a class, so that no guess vouches for itself."""
    rows = np.flatnonzero(labels >= 0)
    targets = np.eye(labels.max() + 1)[labels[rows]]
    inverse = positive_inverse(matrix[np.ix_(rows, rows)] + RIDGE * np.eye(len(rows)))
    coefficients = inverse @ targets
    votes = matrix[:, rows] @ coefficients
    votes[rows] = targets - coefficients / inverse.diagonal()[:, None]
    return votes


def _surest(votes: np.ndarray, share: float) -> np.ndarray:
    """No class takes more than its even part of the pile, or a common one would swallow the rare ones."""
    probabilities = rough_probabilities(votes)
    evened = probabilities / probabilities.mean(axis=0)
    evened /= evened.sum(axis=1, keepdims=True)
    # A guess must hold whether the pile's classes are equally common or not, since that is unknown.
    winners = np.where(evened.argmax(axis=1) == votes.argmax(axis=1), votes.argmax(axis=1), -1)
    guesses = np.full(len(votes), -1)
    for label, sureness in enumerate(evened.T):
        rows = np.flatnonzero(winners == label)
        count = ceil(share * min(len(rows), len(votes) / votes.shape[1]))
        guesses[rows[np.argsort(-sureness[rows], kind="stable")[:count]]] = label
    return guesses
