"""Training a model from labelled samples and a recipe. `radpl fit` and the experiments both use this."""

import time
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import takewhile
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer

from radpl._utils.detector_labels import NORMAL
from radpl._utils.gram import unit_rows
from radpl.base import Classifier, Grid
from radpl.datasets import Dataset
from radpl.errors import RadplError
from radpl.estimators.anomaly import AnomalyDetector
from radpl.estimators.kernel import KernelRADPL
from radpl.estimators.pair import DictionaryPair
from radpl.estimators.radpl import RADPL
from radpl.estimators.radpl_cv import RADPLCV, TUNABLE
from radpl.estimators.scored import ScoredPair
from radpl.estimators.tuning import Settings, best_settings, fit_with_groups, grid_points
from radpl.features import Candidates, Stage
from radpl.features.bank import CandidateRows, FeatureBank
from radpl.features.chains import Step, default_steps, describe, make_chain, make_stage, picture_shape, piped
from radpl.features.imported import with_labels_passed
from radpl.features.near_copies import NEAR_COPY_BLOCK, copies_among, image_copies
from radpl.features.samples import Samples
from radpl.features.sets import SETS, needs_network, set_names
from radpl.features.stage import ImageStage
from radpl.images.given import as_images, holds_images
from radpl.images.subsets import drawn, subset
from radpl.model.pipeline import Model
from radpl.solvers.copies import merged
from radpl.solvers.pile.learning import PILE_SAMPLES
from radpl.solvers.scores.held_out import FoldInputs, RelabelledInputs

FOLDS = 5


@dataclass(frozen=True)
class Recipe:
    """What to train: a classifier, the feature steps before it, and whether to tune it."""

    #: An unfitted classifier. Training works on a copy.
    classifier: BaseEstimator
    steps: list[Step] = field(default_factory=list)
    #: A grid to search by cross-validation, or True for the classifier's own grid.
    tune: bool | Grid = False
    seed: int = 0


@dataclass(frozen=True)
class Training:
    """A trained model, with what its training chose and the features of its training samples."""

    model: Model
    samples: Samples
    #: The settings that cross-validation chose.
    tuned: Settings
    #: The time taken by tuning and by the classifier's fit.
    seconds: float
    #: Turns samples into the classifier's inputs.
    to_inputs: Pipeline
    #: The classifier's inputs for the training samples.
    inputs: Any
    #: A function from (labels, training rows, held-out rows) to the inputs of both sides of that fold. It refits
    #: every stage that learns from rows.
    fold_inputs_for: RelabelledInputs
    #: The shape of the image, if a row of ``inputs`` is the pixels of one.
    picture_shape: tuple[int, ...] | None

    @property
    def fold_inputs(self) -> FoldInputs:
        return partial(self.fold_inputs_for, self.samples.labels)

    @cached_property
    def copies(self) -> np.ndarray:
        """A group number for each training sample. Samples that are near-copies of each other have the same number."""
        found = getattr(self.model.classifier, "near_copies_", None)
        if found is None:
            found = copies_among(self.inputs, self.samples.labels)
        return merged(found, self.samples.copies)

    @property
    def chooser(self) -> KernelRADPL | None:
        """The classifier if it has leave-one-out accuracies to report, or else None.

        Those accuracies mean nothing behind a stage that has seen the labels.
        """
        if any(stage.uses_labels for stage in self.model.stages) or not isinstance(self.model.classifier, KernelRADPL):
            return None
        return self.model.classifier

    @property
    def choices(self) -> Settings:
        """All the settings that were chosen, by cross-validation or by the classifier itself."""
        if isinstance(self.model.classifier, Classifier):
            return self.tuned | getattr(self.model.classifier, "best_params_", {})
        return self.tuned

    def caveats(self) -> list[str]:
        classifier = self.model.classifier
        if finds_defects(classifier):
            return classifier.score_caveats()
        found = classifier.caveats() if isinstance(classifier, Classifier) else []
        if getattr(classifier, "occlusion", False) and not self.picture_shape:
            found.append("occlusion=True looks for damaged pixels, but these features are not known to be pixels")
        return found


