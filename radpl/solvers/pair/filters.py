"""The step for the analysis dictionary: solving P(αG + α·diag(h) + ZᵀBZ) = target for each class.

G = XᵀX is the Gram matrix of all samples. The rows of P are called filters.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from radpl._utils.gram import Gram, ShiftedInverse, flat_product
from radpl.solvers.batches import Batch, row_dots
from radpl.solvers.pair.neighbours import Neighbours

#: Conjugate gradients stop at this relative error, measured in the system's own norm.
TOLERANCE = 0.01
MAX_STEPS = 100


@dataclass(frozen=True)
class Filters:
    #: P, shape (classes, k, n).
    rows: np.ndarray
    gram: Gram
    #: The value of ``image``, if the step that made the filters already knows it.
    known_image: np.ndarray | None = None

    @cached_property
    def image(self) -> np.ndarray:
        """Return PG, or PXᵀ when there are fewer samples than features."""
        return self.gram.image(self.rows) if self.known_image is None else self.known_image

    @cached_property
    def column_energies(self) -> np.ndarray:
        """Return the squared length of each column of P, shape (classes, 1, n)."""
        return np.einsum("ckn,ckn->cn", self.rows, self.rows)[:, None]


@dataclass(frozen=True)
class FilterSystem:
    """The linear system for P of one batch, in which B = diag(u) − αI + β(I − W)(I − W)ᵀ + λ(I − 11ᵀ/m)."""

    batch: Batch
    alpha: float
    beta: float
    lam: float
    #: h, shape (classes, 1, n).
    column_weights: np.ndarray
    #: u, shape (classes, m, 1), and W.
    code_weights: np.ndarray
    neighbours: Neighbours
    #: The target is pullᵀ·Z − pushᵀ·(mean of the other classes); shapes (classes, m, k), (classes, 1, k).
    pull: np.ndarray
    push: np.ndarray

    def target(self, less: np.ndarray | float = 0.0) -> np.ndarray:
        """Return the system's right-hand side, after subtracting ``less`` from ``pull``."""
        dtype = self.batch.samples.dtype
        target = (self.pull - less).mT.astype(dtype) @ self.batch.samples
        target -= self.push.mT.astype(dtype) * self.batch.others_mean
        return target

    @cached_property
    def curvature(self) -> np.ndarray:
        """Return B, shape (classes, m, m)."""
        size = self.batch.size
        diagonal = (self.code_weights - self.alpha + self.lam) * np.eye(size)
        return diagonal + (self.beta * self.neighbours.roughness() - self.lam / size)

    def curvature_along(self, points: np.ndarray) -> np.ndarray:
        """Return pointsᵀ·B·points for a stack of shape (classes, m, width), without forming B."""
        unexplained = self.neighbours.residual(points)
        total = points.sum(axis=-2, keepdims=True)
        return (
            points.mT @ ((self.code_weights - self.alpha + self.lam) * points)
            + self.beta * (unexplained.mT @ unexplained)
            - self.lam / self.batch.size * (total.mT @ total)
        )


@dataclass(frozen=True)
class Preconditioner:
    """The inverse A⁻¹ = (G + shift·I)⁻¹ that all classes share, and its products with one batch's samples."""

    inverse: ShiftedInverse
    #: ZA⁻¹ and ZA⁻¹Zᵀ.
    solved_samples: np.ndarray
    leverage: np.ndarray

    @classmethod
    def of(cls, inverse: ShiftedInverse, batch: Batch) -> "Preconditioner":
        solved = inverse.times_samples(batch.rows).reshape(batch.samples.shape)
        return cls(inverse, solved, solved @ batch.samples.mT)

    def sample_mixture(self, alpha: float, curvature: np.ndarray) -> np.ndarray:
        """Return the matrix H with Z(αA + ZᵀBZ)⁻¹ = H·ZA⁻¹, by the Woodbury identity."""
        return np.linalg.inv(alpha * np.eye(self.leverage.shape[-1]) + self.leverage @ curvature)


def solve_directly(system: FilterSystem, gram: Gram) -> np.ndarray:
    """Solve for P with one n×n factorisation per class.

    This is the method for large classes, and the reference that the other methods are tested against.
    """
    samples = system.batch.samples.astype(np.float64, copy=False)
    shared = gram.samples.T @ gram.samples if gram.is_dual else gram.matrix
    matrices = system.curvature_along(samples) + system.alpha * shared
    diagonal = np.arange(len(shared))
    matrices[:, diagonal, diagonal] += system.alpha * system.column_weights[:, 0]
    return np.linalg.solve(matrices, system.target().mT).mT.astype(system.batch.samples.dtype, order="C")


def solve_in_span(system: FilterSystem) -> np.ndarray:
    """Return the least-norm P for α = 0, when nothing bounds P outside the span of its class."""
    left, values, basis = np.linalg.svd(system.batch.samples, full_matrices=False)
    matrices = system.curvature_along(left * values[:, None])
    return system.target() @ basis.mT @ np.linalg.pinv(matrices, rtol=1e-10, hermitian=True) @ basis


def solve_first_round(system: FilterSystem, gram: Gram, shared: Preconditioner) -> Filters:
    """Solve exactly for the first round's P, without multiplying by an n×n matrix.

    In that round h equals the shift, and ``push`` is zero.
    """
    samples = system.batch.samples
    core = system.alpha * np.eye(system.batch.size) + system.curvature @ shared.leverage
    mixture = np.linalg.solve(core, system.pull).mT.astype(samples.dtype)
    filters = mixture @ shared.solved_samples
    return Filters(filters, gram, mixture @ samples - shared.inverse.shift * filters)


def solve_iteratively(
    system: FilterSystem, shared: Preconditioner, old: Filters, projections: np.ndarray
) -> np.ndarray:
    """Return a better P than ``old`` by conjugate gradients. ``projections`` is ZPᵀ for the old P."""
    residual = system.target(less=system.curvature @ projections)
    residual -= system.alpha * (old.image + system.column_weights * old.rows)
    energy = np.abs(np.vecdot(system.pull, projections).sum(axis=1))
    return old.rows + _conjugate_gradients(system, shared, residual, TOLERANCE**2 * energy)


def _conjugate_gradients(
    system: FilterSystem, shared: Preconditioner, residual: np.ndarray, enough: np.ndarray
) -> np.ndarray:
    """Solve for the change in P, until the squared error is at most ``enough``. Every step lowers the objective.

    The preconditioner M is the system with the shift in place of h. The system is then M plus a diagonal, and M times
    the search direction follows a recurrence, so each step needs only one large product.
    """
    alpha, shift, dtype = system.alpha, shared.inverse.shift, residual.dtype
    correction = (system.curvature @ shared.sample_mixture(alpha, system.curvature)).astype(dtype)
    gap = (alpha * (system.column_weights - shift)).astype(dtype)

    change, direction, image = (np.zeros_like(residual) for _ in range(3))
    previous = np.zeros_like(residual[..., :1])
    for _ in range(MAX_STEPS):
        solved = flat_product(residual, shared.inverse.matrix)
        solved -= (solved @ system.batch.samples.mT @ correction) @ shared.solved_samples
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
    """Return top / bottom, or 0 for the rows that are already solved."""
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > np.finfo(top.dtype).tiny)
