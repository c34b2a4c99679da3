"""The accuracy of a saved model on a labelled set."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy.stats import binomtest

from radpl.datasets.dataset import listed
from radpl.datasets.files.members import natural_key
from radpl.errors import RadplError
from radpl.evaluation.training_images import training_copies
from radpl.images.subsets import subset
from radpl.model import Model
from radpl.storage.training_set import TrainingSet


@dataclass(frozen=True)
class Correctness:
    """The name, the true label and the predicted label of each sample."""

    names: np.ndarray
    labels: np.ndarray
    predicted: np.ndarray
    #: The classes of the set that the model lacks.
    unknown: list[str]
    #: Whether the model was trained on each sample, or None if it does not list its training samples.
    is_seen: np.ndarray | None
    #: Whether each of the other samples is a near-copy of a training image.
    is_copy: np.ndarray
    #: The number of training images that could not be found to compare with.
    n_missing: int
    #: The number of samples that were left out because their labels are a model's guesses.
    n_guesses: int

    @classmethod
    def of(cls, model: Model, samples: Any, listing: TrainingSet, training_paths: Sequence[Path] = ()) -> Self:
        """Predict the samples that a person labelled, and compare the predictions with those labels.

        The training images are looked for in ``training_paths``, or else where the model read them.
        """
        rows = np.setdiff1d(np.arange(len(listing.labels)), np.flatnonzero(listing.is_guess))
        if not len(rows):
            raise RadplError(
                "the accuracy is unknown, as all of its labels are a model's guesses; check and confirm them, or give "
                "a set that a person labelled"
            )
        if n_guesses := sum(listing.is_guess):
            samples = subset(samples, rows)
        labels, classes = np.array(listing.labels)[rows], model.classes_.astype(str).tolist()
        unknown = np.setdiff1d(labels, classes).tolist()
        if len(unknown) == len(np.unique(labels)):
            raise RadplError(f"none of its labels, {listed(unknown)}, is among the model's: {listed(classes)}")
        seen = model.trained_on.digests if model.trained_on else []
        is_seen = np.isin(listing.digests, seen)[rows] if seen else None
        is_copy, n_missing = np.zeros(len(rows), bool), 0
        if model.intake and listing.image_shape and is_seen is not None and not is_seen.all():
            paths = training_paths or model.training_places()
            is_copy, n_missing = training_copies(model, model.intake.images(samples), labels, paths)
            is_copy &= ~is_seen
        predicted = model.labels(samples).astype(str)
        return cls(np.array(listing.names)[rows], labels, predicted, unknown, is_seen, is_copy, n_missing, n_guesses)

    @property
    def is_right(self) -> np.ndarray:
        return self.predicted == self.labels

    def confusion(self) -> dict[str, Counter[str]]:
        """Return, for each true class, how many of its samples got each label."""
        classes = sorted(set(self.labels.tolist()), key=natural_key)
        return {name: Counter(self.predicted[self.labels == name].tolist()) for name in classes}

    def mistakes(self) -> list[dict[str, str]]:
        """Return the name, the true label and the predicted label of each sample that the model got wrong."""
        return [
            {"sample": str(self.names[row]), "label": str(self.labels[row]), "predicted": str(self.predicted[row])}
            for row in np.flatnonzero(~self.is_right)
        ]

    def by_class(self) -> dict[str, tuple[int, float]]:
        """Return each class's number of samples and accuracy."""
        return {name: (counts.total(), counts[name] / counts.total()) for name, counts in self.confusion().items()}

    def figures(self) -> dict[str, Any]:
        """Return what `radpl score --json` prints."""
        by_class = {name: share for name, (_, share) in self.by_class().items()}
        interval = binomtest(int(self.is_right.sum()), len(self.labels)).proportion_ci(method="wilson")
        return {
            "accuracy": float(self.is_right.mean()),
            "interval": [float(interval.low), float(interval.high)],
            "balanced_accuracy": float(np.mean(list(by_class.values()))),
            "n_samples": len(self.labels),
            "n_guesses": self.n_guesses,
            "n_trained_on": None if self.is_seen is None else int(self.is_seen.sum()),
            "n_near_copies": int(self.is_copy.sum()),
            "by_class": by_class,
            "confusion": self.confusion(),
            "mistakes": self.mistakes(),
        }

    def summary(self) -> str:
        figures = self.figures()
        low, high = figures["interval"]
        samples = "samples that a person labelled" if self.n_guesses else "samples"
        return (
            f"Accuracy: {figures['accuracy']:.1%} on {len(self.labels)} {samples} (95% confidence interval: "
            f"{low:.1%} to {high:.1%})\n"
            f"Balanced accuracy (the mean over the classes): {figures['balanced_accuracy']:.1%}"
        )

    def warnings(self) -> list[str]:
        found = []
        if self.n_guesses:
            found.append(
                f"{self.n_guesses} labels are a model's guesses, and were left out. If you labelled only that model's "
                "errors, this accuracy is too low; confirm the guesses to count them too"
            )
        if self.unknown:
            count = np.isin(self.labels, self.unknown).sum()
            found.append(
                f"the model has no class {listed(self.unknown, 'or')}, so those {count} samples count as wrong"
            )
        if inflation := self._inflation():
            found.append(inflation)
        if self.n_missing:
            found.append(
                f"{self.n_missing} training images were not found, so edited versions of them would go unnoticed; "
                "name their folder with --training-images"
            )
        return found

    def _inflation(self) -> str | None:
        """Return a warning if the model has seen some of the samples, or may have."""
        if self.is_seen is None:
            return "the model does not list its training samples; if any are in this set, the accuracy is too high"
        if self.is_seen.all():
            return "the model was trained on all of these samples, so its accuracy on new ones may be lower"
        n_seen, n_copies = self.is_seen.sum(), self.is_copy.sum()
        if n_seen and n_copies:
            known = f"{n_seen} of these samples and on near-copies of {n_copies} more"
        elif n_seen:
            known = f"{n_seen} of these samples"
        elif n_copies:
            known = f"near-copies of {n_copies} of these samples"
        else:
            return None
        warning = f"the model was trained on {known}, which inflates the accuracy"
        others = self.is_right[~self.is_seen & ~self.is_copy]
        return f"{warning}; on the other {len(others)} it scores {others.mean():.1%}" if len(others) else warning
