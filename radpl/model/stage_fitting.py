"""Fitting the feature stages, and keeping what the folds of a cross-validation start from."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from radpl._utils.gram import unit_rows
from radpl.base import Classifier, takes_images
from radpl.features import Candidates, Stage
from radpl.features.bank import CandidateRows, FeatureBank
from radpl.features.chains import Step, make_chain, piped
from radpl.features.imported import with_labels_passed
from radpl.features.near_copies import NEAR_COPY_BLOCK
from radpl.features.samples import Samples
from radpl.features.sets import SETS, needs_network, set_names
from radpl.features.stage import ImageStage
from radpl.images.given import as_images, holds_images
from radpl.solvers.scores.held_out import FoldInputs, RelabelledInputs


@dataclass(frozen=True)
class FittedStages:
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


def unfitted_stages(classifier: BaseEstimator, steps: list[Step], samples: Samples) -> list[Stage]:
    """Build the stages of the steps. They use as many threads as the classifier, unless they name a number."""
    are_images = holds_images(samples.values)
    stages = make_chain(steps, from_images=are_images, to_rows=not takes_images(classifier), colour=samples.colour)
    stages = list(map(with_labels_passed, stages))
    for stage in stages:
        if isinstance(stage, ImageStage) and stage.n_jobs == -1:
            stage.n_jobs = getattr(classifier, "n_jobs", -1)
    return stages


def split_by_learning(stages: list[Stage]) -> tuple[list[Stage], list[Stage]]:
    """Return the leading stages that take images, and the stages after them, which learn from rows."""
    on_images = list(takewhile(lambda stage: isinstance(stage, ImageStage), stages))
    return on_images, stages[len(on_images) :]


def fit_features(stages: list[Stage], samples: Samples, classifier: BaseEstimator) -> FittedStages:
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

    on_images, learners = split_by_learning(stages)
    unsupervised = list(takewhile(lambda stage: not stage.uses_labels, learners))
    supervised = learners[len(unsupervised) :]
    # Our own classifiers scale their samples themselves.
    scaling = [] if isinstance(classifier, Classifier) else [FunctionTransformer(unit_rows)]
    before_learners = piped(*on_images).fit_transform(values, y)
    before_labels = piped(*unsupervised).fit_transform(before_learners, y)
    inputs = piped(*supervised, *scaling).fit_transform(before_labels, y)
    refitted_inputs = partial(_refitted, piped(*learners, *scaling), before_learners)
    return FittedStages(
        stages=stages,
        to_inputs=piped(*stages, *scaling),
        inputs=inputs,
        fold_inputs_for=refitted_inputs if learners else partial(_split, inputs),
        has_learned=bool(learners),
        before_learning=before_learners if learners else inputs,
        search_folds=partial(_refitted, piped(*supervised, *scaling), before_labels, y) if supervised else None,
    )


def fit_image_stages(steps: list[Step], samples: Samples) -> FittedStages:
    """Fit stages that all give images, for an estimator that takes those images as they are."""
    stages = make_chain(steps, from_images=True, to_rows=False, colour=True)
    images = as_images(samples.values)
    images = as_images(piped(*stages).fit_transform(replace(images, scale=samples.scale or images.scale)))
    return FittedStages(
        stages=stages,
        to_inputs=piped(*stages),
        inputs=images,
        fold_inputs_for=partial(_split, images),
        has_learned=False,
        before_learning=images,
        search_folds=None,
    )


def _gives_blocks(stages: list[Stage], samples: Samples) -> bool:
    """Return whether the stages end in images or in candidate sets, either of which can be had as named blocks."""
    if not stages:
        return holds_images(samples.values) or samples.candidates is not None
    on_images = all(isinstance(stage, ImageStage) for stage in stages)
    return on_images and (stages[-1].gives_images or isinstance(stages[-1], Candidates))


def _fit_blocks(stages: list[Stage], values: Any, samples: Samples, classifier: BaseEstimator) -> FittedStages:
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
        network, n_jobs, device = classifier.network, classifier.n_jobs, classifier.device
        to_blocks = FeatureBank.for_images(values, names, network, n_jobs, device, fall_back=True).blocks
    blocks = to_blocks(values)
    return FittedStages(
        stages=stages,
        to_inputs=piped(*stages, FunctionTransformer(to_blocks)),
        inputs=blocks,
        fold_inputs_for=partial(_split, blocks),
        has_learned=False,
        before_learning=blocks,
        search_folds=None,
    )


def _refitted(stages: Pipeline, rows: Any, y: np.ndarray, train: np.ndarray, held_out: np.ndarray) -> tuple[Any, Any]:
    """Refit the stages on a fold's training rows, and return the inputs of both sides of the fold."""
    own = clone(stages)
    return own.fit_transform(rows[train], y[train]), own.transform(rows[held_out])


def _split(inputs: Any, y: np.ndarray, train: np.ndarray, held_out: np.ndarray) -> tuple[Any, Any]:
    return inputs[train], inputs[held_out]
