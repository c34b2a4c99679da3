"""Training a model from labelled samples and a recipe. `radpl fit` and the experiments both use this."""

import time
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import make_pipeline

from radpl.base import Grid, takes_images
from radpl.datasets import Dataset
from radpl.errors import RadplError
from radpl.estimators.anomaly import AnomalyDetector
from radpl.estimators.kernel import KernelRADPL
from radpl.estimators.pair import DictionaryPair
from radpl.estimators.scored import ScoredPair
from radpl.estimators.tuning import fit_with_groups
from radpl.features import Stage
from radpl.features.bank import CandidateRows
from radpl.features.chains import Step, default_steps, describe, picture_shape
from radpl.features.near_copies import copies_among, image_copies
from radpl.features.samples import Samples
from radpl.images.given import holds_images
from radpl.images.subsets import drawn, subset
from radpl.model.detector_training import train_detector
from radpl.model.pipeline import Model
from radpl.model.search import with_best_settings
from radpl.model.stage_fitting import FittedStages, fit_features, split_by_learning, unfitted_stages
from radpl.model.trained import Training
from radpl.solvers.copies import merged
from radpl.solvers.pile.learning import PILE_SAMPLES


@dataclass(frozen=True)
class Recipe:
    """What to train: a classifier, the feature steps before it, and whether to tune it."""

    #: An unfitted classifier. Training works on a copy.
    classifier: BaseEstimator
    steps: list[Step] = field(default_factory=list)
    #: A grid to search by cross-validation, or True for the classifier's own grid.
    tune: bool | Grid = False
    seed: int = 0


def train(samples: Samples, recipe: Recipe, unlabelled: Any = None) -> Training:
    """Fit the feature stages, tune the classifier if the recipe says so, fit it, and calibrate its scores.

    ``unlabelled`` holds more samples of the same kind, for a classifier that ``takes_pile``. Labels that a model
    guessed are trained on, but no setting, score or accuracy is measured on them.
    """
    if isinstance(recipe.classifier, AnomalyDetector):
        return train_detector(recipe.classifier, recipe.steps, samples, is_tuned=bool(recipe.tune))
    is_guess = samples.is_guess if samples.is_guess is not None and samples.is_guess.any() else None
    if is_guess is not None and recipe.tune:
        return _train_tuned_without_guesses(samples, is_guess, recipe, unlabelled)
    classifier = deepcopy(recipe.classifier)
    stages = unfitted_stages(classifier, recipe.steps, samples)
    _check_supported(classifier, stages, has_guesses=is_guess is not None, has_unlabelled=unlabelled is not None)

    features = fit_features(stages, samples, classifier)
    unlabelled_inputs = None
    if unlabelled is not None:
        _, drawn_samples = drawn(unlabelled, PILE_SAMPLES)
        unlabelled_inputs = features.to_inputs.transform(drawn_samples)
    copies = _raw_copies(samples, features)
    groups = samples.groups if copies is None else merged(copies, samples.groups)
    if recipe.tune or features.has_learned:
        # Tuning, and calibration behind a learned stage, cross-validate outside the classifier, which therefore
        # cannot keep near-copies together for them.
        groups = merged(copies_among(features.before_learning, samples.labels), groups)
    samples = replace(samples, groups=groups, copies=copies, is_guess=is_guess)

    start = time.perf_counter()
    classifier, tuned = with_best_settings(
        classifier, features.inputs, samples.labels, groups, features.search_folds, tune=recipe.tune, seed=recipe.seed
    )
    _fit_classifier(classifier, features, samples, unlabelled_inputs)
    _calibrate_without_guesses(classifier, features, samples)
    return Training(
        model=Model.of(make_pipeline(*features.stages, classifier)).with_training_set(samples.origin),
        samples=samples,
        tuned=classifier.best_params_ if tuned is None else tuned,  # None: RADPLCV tuned itself in its fit
        seconds=time.perf_counter() - start,
        to_inputs=features.to_inputs,
        inputs=features.inputs,
        fold_inputs_for=features.fold_inputs_for,
        picture_shape=picture_shape(stages) if stages else samples.picture_shape,
    )


