"""Ridge regression of any new sample on the training samples, in a kernel's space.

A sample y is known by its kernel row k(y) against the landmarks. A small set's landmarks are all of its
samples. A large set is projected on the span of a few thousand (Nyström's method).
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, solve_triangular
from sklearn.utils import gen_batches

from radpl._utils.gram import flat_product, positive_inverse
from radpl._utils.parallel import map_threads
from radpl._utils.progress import track
from radpl.solvers.kernel.gaussians import Kernel

#: Keeps the Cholesky factor of a kernel matrix in being when samples repeat.
JITTER = 1e-8
CHUNK_ROWS = 1024
#: Up to this many samples for each landmark, one inverse over all samples is the cheaper way.
DUAL_RATIO = 1.75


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
class DualSpan:
    """By G = (K + rI)⁻¹, where a sample that is no landmark is replaced by its projection on the landmarks."""

    inverse: np.ndarray
    ridge: float
    landmark_rows: np.ndarray
    #: K among the landmarks.
    landmark_matrix: np.ndarray
    #: The other samples, and each as a mixture of the landmarks.
    other_rows: np.ndarray
    projections: np.ndarray

    @classmethod
    def of(cls, kernel: Kernel, points: np.ndarray, landmark_rows: np.ndarray, ridge: float) -> "DualSpan":
        matrix, others = kernel(points, points), np.setdiff1d(np.arange(len(points)), landmark_rows)
        among_landmarks = matrix[np.ix_(landmark_rows, landmark_rows)]
        projections = np.empty((0, len(landmark_rows)))
        if len(others):
            root = jittered_root(among_landmarks)
            coordinates = solve_triangular(root, matrix[np.ix_(landmark_rows, others)], lower=True)
            matrix[np.ix_(others, others)] = coordinates.T @ coordinates
            projections = solve_triangular(root, coordinates, lower=True, trans="T").T
        matrix[np.diag_indices_from(matrix)] += ridge
        return cls(positive_inverse(matrix), ridge, landmark_rows, among_landmarks, others, projections)

    @property
    def width(self) -> int:
        """That of a regressor."""
        return len(self.inverse)

    def regressors(self, rows: np.ndarray) -> np.ndarray:
        """For ``rows`` of shape (…, m), what ``as_filters`` turns into those samples' coefficients."""
        return self.inverse[rows]

    def leverage(self, rows: np.ndarray, regressors: np.ndarray) -> np.ndarray:
        """The coefficients that the samples of ``rows`` get when each of them is regressed, shape (…, m, m)."""
        return np.eye(rows.shape[-1]) - self.ridge * self.inverse[rows[..., :, None], rows[..., None, :]]

    def as_filters(self, mixtures: np.ndarray) -> np.ndarray:
        """Turn sums of regressors into rows that multiply k(y)."""
        if len(self.other_rows) == 0:
            return mixtures
        return mixtures[..., self.landmark_rows] + mixtures[..., self.other_rows] @ self.projections

    def left_out_rows(self, landmarks: np.ndarray) -> np.ndarray:
        """The kernel rows of some groups of landmarks, shape (groups, size), as if each group were new.

        A row's entries for its own group are lowered until the regression gives that group no weight. The fitted pair
        then rebuilds it from the other samples alone.
        """
        rows = self.landmark_rows[landmarks]
        regressors = self.regressors(rows)
        own_filters = np.take_along_axis(regressors, rows[:, None, :], axis=2)
        own_filters += regressors[..., self.other_rows] @ self.projections.T[landmarks].mT
        excess = np.linalg.solve(own_filters, self.leverage(rows, regressors)).mT
        found = self.landmark_matrix[landmarks]
        columns = np.broadcast_to(landmarks[:, None, :], excess.shape)
        np.put_along_axis(found, columns, np.take_along_axis(found, columns, axis=2) - excess, axis=2)
        return found


@dataclass(frozen=True)
class LandmarkSpan:
    """The same regression a chunk at a time, in coordinates U = k·``basis`` in which its matrix is the identity."""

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

    @property
    def width(self) -> int:
        return len(self.basis)

    def regressors(self, rows: np.ndarray) -> np.ndarray:
        return (self.kernel(self.points[rows.ravel()], self.landmarks) @ self.basis).reshape(*rows.shape, -1)

    def leverage(self, rows: np.ndarray, regressors: np.ndarray) -> np.ndarray:
        return regressors @ regressors.mT

    def as_filters(self, mixtures: np.ndarray) -> np.ndarray:
        return flat_product(mixtures, self.basis.T)


Span = DualSpan | LandmarkSpan


def make_span(kernel: Kernel, points: np.ndarray, landmark_rows: np.ndarray, ridge: float, n_jobs: int | None) -> Span:
    if len(points) <= DUAL_RATIO * len(landmark_rows):
        return DualSpan.of(kernel, points, landmark_rows, ridge)
    return LandmarkSpan.of(kernel, points, points[landmark_rows], ridge, n_jobs)


def _inverse_root(matrix: np.ndarray) -> np.ndarray:
    """B with BᵀMB = I."""
    return lapack.dtrtri(jittered_root(matrix).T, overwrite_c=True)[0]
