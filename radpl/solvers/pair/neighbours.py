"""The neighbour weights W: the exact solution of Eq. 21 under diag(W) = 0.

With E = [Z, C] and K = (EEᵀ + I)⁻¹, W = I − K·diag(K)⁻¹. A class with more samples than E has columns keeps K
as I − FFᵀ, which costs neither m² memory nor m³ time.
"""

from dataclasses import dataclass

import numpy as np

from radpl.solvers.batches import row_dots


@dataclass(frozen=True)
class Neighbours:
    #: K if this is square, and otherwise the factor F.
    kernel: np.ndarray

    @classmethod
    def fit(cls, points: np.ndarray) -> "Neighbours":
        """Minimise ‖E − WᵀE‖² + ‖W‖² for ``points`` E of shape (classes, m, width)."""
        size, width = points.shape[-2:]
        if size <= width:
            return cls(np.linalg.inv(points @ points.mT + np.eye(size)))
        root = np.linalg.cholesky(points.mT @ points + np.eye(width))
        return cls(points @ np.linalg.inv(root).mT)

    def with_columns(self, columns: np.ndarray) -> "Neighbours":
        """Return the fit for the same points with ``columns`` appended, by the Woodbury identity. K must be square."""
        solved = self.kernel @ columns
        core = np.linalg.inv(columns.mT @ solved + np.eye(columns.shape[-1]))
        return Neighbours(self.kernel - solved @ core @ solved.mT)

    @classmethod
    def zero(cls, n_classes: int, size: int) -> "Neighbours":
        """Return W = 0, which the first round starts from."""
        return cls(np.zeros((n_classes, size, 0)))

    @property
    def _is_factored(self) -> bool:
        return self.kernel.shape[-1] != self.kernel.shape[-2]

    @property
    def _diagonal(self) -> np.ndarray:
        if self._is_factored:
            return 1 - row_dots(self.kernel, self.kernel)
        return np.diagonal(self.kernel, axis1=-2, axis2=-1)[..., None]

    def residual(self, points: np.ndarray) -> np.ndarray:
        """Return (I − W)ᵀ·points, the part of each row that its neighbours do not explain."""
        if self._is_factored:
            return (points - self.kernel @ (self.kernel.mT @ points)) / self._diagonal
        return self.kernel @ points / self._diagonal

    def roughness(self) -> np.ndarray:
        """Return (I − W)(I − W)ᵀ."""
        if self.kernel.shape[-1] == 0:
            return np.eye(self.kernel.shape[-2])
        unexplained = (
            self.residual(np.eye(self.kernel.shape[-2])) if self._is_factored else self.kernel / self._diagonal
        )
        return unexplained.mT @ unexplained

    def loss(self) -> float:
        """Return ‖E − WᵀE‖² + ‖W‖² for the points that were fitted."""
        return float((1 / self._diagonal - 1).sum())

    def dense(self) -> np.ndarray:
        """Return W, whose column i reconstructs sample i from the others."""
        identity = np.eye(self.kernel.shape[-2])
        return (identity - self.residual(identity).mT) * (1 - identity)
