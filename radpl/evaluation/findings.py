"""What training showed: the cross-validated accuracy, the near-copies, and the use of unlabelled samples."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Self
from warnings import catch_warnings, simplefilter

import numpy as np

from radpl._utils.progress import track, untracked
from radpl.base import takes_images
from radpl.errors import RadplError, RadplWarning
from radpl.estimators.auto import names_line
from radpl.estimators.kernel import KernelRADPL
from radpl.estimators.tuning import fit_with_groups
from radpl.model.search import without_calibration
from radpl.model.trained import Training
from radpl.solvers.copies import merged, shared_groups
from radpl.solvers.guessed_labels import held_out_beside_guesses
from radpl.solvers.pile.clustering import MAX_WEIGHT
from radpl.solvers.scores.accuracy import HeldOutAccuracy
from radpl.solvers.scores.folds import calibration_folds
from radpl.storage.record import Measurement

#: If the balanced accuracy is this far below the accuracy, small classes do badly, so both figures are shown.
NOTABLE_GAP = 0.1


@dataclass(frozen=True)
class Findings:
    """A training with its cross-validated accuracy, and the sentences that describe them."""

    training: Training
    #: The cross-validated accuracy, or None if no sample can be held out.
    accuracy: HeldOutAccuracy | None

    @classmethod
    def of(cls, training: Training) -> Self:
        return cls(training, held_out_accuracy(training))

    @property
    def is_near_chance(self) -> bool:
        return self.accuracy is not None and self.accuracy.is_near_chance

    @property
    def measurement(self) -> Measurement | None:
        """The accuracy in the form that a model file records."""
        if (found := self.accuracy) is None:
            return None
        samples = f"{self._samples}, by cross-validation"
        return Measurement(found.accuracy, found.n_samples, found.n_independent, samples)

    @property
    def n_guesses(self) -> int:
        """The number of training labels that are a model's guesses."""
        return 0 if self.training.samples.is_guess is None else int(self.training.samples.is_guess.sum())

    @property
    def _samples(self) -> str:
        return "training samples that a person labelled" if self.n_guesses else "training samples"

    def lines(self) -> list[str]:
        """Return the main findings as sentences, with the accuracy last."""
        notes = [self.copies_line(), self.unlabelled_line(), self.guesses_line()]
        return [*filter(None, notes), self.accuracy_line()]

    def details(self) -> list[str]:
        """Return the sentences for a reader who wants more: counts by class, near-copies, and the balanced accuracy."""
        classes, sizes = np.unique(self.training.samples.labels, return_counts=True)
        lines = [f"Training samples by class: {_by_class(classes, sizes)}", *self._unlabelled_details()]
        if copies := self.copies_line():
            lines.append(copies)
        if self.accuracy:
            lines.append(f"Cross-validated balanced accuracy (the mean over the classes): {self.accuracy.balanced:.1%}")
        return lines

    def warnings(self) -> list[str]:
        if not self.is_near_chance:
            return self.training.caveats()
        if self.n_guesses:
            advice = (
                "The guessed labels may be wrong, or your own labels may be only the hard cases that you corrected. "
                "Check the guesses and confirm them"
            )
        elif takes_images(self.training.model.classifier):
            advice = "Check the labels, and label more samples; `radpl suggest` picks the most useful ones"
        else:
            advice = "Check the labels, and try --auto, which also chooses the features or their scaling"
        warning = (
            f"the cross-validated accuracy is near chance, so the predictions may be no better than random. {advice}"
        )
        return [*self.training.caveats(), warning]

    def accuracy_line(self) -> str:
        if self.accuracy is None and self.n_guesses:
            return "Held-out accuracy: unknown, because a person labelled too few of the samples"
        if (found := self.accuracy) is None:
            return "Held-out accuracy: unknown, because there are too few distinct samples"
        line = f"Held-out accuracy: {found.accuracy:.1%}, by cross-validation on the {found.n_samples} {self._samples}"
        if found.accuracy - found.balanced >= NOTABLE_GAP:
            line += f", but only {found.balanced:.1%} as a mean over the classes"
        return f"{line} (chance is {found.chance:.1%})"

    def copies_line(self) -> str | None:
        copies = self.training.copies
        if not (groups := shared_groups(copies)):
            return None
        count = "one group" if len(groups) == 1 else f"{len(groups)} groups"
        return (
            f"{sum(map(len, groups))} of {len(copies)} training samples are near-copies, in {count}; "
            "cross-validation keeps each group in one fold"
        )

    def guesses_line(self) -> str | None:
        if not self.n_guesses:
            return None
        n_samples = len(self.training.samples.labels)
        return (
            f"{self.n_guesses} of {n_samples} labels are a model's guesses; they are used to train, but not to measure "
            "accuracy"
        )

    def names_line(self) -> str | None:
        classifier = self.training.model.classifier
        return names_line(classifier) if isinstance(classifier, KernelRADPL) else None

    def unlabelled_line(self) -> str | None:
        if (unlabelled := getattr(self.training.model.classifier, "pile_", None)) is None:
            return None
        if unlabelled.does_harm:
            return (
                f"Used none of the {unlabelled.n_samples} unlabelled samples: in cross-validation they made "
                f"{unlabelled.n_spoiled} predictions wrong, and corrected only {unlabelled.n_mended}"
            )
        if unlabelled.fails_to_cluster:
            return (
                f"Used none of the {unlabelled.n_samples} unlabelled samples: they are too few, or do not cluster "
                "clearly by class"
            )
        learned = f"Learned from {unlabelled.counts.sum()} of {unlabelled.n_samples} unlabelled samples"
        if unlabelled.pair is None:
            return learned
        return (
            f"{learned}; they cluster by class well enough for a weight of {unlabelled.weight:.0%} "
            f"(the most is {MAX_WEIGHT:.0%})"
        )

    def _unlabelled_details(self) -> list[str]:
        classifier = self.training.model.classifier
        unlabelled = getattr(classifier, "pile_", None)
        if unlabelled is None or unlabelled.does_harm:
            return []
        lines = []
        if unlabelled.pair is not None:
            lines.append(f"Unlabelled samples by predicted class: {_by_class(classifier.classes_, unlabelled.counts)}")
        if unlabelled.n_copies:
            lines.append(f"Skipped {unlabelled.n_copies} unlabelled near-copies of labelled samples or of each other")
        return lines


