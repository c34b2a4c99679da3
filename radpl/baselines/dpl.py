"""Projective dictionary pair learning."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from radpl.base import Grid
from radpl.estimators.pair import DictionaryPair
from radpl.estimators.scored import ScoredPair
from radpl.solvers.baselines.dpl import solve_dpl
from radpl.solvers.grouping import Grouped
from radpl.solvers.pair.linear import LinearPair


@dataclass(eq=False, repr=False)
class DPL(DictionaryPair, ScoredPair):
    """DPL (Gu, Zhang, Zuo and Feng, 2014), the model that RA-DPL extends.

    Per class it minimises ‖Z − DA‖² + τ‖PZ − A‖² + λ‖PX̄‖² + γ‖P‖² with atoms in the unit ball. Its fitted
    attributes are those of :class:`DictionaryPair` and :class:`ScoredPair`.

    Parameters
    ----------
    n_atoms : int, default=15
        Atoms per class; a class with fewer samples gets one per sample.
    tau, lam, gamma : float, default=0.05, 3e-3, 1e-4
        τ, λ and γ. The defaults are the authors' for YaleB.
    rule : float, optional
        As for :class:`RADPL`. The default is 0, the authors' rule, but tuning chooses it unless it is given.
    max_iter : int, default=20
        The largest number of rounds.
    tol : float, default=0
        Stop once a round lowers the objective by less than this fraction.
    probability, class_weight
        As for :class:`RADPL`.
    """

    n_atoms: int = 15
    _: KW_ONLY
    tau: float = 0.05
    lam: float = 3e-3
    gamma: float = 1e-4
    rule: float | None = None
    max_iter: int = 20
    tol: float = 0.0
    probability: bool = False

    tuning_grid: ClassVar[Grid] = {
        "tau": [0.05, 0.5],
        "lam": [3e-3, 3e-4, 3e-2],
        "gamma": [1e-4, 1e-5, 1e-3, 1e-2],
    }
    _positive = ("tau", "lam", "gamma")
    _non_negative = ("rule", "tol")
    _counts = ("n_atoms", "max_iter")
    _flags = ("probability",)

    def _filled_in_settings(self) -> dict[str, Any]:
        return {"rule": self.rule_}

    def _fit_pair(self, data: Grouped, rng: np.random.RandomState) -> LinearPair:
        solution = solve_dpl(
            data,
            self.n_atoms,
            tau=self.tau,
            lam=self.lam,
            gamma=self.gamma,
            max_iter=self.max_iter,
            tol=self.tol,
            rng=rng,
            n_jobs=self.n_jobs,
        )
        return LinearPair.of(solution, data, self.rule or 0.0)
