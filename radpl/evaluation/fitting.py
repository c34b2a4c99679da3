"""Fitting feature stages and a classifier together, after the quickest sound search for its settings."""

import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from radpl._utils.gram import unit_rows
from radpl.base import Classifier, Grid
from radpl.errors import RadplError
from radpl.estimators.auto import AutoRADPL, holds_images
from radpl.estimators.kernel import KernelRADPL
from radpl.estimators.radpl import RADPL
from radpl.estimators.radpl_cv import RADPLCV, TUNABLE
from radpl.evaluation.feature_set import Samples
from radpl.evaluation.tuning import FoldInputs, Settings, best_settings, candidates
from radpl.features import Candidates, Stage
from radpl.features.recipes import Step, apply_stages, candidates_stage, fit_stages, make_stage

FOLDS = 5


@dataclass(frozen=True)
class Fitted:
    stages: list[Stage]
    classifier: BaseEstimator
    #: The settings that cross-validation chose.
    chosen: Settings
    #: What the classifier was trained on, and how long that and the search took.
    X: Any
    seconds: float
    source: Candidates | None

    @property
    def chooser(self) -> KernelRADPL | None:
        """The classifier, if it has leave-one-out accuracies to report; a stage that saw the labels voids them."""
        is_void = any(stage.uses_labels for stage in self.stages)
        return self.classifier if isinstance(self.classifier, KernelRADPL) and not is_void else None

    def inputs(self, values: Any) -> Any:
        """New samples as the classifier takes them."""
        return _as_input(self.classifier, self.source, apply_stages(self.stages, values))


def takes_images(classifier: BaseEstimator) -> bool:
    return isinstance(classifier, AutoRADPL)


def fit_model(classifier: BaseEstimator, steps: list[Step], samples: Samples, tune: bool | Grid, seed: int) -> Fitted:
    """A stage that uses labels is refitted in every fold of a search, or each candidate would look perfect."""
    y = samples.labels
    first = next((index for index, step in enumerate(steps) if make_stage(step).uses_labels), len(steps))
    supervised = steps[first:]
    to_rows = bool(supervised) or not takes_images(classifier)
    stages, values = fit_stages(steps[:first], samples.values, y, to_rows=to_rows, colour=samples.colour)
    later, X = fit_stages(supervised, values, y, to_rows=False)
    source = candidates_stage(stages + later) if steps else samples.candidates
    X = _as_input(classifier, source, X)

    def refitted(train: np.ndarray, held_out: np.ndarray) -> tuple[Any, Any]:
        own, X_train = fit_stages(supervised, values[train], y[train])
        return _as_input(classifier, None, X_train), _as_input(classifier, None, apply_stages(own, values[held_out]))

    start = time.perf_counter()
    classifier, chosen = fit_classifier(classifier, X, y, tune, seed, refitted if supervised else None)
    return Fitted(stages + later, classifier, chosen, X, time.perf_counter() - start, source)


def fit_classifier(
    classifier: BaseEstimator, X: Any, y: np.ndarray, tune: bool | Grid, seed: int, refitted: FoldInputs | None = None
) -> tuple[BaseEstimator, Settings]:
    """The fitted classifier, and the settings that cross-validation chose. ``refitted`` gives each fold's samples."""
    chosen: Settings = {}
    if tune:
        grid = None if tune is True else tune
        options = candidates(classifier, grid)
        can_share = type(classifier) is RADPL and classifier.solver != "paper" and set().union(*options) <= set(TUNABLE)
        if can_share and not refitted:
            searcher = RADPLCV(**classifier.get_params(), grid=grid, cv=FOLDS).fit(X, y)
            return searcher, searcher.best_params_
        if isinstance(classifier, AutoRADPL) and holds_images(X):
            stage = Candidates(classifier.candidates)  # once, and not in every fold
            X = stage.marked(stage.fit_transform(X))
        chosen = best_settings(classifier, X, y, options, FOLDS, seed, refitted)
    elif refitted and isinstance(classifier, Classifier) and (grid := classifier.own_search()):
        # Its own search would see features that have seen every label. With too few samples, take its defaults.
        chosen = (options := candidates(classifier, grid))[0]
        with suppress(RadplError):
            chosen = best_settings(classifier, X, y, options, FOLDS, seed, refitted)
    return classifier.set_params(**chosen).fit(X, y), chosen


def _as_input(classifier: BaseEstimator, source: Candidates | None, values: Any) -> Any:
    """``source`` is the stage that gave ``values``, if they are sets of features to choose among."""
    if source and takes_images(classifier):
        return source.marked(values)
    return values if isinstance(classifier, Classifier) else unit_rows(values)  # ours scale their samples themselves
