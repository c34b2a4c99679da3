"""Greedily picking the unlabelled samples that explain most of the others. docs/pile.md has the formula."""

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from radpl.solvers.pile.pseudo_labels import rough_probabilities

#: The noise variance: the part of a sample that remains unexplained even when it is labelled.
NOISE = 0.01


def unexplained(pile: np.ndarray, across: np.ndarray, labelled: np.ndarray) -> np.ndarray:
    """Return the kernel matrix of the unlabelled samples, minus what the labelled samples explain of it.

    ``pile`` and ``labelled`` are the kernel matrices of the two sets, and ``across`` has shape (labelled, unlabelled).
    """
    root = cholesky(labelled + NOISE * np.eye(len(labelled)), lower=True)
    explained = solve_triangular(root, across, lower=True)
    return pile - explained.T @ explained


def covering_picks(matrix: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """Return ``count`` rows, picked one at a time. Each has the largest wᵢ·Σⱼ wⱼSᵢⱼ² / (Sᵢᵢ + noise).

    S = matrix − factorsᵀ·factors is what the earlier picks leave unexplained. It is never formed, so a pick costs one
    product of the matrix with a vector.
    """
    reach, own = np.einsum("ij,ij,j->i", matrix, matrix, weights), matrix.diagonal().copy()
    picks, factors = np.empty(count, dtype=int), np.zeros((count, len(matrix)))
    for step in range(count):
        gains = weights * reach / (own + NOISE)
        gains[picks[:step]] = -np.inf
        picks[step] = pick = gains.argmax()
        earlier = factors[:step]
        factor = (matrix[pick] - earlier[:, pick] @ earlier) / np.sqrt(own[pick] + NOISE)
        weighted = weights * factor
        overlaps = matrix @ weighted - (earlier @ weighted) @ earlier
        reach += factor * (factor * (factor @ weighted) - 2 * overlaps)
        own -= factor**2
        factors[step] = factor
    return picks


def doubt(scores: np.ndarray) -> np.ndarray:
    """Return each sample's uncertainty: 1 minus the gap between the probabilities of its two likeliest classes."""
    likeliest = np.sort(rough_probabilities(scores), axis=1)
    return 1 - likeliest[:, -1] + likeliest[:, -2]
