"""The classes' names as a prior, which the labels overrule as they grow. docs/networks.md has the formulas.

As in ProKeR (Bendou et al., 2025), kernel ridge regression corrects the text's scores on the training samples. What is
left of them is therefore zero at each training sample, and counts only where no training sample is near.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import softmax

from radpl._utils.gram import positive_inverse, unit_rows
from radpl._utils.values import Value
from radpl.solvers.copies import shared_groups
from radpl.solvers.grouping import Grouped
from radpl.solvers.kernel.gaussians import CHUNK_ROWS
from radpl.solvers.kernel.leave_one_out import left_out_coefficients
from radpl.solvers.kernel.pair import KernelPair

#: The squared residual that one unit of cosine similarity is worth, for a name that is fully trusted.
STRENGTH = 10.0
RIDGE = 1e-3
#: If the names are right, an image's label follows the softmax of its similarities times this number, except for the
#: given share of the images.
SHARPNESS, EXCEPTIONS = 60.0, 0.1
#: The share of the names that may be right, and the prior probability of each share. It is sceptical, because a
#: few labels confirm right names by a wide margin, and may agree with meaningless names by chance.
RIGHT_SHARES, SHARE_PRIORS = np.array([0, 0.5, 0.9]), np.array([0.9, 0.02, 0.08])
#: A name whose trust is above this is more likely right than wrong.
TRUSTED = 0.5


@dataclass(frozen=True)
class ClassTexts(Value):
    """The embedding of each class's name, and the columns of a sample that lie in the same space."""

    embeddings: np.ndarray
    columns: tuple[int, int]

    def similarities(self, samples: np.ndarray) -> np.ndarray:
        """Return the cosine similarity of each sample with each class's name."""
        return cosines(samples[:, slice(*self.columns)], self.embeddings)


@dataclass(frozen=True)
class NamePrior(Value):
    texts: ClassTexts
    #: For each class, the probability that its name describes its images.
    trust: np.ndarray
    #: Each name's mean similarity with the training samples. Some names are close to every image.
    means: np.ndarray
    #: The regression of the similarities, less their means, on the kernel. Its shape is (landmarks, classes).
    coefficients: np.ndarray

    @classmethod
    def fit(cls, texts: ClassTexts, trust: np.ndarray, pair: KernelPair, landmarks: np.ndarray) -> Self:
        """Fit it for a pair, given the scaled samples that are that pair's landmarks."""
        similarities = texts.similarities(landmarks)
        means = similarities.mean(axis=0)
        matrix = pair.kernel(pair.landmarks, pair.landmarks)
        matrix[np.diag_indices_from(matrix)] += RIDGE
        return cls(texts, trust, means, positive_inverse(matrix) @ (similarities - means))

    def penalties(self, pair: KernelPair, samples: np.ndarray) -> np.ndarray:
        """Return what the names add to each class's squared residual. It is 0 for the class that they favour."""
        return self._penalties(self._unexplained(pair, samples))

    def left_out_penalties(self, pair: KernelPair, data: Grouped, landmark_rows: np.ndarray) -> np.ndarray:
        """Return the penalties that the training samples get when each is left out with its group."""
        unexplained = np.empty((len(data.labels), len(self.trust)))
        # A sample that is no landmark takes no part in the regression, and so is left out already.
        others = np.setdiff1d(np.arange(len(data.labels)), landmark_rows)
        for start in range(0, len(others), CHUNK_ROWS):
            rows = others[start : start + CHUNK_ROWS]
            unexplained[rows] = self._unexplained(pair, data.samples[rows])
        centred = self.texts.similarities(data.samples[landmark_rows]) - self.means
        matrix, shared = pair.kernel(pair.landmarks, pair.landmarks), shared_groups(data.groups[landmark_rows])
        unexplained[landmark_rows] = centred - left_out_coefficients(matrix, RIDGE, shared) @ centred
        return self._penalties(unexplained)

    def penalty_slopes(self, weights: np.ndarray) -> np.ndarray:
        """Return the derivative of a weighted sum of the penalties by each similarity. The weights add up to 0."""
        trusted = STRENGTH * self.trust * weights
        return trusted.mean(axis=1, keepdims=True) - trusted

    def _unexplained(self, pair: KernelPair, samples: np.ndarray) -> np.ndarray:
        explained = pair.kernel.rows(samples, pair.landmarks) @ self.coefficients
        return self.texts.similarities(samples) - self.means - explained

    def _penalties(self, unexplained: np.ndarray) -> np.ndarray:
        support = STRENGTH * self.trust * (unexplained - unexplained.mean(axis=1, keepdims=True))
        return support.max(axis=1, keepdims=True) - support


def learn_from_names(
    texts: ClassTexts, data: Grouped, is_guess: np.ndarray | None, pair: KernelPair, landmark_rows: np.ndarray
) -> NamePrior:
    """Test the names on the labels, and fit their prior. A guess may itself come from a name, so it is no evidence."""
    is_evidence = np.ones(len(data.labels), bool) if is_guess is None else ~is_guess[data.source_rows]
    trust = name_trust(texts.similarities(data.samples)[is_evidence], data.labels[is_evidence])
    return NamePrior.fit(texts, trust, pair, data.samples[landmark_rows])


def cosines(rows: np.ndarray, embeddings: np.ndarray) -> np.ndarray:
    return unit_rows(rows.astype(np.float64)) @ unit_rows(embeddings).T


def name_trust(similarities: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return the probability that each class's name is right, from how well the names predict these labels.

    The names have seen no label, so even one sample of a class tests its name. The classes share their evidence,
    because names tend to be useful for all of them or for none.
    """
    n_classes = similarities.shape[1]
    if len(labels) == 0:
        return np.zeros(n_classes)
    probabilities = softmax(SHARPNESS * (similarities - similarities.mean(axis=0)), axis=1)
    against_chance = EXCEPTIONS + (1 - EXCEPTIONS) * n_classes * probabilities[np.arange(len(labels)), labels]
    # The images of one class are alike, so n of them count as √n independent tests.
    sizes = np.bincount(labels, minlength=n_classes).clip(1)
    evidence = np.bincount(labels, np.log(against_chance), n_classes) / np.sqrt(sizes)
    # From here on, there is a row for each of RIGHT_SHARES, and likelihoods are logarithms.
    with np.errstate(divide="ignore"):
        if_right = np.log(RIGHT_SHARES)[:, None] + evidence
    likelihoods = np.logaddexp(if_right, np.log1p(-RIGHT_SHARES)[:, None])
    return softmax(np.log(SHARE_PRIORS) + likelihoods.sum(axis=1)) @ np.exp(if_right - likelihoods)