@dataclass(frozen=True)
class _Features:
    """The fitted feature stages, and what they made of the training samples."""

    stages: list[Stage]
    #: Turns samples into the classifier's inputs.
    to_inputs: Pipeline
    #: The classifier's inputs for the training samples.
    inputs: Any
    #: A function from (labels, training rows, held-out rows) to the inputs of both sides of that fold.
    fold_inputs_for: RelabelledInputs
    #: Whether some stage learned from the rows.
    has_learned: bool
    #: The samples before the first such stage, or ``inputs`` if there is none.
    before_learning: Any
    #: The inputs of a fold, with the stages that use labels refitted. None if no stage uses labels.
    search_folds: FoldInputs | None


def train(samples: Samples, recipe: Recipe, unlabelled: Any = None) -> Training:
    """Fit the feature stages, tune the classifier if the recipe says so, fit it, and calibrate its scores.

    ``unlabelled`` holds more samples of the same kind, for a classifier that ``takes_pile``. Labels that a model
    guessed are trained on, but no setting, score or accuracy is measured on them.
    """
    if finds_defects(recipe.classifier):
        return _train_detector(samples, recipe)
    is_guess = samples.is_guess if samples.is_guess is not None and samples.is_guess.any() else None
    if is_guess is not None and recipe.tune:
        return _train_tuned_without_guesses(samples, is_guess, recipe, unlabelled)
    classifier = deepcopy(recipe.classifier)
    stages = _unfitted_stages(classifier, recipe.steps, samples)
    _check_supported(classifier, stages, has_guesses=is_guess is not None, has_unlabelled=unlabelled is not None)

    features = _fit_features(stages, samples, classifier)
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
    classifier, tuned = _tuned(classifier, features.inputs, samples.labels, groups, recipe, features.search_folds)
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
    """Return the feature steps to use when none are named. A classifier that takes images needs none."""
    return [] if takes_images(classifier) or finds_defects(classifier) else default_steps(dataset)


def takes_images(classifier: BaseEstimator) -> bool:
    return isinstance(classifier, Classifier) and classifier.takes_images


def finds_defects(classifier: BaseEstimator) -> bool:
    """Return whether it is a detector, whose samples are images with the labels `normal` and `anomalous`."""
    return isinstance(classifier, AnomalyDetector)


def takes_pile(classifier: BaseEstimator) -> bool:
    """Return whether the classifier can learn from unlabelled samples."""
    return isinstance(classifier, KernelRADPL)


def without_calibration(classifier: BaseEstimator) -> BaseEstimator:
    """Return an unfitted copy that predicts the same labels, but skips the five fits of a linear pair's calibration."""
    if isinstance(classifier, DictionaryPair):
        return clone(classifier).set_params(probability=False)
    return clone(classifier)


def check_detector_recipe(steps: list[Step], *, is_tuned: bool) -> None:
    """Raise ``RadplError`` unless a detector can be trained behind these steps, and with or without tuning."""
    if is_tuned:
        raise RadplError("radpl-anomaly cannot be tuned, since good images alone cannot tell one setting from another")
    if on_rows := [stage for stage in map(make_stage, steps) if not stage.gives_images]:
        raise RadplError(f"radpl-anomaly takes images and extracts its own features; leave out {describe(on_rows)}")


def _train_detector(samples: Samples, recipe: Recipe) -> Training:
    """Fit a detector on the good images and any defective ones. Those whose label is a guess are left out."""
    check_detector_recipe(recipe.steps, is_tuned=bool(recipe.tune))
    if not holds_images(samples.values):
        raise RadplError("radpl-anomaly finds defects in images, and these samples are rows of numbers")
    is_known = np.ones(len(samples.labels), bool) if samples.is_guess is None else ~samples.is_guess
    good, defective = (np.flatnonzero(is_known & rows) for rows in (samples.labels == NORMAL, samples.labels != NORMAL))
    if not len(good):
        raise RadplError("there are no good images to learn from; put those into a folder `good`")
    images = as_images(samples.values)
    stages = make_chain(recipe.steps, from_images=True, to_rows=False, colour=True)
    images = as_images(piped(*stages).fit_transform(replace(images, scale=samples.scale or images.scale)))
    groups = None if samples.groups is None else samples.groups[good]
    start = time.perf_counter()
    detector = clone(recipe.classifier).fit(images[good], images[defective], groups)
    return Training(
        model=Model.of(make_pipeline(*stages, detector)).with_training_set(samples.origin),
        samples=samples,
        tuned={},
        seconds=time.perf_counter() - start,
        to_inputs=piped(*stages),
        inputs=images,
        fold_inputs_for=partial(_split, images),
        picture_shape=None,
    )


