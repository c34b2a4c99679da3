"""Cross-validation and the search for wrong labels, in a set where some labels are a model's unchecked guesses.

Only the labels that a person gave can measure a model, and a guess must never count against one of them.
"""

from collections.abc import Callable

import numpy as np

from radpl._utils.progress import track, untracked
from radpl.solvers.copies import can_be_judged
from radpl.solvers.robust.screening import Screening, anchored
from radpl.solvers.scores.folds import calibration_folds
from radpl.solvers.scores.held_out import HeldOut

#: With fewer labels from a person, nothing is measured: they may be just the few mistakes that were corrected.
MIN_LABELS = 10
#: A function that takes every sample's class index, the rows to train on and the rows to predict. It returns the cost
#: of each class for the rows to predict.
FoldCosts = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
Offset = Callable[[np.ndarray], np.ndarray]
#: A function that searches for wrong labels, given some rows (or a slice of all) and their class indices.
ScreenRows = Callable[[np.ndarray | slice, np.ndarray], Screening]


def has_enough_labels(labels: np.ndarray, groups: np.ndarray, is_guess: np.ndarray) -> bool:
    """Return whether a person gave enough labels that can be held out, in two classes or more."""
    if is_guess.all():
        return False
    labels, groups = labels[~is_guess], groups[~is_guess]
    judged = labels[can_be_judged(labels, groups)]
    return len(judged) >= MIN_LABELS and len(np.unique(judged)) > 1


def held_out_beside_guesses(
    labels: np.ndarray, groups: np.ndarray, is_guess: np.ndarray, costs: FoldCosts, offset: Offset = np.asarray
) -> HeldOut | None:
    """Return the held-out costs of the samples that a person labelled, or None if there are too few.

    The guesses came from a model that was trained on those labels, so they leak them and inflate the accuracy. Each
    fold is therefore fitted a second time, with guesses of its own. Those in turn hide the harm done by a worse model's
    guesses, so the less accurate of the two results is returned. ``offset`` applies any class offsets to the costs.
    """
    if not has_enough_labels(labels, groups, is_guess):
        return None
    by_person = np.flatnonzero(~is_guess)
    folds = list(calibration_folds(labels[by_person], groups[by_person], np.random.RandomState(0)))
    if not folds:
        return None
    is_only_guessed = ~np.isin(labels, labels[by_person])  # a fold has no other way to learn these classes
    with_old, with_new = [], []
    with track("Holding out", len(folds)) as advance, untracked():
        for fold_train, fold_held_out in folds:
            held_out = by_person[fold_held_out]
            known = np.concatenate([by_person[fold_train], np.flatnonzero(is_only_guessed)])
            guessed = np.flatnonzero(is_guess & ~is_only_guessed & ~np.isin(groups, groups[held_out]))
            train = np.concatenate([known, guessed])
            with_old.append(costs(labels, train, held_out))
            renewed = labels.copy()
            if len(guessed):
                renewed[guessed] = costs(labels, known, guessed).argmin(axis=1)
            with_new.append(costs(renewed, train, held_out))
            advance(1)
    rows = by_person[np.concatenate([held_out for _, held_out in folds])]
    results = [offset(np.concatenate(found).clip(0)) for found in (with_new, with_old)]
    worse = min(results, key=lambda found: np.sum(found.argmin(axis=1) == labels[rows]))
    return HeldOut(rows, labels[rows], groups[rows], worse)


def screen_beside_guesses(screen: ScreenRows, labels: np.ndarray, is_guess: np.ndarray | None) -> Screening:
    """Search for wrong labels, checking the guesses against all samples and a person's labels only against each other.

    A person's labels are all trusted if there are too few of them to check.
    """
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
