"""Labelling with a linear pair in float32, without computing most of the residuals.

The two products Py and Ey are nearly all the cost of a residual. Py alone gives ‖DPy‖, and ‖y − DPy‖ is at least
‖y‖ − ‖DPy‖. That bound rules out every class but one for most samples, so Ey is needed for only that class.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from radpl.solvers.pair.rules import under_rule

#: A generous bound on the relative rounding error of a product in float32.
ROUNDING = 16 * float(np.finfo(np.float32).eps)
#: The squared length of a sample must lie between these, or float32 cannot hold its products.
LEAST_ENERGY, MOST_ENERGY = 1e-20, 1e20


@dataclass(frozen=True)
class QuickPair:
    """A pair in float32, with each class's code rotated so that DᵀD is diagonal. That changes no length."""

    #: P and E, both of shape (atoms, features), and the diagonal of DᵀD.
    filters: np.ndarray
    partners: np.ndarray
    atom_energies: np.ndarray
    #: The first atom of each class, followed by the number of atoms.
    bounds: np.ndarray
    rule: float
    #: Bounds on the rounding errors in ‖y − DPy‖² and in ‖Py‖, for a sample of unit length.
    residual_error: float
    code_error: float

    @classmethod
    def of(
        cls, atoms: np.ndarray, filters: np.ndarray, partners: np.ndarray, bounds: np.ndarray, rule: float
    ) -> "QuickPair":
        """Prepare the pair that has these rows of Dᵀ, P and E."""
        rough = np.empty((2, *filters.shape), np.float32)
        atom_energies = np.empty(len(atoms), np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            for start, stop in pairwise(bounds):
                own = slice(start, stop)
                energies, axes = np.linalg.eigh(atoms[own] @ atoms[own].T)
                atom_energies[own] = np.maximum(energies, 0)
                rough[:, own] = axes.T @ filters[own], axes.T @ partners[own]
            filter_sizes, partner_sizes = np.linalg.norm(rough, axis=2)
            residual_error = ROUNDING * np.add.reduceat(filter_sizes * partner_sizes, bounds[:-1]).max()
            code_error = ROUNDING * np.sqrt(np.add.reduceat(filter_sizes**2, bounds[:-1]).max())
        return cls(rough[0], rough[1], atom_energies, bounds, rule, float(residual_error), float(code_error))

    def winners(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each sample's best class, and a mask of the samples that are too close to call in float32.

        The best class does not depend on a sample's length, so the samples need not be scaled.
        """
        with np.errstate(all="ignore"):
            samples = X.astype(np.float32)
            energies = np.vecdot(samples, samples)
            samples /= np.sqrt(energies)[:, None]
            codes = samples @ self.filters.T
            squares = codes * codes
            lengths = np.sqrt(self._by_class(squares))
            squares *= self.atom_energies
            floors = self._least(np.maximum(1 - np.sqrt(self._by_class(squares)), 0) ** 2, lengths)

            best = floors.argmin(axis=1)
            residuals = 1 + np.vecdot(self._only(codes, best) @ self.partners, samples)
            is_open = self._has_rivals(floors, self._most(residuals, lengths[np.arange(len(best)), best]))

            residuals = 1 + self._by_class(codes[is_open] * (samples[is_open] @ self.partners.T))
            ceilings = self._most(residuals, lengths[is_open])
            best[is_open] = ceilings.argmin(axis=1)
            is_open[is_open] = self._has_rivals(self._least(residuals, lengths[is_open]), ceilings.min(axis=1))
        return best, is_open | (energies < LEAST_ENERGY) | (energies > MOST_ENERGY)

    def _by_class(self, values: np.ndarray) -> np.ndarray:
        """Sum an array with a column for each atom over the atoms of each class."""
        return np.add.reduceat(values, self.bounds[:-1], axis=1)

    def _only(self, codes: np.ndarray, classes: np.ndarray) -> csr_array:
        """Return the codes as a sparse matrix, in which each row keeps only the atoms of its entry in ``classes``."""
        counts = np.diff(self.bounds)[classes]
        row_starts = np.append(0, np.cumsum(counts))
        rows = np.repeat(np.arange(len(codes)), counts)
        columns = np.arange(len(rows)) + (self.bounds[classes] - row_starts[:-1])[rows]
        return csr_array((codes[rows, columns], columns, row_starts), shape=codes.shape)

    def _least(self, residuals: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Return the smallest values under the rule that rounding allows, given ‖y − DPy‖² and ‖Py‖."""
        return under_rule(np.maximum(residuals - self.residual_error, 0), (lengths + self.code_error) ** 2, self.rule)

    def _most(self, residuals: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Return the largest values under the rule that rounding allows, given ‖y − DPy‖² and ‖Py‖."""
        return under_rule(residuals + self.residual_error, np.maximum(lengths - self.code_error, 0) ** 2, self.rule)

    @staticmethod
    def _has_rivals(floors: np.ndarray, ceiling: np.ndarray) -> np.ndarray:
        """Return whether each sample fails to have exactly one class that could be as low as its ceiling."""
        return np.count_nonzero(floors <= ceiling[:, None], axis=1) != 1
