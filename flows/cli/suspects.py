"""Telling the user which training samples look wrong."""

import numpy as np
from sklearn.base import BaseEstimator

from radpl._utils.gram import unit_rows
from radpl.datasets import Dataset
from radpl.estimators.radpl import RADPL
from radpl.solvers.screening import screen


def suspect_lines(classifier: BaseEstimator, X: np.ndarray, dataset: Dataset, count: int) -> list[str]:
    """The training samples least likely to belong to their class."""
    if not isinstance(classifier, RADPL) or not count:
        return []
    labels = np.searchsorted(classifier.classes_, dataset.target)
    if classifier.robust:
        trust, believed = classifier.sample_weights_, classifier.training_classes_
    else:
        # The loss weights say little once there is an atom a sample, so screen without acting on it.
        screening = screen(unit_rows(X), labels, np.random.RandomState(0))
        trust, believed = screening.trust, screening.labels
    moved, dropped = ("trained as {}", "left out") if classifier.robust else ("looks like {}", "looks like no class")
    n_faults = int((believed != labels).sum())
    lines = [
        f"{n_faults} of {len(labels)} training samples look wrong"
        + "; --robust mends them" * bool(n_faults and not classifier.robust)
    ]
    lines.append("The most suspect, with the probability that each belongs to its class:")
    for row in np.argsort(trust, kind="stable")[:count]:
        verdict = dropped if believed[row] < 0 else moved.format(classifier.classes_[believed[row]])
        doubt = f"; {verdict}" if believed[row] != labels[row] else ""
        lines.append(f"  {trust[row]:.3f}  {dataset.names[row]}  ({dataset.target[row]}{doubt})")
    return lines
