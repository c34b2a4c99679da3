"""Scoring candidate kernels by leave-one-out, with one matrix inverse for all samples.

With G = (K + rI)⁻¹, the ridge regression of sample i on all the others has the coefficients aⱼ = −Gᵢⱼ / Gᵢᵢ. A group g
that is left out as a whole has the coefficients −(G_gg)⁻¹·G_g,rest. Throughout, the labels are class indices in
ascending order.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from radpl._utils.gram import positive_inverse
from radpl.solvers.copies import can_be_judged, shared_groups

#: The cap on each sample's loss, so that one wrong label cannot decide between two candidates.
MAX_LOSS = 6.0
#: The inverse temperatures that are tried in the softmax, on scores whose standard deviation is 1.
SHARPNESS = np.exp(np.linspace(-2.5, 2.5, 11))


@dataclass(frozen=True)
class LeaveOneOutScore:
    """The leave-one-out score of one candidate."""

    #: The log loss, summed over the samples. It ranks the candidates, because error counts often tie on small sets.
    loss: float
    #: The leave-one-out accuracy. It is None if no sample has another of its class outside its group.
    accuracy: float | None


def class_bounds(labels: np.ndarray) -> np.ndarray:
    """Return the first row of each class, followed by the end of the last class."""
    return np.searchsorted(labels, np.arange(labels[-1] + 2))


def left_out_coefficients(kernel: np.ndarray, ridge: float, shared: list[np.ndarray]) -> np.ndarray:
    """Return the matrix whose row i reconstructs sample i from the samples outside its group.

    ``shared`` holds the rows of each group that has more than one sample.
    """
    shifted = kernel.copy()
    shifted[np.diag_indices_from(shifted)] += ridge
    inverse = positive_inverse(shifted)
    coefficients = inverse / -inverse.diagonal()[:, None]
    np.fill_diagonal(coefficients, 0)
    for rows in shared:
        block = np.ix_(rows, rows)
        coefficients[rows] = -np.linalg.solve(inverse[block], inverse[rows])
        coefficients[block] = 0
    return coefficients


@dataclass(frozen=True)
class LeaveOneOut:
    """Scores kernel matrices of the training samples, leaving out each sample together with its group."""

    labels: np.ndarray
    groups: np.ndarray
    ridge: float

    @cached_property
    def _shared(self) -> list[np.ndarray]:
        return shared_groups(self.groups)

    @cached_property
    def _is_judged(self) -> np.ndarray:
        return can_be_judged(self.labels, self.groups)

    def score_pair(self, kernel: np.ndarray) -> LeaveOneOutScore:
        """Score a kernel for the dictionary pair with squared losses and an atom per sample.

        A class's score is minus its residual.
        """
        coefficients = left_out_coefficients(kernel, self.ridge, self._shared)
        return self._verdict(-_class_residuals(kernel, coefficients, self.labels))

    def score_ridge(self, kernel: np.ndarray) -> LeaveOneOutScore:
        """Score a kernel for ridge regression onto one-hot labels. A class's score is the sum of its coefficients."""
        coefficients = left_out_coefficients(kernel, self.ridge, self._shared)
        return self._verdict(np.add.reduceat(coefficients, class_bounds(self.labels)[:-1], axis=1))

    def _verdict(self, scores: np.ndarray) -> LeaveOneOutScore:
        return verdict(scores[self._is_judged], self.labels[self._is_judged])


def _class_residuals(kernel: np.ndarray, coefficients: np.ndarray, labels: np.ndarray) -> np.ndarray:
    residuals = np.empty((len(labels), labels[-1] + 1))
    for index, (start, stop) in enumerate(pairwise(class_bounds(labels))):
        own = coefficients[:, start:stop]
        residuals[:, index] = 1 - np.vecdot(own, 2 * kernel[:, start:stop] - own @ kernel[start:stop, start:stop])
    return residuals


def verdict(scores: np.ndarray, labels: np.ndarray) -> LeaveOneOutScore:
    """Return the log loss of softmax(b·scores) at its best b, and the accuracy of the scores."""
    if len(labels) == 0:
        return LeaveOneOutScore(0.0, None)
    margins = scores - scores.max(axis=1, keepdims=True)
    margins /= margins.std() or 1
    own = margins[np.arange(len(labels)), labels]
    losses = [np.minimum(np.log(np.exp(b * margins).sum(axis=1)) - b * own, MAX_LOSS).sum() for b in SHARPNESS]
    return LeaveOneOutScore(float(min(losses)), float(np.mean(scores.argmax(axis=1) == labels)))
