"""Analysis discriminative dictionary learning."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from radpl.base import Classifier, Grid
from radpl.solvers.baselines.addl import AnalysisWeights, solve_addl
from radpl.solvers.grouping import Grouped


@dataclass(eq=False, repr=False)
class ADDL(Classifier):
    """ADDL (Zhang et al., 2018), which learns dictionaries, code projections and a linear classifier together.

    The predicted class of a sample x is the largest entry of WPx. This implementation follows the paper's abstract;
    docs/baselines.md says which of its details are confirmed.

    Parameters
    ----------
    n_atoms : int, default=15
        Atoms per class.
    alpha, tau, lam : float, default=0.1, 0.05, 1e-3
        Weights of the incoherence, the code projection and the classifier.
    gamma : float, default=0.02
        The ridge weight added to XXᵀ. It affects accuracy more than the other weights do.
    max_iter : int, default=20
        The number of rounds.

    Attributes
    ----------
    synthesis_, analysis_, atom_classes_, objective_, n_iter_
        As for :class:`RADPL`.
    coef_ : ndarray of shape (n_classes, n_features)
        The product WP, which maps a sample to its class scores.
    """

    n_atoms: int = 15
    _: KW_ONLY
    alpha: float = 0.1
    tau: float = 0.05
    lam: float = 1e-3
    gamma: float = 0.02
    max_iter: int = 20

    tuning_grid: ClassVar[Grid] = {
        "gamma": [0.02, 1e-4, 1e-3, 5e-3, 0.05, 0.1, 0.3, 1.0],
        "alpha": [0.1, 0.01, 1e-3],
    }
    _counts = ("n_atoms", "max_iter")
    _positive = ("tau", "gamma")
    _non_negative = ("alpha", "lam")

    def _fit(self, data: Grouped, rng: np.random.RandomState) -> None:
        weights = AnalysisWeights(self.alpha, self.tau, self.lam, self.gamma)
        classes, history = solve_addl(data, self.n_atoms, weights, self.max_iter, rng, self.n_jobs)
        self.synthesis_ = np.concatenate([part.atoms for part in classes], dtype=data.samples.dtype).T
        self.analysis_ = np.concatenate([part.filters for part in classes], dtype=data.samples.dtype)
        self.atom_classes_ = np.repeat(np.arange(len(classes)), len(classes[0].atoms))
        self.coef_ = np.stack([part.vote @ part.filters for part in classes])
        self.objective_, self.n_iter_ = np.array(history), len(history)

    def _scores(self, X: np.ndarray) -> np.ndarray:
        return X @ self.coef_.T
