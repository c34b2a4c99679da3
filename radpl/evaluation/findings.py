"""What a model's own training samples say of it: its held-out accuracy, its near-copies, and what a pile added."""

from contextlib import suppress
from dataclasses import dataclass
from warnings import catch_warnings, simplefilter

import numpy as np

from radpl._utils.progress import track, untracked
from radpl.errors import RadplError, RadplWarning
from radpl.estimators.tuning import fit_with_groups
from radpl.model.training import Training, takes_images, without_scores
from radpl.solvers.copies import merged, shared_groups
from radpl.solvers.scores.accuracy import HeldOutAccuracy
from radpl.solvers.scores.folds import calibration_folds
from radpl.solvers.scores.guesses import held_out_beside_guesses
from radpl.storage.record import Measurement

#: The balanced accuracy is shown too where it differs by this much.
NOTABLE_GAP = 0.02


@dataclass(frozen=True)
class Findings:
    training: Training
    accuracy: HeldOutAccuracy | None

    @classmethod
    def of(cls, training: Training) -> "Findings":
        return cls(training, held_out_accuracy(training))

    @property
    def is_near_chance(self) -> bool:
        return self.accuracy is not None and self.accuracy.is_near_chance

    @property
    def measurement(self) -> Measurement | None:
        if (found := self.accuracy) is None:
            return None
        samples = f"{self._samples}, each left out in turn"
        return Measurement(found.accuracy, found.n_samples, found.n_independent, samples)

    @property
    def n_guesses(self) -> int:
        """How many training labels are a model's guesses."""
        return 0 if self.training.samples.is_guess is None else int(self.training.samples.is_guess.sum())

    @property
    def _samples(self) -> str:
        return "training samples that a person labelled" if self.n_guesses else "training samples"

    def lines(self) -> list[str]:
        return list(filter(None, [self.copies_line(), self._pile_line(), self._guesses_line(), self._accuracy_line()]))

    def warnings(self) -> list[str]:
        if not self.is_near_chance:
            return self.training.caveats()
        if self.n_guesses:
            way_out = (
                "The guesses may be wrong, or a person's labels may be only the hard cases "
                "that were corrected; check the guesses and confirm them"
            )
        elif takes_images(self.training.model.classifier):
            way_out = "Check the labels, and label more samples; `radpl suggest` picks those that teach most"
        else:
            way_out = "Check the labels, and try --auto, which also chooses the features or their scaling"
        warning = f"the held-out accuracy is near chance, so the answers may be no better than guesses. {way_out}"
        return [*self.training.caveats(), warning]

    def copies_line(self) -> str | None:
        copies = self.training.copies
        if not (groups := shared_groups(copies)):
            return None
        count = "one group" if len(groups) == 1 else f"{len(groups)} groups"
        return (
            f"{sum(map(len, groups))} of {len(copies)} training samples are near-copies, in {count}; "
            "each group is held out together"
        )

    def _guesses_line(self) -> str | None:
        if not self.n_guesses:
            return None
        n_samples = len(self.training.samples.labels)
        return f"{self.n_guesses} of {n_samples} labels are a model's guesses, which train but are never held out"

    def _accuracy_line(self) -> str:
        if self.accuracy is None and self.n_guesses:
            return "Held-out accuracy: unknown, as too few labels are a person's"
        if (found := self.accuracy) is None:
            return "Held-out accuracy: unknown, as there are too few distinct samples to hold any out"
        line = f"Held-out accuracy: {found.accuracy:.1%} on {found.n_samples} {self._samples}"
        if abs(found.balanced - found.accuracy) >= NOTABLE_GAP:
            line += f", and {found.balanced:.1%} as a mean over the classes"
        return f"{line} (chance is {found.chance:.1%})"

    def _pile_line(self) -> str | None:
        classifier = self.training.model.classifier
        if (pile := getattr(classifier, "pile_", None)) is None:
            return None
        line = f"Took {pile.counts.sum()} of {pile.n_samples} unlabelled samples"
        if pile.does_harm:
            return f"{line}: their guesses spoiled {pile.n_spoiled} held-out answers, and mended {pile.n_mended}"
        if pile.pair is not None:
            by_class = (f"{count} for {name}" for name, count in zip(classifier.classes_, pile.counts, strict=True))
            line += f": {', '.join(by_class)}"
        if pile.n_copies:
            line += f"; passed over {pile.n_copies} near-copies of labelled samples or of each other"
        return line


def held_out_accuracy(training: Training) -> HeldOutAccuracy | None:
    """From the calibration if there is one, and else from refits. None if no sample can be held out."""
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
    given = []
    with track("Holding out", len(folds)) as advance, untracked(), catch_warnings():
        simplefilter("ignore", RadplWarning)  # the fit on all the samples has given them
        for train, held_out in folds:
            X_train, X_held_out = training.fold_inputs(train, held_out)
            classifier = without_scores(training.model.classifier)
            given.append(fit_with_groups(classifier, X_train, y[train], groups[train]).predict(X_held_out))
            advance(1)
    rows = np.concatenate([held_out for _, held_out in folds])
    return HeldOutAccuracy.of(labels[rows], np.searchsorted(classes, np.concatenate(given)), groups[rows], len(classes))


def _cross_validated_beside_guesses(training: Training, is_guess: np.ndarray) -> HeldOutAccuracy | None:
    classes, groups = training.model.classes_, merged(training.copies, training.samples.groups)

    def costs(labels: np.ndarray, train: np.ndarray, held_out: np.ndarray) -> np.ndarray:
        """Return 0 for the class that a refit gives each held-out sample, and 1 for the others."""
        y = classes[labels]
        X_train, X_held_out = training.relabelled_inputs(y, train, held_out)
        classifier = fit_with_groups(without_scores(training.model.classifier), X_train, y[train], groups[train])
        return (classifier.predict(X_held_out)[:, None] != classes).astype(float)

    with catch_warnings(action="ignore", category=RadplWarning):  # the fit on all the samples has given them
        found = held_out_beside_guesses(np.searchsorted(classes, training.samples.labels), groups, is_guess, costs)
    if found is None:
        return None
    return HeldOutAccuracy.of(found.labels, found.residuals.argmin(axis=1), found.groups, len(classes))
