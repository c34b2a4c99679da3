"""The training samples of a fitted model that look mislabelled."""

from dataclasses import dataclass

import numpy as np

from radpl._utils.gram import unit_rows
from radpl.estimators.kernel import KernelRADPL
from radpl.model.training import Training
from radpl.solvers.copies import merged
from radpl.solvers.robust.guesses import screen_beside_guesses
from radpl.solvers.robust.screening import Screening, screen
from radpl.solvers.scores.accuracy import HeldOutAccuracy

UNSEEN = (
    "That count and the held-out accuracy cannot see a mistake that similar samples share, as in folders that a model "
    "sorted and nobody checked"
)
#: The share of the way from chance to a perfect score that a model needs to tell wrong labels from its own mistakes.
MIN_PROGRESS = 0.6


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
    #: None if no sample could be held out.
    accuracy: HeldOutAccuracy | None

    @classmethod
    def of(cls, training: Training, accuracy: HeldOutAccuracy | None) -> "Suspects":
        """Without ``robust``, a model's own ``sample_weights_`` say less, so this screens without acting on it."""
        classifier, rng = training.model.classifier, np.random.RandomState(0)
        labels = np.searchsorted(classifier.classes_, training.samples.labels)
        is_mended = getattr(classifier, "robust", None)
        groups = merged(training.copies, training.samples.groups)

        def screen_rows(rows: np.ndarray | slice, indices: np.ndarray) -> Screening:
            if isinstance(classifier, KernelRADPL):
                return classifier.screen(training.inputs[rows], indices, groups[rows])
            return screen(unit_rows(training.inputs[rows]), indices, rng)

        if is_mended:
            screening = Screening(classifier.sample_weights_, classifier.training_classes_)
        else:
            screening = screen_beside_guesses(screen_rows, labels, training.samples.is_guess)
        return cls(classifier.classes_, labels, screening.labels, screening.trust, is_mended, accuracy)

    def ranking(self) -> np.ndarray:
        """Every row, the most suspect first."""
        return np.argsort(self.trust, kind="stable")

    def faults(self) -> np.ndarray:
        """Those of them that look wrong."""
        rows = self.ranking()
        return rows[self.believed[rows] != self.labels[rows]]

    @property
    def can_tell(self) -> bool:
        """Whether the model is accurate enough to find wrong labels. The samples that look wrong do not count."""
        if self.accuracy is None:
            return False
        trusted_share = 1 - len(self.faults()) / len(self.labels)
        chance = self.accuracy.chance
        progress = (self.accuracy.balanced / trusted_share - chance) / (1 - chance)
        return progress >= MIN_PROGRESS and not self.accuracy.is_near_chance

    def verdict(self) -> list[str]:
        """Return the count of wrong labels and what it cannot see, or else why the model cannot tell."""
        count = len(self.faults())
        if not self.can_tell:
            return self._inability(count)
        line = f"{count} of {len(self.labels)} training samples look wrong"
        if count and self.is_mended is False:
            line += "; --robust mends them"
        return [line, UNSEEN]

    def _inability(self, count: int) -> list[str]:
        cause = "there are too few distinct samples to check one against the others"
        if self.accuracy:
            cause = f"it gets only {self.accuracy.balanced:.1%} of held-out samples right, as a mean over the classes"
        lines = [f"This model cannot tell which labels are wrong: {cause}"]
        if count and self.is_mended:
            lines.append(f"It still relabelled or left out {count} of the samples; fit without --robust to keep them")
        elif count:
            lines.append(f"It doubts {count} of the samples, which may be its own mistakes")
        return lines

    def doubt(self, row: int) -> str:
        """What the screening makes of a sample; empty if it has no quarrel with its label."""
        if self.believed[row] == self.labels[row]:
            return ""
        if self.believed[row] < 0:
            return "left out" if self.is_mended else "looks like no class"
        return f"{'trained as' if self.is_mended else 'looks like'} {self.classes[self.believed[row]]}"
