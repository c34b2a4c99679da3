"""Cross-validated residuals: those of training samples under a pair that was fitted without them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from radpl.solvers.copies import independent_counts
from radpl.solvers.grouping import Grouped
from radpl.solvers.scores.folds import calibration_folds

#: A function that takes a fold's training rows and held-out rows, and returns the samples to train on and to predict.
FoldInputs = Callable[[np.ndarray, np.ndarray], tuple[Any, Any]]
#: The same with every sample's label as a first argument, for a fold that trains on other labels than the set's.
RelabelledInputs = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[Any, Any]]


class Pair(Protocol):
    def residuals(self, X: np.ndarray) -> np.ndarray:
        """Return the squared residual ‖y − DPy‖² for each sample and class. An estimator's method returns its root."""


@dataclass(frozen=True)
class HeldOut:
    """The residuals of training samples, each under a pair that was fitted without it."""

    #: The rows of these samples in the training set.
    rows: np.ndarray
    labels: np.ndarray
    groups: np.ndarray
    #: The squared residuals, shape (samples, classes).
    residuals: np.ndarray

    @classmethod
    def of(cls, data: Grouped, rows: np.ndarray, residuals: np.ndarray) -> "HeldOut":
        return cls(rows, data.labels[rows], data.groups[rows], np.maximum(residuals, 0))

    @property
    def n_independent(self) -> int:
        """Return the number of samples, counting those of the same group and class once."""
        return int(independent_counts(self.labels, self.groups).sum())


def refitted_residuals(
    data: Grouped,
    fit_pair: Callable[[Grouped, np.random.RandomState], Pair],
    rng: np.random.RandomState,
    fold_inputs: FoldInputs | None = None,
) -> HeldOut:
    """Return held-out residuals by fitting a pair on each fold.

    ``fold_inputs``, if given, supplies each fold's samples in place of the rows of ``data``.
    """
    rows, residuals = [np.empty(0, int)], [np.empty((0, data.labels.max() + 1))]
    for train, held_out in calibration_folds(data.labels, data.groups, rng):
        if fold_inputs:
            X_train, X_held_out = fold_inputs(train, held_out)
        else:
            X_train, X_held_out = data.samples[train], data.samples[held_out]
        pair = fit_pair(Grouped.of(X_train, data.labels[train]), rng)
        rows.append(held_out)
        residuals.append(pair.residuals(X_held_out))
    return HeldOut.of(data, np.concatenate(rows), np.concatenate(residuals))
