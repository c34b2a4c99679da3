"""A fitted linear dictionary pair, and the residuals by which it classifies (Eq. 24)."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from radpl._utils.values import Value
from radpl.errors import RadplError
from radpl.solvers.grouping import Grouped
from radpl.solvers.pair.solution import Solution, by_term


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

    @classmethod
    def of(cls, solution: Solution, data: Grouped) -> "LinearPair":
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
            means=np.array([rows.mean() for rows in data.by_class()]) if data.samples.shape[1] == 1 else None,
        )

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
            sizes = np.sqrt(np.vecdot(self.analysis, self.analysis) * np.vecdot(self.partners, self.partners))
        # A generous bound on the rounding error of float32 in the scores of a unit-length sample.
        self._rough_error = 16 * np.finfo(np.float32).eps * np.add.reduceat(sizes, self._starts).max()

    def residuals(self, X: np.ndarray) -> np.ndarray:
        """Return ‖y − DPy‖² for each sample and class."""
        if self.means is not None:
            return (X - self.means) ** 2
        return np.vecdot(X, X)[:, None] - self._gains(X, self.analysis, self.partners)

    def gradient(self, X: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the gradient of a weighted sum of the classes' residuals. Each sample has a row of ``weights``."""
        if self.means is not None:
            return 2 * np.vecdot(weights, X - self.means)[:, None]
        by_atom = weights[:, self.atom_classes]
        gradient = (by_atom * (X @ self.partners.T)) @ self.analysis + (by_atom * (X @ self.analysis.T)) @ self.partners
        return gradient + 2 * weights.sum(axis=1, keepdims=True) * X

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

    def quick_winners(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each sample's best class in float32, and a mask of the samples that are too close to call.

        float32 is twice as fast. The best class does not depend on a sample's length, so the samples need not be
        scaled.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            rough = X.astype(np.float32, copy=False)
            squares, gains = np.vecdot(rough, rough), self._gains(rough, *self._rough)
            contenders = gains >= (gains.max(axis=1) - self._rough_error * squares)[:, None]
        return gains.argmax(axis=1), (contenders.sum(axis=1) != 1) | (squares < 1e-20) | (squares > 1e20)

    def _gains(self, X: np.ndarray, filters: np.ndarray, partners: np.ndarray) -> np.ndarray:
        """Return ‖y‖² − ‖y − DPy‖² for each sample and class."""
        products = X @ filters.T
        products *= X @ partners.T
        return -np.add.reduceat(products, self._starts, axis=1)
