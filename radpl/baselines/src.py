"""Sparse representation-based classification."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from radpl._utils.gram import unit_rows
from radpl.base import Grid
from radpl.baselines.dictionary import TEST_STEPS, DictionaryClassifier
from radpl.solvers.baselines.class_dictionaries import drawn_atoms
from radpl.solvers.baselines.proximal import Lasso
from radpl.solvers.grouping import Grouped


@dataclass(eq=False, repr=False)
class SRC(DictionaryClassifier):
    """Sparse representation-based classification (Wright, Yang, Ganesh, Sastry and Ma, 2009).

    A sample is coded by a lasso on the training samples. The predicted class is the one whose entries of the code
    leave the smallest residual.

    Parameters
    ----------
    n_atoms : int, optional
        Keep this many random samples of each class; by default all.
    lam : float, default=1e-3
        Weight of the l1 norm.
    """

    n_atoms: int | None = None
    _: KW_ONLY
    lam: float = 1e-3

    tuning_grid: ClassVar[Grid] = {"lam": [1e-3, *np.geomspace(1e-5, 0.3, 23).tolist()]}
    _counts = ("n_atoms",)
    _positive = ("lam",)
    _is_sign_blind = True

    def _fit(self, data: Grouped, rng: np.random.RandomState) -> None:
        blocks = [drawn_atoms(rows, self.n_atoms, rng) if self.n_atoms else unit_rows(rows) for rows in data.by_class()]
        self.synthesis_ = np.concatenate(blocks).T
        self.atom_classes_ = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])

    def _derive(self) -> None:
        self._lasso = Lasso(self.synthesis_.T, self.lam)

    def _scores(self, X: np.ndarray) -> np.ndarray:
        return -self._class_errors(X, self._lasso.codes(X, TEST_STEPS))
