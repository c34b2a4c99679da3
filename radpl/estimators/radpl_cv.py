"""RA-DPL that chooses its own settings."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from radpl._utils.checks import check_choice
from radpl.base import Grid
from radpl.estimators.radpl import RADPL
from radpl.estimators.tuning import Settings, cross_validated_accuracy, grid_points, halving_accuracy, tuning_folds
from radpl.solvers.grouping import Grouped
from radpl.solvers.pair.search import held_out_classes
from radpl.solvers.pair.steps import Weights

TUNABLE = [field.name for field in fields(Weights)]


@dataclass(eq=False, repr=False, kw_only=True)
class RADPLCV(RADPL):
    """:class:`RADPL` with its weights, atom length and smoothing chosen by cross-validation.

    Within a fold, the candidates share one Gram matrix, one initialisation and their factorisations.

    Parameters
    ----------
    grid : dict or list of dict, optional
        Values to try for ``alpha``, ``beta``, ``lam``, ``atom_length``, ``smoothing`` and
        ``filter_smoothing``; by default the 24 candidates of ``RADPL.tuning_grid``. A tie goes to the first.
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
    def _weights(self) -> Weights:
        return replace(super()._weights, **self.best_params_)

    @property
    def _holds_out(self) -> bool:
        return True

    def _candidate(self, settings: Settings) -> RADPL:
        return RADPL(**{field.name: getattr(self, field.name) for field in fields(RADPL)} | settings)

    def _fit(self, data: Grouped, rng: np.random.RandomState) -> None:
        options = grid_points(self, self.grid)
        seed = self.random_state if isinstance(self.random_state, int) else rng.randint(2**31)
        samples, labels = data.samples, data.in_source_order(data.labels)
        rows = data.in_source_order(np.arange(len(labels)))
        folds = tuning_folds(labels, self.cv, seed, data.in_source_order(data.groups))

        models = [self._candidate(settings) for settings in options]
        weights = [model._weights for model in models]
        # The candidate with the smallest α is the hardest to solve, and sets the precision for all.
        hardest = min(models, key=lambda model: model.alpha)

        def run_fold(train: np.ndarray, held_out: np.ndarray, running: Iterable[int]) -> Iterable[np.ndarray | None]:
            fold_labels, fold_rng = np.full(len(labels), -1), np.random.RandomState(seed)
            fold_labels[rows[train]] = labels[train]
            fold, *_ = self._screened(data.regrouped(fold_labels), fold_rng)
            if samples.shape[1] == 1:  # the nearest mean decides, whatever the weights
                residuals = hardest._fit_pair(fold, fold_rng).residuals(samples[rows[held_out]])
                return [residuals.argmin(axis=1) for _ in running]
            problem = hardest._problem(fold, fold_rng, keep_inverses=True)
            chosen = [weights[index] for index in running]
            return held_out_classes(problem, chosen, samples[rows[held_out]], self._rounds, self.tol)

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
