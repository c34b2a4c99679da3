"""The training samples of a fitted model that look mislabelled."""

from dataclasses import dataclass

import numpy as np

from radpl._utils.gram import unit_rows
from radpl.estimators.kernel import KernelRADPL
from radpl.model.trained import Training
from radpl.solvers.copies import merged
from radpl.solvers.guessed_labels import screen_beside_guesses
from radpl.solvers.robust.screening import Screening, screen
from radpl.solvers.scores.accuracy import HeldOutAccuracy

SHARED_ERRORS_NOTE = (
    "If similar samples share a wrong label, as in folders that a model sorted and nobody checked, both this check and "
    "the cross-validated accuracy will miss it"
)
#: To tell wrong labels from its own errors, a model's accuracy must be this share of the way from chance to 100%.
MIN_PROGRESS = 0.6


@dataclass(frozen=True)
class Suspects:
    """The result of screening: checking each training label against what the other samples predict for it."""

    classes: np.ndarray
    #: The label of each sample, as an index into ``classes``.
    labels: np.ndarray
    #: The class that the screening believes each sample to have, or -1 if it fits no class.
    believed: np.ndarray
    #: The probability that each sample's label is right.
    trust: np.ndarray
    #: Whether the model was trained on the believed classes, or None if its method has no robust mode.
    is_corrected: bool | None
    #: The cross-validated accuracy, or None if no sample could be held out.
    accuracy: HeldOutAccuracy | None
    #: Whether each label is a model's guess, or None if a person labelled every sample.
    is_guess: np.ndarray | None

    @classmethod
    def of(cls, training: Training, accuracy: HeldOutAccuracy | None) -> "Suspects":
        """Screen the training labels without changing the model. A robust model has screened them already."""
        classifier, rng = training.model.classifier, np.random.RandomState(0)
        labels = np.searchsorted(classifier.classes_, training.samples.labels)
        is_corrected = getattr(classifier, "robust", None)
        is_guess = training.samples.is_guess
        groups = merged(training.copies, training.samples.groups)

        def screen_rows(rows: np.ndarray | slice, indices: np.ndarray) -> Screening:
            if isinstance(classifier, KernelRADPL):
                return classifier.screen(training.inputs[rows], indices, groups[rows])
            return screen(unit_rows(training.inputs[rows]), indices, rng)

        if is_corrected:
            screening = Screening(classifier.sample_weights_, classifier.training_classes_)
        else:
            screening = screen_beside_guesses(screen_rows, labels, is_guess)
        return cls(classifier.classes_, labels, screening.labels, screening.trust, is_corrected, accuracy, is_guess)

    def ranking(self) -> np.ndarray:
        """Return every row, the most suspect first."""
        return np.argsort(self.trust, kind="stable")

    def wrong_rows(self) -> np.ndarray:
        """Return the rows whose labels look wrong, the most suspect first."""
        rows = self.ranking()
        return rows[self.believed[rows] != self.labels[rows]]

    @property
    def can_tell(self) -> bool:
        """Whether the model is accurate enough to find wrong labels, not counting the samples that look wrong."""
        if self.accuracy is None:
            return False
        trusted_share = 1 - len(self.wrong_rows()) / len(self.labels)
        chance = self.accuracy.chance
        progress = (self.accuracy.balanced / trusted_share - chance) / (1 - chance)
        return progress >= MIN_PROGRESS and not self.accuracy.is_near_chance

    def verdict(self) -> str:
        """Return a line that says how many labels look wrong, or why the model cannot tell."""
        count = len(self.wrong_rows())
        if not self.can_tell:
            return self._inability(count)
        if not count:
            return f"None of the {len(self.labels)} training labels looks wrong"
        line = f"{count} of {len(self.labels)} training labels {'looks' if count == 1 else 'look'} wrong"
        if self.is_corrected is False:
            line += "; check such labels yourself, or fit with --robust to correct them automatically"
        return line

    def _inability(self, count: int) -> str:
        cause = "it is not accurate enough" if self.accuracy else "there are too few distinct samples"
        line = f"This model cannot tell which labels are wrong, because {cause}"
        if count and self.is_corrected:
            line += f". It still relabelled or left out {count} of the samples; fit without --robust to keep them"
        return line

    def label_source(self, row: int) -> str:
        """Return words that say whose label a sample has."""
        return "its guessed label" if self.is_guess is not None and self.is_guess[row] else "your label"

    def doubt(self, row: int) -> str:
        """Return what is wrong with a sample, as words that follow "it", or "" if its label looks right."""
        if self.believed[row] == self.labels[row]:
            return ""
        if self.believed[row] < 0:
            return "was left out of training" if self.is_corrected else "looks like none of the classes"
        return f"{'was trained as' if self.is_corrected else 'looks like'} {self.classes[self.believed[row]]}"
