"""The residuals of training samples under a pair that has not seen them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from radpl.solvers.copies import independent_counts
from radpl.solvers.grouping import Grouped
from radpl.solvers.scores.folds import calibration_folds

#: Given the training rows and the held-out rows of a fold, returns the samples to train on and those to label.
FoldInputs = Callable[[np.ndarray, np.ndarray], tuple[Any, Any]]
#: The same, given first the label of every sample, for a fold that trains under other labels than the set's.
RelabelledInputs = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[Any, Any]]


class Pair(Protocol):
    def residuals(self, X: np.ndarray) -> np.ndarray:
        """‖y − DPy‖² for each sample and class."""


@dataclass(frozen=True)
class HeldOut:
    #: Which training samples these are.
    rows: np.ndarray
    labels: np.ndarray
    groups: np.ndarray
    #: Squared, with shape (samples, classes).
    residuals: np.ndarray

    @classmethod
    def of(cls, data: Grouped, rows: np.ndarray, residuals: np.ndarray) -> "HeldOut":
        return cls(rows, data.labels[rows], data.groups[rows], np.maximum(residuals, 0))

    @property
    def n_independent(self) -> int:
        """Those of one group and class count once."""
        return int(independent_counts(self.labels, self.groups).sum())


def refitted_residuals(
    data: Grouped,
    fit_pair: Callable[[Grouped, np.random.RandomState], Pair],
    rng: np.random.RandomState,
    fold_inputs: FoldInputs | None = None,
) -> HeldOut:
    """From a fit without each fold. ``fold_inputs`` stands in for the rows of ``data``."""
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
