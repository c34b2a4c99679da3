"""The protocols that divide a set into training and test samples, as scikit-learn splitters."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import BaseCrossValidator

from radpl._utils.checks import check_flag, check_number
from radpl.datasets.files.parts import TEST, TRAIN, VALIDATION
from radpl.datasets.options import option
from radpl.errors import RadplError
from radpl.features.near_copies import raw_copies
from radpl.solvers.copies import as_groups, independent_counts, merged

Split = tuple[np.ndarray, np.ndarray]
GUESSES_ARE_NO_TEST = (
    "The others are a model's own guesses, which cannot test a model; label more samples, and see \"Sort, look, "
    'correct" in docs/pile.md'
)


class GroupedSplitter(BaseCrossValidator):
    """The base class of our splitters, which request ``groups`` under scikit-learn's metadata routing."""

    __metadata_request__split: ClassVar[dict[str, bool]] = {"groups": True}


class PerClassSplit(GroupedSplitter):
    """The random splits of an experiment, which train on a fixed number or share of each class.

    Parameters
    ----------
    train_per_class : float, default=0.5
        The number of training samples in each class, or their share if it is below 1. Near-copies count as one
        sample; with a number, only one of them is trained on. With ``groups``, whole groups are taken, to come as
        close to it as possible.
    n_splits : int, default=10
        The number of splits.
    random_state : int, default=0
        The seed. It gives the same splits as an experiment with this ``seed``.
    split_copies : bool, default=False
        Let near-copies fall on both sides, as the paper's protocols do. That inflates the accuracy.
    """

    def __init__(
        self, train_per_class: float = 0.5, n_splits: int = 10, random_state: int = 0, split_copies: bool = False
    ) -> None:
        self.train_per_class, self.n_splits, self.random_state = train_per_class, n_splits, random_state
        self.split_copies = split_copies

    def split(self, X: Any, y: ArrayLike | None = None, groups: ArrayLike | None = None) -> Iterator[Split]:
        """Draw each split in turn.

        Parameters
        ----------
        X : sequence of images, array-like of shape (n_samples, n_features), or None
            Searched for near-copies, unless it is None or ``split_copies`` is set.
        y : array-like of shape (n_samples,)
        groups : array-like of shape (n_samples,), optional
            No group is put on both sides.

        Yields
        ------
        train, test : ndarray of int
            Indices of samples.
        """
        if y is None:
            raise RadplError("PerClassSplit needs the labels")
        check_number("train_per_class", self.train_per_class, strict=True)
        check_flag("split_copies", self.split_copies)
        labels = np.asarray(y)
        copies = None if X is None or self.split_copies else _copies_in(X, labels)
        check_distinct(labels, self.train_per_class, groups, copies)
        for split in range(self.n_splits):
            yield split_indices(labels, self.train_per_class, self.random_state, split, groups, copies)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of splits. ``X``, ``y`` and ``groups`` are ignored."""
        return self.n_splits


class GivenSplit(GroupedSplitter):
    """The one split that a data set came with. It tests on the test part, or else on the validation part.

    Parameters
    ----------
    parts : array-like of str of shape (n_samples,)
        A data set's ``parts``.
    """

    def __init__(self, parts: ArrayLike | None) -> None:
        self.parts = parts

    def split(self, X: Any = None, y: Any = None, groups: ArrayLike | None = None) -> Iterator[Split]:
        """Yield the one split.

        Parameters
        ----------
        X, y
            Ignored.
        groups : array-like of shape (n_samples,), optional
            A group that is on both sides is an error.

        Yields
        ------
        train, test : ndarray of int
            Indices of samples.
        """
        parts = np.asarray(self.parts)
        train, test = np.flatnonzero(parts == TRAIN), np.flatnonzero(parts == scored_part(parts))
        if not (len(train) and len(test)):
            raise RadplError(
                f"{option('given_split')} needs a labelled training part and a labelled test or validation part, as "
                "folders, files, variables or a column; this set has no such split"
            )
        if groups is not None and len(shared := np.intersect1d(np.take(groups, train), np.take(groups, test))):
            raise RadplError(f"the set's own split has {len(shared)} groups on both sides, such as '{shared[0]}'")
        yield train, test

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of splits. ``X``, ``y`` and ``groups`` are ignored."""
        return 1


