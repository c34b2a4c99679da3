"""The step for the analysis dictionary: solve P(αG + α·diag(h) + ZᵀBZ) = target, class by class."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from radpl._utils.gram import Gram, ShiftedInverse
from radpl.solvers.batches import Batch, row_dots

#: Conjugate gradients stop at this relative error, measured in the system's own norm.
TOLERANCE = 0.01
MAX_STEPS = 100


@dataclass(frozen=True)
class FilterSystem:
    batch: Batch
    alpha: float
    #: h, shape (classes, 1, n).
    column_weights: np.ndarray
    #: Maps a stack M of shape (…, m, width) to MᵀBM.
    curvature: Callable[[np.ndarray], np.ndarray]
    #: The target is pullᵀ·Z − pushᵀ·(mean of the other classes); shapes (classes, m, k), (classes, 1, k).
    pull: np.ndarray
    push: np.ndarray

    def target(self, less: np.ndarray | float = 0.0) -> np.ndarray:
        """The target, with ``less`` taken off the pull."""
        dtype = self.batch.samples.dtype
        target = (self.pull - less).mT.astype(dtype) @ self.batch.samples
        target -= self.push.mT.astype(dtype) * self.batch.others_mean
        return target

    def sample_curvature(self) -> np.ndarray:
        """B itself, shape (classes, m, m)."""
        return self.curvature(np.eye(self.batch.size))


@dataclass(frozen=True)
class Preconditioner:
    """One batch's share of the inverse A⁻¹ = (G + shift·I)⁻¹ that all classes have in common."""

    inverse: ShiftedInverse
    #: Z, ZA⁻¹ and ZA⁻¹Zᵀ, in the precision of the inverse.
    samples: np.ndarray
    solved_samples: np.ndarray
    leverage: np.ndarray

    @classmethod
    def of(cls, inverse: ShiftedInverse, batch: Batch) -> "Preconditioner":
        samples = inverse.samples[batch.rows].reshape(batch.samples.shape)
        solved = inverse.times_samples(batch.rows).reshape(batch.samples.shape)
        return cls(inverse, samples, solved, solved @ samples.mT)

    def sample_mixture(self, alpha: float, curvature: np.ndarray) -> np.ndarray:
        """The matrix H with Z(αA + ZᵀBZ)⁻¹ = H·ZA⁻¹, by the Woodbury identity."""
        return np.linalg.inv(alpha * np.eye(self.leverage.shape[-1]) + self.leverage @ curvature)


def solve_directly(system: FilterSystem, gram: Gram) -> np.ndarray:
    """One n×n factorisation a class: the path for large classes, and the reference for the others."""
    samples = system.batch.samples.astype(np.float64, copy=False)
    shared = gram.samples.T @ gram.samples if gram.is_dual else gram.matrix
    matrices = system.curvature(samples) + system.alpha * shared
    diagonal = np.arange(len(shared))
    matrices[:, diagonal, diagonal] += system.alpha * system.column_weights[:, 0]
    return np.linalg.solve(matrices, system.target().mT).mT.astype(system.batch.samples.dtype, order="C")


def solve_in_span(system: FilterSystem) -> np.ndarray:
    """With α = 0 nothing bounds P outside the span of its class, so take the least-norm solution."""
    left, values, basis = np.linalg.svd(system.batch.samples, full_matrices=False)
    matrices = system.curvature(left * values[:, None])
    return system.target() @ basis.mT @ np.linalg.pinv(matrices, rtol=1e-10, hermitian=True) @ basis


def solve_first_round(system: FilterSystem, shared: Preconditioner) -> np.ndarray:
    """The exact solution while h equals the shift and nothing pushes: no product with an n×n matrix."""
    mixture = system.pull.mT @ shared.sample_mixture(system.alpha, system.sample_curvature())
    filters = mixture.astype(shared.samples.dtype) @ shared.solved_samples
    return filters.astype(system.batch.samples.dtype, copy=False)


def solve_iteratively(
    system: FilterSystem,
    shared: Preconditioner,
    filters: np.ndarray,
    filters_gram: np.ndarray,
    projections: np.ndarray,
) -> np.ndarray:
    """Improve the current ``filters`` P, given PG and ZPᵀ.

    The residual is taken in the samples' precision, so solving for the change in float32 costs no accuracy.
    """
    curvature = system.sample_curvature()
    residual = system.target(less=curvature @ projections)
    residual -= system.alpha * (filters_gram + system.column_weights * filters)
    energy = np.abs(np.vecdot(system.pull, projections).sum(axis=1))
    residual = residual.astype(shared.samples.dtype, copy=False)
    return filters + _conjugate_gradients(system, shared, curvature, residual, TOLERANCE**2 * energy)


def _conjugate_gradients(
    system: FilterSystem,
    shared: Preconditioner,
    curvature: np.ndarray,
    residual: np.ndarray,
    enough: np.ndarray,
) -> np.ndarray:
    """Solve for the change in P, to a squared error of ``enough``. Every step lowers the objective.

    The preconditioner M is the system with the shift in place of h. The system is then M plus a diagonal,
    and M times the search direction follows a recurrence, which leaves one large product a step.
    """
    alpha, shift, dtype = system.alpha, shared.inverse.shift, residual.dtype
    correction = (curvature @ shared.sample_mixture(alpha, curvature)).astype(dtype)
    gap = (alpha * (system.column_weights - shift)).astype(dtype)

    change, direction, image = (np.zeros_like(residual) for _ in range(3))
    previous = np.zeros_like(residual[..., :1])
    for _ in range(MAX_STEPS):
        solved = shared.inverse.times(residual)
        solved -= (solved @ shared.samples.mT @ correction) @ shared.solved_samples
        solved /= alpha
        progress = row_dots(residual, solved)
        memory = _ratio(progress, previous)
        direction *= memory
        direction += solved
        image *= memory
        image += residual
        response = np.multiply(gap, direction, out=solved)
        response += image
        step = _ratio(progress, row_dots(direction, response))
        change += step * direction
        response *= step
        residual -= response
        previous = progress
        # M ⪰ α·shift·I, so the plain length of the residual bounds the error in M's norm.
        if (np.vecdot(residual, residual).sum(axis=1) <= alpha * shift * enough).all():
            break
    return change


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """top / bottom, and 0 for the rows that are already solved."""
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > np.finfo(top.dtype).tiny)
