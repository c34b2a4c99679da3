"""The training samples of a fitted model that look mislabelled."""

from dataclasses import dataclass

import numpy as np

from radpl._utils.gram import unit_rows
from radpl.estimators.kernel import KernelRADPL
from radpl.solvers.copies import merged
from radpl.solvers.robust.screening import Screening, screen
from radpl.training import Training

UNSEEN = (
    "That count and the held-out accuracy cannot see a mistake that similar samples share, as in folders that a model "
    "sorted and nobody checked"
)


@dataclass(frozen=True)
class Suspects:
    classes: np.ndarray
    #: Each sample's class as it was given, and as the screening believes it to be; -1 stands for none.
    labels: np.ndarray
    believed: np.ndarray
    #: The probability that each belongs to the class that it was given.
    trust: np.ndarray
    #: Whether the model was trained on what the screening believes; None if its method cannot be.
    is_mended: bool | None
    #: Whether the features tell the classes apart too poorly for the screening to mean anything.
    is_blind: bool

    @classmethod
    def of(cls, training: Training, *, is_blind: bool) -> "Suspects":
        """Without ``robust``, a model's own ``sample_weights_`` say less, so this screens without acting on it."""
        classifier, rng = training.model.classifier, np.random.RandomState(0)
        labels = np.searchsorted(classifier.classes_, training.samples.labels)
        is_mended = getattr(classifier, "robust", None)
        if is_mended:
            screening = Screening(classifier.sample_weights_, classifier.training_classes_)
        elif isinstance(classifier, KernelRADPL):
            screening = classifier.screen(training.inputs, labels, merged(training.copies, training.samples.groups))
        else:
            screening = screen(unit_rows(training.inputs), labels, rng)
        return cls(classifier.classes_, labels, screening.labels, screening.trust, is_mended, is_blind)

    def ranking(self) -> np.ndarray:
        """Every row, the most suspect first."""
        return np.argsort(self.trust, kind="stable")

    def faults(self) -> np.ndarray:
        """Those of them that look wrong."""
        rows = self.ranking()
        return rows[self.believed[rows] != self.labels[rows]]

    def verdict(self) -> list[str]:
        """The count, and what it cannot see."""
        count = len(self.faults())
        line = f"{count} of {len(self.labels)} training samples look wrong"
        if self.is_blind:
            return [f"{line}, but that says nothing: a model near chance cannot tell right labels from wrong ones"]
        if count and self.is_mended is False:
            line += "; --robust mends them"
        return [line, UNSEEN]

    def doubt(self, row: int) -> str:
        """What the screening makes of a sample; empty if it has no quarrel with its label."""
        if self.believed[row] == self.labels[row]:
            return ""
        if self.believed[row] < 0:
            return "left out" if self.is_mended else "looks like no class"
        return f"{'trained as' if self.is_mended else 'looks like'} {self.classes[self.believed[row]]}"
