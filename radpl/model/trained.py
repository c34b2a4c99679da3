"""The result of a training: the model, with what the reports on it need."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from radpl.base import Classifier, OwnEstimator
from radpl.estimators.kernel import KernelRADPL
from radpl.estimators.tuning import Settings
from radpl.features.near_copies import copies_among
from radpl.features.samples import Samples
from radpl.model.pipeline import Model
from radpl.solvers.copies import merged
from radpl.solvers.scores.held_out import FoldInputs, RelabelledInputs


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
        found = classifier.caveats() if isinstance(classifier, OwnEstimator) else []
        if getattr(classifier, "occlusion", False) and not self.picture_shape:
            found.append("occlusion=True looks for damaged pixels, but these features are not known to be pixels")
        return found
