"""K-SVD and its discriminative variants. Each finds a sample's code s by OMP, and predicts the largest entry of Ws."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from radpl._utils.checks import check_choice
from radpl._utils.gram import unit_rows
from radpl._utils.parallel import map_threads
from radpl.base import Grid
from radpl.baselines.dictionary import DictionaryClassifier
from radpl.solvers.baselines.class_dictionaries import START_ROUNDS, drawn_atoms
from radpl.solvers.baselines.ksvd import ksvd, omp
from radpl.solvers.grouping import Grouped


@dataclass(eq=False, repr=False)
class KSVD(DictionaryClassifier):
    """K-SVD (Aharon, Elad and Bruckstein, 2006) on all samples, then ridge regression from codes to labels.

    Parameters
    ----------
    n_atoms : int, default=15
        Atoms per class. They start from a K-SVD of that class alone.
    sparsity : int, default=30
        The largest number of atoms in one sample's code.
    ridge : float, default=1e-3
        The ridge weight of the linear classifier W, which is stored as ``coef_``.
    max_iter : int, default=10
        The number of rounds.
    """

    n_atoms: int = 15
    _: KW_ONLY
    sparsity: int = 30
    ridge: float = 1e-3
    max_iter: int = 10

    tuning_grid: ClassVar[Grid] = {"sparsity": [30, 5, 15, 60], "ridge": [1e-3, 1e-4, 1e-2, 0.03, 0.1, 1.0]}
    _counts = ("n_atoms", "sparsity", "max_iter")
    _positive: ClassVar[tuple[str, ...]] = ("ridge",)

    def _learn(self, data: Grouped, rng: np.random.RandomState) -> np.ndarray:
        atoms, history = ksvd(data.samples, self._start(data, rng), self.sparsity, self.max_iter, self.n_jobs)
        self._record(history)
        self.coef_ = self._regression(data, atoms).T
        return atoms

    def _start(self, data: Grouped, rng: np.random.RandomState) -> np.ndarray:
        starts = [(samples, drawn_atoms(samples, self.n_atoms, rng)) for samples in data.by_class()]
        blocks = map_threads(lambda start: ksvd(*start, self.sparsity, START_ROUNDS)[0], starts, self.n_jobs)
        self.atom_classes_ = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
        return np.concatenate(blocks)

    def _regression(self, data: Grouped, atoms: np.ndarray) -> np.ndarray:
        """Return Wᵀ, shape (atoms, classes), from a ridge regression of the one-hot labels on the codes."""
        codes = omp(atoms @ atoms.T, data.samples @ atoms.T, self.sparsity, self.n_jobs).astype(np.float64)
        system = codes.T @ codes + self.ridge * np.eye(len(atoms))
        return np.linalg.solve(system, codes.T @ np.eye(len(self.classes_))[data.labels])

    def _derive(self) -> None:
        self._overlaps = self.synthesis_.T @ self.synthesis_

    def _scores(self, X: np.ndarray) -> np.ndarray:
        return omp(self._overlaps, X @ self.synthesis_, self.sparsity) @ self.coef_.T


@dataclass(eq=False, repr=False, kw_only=True)
class DKSVD(KSVD):
    """Discriminative K-SVD (Zhang and Li, 2010), which minimises ‖X − DS‖² + β‖H − WS‖² for one-hot labels H.

    Parameters
    ----------
    beta : float, default=1e-6
        Weight of the classification error. The other arguments are those of :class:`KSVD`.
    """

    beta: float = 1e-6

    tuning_grid: ClassVar[Grid] = {"sparsity": [30, 5, 15, 60], "beta": [1e-6, 1e-4, 1e-3, 1e-2, 0.1, 1.0]}
    _positive: ClassVar[tuple[str, ...]] = ("ridge", "beta")

    def _label_weights(self) -> np.ndarray:
        """Return the weight of each class's row of H − WS."""
        return np.full(len(self.classes_), self.beta)

    def _learn(self, data: Grouped, rng: np.random.RandomState) -> np.ndarray:
        atoms, dtype = self._start(data, rng), data.samples.dtype
        roots = np.sqrt(self._label_weights())
        stacked = np.hstack([data.samples, np.diag(roots)[data.labels]], dtype=dtype)
        start = unit_rows(np.hstack([atoms, self._regression(data, atoms) * roots], dtype=dtype))
        learned, history = ksvd(stacked, start, self.sparsity, self.max_iter, self.n_jobs)
        self._record(history)
        atoms, votes = np.split(learned, [atoms.shape[1]], axis=1)
        lengths = np.maximum(np.linalg.norm(atoms, axis=1, keepdims=True), 1e-6)
        self.coef_ = (votes / roots / lengths).T
        return atoms / lengths


@dataclass(eq=False, repr=False, kw_only=True)
class LCKSVD(DKSVD):
    """Label-consistent K-SVD (Jiang, Lin and Davis, 2013), which adds α‖Q − AS‖² to D-KSVD's objective.

    An entry of Q is 1 if its atom and its sample belong to the same class.

    Parameters
    ----------
    version : {1, 2}, default=2
        Version 1 leaves the β term out and fits W afterwards. Version 2 learns W together with the dictionary.
    alpha : float, default=4e-6
        Weight of the label consistency. The other arguments are those of :class:`DKSVD`.
    """

    version: int = 2
    alpha: float = 4e-6

    tuning_grid: ClassVar[Grid] = {"sparsity": [30, 5, 15, 60], "alpha": [4e-6, 4e-5, 4e-4, 4e-3, 4e-2, 0.4]}
    _positive = (*DKSVD._positive, "alpha")

    def check_settings(self) -> None:
        super().check_settings()
        check_choice("version", self.version, [1, 2])

    def _label_weights(self) -> np.ndarray:
        # Q repeats each row of H once for every atom of the class, and the best A repeats the rows of W likewise. The
        # term therefore equals ‖H − WS‖² with reweighted rows, so stacking H has the same effect as stacking Q.
        return self.alpha * np.bincount(self.atom_classes_) + (self.beta if self.version == 2 else 0)

    def _learn(self, data: Grouped, rng: np.random.RandomState) -> np.ndarray:
        atoms = super()._learn(data, rng)
        if self.version == 1:
            self.coef_ = self._regression(data, atoms).T
        return atoms
