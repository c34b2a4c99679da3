"""The accuracy of a saved model on a labelled set."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.stats import binomtest

from radpl.datasets.dataset import listed
from radpl.datasets.files.members import natural_key
from radpl.errors import RadplError
from radpl.images.subsets import subset
from radpl.model import Model
from radpl.storage.training_set import TrainingSet


@dataclass(frozen=True)
class Correctness:
    """The true label of each sample, and whether the model predicted it."""

    labels: np.ndarray
    is_right: np.ndarray
    #: The classes of the set that the model lacks.
    unknown: list[str]
    #: Whether the model was trained on each sample, or None if it does not list its training samples.
    is_seen: np.ndarray | None
    #: The number of samples that were left out because their labels are a model's guesses.
    n_guesses: int = 0

    @classmethod
    def of(cls, model: Model, samples: Any, listing: TrainingSet) -> Self:
        """Predict the samples that a person labelled, and compare the predictions with those labels."""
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
        is_right = model.labels(samples).astype(str) == labels
        return cls(labels, is_right, unknown, is_seen, n_guesses)

    def by_class(self) -> dict[str, tuple[int, float]]:
        """Return each class's number of samples and accuracy."""
        by_class = {}
        for name in sorted(set(self.labels.tolist()), key=natural_key):
            is_right = self.is_right[self.labels == name]
            by_class[name] = len(is_right), float(is_right.mean())
        return by_class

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
            "by_class": by_class,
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
        if self.is_seen is None:
            found.append(
                "the model does not list its training samples; if any are in this set, the accuracy is too high"
            )
        elif self.is_seen.all():
            found.append("the model was trained on all of these samples, so its accuracy on new ones may be lower")
        elif self.is_seen.any():
            others = self.is_right[~self.is_seen]
            found.append(
                f"the model was trained on {self.is_seen.sum()} of these samples, which inflates the accuracy; "
                f"on the other {len(others)} it scores {others.mean():.1%}"
            )
        return found