def _by_class(classes: np.ndarray, counts: np.ndarray) -> str:
    return ", ".join(f"{name} ({count})" for name, count in zip(classes, counts, strict=True))


def held_out_accuracy(training: Training) -> HeldOutAccuracy | None:
    """Return the cross-validated accuracy, or None if no sample can be held out.

    A classifier with scores has measured it while calibrating them. Any other is refitted on each fold.
    """
    classifier = training.model.classifier
    # A robust model's calibration has seen only the labels that its screening agreed with.
    if getattr(classifier, "has_scores", False) and not getattr(classifier, "robust", False):
        return classifier.scorer_.accuracy
    with suppress(RadplError):  # a fold may be too small for settings that suit the whole set
        if training.samples.is_guess is not None:
            return _cross_validated_beside_guesses(training, training.samples.is_guess)
        return _cross_validated(training)
    return None


def _cross_validated(training: Training) -> HeldOutAccuracy | None:
    classes, y = training.model.classes_, training.samples.labels
    labels, groups = np.searchsorted(classes, y), merged(training.copies, training.samples.groups)
    folds = list(calibration_folds(labels, groups, np.random.RandomState(0)))
    if not folds:
        return None
    predictions = []
    with track("Cross-validating", len(folds)) as advance, untracked(), catch_warnings():
        simplefilter("ignore", RadplWarning)  # the fit on all the samples has warned already
        for train, held_out in folds:
            X_train, X_held_out = training.fold_inputs(train, held_out)
            classifier = without_calibration(training.model.classifier)
            classifier = fit_with_groups(classifier, X_train, y[train], groups[train])
            predictions.append(classifier.predict(X_held_out))
            advance(1)
    rows = np.concatenate([held_out for _, held_out in folds])
    predicted = np.searchsorted(classes, np.concatenate(predictions))
    return HeldOutAccuracy.of(labels[rows], predicted, groups[rows], len(classes))


def _cross_validated_beside_guesses(training: Training, is_guess: np.ndarray) -> HeldOutAccuracy | None:
    classes, groups = training.model.classes_, merged(training.copies, training.samples.groups)

    def costs(labels: np.ndarray, train: np.ndarray, held_out: np.ndarray) -> np.ndarray:
        """Return 0 for the class that a refit predicts for each held-out sample, and 1 for the others."""
        y = classes[labels]
        X_train, X_held_out = training.fold_inputs_for(y, train, held_out)
        classifier = fit_with_groups(without_calibration(training.model.classifier), X_train, y[train], groups[train])
        return (classifier.predict(X_held_out)[:, None] != classes).astype(float)

    with catch_warnings(action="ignore", category=RadplWarning):  # the fit on all the samples has warned already
        found = held_out_beside_guesses(np.searchsorted(classes, training.samples.labels), groups, is_guess, costs)
    if found is None:
        return None
    return HeldOutAccuracy.of(found.labels, found.residuals.argmin(axis=1), found.groups, len(classes))
