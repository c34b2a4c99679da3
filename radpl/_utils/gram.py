"""The algebra that features and solvers share: unit rows, G = XᵀX, and the inverse of G + shift·I.

With fewer samples than features, G and its inverse go through the N×N matrix XXᵀ and no n×n matrix is formed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike
from scipy.linalg import lapack

from radpl._utils.parallel import map_threads
from radpl.errors import RadplError

GRAM_PARTS = 2


@dataclass(frozen=True)
class Gram:
    samples: np.ndarray
    #: XᵀX, or XXᵀ if ``is_dual``; always float64.
    matrix: np.ndarray
    is_dual: bool

    @classmethod
    def of(cls, samples: np.ndarray, n_jobs: int | None, *, may_be_dual: bool = True) -> "Gram":
        is_dual = may_be_dual and len(samples) < samples.shape[1]
        parts = np.array_split(samples.T if is_dual else samples, GRAM_PARTS)
        products = map_threads(lambda part: part.T @ part, parts, n_jobs)
        return cls(samples, sum(products[1:], products[0].astype(np.float64, copy=False)), is_dual)

    def image(self, rows: np.ndarray) -> np.ndarray:
        """Return rows·G, or rows·Xᵀ if ``is_dual``."""
        if self.is_dual:
            return flat_product(rows, self.samples.T)
        return flat_product(rows, self._working_matrix)

    def energy(self, rows: np.ndarray, image: np.ndarray) -> float:
        """Return ‖rows·Xᵀ‖², given what ``image`` returned for the rows."""
        return float(np.vecdot(image, image if self.is_dual else rows).sum(dtype=np.float64))

    @cached_property
    def _working_matrix(self) -> np.ndarray:
        return self.matrix.astype(self.samples.dtype, copy=False)

    def principal_axes(self, least_share: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the eigenvalues of G above that share of their mean, ascending, and their eigenvectors as rows."""
        energies, vectors = np.linalg.eigh(self.matrix)
        is_used = energies > least_share * energies.mean()
        energies, vectors = energies[is_used], vectors.T[is_used]
        return energies, vectors / np.sqrt(energies)[:, None] @ self.samples if self.is_dual else vectors

    def inverse(self, shift: float, dtype: DTypeLike) -> "ShiftedInverse":
        """Return (G + shift·I)⁻¹, which is computed in float64 and applied in ``dtype``."""
        inverse = self.matrix_inverse(shift).astype(dtype, copy=False)
        return ShiftedInverse(self.samples.astype(dtype, copy=False), inverse, shift, self.is_dual)

    def matrix_inverse(self, shift: float) -> np.ndarray:
        """Return (``matrix`` + shift·I)⁻¹."""
        shifted = self.matrix.copy()
        shifted[np.diag_indices_from(shifted)] += shift
        return positive_inverse(shifted)


@dataclass(frozen=True)
class ShiftedInverse:
    """The inverse (G + shift·I)⁻¹, in a form that can be applied to the samples."""

    samples: np.ndarray
    matrix: np.ndarray
    shift: float
    is_dual: bool

    def times_samples(self, rows: slice) -> np.ndarray:
        """Return those rows of X times (G + shift·I)⁻¹."""
        return self.matrix[rows] @ self.samples if self.is_dual else self.samples[rows] @ self.matrix


def unit_rows(X: np.ndarray) -> np.ndarray:
    """Return the rows of the float array ``X`` at unit length; all-zero rows stay zero."""
    # Dividing by the peak first keeps the squares of very large or very small values in range.
    peaks = np.maximum(X.max(axis=1), -X.min(axis=1))
    scaled = X / np.where(peaks > 0, peaks, 1)[:, None]
    scaled /= np.maximum(np.sqrt(np.einsum("ij,ij->i", scaled, scaled)), 1)[:, None]
    return scaled


def flat_product(stack: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Return ``stack @ matrix`` by one large product, which BLAS runs faster than one for each class."""
    return (stack.reshape(-1, stack.shape[-1]) @ matrix).reshape(*stack.shape[:-1], -1)


def positive_inverse(matrix: np.ndarray) -> np.ndarray:
    """Invert a symmetric positive definite float64 matrix, overwriting it."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise RadplError("the samples are too badly scaled to solve for; keep normalize=True or rescale them")
    lower, _ = lapack.dpotri(factor, lower=True, overwrite_c=True)
    inverse = lower.T + lower
    inverse[np.diag_indices_from(inverse)] /= 2
    return inverse


def cosine(first: np.ndarray, second: np.ndarray) -> float:
    """Return the cosine similarity of two arrays of one shape, or 0 if either is all zeros."""
    return float(np.vdot(first, second) / (np.linalg.norm(first) * np.linalg.norm(second) or 1))
