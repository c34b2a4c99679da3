"""Stratified k-fold cross-validation that keeps groups and near-copies together."""

import numpy as np

from radpl.datasets.options import option
from radpl.errors import RadplError
from radpl.evaluation.splits import Split, class_sizes
from radpl.features.samples import Samples
from radpl.solvers.copies import as_groups, independent_counts, merged, rows_by_value


def fold_indices(samples: Samples, n_folds: int, seed: int, fold: int) -> Split:
    """Return the training and test rows of one fold. Over all the folds, each sample is tested exactly once.

    Raise an error if any of the folds cannot be made, so that checking the first one checks them all.
    """
    classes, _ = class_sizes(samples.labels)
    labels = np.searchsorted(classes, samples.labels)
    groups = np.arange(len(labels)) if samples.groups is None else as_groups(samples.groups)
    units = merged(groups, samples.copies)
    _check_sizes(classes, labels, groups, units, n_folds, is_grouped=samples.groups is not None)
    # NumPy guarantees RandomState's stream across versions, and not Generator's.
    folds = _assigned_folds(labels, units, n_folds, np.random.RandomState([seed, n_folds, 3]))
    if len(untrained := classes[independent_counts(labels, folds) < 2]):
        raise RadplError(
            f"all the groups of class '{untrained[0]}' fall into one of the {n_folds} folds, which leaves it nothing "
            f"to train on; change {option('folds')} or the seed"
        )
    return np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)


def _check_sizes(
    classes: np.ndarray, labels: np.ndarray, groups: np.ndarray, units: np.ndarray, n_folds: int, *, is_grouped: bool
) -> None:
    """Raise an error if a class or the whole set is too small. ``units`` joins the ``groups`` that share a near-copy.

    Every fold tests every class of an ungrouped set. A class need not be in every group, so there two groups suffice.
    """
    before, after = independent_counts(labels, groups), independent_counts(labels, units)
    noun, needed = ("groups", 2) if is_grouped else ("samples", n_folds)
    smallest = after.argmin()
    if after[smallest] < needed:
        count = str(after[smallest])
        advice = f"lower {option('folds')}" if after[smallest] > 1 else f"add other {noun} to it, or leave it out"
        if after[smallest] < before[smallest]:
            count += f" once near-copies count as one ({before[smallest]} in all)"
        raise RadplError(
            f"class '{classes[smallest]}' has too few {noun} for {n_folds} folds: it has {count} and needs {needed}; "
            f"{advice}"
        )
    if (n_units := len(np.unique(units))) < n_folds:
        raise RadplError(
            f"{n_folds} folds need as many distinct {noun}, but there are {n_units}; lower {option('folds')}"
        )


def _assigned_folds(labels: np.ndarray, units: np.ndarray, n_folds: int, rng: np.random.RandomState) -> np.ndarray:
    """Return each sample's fold.

    The units are visited from the largest down, and otherwise in a random order. Each goes to the fold that has the
    smallest share of its classes so far, or on a tie to the smallest fold.
    """
    members, sizes = rows_by_value(units), np.bincount(labels)
    shuffled = [members[index] for index in rng.permutation(len(members))]
    # Units of one class follow each other, which deals them out in turn and keeps the folds equally large.
    ordered = sorted(shuffled, key=lambda rows: (-len(rows), labels[rows[0]]))
    counts, fold_sizes, folds = np.zeros((n_folds, len(sizes)), int), np.zeros(n_folds, int), np.empty_like(labels)
    for rows in ordered:
        own = labels[rows]
        shares = (counts[:, own] / sizes[own] ** 2).sum(axis=1)
        fold = np.lexsort((fold_sizes, shares))[0]
        np.add.at(counts[fold], own, 1)
        fold_sizes[fold] += len(rows)
        folds[rows] = fold
    return folds
