"""How well a detector finds defects: its AUROC, its false alarms, and the share of the defects that it finds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy.stats import binomtest
from sklearn.metrics import roc_auc_score

from radpl._utils.detector_labels import ANOMALOUS, NORMAL
from radpl.datasets import Dataset
from radpl.datasets.files.members import natural_key
from radpl.datasets.inspection import inspection_labels
from radpl.errors import RadplError
from radpl.evaluation.results import DETECTION_TITLES
from radpl.evaluation.training_images import training_copies
from radpl.images.subsets import subset
from radpl.model import Model


def detection_metrics(labels: np.ndarray, anomaly_scores: Any) -> dict[str, float]:
    """Return those of the metrics in ``DETECTION_TITLES`` that these images can show. A score above 1 is an alarm."""
    is_defective, is_alarm = labels == ANOMALOUS, np.asarray(anomaly_scores) > 1
    metrics = {}
    if is_defective.any() and not is_defective.all():
        metrics["auroc"] = float(roc_auc_score(is_defective, anomaly_scores))
    if not is_defective.all():
        metrics["false_alarms"] = float(is_alarm[~is_defective].mean())
    if is_defective.any():
        metrics["defects_found"] = float(is_alarm[is_defective].mean())
    return metrics


@dataclass(frozen=True)
class Detection:
    """A detector's scores for labelled images."""

    names: np.ndarray
    #: Each image's class in its set, such as `good` or `scratch`, and the label that this stands for.
    kinds: np.ndarray
    labels: np.ndarray
    anomaly_scores: np.ndarray
    #: The rate of false alarms that the detector was asked for.
    stated_rate: float
    #: The numbers of images that were left out: those that it was trained on, and those whose label is a guess.
    n_trained_on: int
    n_guesses: int
    #: The number of images that are near-copies of training images, and of training images that were not found.
    n_copies: int = 0
    n_missing: int = 0

    @classmethod
    def of(cls, model: Model, samples: Any, dataset: Dataset, training_paths: Sequence[Path] = ()) -> Self:
        """Score the images of a set that are new to the model, and that a person labelled.

        A training image is in the dictionary, so its score says nothing. The training images are looked for in
        ``training_paths``, or else where the model read them.
        """
        labels, origin = inspection_labels(dataset.target), model.trained_on
        is_seen = np.isin(dataset.digests, origin.digests if origin else [])
        rows = np.flatnonzero(~is_seen & ~dataset.guess_mask)
        if not len(rows):
            cause = "the model was trained on all of them" if is_seen.all() else "the new ones have guessed labels"
            raise RadplError(f"its images cannot measure the model, as {cause}; give new images that a person labelled")
        samples = subset(samples, rows)
        found = cls(
            names=np.array(dataset.names)[rows],
            kinds=dataset.target.astype(str)[rows],
            labels=labels[rows],
            anomaly_scores=model.answers(samples).anomaly_score.to_numpy(),
            stated_rate=model.classifier.false_alarms,
            n_trained_on=int(is_seen.sum()),
            n_guesses=int(np.sum(dataset.guess_mask & ~is_seen)),
        )
        if not (origin and origin.digests and model.intake):
            return found
        paths = training_paths or model.training_places()
        is_copy, n_missing = training_copies(model, model.intake.images(samples), found.labels, paths)
        return replace(found, n_copies=int(is_copy.sum()), n_missing=n_missing)

    @property
    def predicted(self) -> np.ndarray:
        return np.where(self.anomaly_scores > 1, ANOMALOUS, NORMAL)

    def by_kind(self) -> dict[str, tuple[int, float]]:
        """Return each class's number of images, and the share of them that are called anomalous."""
        kinds = sorted(set(self.kinds.tolist()), key=natural_key)
        alarms = {kind: self.predicted[self.kinds == kind] == ANOMALOUS for kind in kinds}
        return {kind: (len(own), float(own.mean())) for kind, own in alarms.items()}

    def mistakes(self) -> list[dict[str, str]]:
        """Return the name, the class and the predicted label of each false alarm and each missed defect."""
        return [
            {"sample": str(self.names[row]), "label": str(self.kinds[row]), "predicted": str(self.predicted[row])}
            for row in np.flatnonzero(self.predicted != self.labels)
        ]

    def figures(self) -> dict[str, Any]:
        """Return what `radpl score --json` prints. A metric that these images cannot show is None."""
        return {
            **dict.fromkeys(DETECTION_TITLES),
            **detection_metrics(self.labels, self.anomaly_scores),
            "stated_false_alarms": self.stated_rate,
            "accuracy": float(np.mean(self.predicted == self.labels)),
            "n_samples": len(self.labels),
            "n_good": int(np.sum(self.labels == NORMAL)),
            "n_defective": int(np.sum(self.labels == ANOMALOUS)),
            "n_guesses": self.n_guesses,
            "n_trained_on": self.n_trained_on,
            "n_near_copies": self.n_copies,
            "anomalous_by_class": {kind: share for kind, (_, share) in self.by_kind().items()},
            "mistakes": self.mistakes(),
        }

    def summary(self) -> str:
        figures = self.figures()
        lines = ["AUROC: unknown, as that takes both good and defective images"]
        if figures["auroc"] is not None:
            lines = [f"AUROC: {figures['auroc']:.1%} on {len(self.labels)} images (chance is 50.0%)"]
        if figures["n_good"]:
            alarms = self._alarms(NORMAL, "good")
            lines.append(f"False alarms: {alarms}; the model was set for {100 * self.stated_rate:g}%")
        if figures["n_defective"]:
            lines.append(f"Defects found: {self._alarms(ANOMALOUS, 'defective')}")
        return "\n".join(lines)

    def _alarms(self, label: str, adjective: str) -> str:
        is_alarm = self.predicted[self.labels == label] == ANOMALOUS
        low, high = binomtest(int(is_alarm.sum()), len(is_alarm)).proportion_ci(method="wilson")
        return (
            f"{is_alarm.mean():.1%}, or {is_alarm.sum()} of {len(is_alarm)} {adjective} images (95% confidence "
            f"interval: {low:.1%} to {high:.1%})"
        )

    def warnings(self) -> list[str]:
        messages = {
            f"{self.n_trained_on} images were left out, since the model was trained on them": self.n_trained_on,
            f"{self.n_guesses} images were left out, since their labels are a model's guesses": self.n_guesses,
            f"{self.n_copies} images are near-copies of training images, which flatters the model": self.n_copies,
            f"{self.n_missing} training images were not found, so edited versions of them would go unnoticed; name "
            "their folder with --training-images": self.n_missing,
        }
        return [message for message, count in messages.items() if count]