def train_on(dataset: Dataset, recipe: Recipe, unlabelled: Any = None) -> Training:
    """Train on a whole data set. The model keeps a list of its samples."""
    origin = dataset.as_training_set
    samples = Samples(dataset.samples, dataset.target, colour=dataset.is_colour, groups=dataset.groups, origin=origin)
    return train(replace(samples, is_guess=dataset.is_guess), recipe, unlabelled)


def usual_steps(classifier: BaseEstimator, dataset: Dataset) -> list[Step]:
    """Return the feature steps to use when none are named. A method that takes images needs none."""
    return [] if takes_images(classifier) else default_steps(dataset)


def takes_pile(classifier: BaseEstimator) -> bool:
    """Return whether the classifier can learn from unlabelled samples."""
    return isinstance(classifier, KernelRADPL)


def _train_tuned_without_guesses(samples: Samples, is_guess: np.ndarray, recipe: Recipe, unlabelled: Any) -> Training:
    """Choose the settings on a person's labels, and then train on all labels with those."""
    rows = np.flatnonzero(~is_guess)
    if len(np.unique(samples.labels[rows])) < 2:
        raise RadplError("tuning needs labels that a person gave, in two classes or more; confirm the guesses")
    tuned = train(replace(samples.subset(rows), values=subset(samples.values, rows)), recipe).tuned
    settled = replace(recipe, classifier=clone(recipe.classifier).set_params(**tuned), tune=False)
    return replace(train(samples, settled, unlabelled), tuned=tuned)


def _check_supported(
    classifier: BaseEstimator, stages: list[Stage], *, has_guesses: bool, has_unlabelled: bool
) -> None:
    if has_guesses and getattr(classifier, "robust", False) and not takes_pile(classifier):
        raise RadplError(
            "the robust linear method would let a model's guesses overrule a person's labels; confirm the guesses, "
            "or use --auto or the method radpl-kernel"
        )
    if has_unlabelled and (learners := split_by_learning(stages)[1]):
        raise RadplError(f"unlabelled samples cannot follow a stage that learns from rows: {describe(learners)}")


def _raw_copies(samples: Samples, features: FittedStages) -> np.ndarray | None:
    """Return the near-copies that the features may hide, such as flipped images. An ``AutoRADPL`` finds them itself."""
    if samples.copies is None and holds_images(samples.values) and not isinstance(features.inputs, CandidateRows):
        return image_copies(samples.values, samples.labels)
    return samples.copies


def _fit_classifier(classifier: BaseEstimator, features: FittedStages, samples: Samples, unlabelled: Any) -> None:
    """Fit the classifier. Behind a stage that learned from the rows, calibrate on folds that refit that stage."""
    X, y, groups = features.inputs, samples.labels, samples.groups
    extras = {} if unlabelled is None else {"unlabelled": unlabelled}
    if samples.is_guess is not None and isinstance(classifier, KernelRADPL):
        extras["is_guess"] = samples.is_guess
    if not (features.has_learned and isinstance(classifier, ScoredPair) and isinstance(X, np.ndarray)):
        fit_with_groups(classifier, X, y, groups, **extras)
        return
    # A linear pair would spend five more fits on a calibration that is about to be replaced.
    uncalibrated = {"probability": False, "class_weight": None} if isinstance(classifier, DictionaryPair) else {}
    wanted = {name: getattr(classifier, name) for name in uncalibrated}
    fit_with_groups(classifier.set_params(**uncalibrated), X, y, groups, **extras)
    classifier.set_params(**wanted).calibrate(X, y, partial(features.fold_inputs_for, y), groups)


def _calibrate_without_guesses(classifier: BaseEstimator, features: FittedStages, samples: Samples) -> None:
    """Calibrate the scores again on a person's labels alone, if some of the labels are guesses."""
    if samples.is_guess is None or not (isinstance(classifier, ScoredPair) and classifier.has_scores):
        return
    copies = classifier.near_copies_
    if copies is None:
        copies = copies_among(features.inputs, samples.labels)
    groups = merged(copies, samples.groups)
    classifier._calibrate_without_guesses(samples.labels, groups, samples.is_guess, features.fold_inputs_for)
