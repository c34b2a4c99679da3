"""Fitting feature stages and a classifier together, after the quickest sound search for its settings."""

import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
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
from radpl.estimators.scored import FoldInputs, ScoredPair
from radpl.evaluation.feature_set import Samples
from radpl.evaluation.tuning import Settings, best_settings, candidates
from radpl.features import Candidates, Stage
from radpl.features.recipes import Step, apply_stages, candidates_stage, fit_stages, make_stage, picture_shape
from radpl.features.stage import ImageStage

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
    #: The shape of the image that a row of ``X`` is, if it is one.
    picture_shape: tuple[int, ...] | None

    @property
    def chooser(self) -> KernelRADPL | None:
        """The classifier, if it has leave-one-out accuracies to report; a stage that saw the labels voids them."""
        is_void = any(stage.uses_labels for stage in self.stages)
        return self.classifier if isinstance(self.classifier, KernelRADPL) and not is_void else None

    @property
    def choices(self) -> Settings:
        """All that was chosen: by cross-validation, and by the classifier itself."""
        own = getattr(self.classifier, "best_params_", {}) if isinstance(self.classifier, Classifier) else {}
        return self.chosen | own

    def caveats(self) -> list[str]:
        found = self.classifier.caveats() if isinstance(self.classifier, Classifier) else []
        if getattr(self.classifier, "occlusion", False) and not self.picture_shape:
            found.append("occlusion=True looks for damaged pixels, but these features are not known to be pixels")
        return found

    def inputs(self, values: Any) -> Any:
        """New samples as the classifier takes them."""
        return _as_input(self.classifier, self.source, apply_stages(self.stages, values))


def takes_images(classifier: BaseEstimator) -> bool:
    return isinstance(classifier, AutoRADPL)


def fit_model(classifier: BaseEstimator, steps: list[Step], samples: Samples, tune: bool | Grid, seed: int) -> Fitted:
    """A stage that uses labels is refitted in every fold of a search, or each candidate would look perfect.

    For the scores, so is any stage that learns from rows, as the samples that it has seen are easier than new ones.
    """
    y, made = samples.labels, list(map(make_stage, steps))
    first_learner = _first(stage.learns and not isinstance(stage, ImageStage) for stage in made)
    first_supervised = _first(stage.uses_labels for stage in made)
    learners, supervised = steps[first_learner:], steps[first_supervised:]
    to_rows = bool(learners) or not takes_images(classifier)
    stages, plain = fit_stages(steps[:first_learner], samples.values, y, to_rows=to_rows, colour=samples.colour)
    unsupervised, values = fit_stages(steps[first_learner:first_supervised], plain, y, to_rows=False)
    later, X = fit_stages(supervised, values, y, to_rows=False)
    stages += unsupervised + later
    source = candidates_stage(stages) if steps else samples.candidates
    X = _as_input(classifier, source, X)

    def refitted(own_steps: list[Step], rows: Any, train: np.ndarray, held_out: np.ndarray) -> tuple[Any, Any]:
        own, X_train = fit_stages(own_steps, rows[train], y[train])
        return _as_input(classifier, None, X_train), _as_input(classifier, None, apply_stages(own, rows[held_out]))

    start = time.perf_counter()
    fold_inputs = partial(refitted, supervised, values) if supervised else None
    fitted, chosen = fit_classifier(classifier, X, y, tune, seed, fold_inputs)
    if learners and source is None and isinstance(fitted, ScoredPair):
        fitted.calibrate(X, y, partial(refitted, learners, plain))
    shape = picture_shape(stages) if stages else samples.picture_shape
    return Fitted(stages, fitted, chosen, X, time.perf_counter() - start, source, shape)


def _first(conditions: Iterable[bool]) -> int:
    """The index of the first that holds, or else their number."""
    return [*conditions, True].index(True)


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
