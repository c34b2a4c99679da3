"""RA-DPL that chooses its own settings."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np

from radpl._utils.checks import check_choice
from radpl.base import Grid
from radpl.estimators.radpl import RADPL, TUNABLE, weights_of
from radpl.estimators.tuning import Settings, cross_validated_accuracy, grid_points, halving_accuracy, tuning_folds
from radpl.solvers.grouping import Grouped
from radpl.solvers.pair.defaults import Defaults
from radpl.solvers.pair.linear import class_means
from radpl.solvers.pair.search import Candidate, held_out_classes


@dataclass(eq=False, repr=False, kw_only=True)
class RADPLCV(RADPL):
    """:class:`RADPL` with its weights, atom length, smoothing and rule chosen by cross-validation.

    Within a fold, the candidates share one Gram matrix, one initialisation and their factorisations.

    Parameters
    ----------
    grid : dict or list of dict, optional
        Values to try for ``ridge``, ``rule``, ``alpha``, ``beta``, ``lam``, ``atom_length``, ``smoothing`` and
        ``filter_smoothing``. By default they are the 24 points of ``RADPL.tuning_grid``, each under four rules unless
        ``rule`` is given. A tie goes to the first.
    cv : int, default=5
        The number of stratified folds.
    halving : bool, default=False
        Drop the worse half of the candidates after each fold. That is about twice as fast, and may choose another
        of several close candidates.

    The other arguments are those of :class:`RADPL`, and apply wherever a candidate does not set them.

    Attributes
    ----------
    best_params_ : dict
    best_score_ : float
    cv_results_ : dict
        ``params`` lists the candidates, and ``mean_test_score`` their accuracy on the held-out folds
        (0 for one whose objective diverged). With ``halving``, ``n_folds`` counts the folds that each ran.
    """

    grid: Grid | None = None
    cv: int = 5
    halving: bool = False

    _counts = (*RADPL._counts, "cv")
    _flags = (*RADPL._flags, "halving")

    def check_settings(self) -> None:
        super().check_settings()
        check_choice("solver", self.solver, ["auto", "direct"])
        for settings in grid_points(self, self.grid):
            for name in settings:
                check_choice("setting to tune", name, TUNABLE)
            self._candidate(settings).check_settings()

    @property
    def _given(self) -> Settings:
        return super()._given | self.best_params_

    @property
    def _holds_out(self) -> bool:
        return True

    def own_search(self) -> dict[str, list[Any]]:
        """Return nothing, since the grid is searched whatever is settled beforehand."""
        return {}

    def _candidate(self, settings: Settings) -> RADPL:
        return RADPL(**{field.name: getattr(self, field.name) for field in fields(RADPL)} | settings)

    def _fit(self, data: Grouped, rng: np.random.RandomState) -> None:
        options = grid_points(self, self.grid)
        seed = self.random_state if isinstance(self.random_state, int) else rng.randint(2**31)
        samples, labels = data.samples, data.in_source_order(data.labels)
        rows = data.in_source_order(np.arange(len(labels)))
        folds = tuning_folds(labels, self.cv, seed, data.in_source_order(data.groups))

        given = [self._candidate(settings)._given for settings in options]

        def run_fold(train: np.ndarray, held_out: np.ndarray, running: Iterable[int]) -> Iterable[np.ndarray | None]:
            fold_labels, fold_rng = np.full(len(labels), -1), np.random.RandomState(seed)
            fold_labels[rows[train]] = labels[train]
            fold, *_ = self._screened(data.regrouped(fold_labels), fold_rng)
            if samples.shape[1] == 1:  # the nearest mean decides, whatever the weights
                return [np.abs(samples[rows[held_out]] - class_means(fold)).argmin(axis=1) for _ in running]
            defaults = Defaults(fold, self.n_jobs)
            filled_in = [defaults.filled_in(given[index]) for index in running]
            chosen = [Candidate(weights_of(each), each["max_iter"], each["rule"]) for each in filled_in]
            problem = self._problem(fold, fold_rng, [each.weights for each in chosen], keep_inverses=True)
            return held_out_classes(problem, chosen, samples[rows[held_out]], self.tol)

        self.cv_results_: dict[str, Any] = {"params": options}
        if self.halving:
            scores, folds_run = halving_accuracy(labels, folds, run_fold, len(options))
            self.cv_results_["n_folds"] = folds_run
            furthest = folds_run[~np.isnan(scores)].max()
            best = int(np.nanargmax(np.where(folds_run == furthest, scores, np.nan)))
        else:
            scores = cross_validated_accuracy(labels, folds, partial(run_fold, running=range(len(options))))
            best = int(np.nanargmax(scores))
        self.cv_results_["mean_test_score"] = np.nan_to_num(scores)
        self.best_params_, self.best_score_ = options[best], float(scores[best])
        super()._fit(data, rng)