def _train_tuned_without_guesses(samples: Samples, is_guess: np.ndarray, recipe: Recipe, unlabelled: Any) -> Training:
    """Choose the settings on a person's labels, and then train on all labels with those."""
    rows = np.flatnonzero(~is_guess)
    if len(np.unique(samples.labels[rows])) < 2:
        raise RadplError("tuning needs labels that a person gave, in two classes or more; confirm the guesses")
    tuned = train(replace(samples.subset(rows), values=subset(samples.values, rows)), recipe).tuned
    settled = replace(recipe, classifier=clone(recipe.classifier).set_params(**tuned), tune=False)
    return replace(train(samples, settled, unlabelled), tuned=tuned)


def _unfitted_stages(classifier: BaseEstimator, steps: list[Step], samples: Samples) -> list[Stage]:
    """Build the stages of the steps. They use as many threads as the classifier, unless they name a number."""
    are_images = holds_images(samples.values)
    stages = make_chain(steps, from_images=are_images, to_rows=not takes_images(classifier), colour=samples.colour)
    stages = list(map(with_labels_passed, stages))
    for stage in stages:
        if isinstance(stage, ImageStage) and stage.n_jobs == -1:
            stage.n_jobs = getattr(classifier, "n_jobs", -1)
    return stages


def _split_by_learning(stages: list[Stage]) -> tuple[list[Stage], list[Stage]]:
    """Return the leading stages that take images, and the stages after them, which learn from rows."""
    on_images = list(takewhile(lambda stage: isinstance(stage, ImageStage), stages))
    return on_images, stages[len(on_images) :]


def _check_supported(
    classifier: BaseEstimator, stages: list[Stage], *, has_guesses: bool, has_unlabelled: bool
) -> None:
    if has_guesses and getattr(classifier, "robust", False) and not takes_pile(classifier):
        raise RadplError(
            "the robust linear method would let a model's guesses overrule a person's labels; confirm the guesses, "
            "or use --auto or the method radpl-kernel"
        )
    if has_unlabelled and (learners := _split_by_learning(stages)[1]):
        raise RadplError(f"unlabelled samples cannot follow a stage that learns from rows: {describe(learners)}")


def _fit_features(stages: list[Stage], samples: Samples, classifier: BaseEstimator) -> _Features:
    """Fit the stages in order, and keep the intermediate results that the folds of a cross-validation start from.

    A stage that uses labels is refitted in every fold of a search, or every setting would look perfect. For the
    calibration, every stage that learns from rows is refitted, since the samples that it has seen are easier than new
    ones.
    """
    values, y = samples.values, samples.labels
    if samples.scale:
        values = replace(as_images(values), scale=samples.scale)
    if takes_images(classifier) and _gives_blocks(stages, samples):
        return _fit_blocks(stages, values, samples, classifier)

    on_images, learners = _split_by_learning(stages)
    unsupervised = list(takewhile(lambda stage: not stage.uses_labels, learners))
    supervised = learners[len(unsupervised) :]
    # Our own classifiers scale their samples themselves.
    scaling = [] if isinstance(classifier, Classifier) else [FunctionTransformer(unit_rows)]
    before_learners = piped(*on_images).fit_transform(values, y)
    before_labels = piped(*unsupervised).fit_transform(before_learners, y)
    inputs = piped(*supervised, *scaling).fit_transform(before_labels, y)
    refitted_inputs = partial(_refitted, piped(*learners, *scaling), before_learners)
    return _Features(
        stages=stages,
        to_inputs=piped(*stages, *scaling),
        inputs=inputs,
        fold_inputs_for=refitted_inputs if learners else partial(_split, inputs),
        has_learned=bool(learners),
        before_learning=before_learners if learners else inputs,
        search_folds=partial(_refitted, piped(*supervised, *scaling), before_labels, y) if supervised else None,
    )


def _gives_blocks(stages: list[Stage], samples: Samples) -> bool:
    """Return whether the stages end in images or in candidate sets, either of which can be had as named blocks."""
    if not stages:
        return holds_images(samples.values) or samples.candidates is not None
    on_images = all(isinstance(stage, ImageStage) for stage in stages)
    return on_images and (stages[-1].gives_images or isinstance(stages[-1], Candidates))


