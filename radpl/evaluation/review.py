"""One method's predictions over all its splits, and what is worth seeing of them: the confusion and the mistakes."""

from collections import Counter
from dataclasses import dataclass
from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd

from radpl.datasets.members import natural_key
from radpl.datasets.previews import Previews

#: So many mistakes stand first, from as many classes as may be, and so many have a thumbnail.
FIRST_MISTAKES, PICTURED_MISTAKES = 24, 300


@dataclass(frozen=True)
class Review:
    #: In natural order, in which s2 comes before s10.
    classes: np.ndarray
    #: Counts over all splits, with the true class down and the given one across.
    confusion: np.ndarray
    #: How many samples were wrong at least once.
    n_mistaken: int
    #: For each of those: the name, the true label, the labels given, and "3 of 5" tests. An earlier release kept 24.
    mistakes: np.ndarray
    #: Of the first of them.
    thumbnails: np.ndarray | None = None

    @classmethod
    def of(cls, predictions: pd.DataFrame, previews: Previews) -> "Review":
        """``predictions`` has a sample's ``row``, its ``true`` label and the ``given`` one, each time it was tested."""
        classes = sorted({*predictions.true, *predictions.given}, key=natural_key)
        confusion = np.zeros((len(classes), len(classes)), np.int32)
        np.add.at(confusion, tuple(pd.Index(classes).get_indexer(predictions[key]) for key in ("true", "given")), 1)

        wrong, n_tested = predictions[predictions.true != predictions.given], predictions.row.value_counts()
        counts = wrong.groupby("row").agg(true=("true", "first"), n_wrong=("true", "size"))
        worst = counts.sort_values("n_wrong", ascending=False, kind="stable")
        # A class's second mistake comes after every other class's first, so that one class cannot fill the gallery.
        worst = worst.iloc[np.argsort(worst.groupby("true").cumcount().to_numpy(), kind="stable")]
        parts = (worst.iloc[:FIRST_MISTAKES], worst.iloc[FIRST_MISTAKES:])
        worst = pd.concat(part.sort_values("n_wrong", ascending=False, kind="stable") for part in parts)
        rows, given = worst.index.to_numpy(int), wrong.groupby("row").given.agg(_given_labels)
        mistakes = [
            [previews.names[row], true, given[row], f"{n_wrong} of {n_tested[row]}"]
            for row, true, n_wrong in zip(rows, worst.true, worst.n_wrong, strict=True)
        ]
        thumbnails = None if previews.thumbnails is None else previews.thumbnails[rows[:PICTURED_MISTAKES]]
        return cls(np.array(classes), confusion, len(counts), np.array(mistakes, str).reshape(-1, 4), thumbnails)

    def to_bytes(self) -> bytes:
        arrays: dict[str, Any] = {name: value for name, value in vars(self).items() if value is not None}
        np.savez(stream := BytesIO(), **arrays)
        return stream.getvalue()

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> "Review":
        return cls(**arrays | {"n_mistaken": int(arrays["n_mistaken"])})


def _given_labels(labels: pd.Series) -> str:
    """Such as "glass", or "glass ×2, metal ×1"."""
    counts = Counter(labels).most_common()
    return counts[0][0] if len(counts) == 1 else ", ".join(f"{label} ×{count}" for label, count in counts)
