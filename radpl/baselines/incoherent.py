"""Class dictionaries with an incoherence term."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from radpl._utils.checks import check_choice
from radpl.base import Grid
from radpl.baselines.dictionary import TEST_STEPS, DictionaryClassifier
from radpl.solvers.baselines.incoherent import solve_copar, solve_dlsi
from radpl.solvers.baselines.proximal import Lasso
from radpl.solvers.grouping import Grouped

GRID: Grid = {"lam": [1e-3, 1e-4, 3e-4, 3e-3, 1e-2, 3e-2], "eta": [0.01, 1e-4, 1e-3, 0.1]}


@dataclass(eq=False, repr=False)
class DLSI(DictionaryClassifier):
    """Dictionary learning with structured incoherence (Ramirez, Sprechmann and Sapiro, 2010).

    Parameters
    ----------
    n_atoms : int, default=15
        Atoms per class.
    lam, eta : float, default=1e-3, 1e-4
        Weights of the l1 norm and of the incoherence between classes. The incoherence sums over all pairs of
        atoms, so a larger dictionary needs a smaller ``eta``.
    rule : {"cost", "residual"}, default="cost"
        How a sample is classified. "cost" is the method's own rule, which predicts the class whose lasso has the
        lowest cost. "residual" is SRC's rule on all the atoms together, which the RA-DPL paper uses for DLSI.
    max_iter : int, default=5
        The number of rounds.
    """

    n_atoms: int = 15
    _: KW_ONLY
    lam: float = 1e-3
    eta: float = 1e-4
    rule: str = "cost"
    max_iter: int = 5

    tuning_grid: ClassVar[Grid] = GRID
    _counts = ("n_atoms", "max_iter")
    _positive = ("lam",)
    _non_negative = ("eta",)
    _is_sign_blind = True

    def check_settings(self) -> None:
        super().check_settings()
        check_choice("rule", self.rule, ["cost", "residual"])

    def _learn(self, data: Grouped, rng: np.random.RandomState) -> np.ndarray:
        return self._unpack(
            solve_dlsi(data.by_class(), self.n_atoms, self.lam, self.eta, self.max_iter, rng, self.n_jobs)
        )

    def _derive(self) -> None:
        blocks = np.split(self.synthesis_.T, len(self.classes_) if self.rule == "cost" else 1)
        self._lassos = [Lasso(atoms, self.lam) for atoms in blocks]

    def _scores(self, X: np.ndarray) -> np.ndarray:
        if len(self._lassos) == 1:
            return -self._class_errors(X, self._lassos[0].codes(X, TEST_STEPS))
        return -np.column_stack([lasso.costs(X, lasso.codes(X, TEST_STEPS)) for lasso in self._lassos])


@dataclass(eq=False, repr=False)
class COPAR(DictionaryClassifier):
    """COPAR (Kong and Wang, 2012), which learns particular atoms for each class and a block common to all.

    A sample is coded on all the atoms. The predicted class is the one that, together with the common block, leaves
    the smallest residual.

    Parameters
    ----------
    n_atoms, n_shared : int, default=15, 5
        Atoms per class, and in the common block.
    lam, eta : float, default=1e-3, 0.01
        Weights of the l1 norm and of the incoherence between blocks.
    max_iter : int, default=5
        The number of rounds.
    """

    n_atoms: int = 15
    _: KW_ONLY
    n_shared: int = 5
    lam: float = 1e-3
    eta: float = 0.01
    max_iter: int = 5

    tuning_grid: ClassVar[Grid] = GRID
    _counts = ("n_atoms", "n_shared", "max_iter")
    _positive = ("lam",)
    _non_negative = ("eta",)
    _is_sign_blind = True

    def _learn(self, data: Grouped, rng: np.random.RandomState) -> np.ndarray:
        sizes = self.n_atoms, self.n_shared
        return self._unpack(solve_copar(data.by_class(), *sizes, self.lam, self.eta, self.max_iter, rng, self.n_jobs))

    def _derive(self) -> None:
        self._lasso = Lasso(self.synthesis_.T, self.lam)

    def _scores(self, X: np.ndarray) -> np.ndarray:
        return -self._class_errors(X, self._lasso.codes(X, TEST_STEPS))