def _fit_blocks(stages: list[Stage], values: Any, samples: Samples, classifier: BaseEstimator) -> _Features:
    """Give an ``AutoRADPL`` its samples as named blocks, which its fit and all later folds share.

    Each image therefore goes through the network once. The model needs no stage for this, because the classifier has
    a feature bank of its own for new images.
    """
    last = stages[-1] if stages else None
    if isinstance(last, Candidates):  # it only says which sets and which network to use
        stages = stages[:-1]
    values = piped(*stages).fit_transform(values, samples.labels)
    to_blocks: Callable[[Any], CandidateRows]
    if isinstance(last, Candidates):
        to_blocks = last.fit(values)._blocks
    elif last is None and samples.candidates:
        to_blocks = samples.candidates.marked
    else:
        names = set_names(classifier.candidates)
        # Near-copies are looked for in more sets than the candidates, but no network is run for that alone.
        names = SETS if needs_network(names) else set_names([*names, NEAR_COPY_BLOCK])
        values = as_images(values)
        to_blocks = FeatureBank.for_images(values, names, classifier.network, classifier.n_jobs, fall_back=True).blocks
    blocks = to_blocks(values)
    return _Features(
        stages=stages,
        to_inputs=piped(*stages, FunctionTransformer(to_blocks)),
        inputs=blocks,
        fold_inputs_for=partial(_split, blocks),
        has_learned=False,
        before_learning=blocks,
        search_folds=None,
    )


def _raw_copies(samples: Samples, features: _Features) -> np.ndarray | None:
    """Return the near-copies that the features may hide, such as flipped images. An ``AutoRADPL`` finds them itself."""
    if samples.copies is None and holds_images(samples.values) and not isinstance(features.inputs, CandidateRows):
        return image_copies(samples.values, samples.labels)
    return samples.copies


def _refitted(stages: Pipeline, rows: Any, y: np.ndarray, train: np.ndarray, held_out: np.ndarray) -> tuple[Any, Any]:
    """Refit the stages on a fold's training rows, and return the inputs of both sides of the fold."""
    own = clone(stages)
    return own.fit_transform(rows[train], y[train]), own.transform(rows[held_out])


def _split(inputs: Any, y: np.ndarray, train: np.ndarray, held_out: np.ndarray) -> tuple[Any, Any]:
    return inputs[train], inputs[held_out]


def _tuned(
    classifier: BaseEstimator,
    X: Any,
    y: np.ndarray,
    groups: np.ndarray | None,
    recipe: Recipe,
    folds: FoldInputs | None,
) -> tuple[BaseEstimator, Settings | None]:
    """Tune the classifier by the quickest valid search, and return it with the chosen settings.

    The settings are None if the returned classifier searches for them during its own fit.
    """
    quick = without_calibration(classifier)
    chosen: Settings = {}
    if recipe.tune:
        grid = None if recipe.tune is True else recipe.tune
        options = grid_points(classifier, grid)
        is_plain_radpl = type(classifier) is RADPL and classifier.solver != "paper"
        if is_plain_radpl and set().union(*options) <= set(TUNABLE) and not folds:
            return RADPLCV(**classifier.get_params(), grid=grid, cv=FOLDS), None
        chosen = best_settings(quick, X, y, options, FOLDS, recipe.seed, folds, groups)
    elif folds and isinstance(classifier, Classifier) and classifier.own_search():
        # The classifier's own search would be misled by features that were fitted on every label, so search here.
        # If there are too few samples for that, take its defaults.
        options = grid_points(classifier, classifier.own_search())
        chosen = options[0]
        with suppress(RadplError):
            chosen = best_settings(quick, X, y, options, FOLDS, recipe.seed, folds, groups)
    return classifier.set_params(**chosen), chosen


def _fit_classifier(classifier: BaseEstimator, features: _Features, samples: Samples, unlabelled: Any) -> None:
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


def _calibrate_without_guesses(classifier: BaseEstimator, features: _Features, samples: Samples) -> None:
    """Calibrate the scores again on a person's labels alone, if some of the labels are guesses."""
    if samples.is_guess is None or not (isinstance(classifier, ScoredPair) and classifier.has_scores):
        return
    copies = classifier.near_copies_
    if copies is None:
        copies = copies_among(features.inputs, samples.labels)
    groups = merged(copies, samples.groups)
    classifier._calibrate_without_guesses(samples.labels, groups, samples.is_guess, features.fold_inputs_for)
