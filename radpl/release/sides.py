"""Which samples train and which judge. A sample keeps its side however the set changes around it."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from radpl._utils.digest import LENGTH, digest
from radpl.solvers.copies import rows_by_value
from radpl.storage.training_set import TrainingSet


class Side(IntEnum):
    NEITHER, TRAINING, HOLDOUT = range(3)


def earlier_sides(now: TrainingSet, earlier: Sequence[TrainingSet], rule: str) -> np.ndarray:
    """Return the side that each sample had in the first earlier model that had it, under the same rule.

    A sample is recognised by its content, or by its name if it has been edited in place.
    """
    by_digest: dict[str, Side] = {}
    by_name: dict[str, Side] = {}
    present = set(now.digests)
    for origin in earlier:
        if origin.holdout is None or origin.holdout.rule != rule:
            continue
        for samples, side in ((origin, Side.TRAINING), (origin.holdout, Side.HOLDOUT)):
            for name, content in zip(samples.names, samples.digests, strict=True):
                by_digest.setdefault(content, side)
                if content not in present:
                    by_name.setdefault(name, side)
    known = zip(now.names, now.digests, strict=True)
    return np.array([by_digest.get(content) or by_name.get(name, Side.NEITHER) for name, content in known])


def drawn_sides(keys: Sequence[str], ties: np.ndarray, known: np.ndarray, share: float) -> np.ndarray:
    """Give a side to each sample that has none: that of its near-copies and its group, or else one by its key.

    A sample that is tied to both sides would leak one into the other, and so stays on neither.
    """
    sides = known.copy()
    for rows in rows_by_value(ties):
        taken = set(known[rows].tolist()) - {Side.NEITHER}
        if not taken:
            sides[rows] = Side.HOLDOUT if _draw(min(keys[row] for row in rows)) < share else Side.TRAINING
        elif len(taken) == 1:
            sides[rows] = taken.pop()
    return sides


def with_every_class_trained(sides: np.ndarray, labels: np.ndarray, ties: np.ndarray) -> np.ndarray:
    """Move a sample of each class that fell wholly into the holdout to training, with all that is tied to it."""
    sides = sides.copy()
    for rows in rows_by_value(labels):
        if Side.TRAINING not in sides[rows]:
            sides[ties == ties[rows[0]]] = Side.TRAINING
    return sides


def _draw(key: str) -> float:
    """Return a number from 0 to 1 for a key.

    The key is hashed anew, since the smallest of several digests is not uniformly distributed.
    """
    return int(digest("holdout", key), 16) / 16**LENGTH