def _copies_in(X: Any, labels: np.ndarray) -> np.ndarray:
    try:
        return raw_copies(X, labels)
    except (ValueError, TypeError) as error:
        cause = str(error).partition("\n")[0].rstrip(".:")
        raise RadplError(
            f"PerClassSplit cannot search X for near-copies ({cause}); give images or rows of numbers, or set "
            "split_copies=True"
        ) from error


def scored_part(parts: np.ndarray) -> str:
    """Return the name of the part to score on: the test part if there is one, or else the validation part."""
    return TEST if np.any(parts == TEST) else VALIDATION


def class_sizes(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the classes and the number of samples in each, and raise an error if there are not even two."""
    classes, sizes = np.unique(labels, return_counts=True)
    if len(classes) < 2:
        raise RadplError(f"an experiment needs at least two classes, but the data holds {len(classes)}")
    return classes, sizes


def training_counts(labels: np.ndarray, train_per_class: float) -> np.ndarray:
    """Return how many samples of each class to train on. A value below 1 is a share, rounded half up."""
    classes, sizes = class_sizes(labels)
    if train_per_class < 1:
        counts = np.clip(np.floor(sizes * train_per_class + 0.5), 1, np.maximum(sizes - 1, 1)).astype(int)
    else:
        counts = np.full(len(classes), int(train_per_class))
        if sizes.min() <= train_per_class:
            raise RadplError(
                f"train_per_class is {train_per_class:g}, which leaves nothing to test in class "
                f"'{classes[sizes.argmin()]}' ({sizes.min()} samples); lower it, or give a share such as 0.5"
            )
    if counts.sum() == len(labels):
        raise RadplError("every class has a single sample, which leaves nothing to test")
    return counts


def withheld_count(labels: np.ndarray, withhold: float) -> int:
    """Return how many classes to keep out of training. A value below 1 is a share, giving at least one."""
    n_classes = len(np.unique(labels))
    count = max(int(np.floor(withhold * n_classes + 0.5)), 1) if withhold < 1 else int(withhold)
    if n_classes - count < 2:
        raise RadplError(
            f"withhold is {withhold:g}, which leaves fewer than two of the {n_classes} classes to train on"
        )
    return count


def is_withheld(labels: np.ndarray, withhold: float | None, seed: int, split: int) -> np.ndarray:
    """Return a mask of the samples whose class this split keeps out of training."""
    if not withhold:
        return np.zeros(len(labels), dtype=bool)
    classes = np.random.RandomState([seed, split, 2]).permutation(np.unique(labels))
    return np.isin(labels, classes[: withheld_count(labels, withhold)])


def rows_labelled_by_people(labels: np.ndarray, is_guess: np.ndarray | None, needed: int) -> np.ndarray:
    """Return the rows that a person labelled, and raise an error if a class with guesses has fewer than ``needed``."""
    if is_guess is None or not is_guess.any():
        return np.arange(len(labels))
    classes, indices = np.unique(labels, return_inverse=True)
    is_guessed_class = np.isin(classes, labels[is_guess])
    counts = np.bincount(indices[~is_guess], minlength=len(classes))
    if len(short := np.flatnonzero(is_guessed_class & (counts < needed))):
        raise RadplError(
            f"too few labels are from a person: class '{classes[short[0]]}' has {counts[short[0]]} and needs {needed}. "
            f"{GUESSES_ARE_NO_TEST}"
        )
    return np.flatnonzero(~is_guess)


def without_guesses(test: np.ndarray, is_guess: np.ndarray | None) -> np.ndarray:
    """Return the rows of a set's own test part that a person labelled."""
    if is_guess is None:
        return test
    if is_guess[test].all():
        raise RadplError(f"no label in the set's own test part is from a person. {GUESSES_ARE_NO_TEST}")
    return test[~is_guess[test]]


def check_distinct(
    labels: np.ndarray, train_per_class: float, groups: ArrayLike | None, copies: np.ndarray | None
) -> None:
    """Raise an error if a class has too few samples to split once its near-copies count as one."""
    if copies is None:
        return
    training_counts(labels, train_per_class)  # a class that is too small as it is gets the plainer message
    classes, indices = np.unique(labels, return_inverse=True)
    units = np.arange(len(labels)) if groups is None else as_groups(np.asarray(groups))
    before, after = independent_counts(indices, units), independent_counts(indices, merged(units, copies))
    is_counted = groups is None and train_per_class >= 1
    needed = int(train_per_class) + 1 if is_counted else 2
    if len(short := np.flatnonzero((after < needed) & (after < before))):
        worst = short[after[short].argmin()]
        kind = "samples" if groups is None else "groups"
        advice = "lower train_per_class" if after[worst] > 1 else f"add other {kind} to it"
        raise RadplError(
            f"class '{classes[worst]}' has too few distinct {kind}: its {before[worst]} are {after[worst]} once "
            f"near-copies count as one, and a split needs {needed}; {advice}, or accept an inflated accuracy with "
            f"{option('split_copies')}"
        )


def split_indices(
    labels: np.ndarray,
    train_per_class: float,
    seed: int,
    split: int,
    groups: ArrayLike | None = None,
    copies: np.ndarray | None = None,
) -> Split:
    """Return the training and test rows of one split. They depend on these arguments alone, never on the method.

    Rows with the same number in ``copies`` are never on both sides. If all the numbers differ, they change nothing.
    """
    # NumPy guarantees RandomState's stream across versions, and not Generator's.
    rng, indices = np.random.RandomState([seed, split]), np.unique(labels, return_inverse=True)[1]
    copies = np.arange(len(labels)) if copies is None else copies
    if groups is None:
        is_training = _training_samples(labels, copies, train_per_class, rng)
    else:
        names = np.asarray(groups)
        joined = np.unique(names[merged(copies, names)], return_inverse=True)[1]
        is_training = _training_groups(indices, joined, training_counts(labels, train_per_class), rng)
    is_test = ~np.isin(copies, copies[is_training])
    if not is_test.any():
        raise RadplError(
            "nothing is left to test, as every other sample has a copy among the training samples; add distinct "
            f"samples, or accept an inflated accuracy with {option('split_copies')}"
        )
    return np.flatnonzero(is_training), np.flatnonzero(is_test)


def _training_samples(
    labels: np.ndarray, copies: np.ndarray, train_per_class: float, rng: np.random.RandomState
) -> np.ndarray:
    """Draw the training samples among each class's distinct samples, and return them as a mask.

    If ``train_per_class`` is a share, their near-copies train too. If it is a count, they do not.
    """
    indices = np.unique(labels, return_inverse=True)[1]
    draws = rng.random_sample(len(labels))
    firsts = as_groups(indices * (copies.max() + 1) + copies)
    is_first = firsts == np.arange(len(labels))
    is_training = np.zeros(len(labels), dtype=bool)
    for index, count in enumerate(training_counts(labels[is_first], train_per_class)):
        members = np.flatnonzero(is_first & (indices == index))
        is_training[members[np.argsort(draws[members])[:count]]] = True
    return is_training[firsts] if train_per_class < 1 else is_training


def _training_groups(
    labels: np.ndarray, groups: np.ndarray, wanted: np.ndarray, rng: np.random.RandomState
) -> np.ndarray:
    """Draw whole groups for training, and return their samples as a mask.

    The groups are visited in a random order. One is taken if it has a class with no training sample yet, or if it
    brings the counts closer to ``wanted``.
    """
    by_group = np.split(labels[np.argsort(groups, kind="stable")], np.cumsum(np.bincount(groups))[:-1])
    sizes, taken, is_taken = np.bincount(labels), np.zeros_like(wanted), np.zeros(len(by_group), dtype=bool)
    for group in rng.permutation(len(by_group)):
        classes, counts = np.unique(by_group[group], return_counts=True)
        before, after = taken[classes], taken[classes] + counts
        is_closer = np.abs(after - wanted[classes]).sum() < np.abs(before - wanted[classes]).sum()
        if (before == 0).any() or (is_closer and (after < sizes[classes]).all()):
            taken[classes], is_taken[group] = after, True
    if is_taken.all():
        raise RadplError(
            f"with these {option('groups')} nothing is left to test, as every class needs a group to train on; "
            "a class has to span two groups or more"
        )
    return is_taken[groups]
