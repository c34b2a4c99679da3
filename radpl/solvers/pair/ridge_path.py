"""Leave-one-out residuals of RA-DPL's first round for any ridge, from one eigendecomposition.

With an atom per sample, a class's first P is a ridge regression of a sample on all training samples, in which the
class's own samples weigh κ times as much as the others. Let H be the hat matrix of the unweighted regression, R = I − H
and t = 1 − 1/κ. If sample i is left out, its code in class c is −x / (Rᵢᵢ + t·xᵀR_ci), with x = (I − t·R_cc)⁻¹·R_ci.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from radpl._utils.gram import Gram


@dataclass(frozen=True)
class RidgePath:
    #: The samples, of unit length and in the order of ``Grouped``, in the coordinates of their principal axes.
    points: np.ndarray
    #: The energy of the samples along each of those axes.
    energies: np.ndarray
    #: The size of each class, in the order in which the classes come.
    sizes: np.ndarray
    #: The rows that are left out, one at a time.
    left_out: np.ndarray

    @classmethod
    def of(cls, samples: np.ndarray, sizes: np.ndarray, left_out: np.ndarray, n_jobs: int | None) -> "RidgePath":
        gram = Gram.of(samples, n_jobs)
        energies, vectors = eigh(gram.matrix.astype(samples.dtype), driver="evd", check_finite=False)
        energies = np.maximum(energies, 0)
        points = np.multiply(vectors, np.sqrt(energies), order="C") if gram.is_dual else samples @ vectors
        return cls(points, energies, sizes, left_out)

    def leverage(self, ridge: float) -> float:
        """Return the mean of H's diagonal, which is the share that a sample has in its own reconstruction."""
        return float((self.energies / (self.energies + ridge)).sum(dtype=np.float64)) / len(self.points)

    def left_out_fits(self, ridge: float, own_weight: float) -> tuple[np.ndarray, np.ndarray]:
        """Return ‖y − DPy‖² and ‖Py‖² for κ = ``own_weight``, both of shape (classes, left-out samples)."""
        solved, excess = self.points / (self.energies + ridge), 1 - 1 / own_weight
        themselves = self.left_out, np.arange(len(self.left_out))
        unexplained = solved @ -self.points[self.left_out].T
        unexplained[themselves] += 1
        is_other = np.ones(unexplained.shape, dtype=bool)
        is_other[themselves] = False

        residuals, code_energies = [], []
        stacks = zip(*map(self._by_class, (self.points, solved, unexplained, is_other)), self._overlaps, strict=True)
        for points, solved_points, columns, is_kept, (among, with_left_out) in stacks:
            system = excess * (solved_points @ points.mT) + np.eye(points.shape[1], dtype=points.dtype) / own_weight
            codes = np.linalg.inv(system) @ columns
            codes /= -(unexplained[themselves] + excess * _dots(codes, columns))[:, None]
            codes *= is_kept
            residuals.append(1 - 2 * _dots(codes, with_left_out) + _dots(codes, among @ codes))
            code_energies.append(_dots(codes, codes))
        return np.concatenate(residuals), np.concatenate(code_energies)

    @cached_property
    def _overlaps(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The inner products of each class's samples with each other, and with the left-out samples."""
        stacks = map(self._by_class, (self.points, self.points @ self.points[self.left_out].T))
        return [(points @ points.mT, with_left_out) for points, with_left_out in zip(*stacks, strict=True)]

    def _by_class(self, rows: np.ndarray) -> list[np.ndarray]:
        """Split an array with a row per sample into a stack (classes, m, width) for each size of class."""
        sizes, counts = np.unique(self.sizes, return_counts=True)
        parts = np.split(rows, np.cumsum(sizes * counts)[:-1])
        return [part.reshape(count, size, -1) for part, count, size in zip(parts, counts, sizes, strict=True)]


def _dots(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the inner products of matching columns of two stacks, with shape (classes, columns)."""
    return np.einsum("cmq,cmq->cq", left, right)
