"""Ridge regression of any new sample on the training samples, in a kernel's space.

A sample y is known by its kernel row k(y) against the landmarks. A small set's landmarks are all of its
samples. A large set is projected on the span of a few thousand (Nyström's method), a chunk at a time.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from sklearn.utils import gen_batches

from radpl._utils.gram import flat_product, positive_inverse
from radpl._utils.parallel import map_threads
from radpl._utils.progress import track
from radpl.solvers.kernel.gaussians import Kernel

#: Keeps the Cholesky factor of a kernel matrix in being when samples repeat.
JITTER = 1e-8
CHUNK_ROWS = 1024


def choose_landmarks(labels: np.ndarray, count: int, rng: np.random.RandomState) -> np.ndarray:
    """``count`` random rows in ascending order, shared evenly among the classes, and at least one from each."""
    if len(labels) <= count:
        return np.arange(len(labels))
    shuffled = np.lexsort((rng.random_sample(len(labels)), labels))
    ranks = np.arange(len(labels)) - np.searchsorted(labels[shuffled], labels[shuffled])
    return np.sort(shuffled[np.argsort(ranks, kind="stable")[: max(count, labels.max() + 1)]])


def jittered_root(matrix: np.ndarray) -> np.ndarray:
    """L with LLᵀ = ``matrix``, whose rows are the samples' coordinates in their own span."""
    return np.linalg.cholesky(matrix + JITTER * np.eye(matrix.shape[-1]))


@dataclass(frozen=True)
class ExactSpan:
    #: K, and (K + rI)⁻¹.
    matrix: np.ndarray
    inverse: np.ndarray
    ridge: float

    @classmethod
    def of(cls, kernel: Kernel, points: np.ndarray, ridge: float) -> "ExactSpan":
        matrix = kernel(points, points)
        shifted = matrix.copy()
        shifted[np.diag_indices_from(shifted)] += ridge
        return cls(matrix, positive_inverse(shifted), ridge)

    def regressors(self, rows: np.ndarray) -> np.ndarray:
        """For ``rows`` of shape (…, m), what ``as_filters`` turns into those samples' coefficients."""
        return self.inverse[rows]

    def leverage(self, rows: np.ndarray, regressors: np.ndarray) -> np.ndarray:
        """The coefficients that the samples of ``rows`` get when each of them is regressed, shape (…, m, m)."""
        return np.eye(rows.shape[-1]) - self.ridge * self.inverse[rows[..., :, None], rows[..., None, :]]

    def as_filters(self, mixtures: np.ndarray) -> np.ndarray:
        """Turn sums of regressors into rows that multiply k(y)."""
        return mixtures


@dataclass(frozen=True)
class LandmarkSpan:
    """The same three steps, in coordinates U = k·``basis`` in which the regression's matrix is the identity."""

    kernel: Kernel
    points: np.ndarray
    landmarks: np.ndarray
    basis: np.ndarray

    @classmethod
    def of(
        cls, kernel: Kernel, points: np.ndarray, landmarks: np.ndarray, ridge: float, n_jobs: int | None
    ) -> "LandmarkSpan":
        # Orthonormal coordinates come first: the kernel rows' own Gram matrix is too ill-conditioned to factorise.
        orthonormal = cls(kernel, points, landmarks, _inverse_root(kernel(landmarks, landmarks)))
        with track("Projecting on the landmarks", len(points)) as advance:

            def gram(rows: np.ndarray) -> np.ndarray:
                total = np.zeros_like(orthonormal.basis)
                for chunk in gen_batches(len(rows), CHUNK_ROWS):
                    coordinates = orthonormal.regressors(rows[chunk])
                    total += coordinates.T @ coordinates
                    advance(len(coordinates))
                return total

            shifted = np.add(*map_threads(gram, np.array_split(np.arange(len(points)), 2), n_jobs))
        shifted[np.diag_indices_from(shifted)] += ridge
        return cls(kernel, points, landmarks, orthonormal.basis @ _inverse_root(shifted))

    def regressors(self, rows: np.ndarray) -> np.ndarray:
        return (self.kernel(self.points[rows.ravel()], self.landmarks) @ self.basis).reshape(*rows.shape, -1)

    def leverage(self, rows: np.ndarray, regressors: np.ndarray) -> np.ndarray:
        return regressors @ regressors.mT

    def as_filters(self, mixtures: np.ndarray) -> np.ndarray:
        return flat_product(mixtures, self.basis.T)


Span = ExactSpan | LandmarkSpan


def make_span(kernel: Kernel, points: np.ndarray, landmark_rows: np.ndarray, ridge: float, n_jobs: int | None) -> Span:
    if len(landmark_rows) == len(points):
        return ExactSpan.of(kernel, points, ridge)
    return LandmarkSpan.of(kernel, points, points[landmark_rows], ridge, n_jobs)


def _inverse_root(matrix: np.ndarray) -> np.ndarray:
    """B with BᵀMB = I."""
    return solve_triangular(jittered_root(matrix), np.eye(len(matrix)), lower=True, overwrite_b=True).T
