"""From labelled samples and a recipe to a model, for `radpl fit` and for a trial alike."""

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
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from radpl._utils.gram import unit_rows
from radpl.base import Classifier, Grid
from radpl.datasets import Dataset
from radpl.errors import RadplError
from radpl.estimators.kernel import KernelRADPL
from radpl.estimators.pair import DictionaryPair
from radpl.estimators.radpl import RADPL
from radpl.estimators.radpl_cv import RADPLCV, TUNABLE
from radpl.estimators.scored import ScoredPair
from radpl.estimators.tuning import Settings, best_settings, fit_with_groups, grid_points
from radpl.features import Candidates, Stage
from radpl.features.candidates import LazyCandidates
from radpl.features.chains import Step, default_steps, describe, make_chain, picture_shape, piped
from radpl.features.imported import shown_labels
from radpl.features.near_copies import copies_among
from radpl.features.samples import Samples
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
    #: Not fitted, and left so.
    classifier: BaseEstimator
    steps: list[Step] = field(default_factory=list)
    #: True for the classifier's own grid, or a grid; searched by cross-validation.
    tune: bool | Grid = False
    seed: int = 0


@dataclass(frozen=True)
class Training:
    """A model, and how its training went."""

    model: Model
    samples: Samples
    #: The settings that cross-validation chose, and how long that and the classifier's fit took.
    tuned: Settings
    seconds: float
    #: Turns samples into what the classifier takes, and what it made of the training samples.
    to_inputs: Pipeline
    inputs: Any
    #: The same for a fold under any labels, with every stage that learns from rows refitted.
    relabelled_inputs: RelabelledInputs
    #: The shape of the image that a row of ``inputs`` is, if it is one.
    picture_shape: tuple[int, ...] | None

    @property
    def fold_inputs(self) -> FoldInputs:
        return partial(self.relabelled_inputs, self.samples.labels)

    @cached_property
    def copies(self) -> np.ndarray:
        """For each training sample, the first of its near-copies."""
        found = getattr(self.model.classifier, "near_copies_", None)
        return copies_among(self.inputs, self.samples.labels) if found is None else found

    @property
    def chooser(self) -> KernelRADPL | None:
        """The classifier, if it has leave-one-out accuracies to report; a stage that saw the labels voids them."""
        if any(stage.uses_labels for stage in self.model.stages) or not isinstance(self.model.classifier, KernelRADPL):
            return None
        return self.model.classifier

    @property
    def choices(self) -> Settings:
        """All that was chosen: by cross-validation, and by the classifier itself."""
        if isinstance(self.model.classifier, Classifier):
            return self.tuned | getattr(self.model.classifier, "best_params_", {})
        return self.tuned

    def caveats(self) -> list[str]:
        classifier = self.model.classifier
        found = classifier.caveats() if isinstance(classifier, Classifier) else []
        if getattr(classifier, "occlusion", False) and not self.picture_shape:
            found.append("occlusion=True looks for damaged pixels, but these features are not known to be pixels")
        return found


