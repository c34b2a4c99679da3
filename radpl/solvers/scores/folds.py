"""Cross-validation folds that never split a group."""

from collections.abc import Iterator

import numpy as np

from radpl.solvers.copies import can_be_judged

FOLDS = 5
#: Further folds are not fitted once this many samples have been held out.
ENOUGH_HELD_OUT = 1000
#: Classes that differ in size by less than this factor count as equal.
EVEN_RATIO = 1.5

#: The rows to train on, and those to hold out.
Fold = tuple[np.ndarray, np.ndarray]


def group_folds(labels: np.ndarray, groups: np.ndarray, n_folds: int, rng: np.random.RandomState) -> Iterator[Fold]:
    """Yield folds among which each class's groups are dealt out evenly.

    Every class keeps at least one group to train on, so a class's only group is never held out.
    """
    firsts = np.sort(np.unique(groups, return_index=True)[1])
    is_needed = np.isin(groups, groups[~can_be_judged(labels, groups)])
    shuffled = rng.permutation(firsts[~is_needed[firsts]])
    dealt = groups[shuffled[np.argsort(labels[shuffled], kind="stable")]]
    for fold in range(n_folds):
        is_held_out = np.isin(groups, dealt[fold::n_folds])
        # Holding out groups that span classes, such as patients, may empty a class. It then gets one group back.
        for label in np.setdiff1d(labels, labels[~is_held_out]):
            is_held_out[groups == groups[np.argmax(labels == label)]] = False
        if is_held_out.any():
            yield np.flatnonzero(~is_held_out), np.flatnonzero(is_held_out)


def calibration_folds(labels: np.ndarray, groups: np.ndarray, rng: np.random.RandomState) -> Iterator[Fold]:
    """Yield as many of five folds as it takes to hold out ``ENOUGH_HELD_OUT`` groups."""
    sizes, n_held_out = np.bincount(labels), 0
    # If there is a rare class, all the folds are used, because each of its few samples matters.
    has_rare_class = sizes.min() < ENOUGH_HELD_OUT / 10 and sizes.max() >= EVEN_RATIO * sizes.min()
    for train, held_out in group_folds(labels, groups, FOLDS, rng):
        yield train, held_out
        n_held_out += len(np.unique(groups[held_out]))
        if n_held_out >= ENOUGH_HELD_OUT and not has_rare_class:
            return
