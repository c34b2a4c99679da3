"""A fitted linear dictionary pair, and the residuals by which it classifies."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from radpl._utils.values import Value
from radpl.errors import RadplError
from radpl.solvers.grouping import Grouped
from radpl.solvers.pair.rules import under_rule
from radpl.solvers.pair.solution import Solution, by_term


def class_means(data: Grouped) -> np.ndarray:
    """Return the mean of each class, for samples that have one feature."""
    return np.array([rows.mean() for rows in data.by_class()])


@dataclass(eq=False)
class LinearPair(Value):
    #: D, shape (features, atoms); P, shape (atoms, features); and the class index of each atom, in ascending order.
    synthesis: np.ndarray
    analysis: np.ndarray
    atom_classes: np.ndarray
    #: The fit's final codes S for each class, each term of the objective by round, and the matrices that give W.
    codes: list[np.ndarray]
    objective_terms: dict[str, np.ndarray]
    neighbour_kernels: list[np.ndarray]
    #: The class means, if there is only one feature, as after LDA on two classes. Every subspace is then the whole
    #: line, so the nearest mean decides instead.
    means: np.ndarray | None
    #: The power of ‖Py‖ by which a residual is divided.
    rule: float = 0.0

    @classmethod
    def of(cls, solution: Solution, data: Grouped, rule: float) -> "LinearPair":
        terms, dtype = by_term(solution.history), data.samples.dtype
        arrays = [*terms.values(), *solution.atoms, *solution.filters, *solution.codes]
        if not all(np.isfinite(array).all() for array in arrays):
            raise RadplError("the fit overflowed; keep normalize=True or rescale the samples")
        return cls(
            synthesis=np.concatenate(solution.atoms, dtype=dtype).T,
            analysis=np.concatenate(solution.filters, dtype=dtype),
            atom_classes=np.repeat(np.arange(len(solution.atoms)), [len(atoms) for atoms in solution.atoms]),
            codes=[codes.T.astype(dtype) for codes in solution.codes],
            objective_terms=terms,
            neighbour_kernels=solution.neighbour_kernels,
            means=class_means(data) if data.samples.shape[1] == 1 else None,
            rule=float(rule),
        )

    def stored(self) -> dict[str, Any]:
        """Leave out W if it is larger than D and P. It grows with the square of a class, and no prediction reads it."""
        n_weights = sum(kernel.size for kernel in self.neighbour_kernels)
        is_too_large = n_weights > self.synthesis.size + self.analysis.size
        return super().stored() | ({"neighbour_kernels": []} if is_too_large else {})

    def __post_init__(self) -> None:
        """Precompute E = DᵀDP − 2Dᵀ, so that ‖y − DPy‖² = ‖y‖² + (Py)ᵀ(Ey) and DP is never formed."""
        if self.atom_classes.max() >= len(self.codes):
            raise ValueError("an atom belongs to no class")
        bounds = np.searchsorted(self.atom_classes, np.arange(len(self.codes) + 1))
        self._starts, self.partners = bounds[:-1], np.empty_like(self.analysis)
        for start, stop in pairwise(bounds):
            atoms = self.synthesis.T[start:stop]
            self.partners[start:stop] = atoms @ atoms.T @ self.analysis[start:stop] - 2 * atoms
        with np.errstate(over="ignore"):
            self._rough = [each.astype(np.float32, copy=False) for each in (self.analysis, self.partners)]
            filter_energies = np.vecdot(self.analysis, self.analysis)
            sizes = np.sqrt(filter_energies * np.vecdot(self.partners, self.partners))
        # Generous bounds on the rounding errors of float32 in ‖y − DPy‖² and in ‖Py‖, for a unit-length sample.
        rounding = 16 * np.finfo(np.float32).eps
        self._residual_error = rounding * np.add.reduceat(sizes, self._starts).max()
        self._code_error = rounding * np.sqrt(np.add.reduceat(filter_energies, self._starts).max())

    def residuals(self, X: np.ndarray) -> np.ndarray:
        """Return ‖y − DPy‖² / ‖Py‖^(2·rule) for each sample and class."""
        if self.means is not None:
            return (X - self.means) ** 2
        gains, code_energies = self._fits(X, self.analysis, self.partners)
        return under_rule(np.vecdot(X, X)[:, None] - gains, code_energies, self.rule)

    def mixtures(self, X: np.ndarray, label: int) -> np.ndarray:
        """Return the weight of each of a class's training samples in that class's reconstruction DPy of each sample.

        The weights are the least-norm combination of the training codes that equals Py.
        """
        return X @ self.analysis[self.atom_classes == label].T @ np.linalg.pinv(self.codes[label], rtol=1e-3).T

    def quick_winners(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each sample's best class in float32, and a mask of the samples that are too close to call.

        float32 is twice as fast. The best class does not depend on a sample's length, so the samples need not be
        scaled.
        """
        with np.errstate(all="ignore"):
            rough = X.astype(np.float32, copy=False)
            squares = np.vecdot(rough, rough)[:, None]
            gains, code_energies = self._fits(rough, *self._rough)
            residuals, lengths = 1 - gains / squares, np.sqrt(code_energies / squares)
            longest, shortest = lengths + self._code_error, np.maximum(lengths - self._code_error, 0)
            least = under_rule(np.maximum(residuals - self._residual_error, 0), longest**2, self.rule)
            most = under_rule(residuals + self._residual_error, shortest**2, self.rule)
            n_contenders = (least <= most.min(axis=1, keepdims=True)).sum(axis=1)
        return most.argmin(axis=1), (n_contenders != 1) | (squares[:, 0] < 1e-20) | (squares[:, 0] > 1e20)

    def _fits(self, X: np.ndarray, filters: np.ndarray, partners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return ‖y‖² − ‖y − DPy‖² and ‖Py‖² for each sample and class."""
        codes, products = X @ filters.T, X @ partners.T
        products *= codes
        codes *= codes
        return -np.add.reduceat(products, self._starts, axis=1), np.add.reduceat(codes, self._starts, axis=1)
