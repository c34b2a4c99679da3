"""Seeded random splits that take a fixed number, or share, of each class for training."""

import numpy as np

from radpl.errors import RadplError


def training_counts(labels: np.ndarray, train_per_class: float) -> np.ndarray:
    """How many samples of each class train: a count, or below 1 a share, rounded half up."""
    classes, sizes = np.unique(labels, return_counts=True)
    if len(classes) < 2:
        raise RadplError(f"an experiment needs at least two classes, but the data holds {len(classes)}")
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
    """How many classes are kept out of training: a count, or below 1 a share of them, and at least one."""
    n_classes = len(np.unique(labels))
    count = max(int(np.floor(withhold * n_classes + 0.5)), 1) if withhold < 1 else int(withhold)
    if n_classes - count < 2:
        raise RadplError(
            f"withhold is {withhold:g}, which leaves fewer than two of the {n_classes} classes to train on"
        )
    return count


def is_withheld(labels: np.ndarray, withhold: float | None, seed: int, split: int) -> np.ndarray:
    """Whether each sample is of a class that this split keeps out of training."""
    if not withhold:
        return np.zeros(len(labels), dtype=bool)
    classes = np.random.RandomState([seed, split, 2]).permutation(np.unique(labels))
    return np.isin(labels, classes[: withheld_count(labels, withhold)])


def split_indices(labels: np.ndarray, train_per_class: float, seed: int, split: int) -> tuple[np.ndarray, np.ndarray]:
    """The training and test rows of one split. They depend on these arguments alone, never on the method."""
    # NumPy guarantees RandomState's stream across versions, and not Generator's.
    draws = np.random.RandomState([seed, split]).random_sample(len(labels))
    indices = np.unique(labels, return_inverse=True)[1]
    is_training = np.zeros(len(labels), dtype=bool)
    for index, count in enumerate(training_counts(labels, train_per_class)):
        members = np.flatnonzero(indices == index)
        is_training[members[np.argsort(draws[members])[:count]]] = True
    return np.flatnonzero(is_training), np.flatnonzero(~is_training)
