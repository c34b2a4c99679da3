"""A fitted linear dictionary pair, and the residuals by which it classifies."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from radpl._utils.values import Value
from radpl.errors import RadplError
from radpl.solvers.grouping import Grouped
from radpl.solvers.pair.quick import QuickPair
from radpl.solvers.pair.rules import LEAST_CODE_ENERGY, under_rule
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
        self._bounds = np.searchsorted(self.atom_classes, np.arange(len(self.codes) + 1))
        self.partners = np.empty_like(self.analysis)
        for start, stop in pairwise(self._bounds):
            atoms = self.synthesis.T[start:stop]
            self.partners[start:stop] = atoms @ atoms.T @ self.analysis[start:stop] - 2 * atoms

    @cached_property
    def quick(self) -> QuickPair:
        """The same pair, prepared to give only labels."""
        return QuickPair.of(self.synthesis.T, self.analysis, self.partners, self._bounds, self.rule)

    def residuals(self, X: np.ndarray) -> np.ndarray:
        """Return ‖y − DPy‖² / ‖Py‖^(2·rule) for each sample and class."""
        if self.means is not None:
            return (X - self.means) ** 2
        codes, starts = X @ self.analysis.T, self._bounds[:-1]
        residuals = np.vecdot(X, X)[:, None] + np.add.reduceat(codes * (X @ self.partners.T), starts, axis=1)
        if self.rule == 0:
            return residuals
        return under_rule(residuals, np.add.reduceat(codes * codes, starts, axis=1), self.rule)

    def gradient(self, X: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the gradient of a weighted sum of the classes' residuals. Each sample has a row of ``weights``."""
        if self.means is not None:
            return 2 * np.vecdot(weights, X - self.means)[:, None]
        codes = X @ self.analysis.T
        energies = np.add.reduceat(codes * codes, self._bounds[:-1], axis=1) + LEAST_CODE_ENERGY
        # The derivatives by each class's ‖y − DPy‖², and by its ‖Py‖².
        by_errors, by_energies = weights / energies**self.rule, -self.rule * weights * self.residuals(X) / energies
        errors, lengths = by_errors[:, self.atom_classes], by_energies[:, self.atom_classes]
        gradient = (errors * (X @ self.partners.T) + 2 * lengths * codes) @ self.analysis
        return gradient + (errors * codes) @ self.partners + 2 * by_errors.sum(axis=1, keepdims=True) * X

    def mean_sample(self) -> np.ndarray:
        """Return the mean over the classes of their training samples, as D and S reconstruct them."""
        if self.means is not None:
            return self.means.mean(keepdims=True)
        return self.synthesis @ np.concatenate([codes.mean(axis=1) for codes in self.codes]) / len(self.codes)

    def mixtures(self, X: np.ndarray, label: int) -> np.ndarray:
        """Return the weight of each of a class's training samples in that class's reconstruction DPy of each sample.

        The weights are the least-norm combination of the training codes that equals Py.
        """
        return X @ self.analysis[self.atom_classes == label].T @ np.linalg.pinv(self.codes[label], rtol=1e-3).T
