"""Ridge regression of any new sample on the training samples, in a kernel's feature space.

A sample y is represented by its kernel row k(y) against the landmarks. In a small set, every sample is a landmark. A
large set is projected on the span of a few thousand landmarks (Nyström's method).
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, solve_triangular
from sklearn.utils import gen_batches

from radpl._utils.gram import flat_product, positive_inverse
from radpl._utils.parallel import map_threads
from radpl._utils.progress import track
from radpl.solvers.kernel.gaussians import Kernel

#: Added to the diagonal of a kernel matrix, so that its Cholesky factor exists even when samples repeat.
JITTER = 1e-8
CHUNK_ROWS = 1024
#: With up to this many samples per landmark, ``DualSpan`` is cheaper than ``LandmarkSpan``.
DUAL_RATIO = 1.75


def choose_landmarks(labels: np.ndarray, count: int, rng: np.random.RandomState) -> np.ndarray:
    """Return ``count`` random rows in ascending order, drawn evenly from the classes and at least one from each."""
    if len(labels) <= count:
        return np.arange(len(labels))
    shuffled = np.lexsort((rng.random_sample(len(labels)), labels))
    ranks = np.arange(len(labels)) - np.searchsorted(labels[shuffled], labels[shuffled])
    return np.sort(shuffled[np.argsort(ranks, kind="stable")[: max(count, labels.max() + 1)]])


def jittered_root(matrix: np.ndarray) -> np.ndarray:
    """Return L with LLᵀ = ``matrix``. Its rows are the samples' coordinates in their own span."""
    return np.linalg.cholesky(matrix + JITTER * np.eye(matrix.shape[-1]))


@dataclass(frozen=True)
class DualSpan:
    """The regression through G = (K + rI)⁻¹, one inverse over all samples.

    A sample that is not a landmark is replaced by its projection on the landmarks.
    """

    inverse: np.ndarray
    ridge: float
    landmark_rows: np.ndarray
    #: The kernel matrix of the landmarks.
    landmark_matrix: np.ndarray
    #: The rows of the samples that are not landmarks, and each of them as a combination of the landmarks.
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
        """Return the length of a regressor."""
        return len(self.inverse)

    def regressors(self, rows: np.ndarray) -> np.ndarray:
        """Return the regressor of each sample in ``rows``, which has shape (…, m).

        ``as_filters`` turns a regressor into the row that gives that sample's coefficient in the regression of any y.
        """
        return self.inverse[rows]

    def leverage(self, rows: np.ndarray, regressors: np.ndarray) -> np.ndarray:
        """Return the block of the hat matrix for the samples in ``rows``, shape (…, m, m)."""
        return np.eye(rows.shape[-1]) - self.ridge * self.inverse[rows[..., :, None], rows[..., None, :]]

    def as_filters(self, mixtures: np.ndarray) -> np.ndarray:
        """Convert combinations of regressors into rows that multiply k(y)."""
        if len(self.other_rows) == 0:
            return mixtures
        return mixtures[..., self.landmark_rows] + mixtures[..., self.other_rows] @ self.projections

    def left_out_rows(self, landmarks: np.ndarray) -> np.ndarray:
        """Return the kernel rows of groups of landmarks as if each group were new. ``landmarks`` is (groups, size).

        A row's entries for its own group are lowered until the regression gives that group no weight. The fitted pair
        then reconstructs it from the other samples alone.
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
    """The same regression for a large set, computed a chunk of samples at a time.

    It works in the coordinates U = k·``basis``, in which the regression's matrix is the identity.
    """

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
    """Return the cheaper form of the regression for this many samples and landmarks."""
    if len(points) <= DUAL_RATIO * len(landmark_rows):
        return DualSpan.of(kernel, points, landmark_rows, ridge)
    return LandmarkSpan.of(kernel, points, points[landmark_rows], ridge, n_jobs)


def _inverse_root(matrix: np.ndarray) -> np.ndarray:
    """Return B with BᵀMB = I, where M is ``matrix``."""
    return lapack.dtrtri(jittered_root(matrix).T, overwrite_c=True)[0]