def train(samples: Samples, recipe: Recipe, pile: Any = None) -> Training:
    """A stage that uses labels is refitted in every fold of a search, or each candidate would look perfect.

    For the scores, so is any stage that learns from rows, as the samples that it has seen are easier than new ones.
    ``pile`` is unlabelled samples of the same kind, for a classifier that ``takes_pile``.
    Labels that a model guessed train, but no setting, score or accuracy is measured on them.
    """
    is_guess = samples.is_guess if samples.is_guess is not None and samples.is_guess.any() else None
    if is_guess is not None and recipe.tune:
        return _tuned_without_guesses(samples, is_guess, recipe, pile)
    if is_guess is not None and getattr(recipe.classifier, "robust", False) and not takes_pile(recipe.classifier):
        raise RadplError(
            "the robust linear method would let a model's guesses overrule a person's labels; confirm the guesses, "
            "or use --auto or the method radpl-kernel"
        )
    classifier, values, y = deepcopy(recipe.classifier), samples.values, samples.labels
    if samples.scale:
        values = replace(as_images(values), scale=samples.scale)
    stages = _stages(classifier, recipe.steps, samples)
    adapters = _adapters(classifier, stages, samples)
    fixed = list(takewhile(lambda stage: isinstance(stage, ImageStage), stages))
    learners = stages[len(fixed) :]
    unsupervised = list(takewhile(lambda stage: not stage.uses_labels, learners))
    supervised = learners[len(unsupervised) :]
    if pile is not None and learners:
        raise RadplError(f"unlabelled samples cannot follow a stage that learns from rows: {describe(learners)}")

    before_learners = piped(*fixed).fit_transform(values, y)
    before_labels = piped(*unsupervised).fit_transform(before_learners, y)
    X = piped(*supervised, *adapters).fit_transform(before_labels, y)

    to_inputs = piped(*stages, *adapters)
    unlabelled = {} if pile is None else {"unlabelled": to_inputs.transform(drawn(pile, PILE_SAMPLES)[1])}
    relabelled_inputs, groups = partial(_parted, X), samples.groups
    if learners:
        relabelled_inputs = partial(_refitted, piped(*learners, *adapters), before_learners)
    if recipe.tune or learners:  # these folds are drawn here, and not by the classifier
        groups = merged(copies_among(before_learners if learners else X, y), groups)

    start = time.perf_counter()
    search_folds = partial(_refitted, piped(*supervised, *adapters), before_labels, y) if supervised else None
    classifier, tuned = _tuned(classifier, X, y, groups, recipe, search_folds)
    fit = partial(fit_with_groups, classifier, X, y, groups, **unlabelled)
    if is_guess is not None and isinstance(classifier, KernelRADPL):
        fit = partial(classifier._fit_beside_guesses, X, y, groups, unlabelled.get("unlabelled"), is_guess)
    if learners and isinstance(classifier, ScoredPair) and isinstance(X, np.ndarray):
        _fit_calibrating(classifier, fit, X, y, groups, partial(relabelled_inputs, y))
    else:
        fit()
    if is_guess is not None and isinstance(classifier, ScoredPair) and classifier.has_scores:
        copies = copies_among(X, y) if classifier.near_copies_ is None else classifier.near_copies_
        classifier._calibrate_without_guesses(y, merged(copies, groups), is_guess, relabelled_inputs)
    return Training(
        model=Model.assembled([*stages, classifier], samples.origin),
        samples=replace(samples, groups=groups, is_guess=is_guess),
        tuned=classifier.best_params_ if tuned is None else tuned,
        seconds=time.perf_counter() - start,
        to_inputs=to_inputs,
        inputs=X,
        relabelled_inputs=relabelled_inputs,
        picture_shape=picture_shape(stages) if stages else samples.picture_shape,
    )


def train_on(dataset: Dataset, recipe: Recipe, pile: Any = None) -> Training:
    """On a whole data set, which the model keeps a list of."""
    origin = dataset.as_training_set
    samples = Samples(dataset.samples, dataset.target, colour=dataset.is_colour, groups=dataset.groups, origin=origin)
    return train(replace(samples, is_guess=dataset.is_guess), recipe, pile)


def usual_steps(classifier: BaseEstimator, dataset: Dataset) -> list[Step]:
    return [] if takes_images(classifier) else default_steps(dataset)


def takes_images(classifier: BaseEstimator) -> bool:
    return isinstance(classifier, Classifier) and classifier.takes_images


def takes_pile(classifier: BaseEstimator) -> bool:
    return isinstance(classifier, KernelRADPL)


def without_scores(classifier: BaseEstimator) -> BaseEstimator:
    """An unfitted copy that gives the same labels. A linear pair's scores would cost five more fits."""
    if isinstance(classifier, DictionaryPair):
        return clone(classifier).set_params(probability=False)
    return clone(classifier)


