"""Every training sample's class scores with that sample left out, from one inverse.

With G = (K + rI)⁻¹, the ridge regression of sample i on all the others has the coefficients aⱼ = −Gᵢⱼ / Gᵢᵢ.
Labels are class indices in ascending order throughout.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from radpl._utils.gram import positive_inverse
from radpl.solvers.grouping import Grouped
from radpl.solvers.scores.held_out import HeldOut, first_copies

#: One wrong label must not decide between two candidates.
MAX_LOSS = 6.0
MAX_COPIED_SHARE = 0.2
#: The factors tried on scores of unit spread before the softmax.
SHARPNESS = np.exp(np.linspace(-2.5, 2.5, 11))


@dataclass(frozen=True)
class Verdict:
    #: The log loss, summed over the samples: error counts tie on small sets, and this does not.
    loss: float
    #: None if no sample has a classmate to be recognised by.
    accuracy: float | None


def class_bounds(labels: np.ndarray) -> np.ndarray:
    """Where each class starts, and then where the last one ends."""
    return np.searchsorted(labels, np.arange(labels[-1] + 2))


def left_out_coefficients(kernel: np.ndarray, ridge: float) -> np.ndarray:
    """Row i rebuilds sample i from the others."""
    shifted = kernel.copy()
    shifted[np.diag_indices_from(shifted)] += ridge
    return _coefficients(positive_inverse(shifted))


def _coefficients(inverse: np.ndarray) -> np.ndarray:
    coefficients = inverse / -inverse.diagonal()[:, None]
    np.fill_diagonal(coefficients, 0)
    return coefficients


def left_out_residuals(data: Grouped, kernel: np.ndarray, inverse: np.ndarray) -> HeldOut | None:
    """For the dictionary pair with squared losses and an atom a sample. K and G have the samples sorted by class.

    A sample would be rebuilt from its own copy. Where there are many, only refits can leave them out together.
    """
    firsts = first_copies(data.samples, data.labels)
    is_single = np.bincount(firsts)[firsts] == 1
    if is_single.mean() < 1 - MAX_COPIED_SHARE:
        return None
    rows = np.argsort(data.labels, kind="stable")
    labels = data.labels[rows]
    residuals = np.maximum(_class_residuals(kernel, _coefficients(inverse), labels), 0)
    is_judged = is_single[rows] & (np.bincount(labels)[labels] > 1)
    return HeldOut(rows[is_judged], labels[is_judged], residuals[is_judged])


def _class_residuals(kernel: np.ndarray, coefficients: np.ndarray, labels: np.ndarray) -> np.ndarray:
    residuals = np.empty((len(labels), labels[-1] + 1))
    for index, (start, stop) in enumerate(pairwise(class_bounds(labels))):
        own = coefficients[:, start:stop]
        residuals[:, index] = 1 - np.vecdot(own, 2 * kernel[:, start:stop] - own @ kernel[start:stop, start:stop])
    return residuals


def judge_pair(kernel: np.ndarray, labels: np.ndarray, ridge: float) -> Verdict:
    """For that pair, whose score is minus the residual."""
    return verdict(-_class_residuals(kernel, left_out_coefficients(kernel, ridge), labels), labels)


def judge_ridge(kernel: np.ndarray, labels: np.ndarray, ridge: float) -> Verdict:
    """For kernel ridge regression onto one-hot labels, whose score is the sum of a class's coefficients."""
    return verdict(np.add.reduceat(left_out_coefficients(kernel, ridge), class_bounds(labels)[:-1], axis=1), labels)


def verdict(scores: np.ndarray, labels: np.ndarray) -> Verdict:
    """How well softmax(b·scores) predicts the labels at its best b, over the samples that have a classmate."""
    is_judged = np.bincount(labels)[labels] > 1
    if not is_judged.any():
        return Verdict(0.0, None)
    scores, labels = scores[is_judged], labels[is_judged]
    margins = scores - scores.max(axis=1, keepdims=True)
    margins /= margins.std() or 1
    own = margins[np.arange(len(labels)), labels]
    losses = [np.minimum(np.log(np.exp(b * margins).sum(axis=1)) - b * own, MAX_LOSS).sum() for b in SHARPNESS]
    return Verdict(float(min(losses)), float(np.mean(scores.argmax(axis=1) == labels)))
