"""Fitting any classifier, after the quickest search for its settings that it allows."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from radpl.base import Grid
from radpl.estimators.auto import AutoRADPL, holds_images
from radpl.estimators.radpl import RADPL
from radpl.estimators.radpl_cv import RADPLCV, TUNABLE
from radpl.evaluation.tuning import best_settings, candidates
from radpl.features import Candidates

FOLDS = 5


def takes_images(classifier: BaseEstimator) -> bool:
    return isinstance(classifier, AutoRADPL)


def as_input(classifier: BaseEstimator, source: Candidates | None, values: Any) -> Any:
    """``source`` is the stage that gave ``values``, if they are sets of features to choose among."""
    return source.marked(values) if source and takes_images(classifier) else values


def fit_classifier(
    classifier: BaseEstimator, X: Any, y: np.ndarray, tune: bool | Grid, seed: int
) -> tuple[BaseEstimator, dict[str, Any]]:
    """The fitted classifier, and the settings that tuning chose."""
    if not tune:
        return classifier.fit(X, y), {}
    grid = None if tune is True else tune
    options = candidates(classifier, grid)
    if type(classifier) is RADPL and classifier.solver != "paper" and set().union(*options) <= set(TUNABLE):
        searcher = RADPLCV(**classifier.get_params(), grid=grid, cv=FOLDS).fit(X, y)
        return searcher, searcher.best_params_
    if isinstance(classifier, AutoRADPL) and holds_images(X):
        stage = Candidates(classifier.candidates)  # once, and not in every fold
        X = stage.marked(stage.fit_transform(X))
    chosen = best_settings(classifier, X, y, options, FOLDS, seed)
    return classifier.set_params(**chosen).fit(X, y), chosen