def _tuned_without_guesses(samples: Samples, is_guess: np.ndarray, recipe: Recipe, pile: Any) -> Training:
    """Choose the settings on a person's labels, and then train on all labels with those."""
    rows = np.flatnonzero(~is_guess)
    if len(np.unique(samples.labels[rows])) < 2:
        raise RadplError("tuning needs labels that a person gave, in two classes or more; confirm the guesses")
    tuned = train(replace(samples.subset(rows), values=subset(samples.values, rows)), recipe).tuned
    settled = replace(recipe, classifier=clone(recipe.classifier).set_params(**tuned), tune=False)
    return replace(train(samples, settled, pile), tuned=tuned)


def _stages(classifier: BaseEstimator, steps: list[Step], samples: Samples) -> list[Stage]:
    """A classifier that extracts its own features gets them from a last stage that keeps them, to extract them once."""
    are_images = holds_images(samples.values)
    stages = make_chain(steps, from_images=are_images, to_rows=not takes_images(classifier), colour=samples.colour)
    stages = list(map(shown_labels, stages))
    if takes_images(classifier):
        if stages and isinstance(stages[-1], Candidates):
            stages[-1] = LazyCandidates(**stages[-1].get_params())
        elif are_images and all(stage.gives_images for stage in stages):
            stages.append(LazyCandidates(network=classifier._settled_network()))
    for stage in stages:
        if isinstance(stage, ImageStage) and stage.n_jobs == -1:
            stage.n_jobs = getattr(classifier, "n_jobs", -1)
    return stages


def _adapters(classifier: BaseEstimator, stages: list[Stage], samples: Samples) -> list[FunctionTransformer]:
    if not isinstance(classifier, Classifier):  # ours scale their samples themselves
        return [FunctionTransformer(unit_rows)]
    if classifier.takes_images and samples.candidates and not stages:
        return [FunctionTransformer(samples.candidates.marked)]
    return []


def _refitted(stages: Pipeline, rows: Any, y: np.ndarray, train: np.ndarray, held_out: np.ndarray) -> tuple[Any, Any]:
    own = clone(stages)
    return own.fit_transform(rows[train], y[train]), own.transform(rows[held_out])


def _parted(inputs: Any, y: np.ndarray, train: np.ndarray, held_out: np.ndarray) -> tuple[Any, Any]:
    return inputs[train], inputs[held_out]


def _tuned(
    classifier: BaseEstimator,
    X: Any,
    y: np.ndarray,
    groups: np.ndarray | None,
    recipe: Recipe,
    folds: FoldInputs | None,
) -> tuple[BaseEstimator, Settings | None]:
    """The classifier to fit, after the quickest sound search, and its settings; None if its fit is that search."""
    quick = without_scores(classifier)
    chosen: Settings = {}
    if recipe.tune:
        grid = None if recipe.tune is True else recipe.tune
        options = grid_points(classifier, grid)
        is_plain_radpl = type(classifier) is RADPL and classifier.solver != "paper"
        if is_plain_radpl and set().union(*options) <= set(TUNABLE) and not folds:
            return RADPLCV(**classifier.get_params(), grid=grid, cv=FOLDS), None
        chosen = best_settings(quick, X, y, options, FOLDS, recipe.seed, folds, groups)
    elif folds and isinstance(classifier, Classifier) and classifier.own_search():
        # Its own search would see features that have seen every label. With too few samples, take its defaults.
        options = grid_points(classifier, classifier.own_search())
        chosen = options[0]
        with suppress(RadplError):
            chosen = best_settings(quick, X, y, options, FOLDS, recipe.seed, folds, groups)
    return classifier.set_params(**chosen), chosen


def _fit_calibrating(
    classifier: ScoredPair,
    fit: Callable[[], Any],
    X: np.ndarray,
    y: np.ndarray,
    groups: np.ndarray | None,
    folds: FoldInputs,
) -> None:
    """A linear pair would spend five fits of its own on a calibration that this one replaces."""
    plain = {"probability": False, "class_weight": None} if isinstance(classifier, DictionaryPair) else {}
    wanted = {name: getattr(classifier, name) for name in plain}
    classifier.set_params(**plain)
    fit()
    classifier.set_params(**wanted).calibrate(X, y, folds, groups)
