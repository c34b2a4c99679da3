"""Choosing a classifier's settings by cross-validation, before its fit."""

from contextlib import suppress
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone

from radpl.base import Classifier, Grid
from radpl.errors import RadplError
from radpl.estimators.pair import DictionaryPair
from radpl.estimators.radpl import RADPL
from radpl.estimators.radpl_cv import RADPLCV, TUNABLE
from radpl.estimators.tuning import Settings, best_settings, grid_points
from radpl.solvers.scores.held_out import FoldInputs

FOLDS = 5


def with_best_settings(
    classifier: BaseEstimator,
    X: Any,
    y: np.ndarray,
    groups: np.ndarray | None,
    folds: FoldInputs | None,
    *,
    tune: bool | Grid,
    seed: int,
) -> tuple[BaseEstimator, Settings | None]:
    """Tune the classifier by the quickest valid search, and return it with the chosen settings.

    The settings are None if the returned classifier searches for them during its own fit.
    """
    quick = without_calibration(classifier)
    chosen: Settings = {}
    if tune:
        grid = None if tune is True else tune
        options = grid_points(classifier, grid)
        is_plain_radpl = type(classifier) is RADPL and classifier.solver != "paper"
        if is_plain_radpl and set().union(*options) <= set(TUNABLE) and not folds:
            return RADPLCV(**classifier.get_params(), grid=grid, cv=FOLDS), None
        chosen = best_settings(quick, X, y, options, FOLDS, seed, folds, groups)
    elif folds and isinstance(classifier, Classifier) and classifier.own_search():
        # The classifier's own search would be misled by features that were fitted on every label, so search here.
        # If there are too few samples for that, take its defaults.
        options = grid_points(classifier, classifier.own_search())
        chosen = options[0]
        with suppress(RadplError):
            chosen = best_settings(quick, X, y, options, FOLDS, seed, folds, groups)
    return classifier.set_params(**chosen), chosen


def without_calibration(classifier: BaseEstimator) -> BaseEstimator:
    """Return an unfitted copy that predicts the same labels, but skips the five fits of a linear pair's calibration."""
    if isinstance(classifier, DictionaryPair):
        return clone(classifier).set_params(probability=False)
    return clone(classifier)
