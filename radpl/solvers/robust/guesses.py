"""Searching for wrong labels in a set where some labels are a model's guesses."""

from collections.abc import Callable

import numpy as np

from radpl.solvers.robust.screening import Screening, anchored
from radpl.solvers.scores.guesses import has_enough_labels

#: Given some rows, or a slice of all, and their class indices, searches them for wrong labels.
ScreenRows = Callable[[np.ndarray | slice, np.ndarray], Screening]


def screen_beside_guesses(screen: ScreenRows, labels: np.ndarray, is_guess: np.ndarray | None) -> Screening:
    """Screen guesses among all the samples, and a person's labels among themselves, if there are enough."""
    whole = screen(slice(None), labels)
    if is_guess is None:
        return whole
    trust, believed = np.where(is_guess, whole.trust, 1.0), np.where(is_guess, whole.labels, labels)
    if has_enough_labels(labels, np.arange(len(labels)), is_guess):
        rows = np.flatnonzero(~is_guess)
        classes, indices = np.unique(labels[rows], return_inverse=True)
        own = screen(rows, indices)
        trust[rows], believed[rows] = own.trust, np.where(own.labels < 0, -1, classes[own.labels])
    return anchored(labels, believed, trust)
