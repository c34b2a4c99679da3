"""The residuals of training samples under a pair that has not seen them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from radpl.solvers.grouping import Grouped

FOLDS = 5
#: Further folds are not fitted once this many samples have been held out.
ENOUGH_HELD_OUT = 1000
#: Classes that differ in size by less than this factor count as equal.
EVEN_RATIO = 1.5

#: Given the training rows and the held-out rows of a fold, returns the samples to train on and those to label.
FoldInputs = Callable[[np.ndarray, np.ndarray], tuple[Any, Any]]


class Pair(Protocol):
    def residuals(self, X: np.ndarray) -> np.ndarray:
        """‖y − DPy‖² for each sample and class."""


@dataclass(frozen=True)
class HeldOut:
    #: Which training samples these are.
    rows: np.ndarray
    labels: np.ndarray
    #: Squared, with shape (samples, classes).
    residuals: np.ndarray


def refitted_residuals(
    data: Grouped,
    fit_pair: Callable[[Grouped, np.random.RandomState], Pair],
    rng: np.random.RandomState,
    fold_inputs: FoldInputs | None = None,
) -> HeldOut:
    """From a fit without each fold. ``fold_inputs`` stands in for the rows of ``data``."""
    rows, residuals = [np.empty(0, int)], [np.empty((0, data.labels.max() + 1))]
    for train, held_out in calibration_folds(data.labels, first_copies(data.samples, data.labels), rng):
        if fold_inputs:
            X_train, X_held_out = fold_inputs(train, held_out)
        else:
            X_train, X_held_out = data.samples[train], data.samples[held_out]
        pair = fit_pair(Grouped.of(X_train, data.labels[train]), rng)
        rows.append(held_out)
        residuals.append(pair.residuals(X_held_out))
    found = np.concatenate(rows)
    return HeldOut(found, data.labels[found], np.maximum(np.concatenate(residuals), 0))


def first_copies(samples: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """For each sample, the first of its class that has the same values: itself, unless it is a duplicate."""
    seen: dict[tuple[int, int], int] = {}
    keys = zip(labels.tolist(), (hash(sample.tobytes()) for sample in samples), strict=True)
    return np.array([seen.setdefault(key, row) for row, key in enumerate(keys)])


def calibration_folds(
    labels: np.ndarray, firsts: np.ndarray, rng: np.random.RandomState
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The rows to train on and to hold out. A sample's copies leave with it, and a lone sample always trains."""
    distinct = np.unique(firsts)
    sizes = np.bincount(labels[distinct])
    shared = rng.permutation(distinct[sizes[labels[distinct]] > 1])
    dealt = shared[np.argsort(labels[shared], kind="stable")]
    # A small class among large ones is held out in full, as it has so few samples to speak for it.
    has_rare_class = sizes.min() < ENOUGH_HELD_OUT / 10 and sizes.max() >= EVEN_RATIO * sizes.min()
    for fold in range(min(FOLDS, len(dealt))):
        held_out = np.sort(dealt[fold::FOLDS])
        yield np.flatnonzero(~np.isin(firsts, held_out)), held_out
        if (fold + 1) * len(held_out) >= ENOUGH_HELD_OUT and not has_rare_class:
            return
