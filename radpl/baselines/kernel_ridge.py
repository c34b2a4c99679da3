"""Kernel ridge regression as a classifier."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from sklearn.utils import gen_batches

from radpl.base import Classifier, Grid
from radpl.estimators.kernel import KernelRADPL
from radpl.solvers.grouping import Grouped
from radpl.solvers.kernel.choice import Search, search_set
from radpl.solvers.kernel.gaussians import Kernel
from radpl.solvers.kernel.leave_one_out import LeaveOneOut
from radpl.solvers.kernel.spans import CHUNK_ROWS, choose_landmarks, make_span


@dataclass(eq=False, repr=False, kw_only=True)
class KernelRidge(Classifier):
    """Kernel ridge regression onto one-hot labels. It chooses its kernel as ``KernelRADPL`` does.

    Parameters
    ----------
    whitening, gamma, ridge, n_landmarks
        As for :class:`KernelRADPL`.
    """

    whitening: float | None = None
    gamma: float | None = None
    ridge: float = KernelRADPL.ridge
    n_landmarks: int = KernelRADPL.n_landmarks

    tuning_grid: ClassVar[Grid] = KernelRADPL.tuning_grid
    _counts = ("n_landmarks",)
    _positive = ("gamma", "ridge")
    _non_negative = ("whitening",)

    def own_search(self) -> dict[str, list[Any]]:
        return Search(self.whitening, self.gamma, self.normalize, self.n_jobs).grid

    def _fit(self, data: Grouped, rng: np.random.RandomState) -> None:
        searched = search_set(data, rng)
        search = Search(self.whitening, self.gamma, self.normalize, self.n_jobs)
        leave_one_out = LeaveOneOut(searched.labels, searched.groups, self.ridge)
        choice = search.on_rows(searched.samples, leave_one_out.score_ridge)
        self.best_params_, self.kernel_ = choice.settings, Kernel.fit(data.samples, choice.terms, self.normalize)
        points, labels = self.kernel_.by_class(data)
        landmark_rows = choose_landmarks(labels, self.n_landmarks, rng)
        span = make_span(self.kernel_, points, landmark_rows, self.ridge, self.n_jobs)
        sums = np.zeros((len(self.classes_), len(landmark_rows)))
        for chunk in gen_batches(len(labels), CHUNK_ROWS):
            np.add.at(sums, labels[chunk], span.regressors(np.arange(chunk.start, chunk.stop)))
        self.landmarks_, self.dual_coef_ = points[landmark_rows], span.as_filters(sums)

    def _scores(self, X: np.ndarray) -> np.ndarray:
        return self.kernel_.rows(X, self.landmarks_) @ self.dual_coef_.T
