"""Picking the samples that explain most of a pile, one after another. docs/pile.md has the formula."""

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from radpl.solvers.pile.guesses import rough_probabilities

#: What a label leaves unexplained of its own sample.
NOISE = 0.01


def unexplained(pile: np.ndarray, across: np.ndarray, labelled: np.ndarray) -> np.ndarray:
    """The pile's kernel matrix, less what the labelled samples explain. ``across`` is (labelled, pile)."""
    root = cholesky(labelled + NOISE * np.eye(len(labelled)), lower=True)
    explained = solve_triangular(root, across, lower=True)
    return pile - explained.T @ explained


def covering_picks(matrix: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """Each pick has the largest wᵢ·Σⱼ wⱼSᵢⱼ² / (Sᵢᵢ + noise), where S is ``matrix`` less the earlier picks' parts.

    S = matrix − partsᵀ·parts is never formed, so a pick costs one product with a vector.
    """
    reach, own = np.einsum("ij,ij,j->i", matrix, matrix, weights), matrix.diagonal().copy()
    picks, parts = np.empty(count, dtype=int), np.zeros((count, len(matrix)))
    for step in range(count):
        gains = weights * reach / (own + NOISE)
        gains[picks[:step]] = -np.inf
        picks[step] = pick = gains.argmax()
        earlier = parts[:step]
        part = (matrix[pick] - earlier[:, pick] @ earlier) / np.sqrt(own[pick] + NOISE)
        weighted = weights * part
        overlaps = matrix @ weighted - (earlier @ weighted) @ earlier
        reach += part * (part * (part @ weighted) - 2 * overlaps)
        own -= part**2
        parts[step] = part
    return picks


def doubt(scores: np.ndarray) -> np.ndarray:
    """1 less the gap between each sample's two likeliest classes."""
    likeliest = np.sort(rough_probabilities(scores), axis=1)
    return 1 - likeliest[:, -1] + likeliest[:, -2]
