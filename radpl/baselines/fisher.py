"""Class dictionaries with a Fisher criterion on the codes."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from radpl.base import Grid
from radpl.baselines.dictionary import SHARED, TEST_STEPS, DictionaryClassifier
from radpl.solvers.baselines.fisher import FisherWeights, solve_fisher
from radpl.solvers.baselines.proximal import Lasso
from radpl.solvers.grouping import Grouped


@dataclass(eq=False, repr=False)
class FDDL(DictionaryClassifier):
    """Fisher discrimination dictionary learning (Yang, Zhang, Feng and Zhang, 2011).

    A sample is coded on all the atoms. The predicted class c has the smallest
    ‖x − D_c·s_c‖² + w‖s − (the class's mean code)‖².

    Parameters
    ----------
    n_atoms : int, default=15
        Atoms per class.
    lam, fisher : float, default=1e-3, 0.05
        λ₁ and λ₂: the weights of the l1 norm and of the Fisher criterion.
    mean_weight : float, default=0.1
        The weight w of the distance to a class's mean code.
    max_iter : int, default=5
        The number of rounds.
    """

    n_atoms: int = 15
    _: KW_ONLY
    lam: float = 1e-3
    fisher: float = 0.05
    mean_weight: float = 0.1
    max_iter: int = 5

    tuning_grid: ClassVar[Grid] = {
        "lam": [1e-3, 3e-4, 3e-3, 1e-2],
        "fisher": [0.05, 0.01],
        "mean_weight": [0.1, 0.01, 1.0],
    }
    _counts: ClassVar[tuple[str, ...]] = ("n_atoms", "max_iter")
    _positive = ("lam",)
    _non_negative: ClassVar[tuple[str, ...]] = ("fisher", "mean_weight")
    _is_sign_blind = True  # only the distance to the mean code depends on the sign, and it counts for too little

    def _learn(self, data: Grouped, rng: np.random.RandomState) -> np.ndarray:
        return self._learn_with_shared(data, rng, n_shared=0, eta=0.0)

    def _learn_with_shared(self, data: Grouped, rng: np.random.RandomState, n_shared: int, eta: float) -> np.ndarray:
        weights = FisherWeights(self.lam, self.fisher, eta)
        model = solve_fisher(data.by_class(), self.n_atoms, n_shared, weights, self.max_iter, rng, self.n_jobs)
        atoms = self._unpack(model)
        is_shared = self.atom_classes_ == SHARED
        self.mean_codes_ = np.stack([codes[:, ~is_shared].mean(axis=0) for codes in model.codes])
        self.mean_shared_code_ = np.concatenate(model.codes)[:, is_shared].mean(axis=0)
        return atoms

    def _derive(self) -> None:
        # Extra columns pull a sample's shared code towards the training mean.
        atoms, n_shared = self.synthesis_.T, len(self.mean_shared_code_)
        pulls = self.fisher**0.5 * np.eye(len(atoms), n_shared, n_shared - len(atoms), atoms.dtype)
        self._lasso = Lasso(np.hstack([atoms, pulls]), self.lam)

    def _scores(self, X: np.ndarray) -> np.ndarray:
        pulled_to = np.tile(self.fisher**0.5 * self.mean_shared_code_, (len(X), 1))
        codes = self._lasso.codes(np.hstack([X, pulled_to]), TEST_STEPS)
        own, means = codes[:, : self.mean_codes_.shape[1]], self.mean_codes_
        distances = np.vecdot(own, own)[:, None] - 2 * own @ means.T + np.vecdot(means, means)
        return -self._class_errors(X, codes) - self.mean_weight * distances


@dataclass(eq=False, repr=False, kw_only=True)
class LRSDL(FDDL):
    """Low-rank shared dictionary learning (Vu and Monga, 2017): FDDL plus atoms that all classes share.

    Parameters
    ----------
    n_shared : int, default=5
        The number of shared atoms.
    eta : float, default=0.02
        The weight of the shared atoms' nuclear norm.
    fisher, mean_weight : float, default=0.01, 1.0
        These and the other arguments are as for :class:`FDDL`.
    """

    n_shared: int = 5
    eta: float = 0.02
    fisher: float = 0.01
    mean_weight: float = 1.0

    _counts = (*FDDL._counts, "n_shared")
    _non_negative = (*FDDL._non_negative, "eta")

    def _learn(self, data: Grouped, rng: np.random.RandomState) -> np.ndarray:
        return self._learn_with_shared(data, rng, self.n_shared, self.eta)
