"""One method's predictions over all its splits, and what is worth seeing of them: the confusion and the mistakes."""

from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from radpl.datasets.members import natural_key
from radpl.datasets.previews import Previews

MAX_MISTAKES = 24


@dataclass(frozen=True)
class Review:
    #: In natural order, in which s2 comes before s10.
    classes: np.ndarray
    #: Counts over all splits, with the true class down and the given one across.
    confusion: np.ndarray
    #: How many samples were wrong at least once.
    n_mistaken: int
    #: For those most often wrong: the name, the true label, the label most often given, and "3 of 5" tests.
    mistakes: np.ndarray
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
        worst = worst.iloc[np.argsort(worst.groupby("true").cumcount().to_numpy(), kind="stable")[:MAX_MISTAKES]]
        worst = worst.sort_values("n_wrong", ascending=False, kind="stable")
        rows = worst.index.to_numpy(int)
        mistakes = [
            [previews.names[row], true, wrong.given[wrong.row == row].mode()[0], f"{n_wrong} of {n_tested[row]}"]
            for row, true, n_wrong in zip(rows, worst.true, worst.n_wrong, strict=True)
        ]
        thumbnails = None if previews.thumbnails is None else previews.thumbnails[rows]
        return cls(np.array(classes), confusion, len(counts), np.array(mistakes, str).reshape(-1, 4), thumbnails)

    def to_bytes(self) -> bytes:
        arrays: dict[str, Any] = {name: value for name, value in vars(self).items() if value is not None}
        np.savez(stream := BytesIO(), **arrays)
        return stream.getvalue()

    @classmethod
    def load(cls, path: Path) -> "Review":
        with np.load(path) as arrays:
            return cls(**{**arrays, "n_mistaken": int(arrays["n_mistaken"])})
