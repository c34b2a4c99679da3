"""Holding out the labels that a person gave, in a set whose other labels are a model's guesses."""

from collections.abc import Callable

import numpy as np

from radpl._utils.progress import track, untracked
from radpl.solvers.copies import can_be_judged
from radpl.solvers.scores.folds import calibration_folds
from radpl.solvers.scores.held_out import HeldOut

#: Fewer labels from a person measure nothing, as they may be merely the few mistakes that were corrected.
MIN_LABELS = 10
#: Given every sample's class index, rows to train on and rows to label, returns the latter's cost for each class.
FoldCosts = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def has_enough_labels(labels: np.ndarray, groups: np.ndarray, is_guess: np.ndarray) -> bool:
    """Return whether a person gave enough labels that can be held out, in two classes or more."""
    if is_guess.all():
        return False
    labels, groups = labels[~is_guess], groups[~is_guess]
    judged = labels[can_be_judged(labels, groups)]
    return len(judged) >= MIN_LABELS and len(np.unique(judged)) > 1


def held_out_beside_guesses(
    labels: np.ndarray, groups: np.ndarray, is_guess: np.ndarray, costs: FoldCosts, offsets: np.ndarray | None = None
) -> HeldOut | None:
    """Return the held-out costs of the samples that a person labelled, or None if there are too few.

    Guesses flatter the labels that their model was trained on, so each fold is also fitted with guesses of its own.
    Those hide the harm of a worse model's guesses, so the less accurate of the two results is returned.
    ``offsets`` are added to the costs of each class.
    """
    if not has_enough_labels(labels, groups, is_guess):
        return None
    given = np.flatnonzero(~is_guess)
    folds = list(calibration_folds(labels[given], groups[given], np.random.RandomState(0)))
    if not folds:
        return None
    is_only_guessed = ~np.isin(labels, labels[given])  # a fold has no other way to learn these classes
    with_old, with_new = [], []
    with track("Holding out", len(folds)) as advance, untracked():
        for fold_train, fold_held_out in folds:
            held_out = given[fold_held_out]
            known = np.concatenate([given[fold_train], np.flatnonzero(is_only_guessed)])
            guessed = np.flatnonzero(is_guess & ~is_only_guessed & ~np.isin(groups, groups[held_out]))
            train = np.concatenate([known, guessed])
            with_old.append(costs(labels, train, held_out))
            renewed = labels.copy()
            if len(guessed):
                renewed[guessed] = costs(labels, known, guessed).argmin(axis=1)
            with_new.append(costs(renewed, train, held_out))
            advance(1)
    rows = given[np.concatenate([held_out for _, held_out in folds])]
    results = [np.concatenate(found).clip(0) + (0 if offsets is None else offsets) for found in (with_new, with_old)]
    worse = min(results, key=lambda found: np.sum(found.argmin(axis=1) == labels[rows]))
    return HeldOut(rows, labels[rows], groups[rows], worse)
