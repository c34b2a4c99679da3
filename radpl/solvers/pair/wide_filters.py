"""The step for the analysis dictionary when there are fewer samples than features.

With X all samples, and Ω = αI plus B on the class's own block, the system is P(XᵀΩX + α·diag(h)) = tX. Its solution is
P = AX·diag(h)⁻¹ for a matrix A with one column per sample. Solving for A takes several times fewer products with X than
conjugate gradients on P do, because only the variation of h within the samples' span slows it down.
"""

from dataclasses import dataclass

import numpy as np

from radpl._utils.gram import Gram, flat_product
from radpl.solvers.pair.filters import Filters, FilterSystem

#: The iteration stops at this relative error. The final half step leaves about a quarter of it.
TOLERANCE = 0.05
MAX_STEPS = 12


@dataclass(frozen=True)
class _Dual:
    """The system in sample space, with one column per sample. Its arrays have shape (classes, rows, N), in float64."""

    system: FilterSystem
    gram: Gram
    #: (XXᵀ + shift·I)⁻¹.
    inverse: np.ndarray
    shift: float

    def own(self, stack: np.ndarray) -> np.ndarray:
        """Return a view of the columns that belong to each class's own samples, shape (classes, rows, m)."""
        by_class = stack[..., self.system.batch.rows].reshape(*stack.shape[:2], len(stack), -1)
        return np.einsum("crcm->crm", by_class)

    def target(self) -> np.ndarray:
        """Return t, the right-hand side in sample space."""
        system = self.system
        target = np.repeat(-system.push.mT / system.batch.n_others, len(self.inverse), axis=2)
        self.own(target)[...] = system.pull.mT
        return target

    def weighted(self, codes: np.ndarray) -> np.ndarray:
        """Return codes·Ω."""
        weighted = self.system.alpha * codes
        self.own(weighted)[...] += self.own(codes) @ self.system.curvature
        return weighted

    def solve_with_shift(self, residual: np.ndarray) -> np.ndarray:
        """Return the rows w for which wX would solve the system for the target residual·X, if h were the shift."""
        alpha, batch = self.system.alpha, self.system.batch
        inverse_rows = self.inverse[batch.rows].reshape(len(residual), batch.size, -1)
        leverage = np.eye(batch.size) - self.shift * self.own(inverse_rows)
        solved = flat_product(residual, self.inverse)
        # The Woodbury identity, for the rank-m term of B.
        explained = (self.own(residual) - self.shift * self.own(solved)) @ self.system.curvature
        correction = np.linalg.solve(alpha * np.eye(batch.size) + self.system.curvature @ leverage, explained.mT).mT
        return (solved - correction @ inverse_rows) / alpha

    def in_features(self, rows: np.ndarray) -> np.ndarray:
        return flat_product(rows.astype(self.gram.samples.dtype), self.gram.samples)

    def best_mixture(self, overlaps: np.ndarray, pulls: np.ndarray) -> np.ndarray:
        """Solve mixture·overlaps = pulls, ignoring the directions that are lost in rounding error."""
        lengths = np.sqrt(np.abs(np.diagonal(overlaps, axis1=1, axis2=2)))[:, None]
        scales = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
        values, vectors = np.linalg.eigh((overlaps + overlaps.mT) / 2 * scales * scales.mT)
        is_used = values > 100 * np.finfo(self.gram.samples.dtype).eps * values[:, -1:]
        rates = np.divide(1, values, out=np.zeros_like(values), where=is_used)[:, None]
        return (pulls * scales) @ vectors * rates @ vectors.mT * scales


def solve_first_round(system: FilterSystem, gram: Gram, inverse: np.ndarray, shift: float) -> Filters:
    """Solve exactly for the first round's P, when h equals the shift."""
    dual = _Dual(system, gram, inverse, shift)
    rows = dual.solve_with_shift(dual.target())
    return Filters(dual.in_features(rows), gram, flat_product(rows, gram.matrix))


def solve_iteratively(system: FilterSystem, gram: Gram, inverse: np.ndarray, shift: float, old: Filters) -> Filters:
    """Return a P that is near the solution, and never worse than ``old``.

    This is a block Krylov method: the filters of a class share one system, so each uses the search directions of all.
    """
    dual, alpha, h = _Dual(system, gram, inverse, shift), system.alpha, system.column_weights
    target = residual = dual.target()
    # The gain of a P is how far it lowers the system's quadratic below its value at P = 0.
    old_gain = _dots(old.image, 2 * target - dual.weighted(old.image)) - alpha * _dots(h, old.column_energies)

    step, blocks = dual.solve_with_shift(residual), []
    directions = images = np.empty_like(target[:, :0])
    for _ in range(MAX_STEPS):
        blocks.append(dual.in_features(step))
        blocks[-1] /= h
        directions = np.concatenate([directions, step], axis=1)
        images = np.concatenate([images, gram.image(blocks[-1])], axis=1)
        responses = dual.weighted(images) + alpha * directions
        mixture = dual.best_mixture(responses @ images.mT, target @ images.mT)
        residual, image = target - mixture @ responses, mixture @ images
        step = dual.solve_with_shift(residual)
        step_image = flat_product(step, gram.matrix)
        gain, squared_error = _dots(image, target + residual), _dots(residual, step_image)
        if ((squared_error <= TOLERANCE**2 * gain) & (gain >= old_gain)).all():
            break
    parts = np.split(mixture.astype(h.dtype), len(blocks), axis=2)
    filters = sum((part @ block for part, block in zip(parts[1:], blocks[1:], strict=True)), parts[0] @ blocks[0])

    # Take a final half step. It skips the division by h, so its direction's image is known with no further product.
    block = dual.in_features(step)
    overlaps = dual.weighted(step_image) @ step_image.mT + alpha * (block * h) @ block.mT
    mixture = dual.best_mixture(overlaps, residual @ step_image.mT)
    filters += mixture.astype(h.dtype) @ block
    image += mixture @ step_image

    is_worse = gain + _dots(mixture @ step_image, residual) < old_gain
    filters[is_worse], image[is_worse] = old.rows[is_worse], old.image[is_worse]
    return Filters(filters, gram, image)


def _dots(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return one inner product per class."""
    return np.vecdot(left, right).sum(axis=1, dtype=np.float64)
