"""Fitting any classifier, after the quickest search for its settings that it allows."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from radpl.base import Grid
from radpl.estimators.radpl import RADPL
from radpl.estimators.radpl_cv import RADPLCV, TUNABLE
from radpl.evaluation.tuning import best_settings, candidates

FOLDS = 5


def fit_classifier(
    classifier: BaseEstimator, X: np.ndarray, y: np.ndarray, tune: bool | Grid, seed: int
) -> tuple[BaseEstimator, dict[str, Any]]:
    """The fitted classifier, and the settings that tuning chose."""
    if not tune:
        return classifier.fit(X, y), {}
    grid = None if tune is True else tune
    options = candidates(classifier, grid)
    if type(classifier) is RADPL and classifier.solver != "paper" and set().union(*options) <= set(TUNABLE):
        searcher = RADPLCV(**classifier.get_params(), grid=grid, cv=FOLDS).fit(X, y)
        return searcher, searcher.best_params_
    chosen = best_settings(classifier, X, y, options, FOLDS, seed)
    return classifier.set_params(**chosen).fit(X, y), chosen
