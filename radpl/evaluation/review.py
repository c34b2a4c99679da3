"""A summary of one method's predictions over all its splits: the confusion matrix and the misclassified samples."""

from collections import Counter
from dataclasses import dataclass
from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd

from radpl.datasets.files.members import natural_key
from radpl.datasets.images.previews import Previews
from radpl.evaluation.confusion import confusion_cells, confusion_matrix

#: How many misclassified samples are shown first, from as many classes as possible, and how many have a thumbnail.
FIRST_MISTAKES, PICTURED_MISTAKES = 24, 300


@dataclass(frozen=True)
class Review:
    #: The class names in natural order, in which s2 comes before s10.
    classes: np.ndarray
    #: The cells of the confusion matrix over all splits that are not zero.
    confusion_cells: np.ndarray
    #: How many samples were misclassified at least once.
    n_mistaken: int
    #: A row for each of those samples: its name, its true label, the predicted labels, and how often it was
    #: misclassified, as "3 of 5". An earlier release kept only 24 rows.
    mistakes: np.ndarray
    #: The thumbnails of the first ``PICTURED_MISTAKES`` of those samples.
    thumbnails: np.ndarray | None = None
    #: The thumbnails of the first ``FIRST_MISTAKES`` under their heat maps, or the reason why there are no maps.
    heat_maps: np.ndarray | str | None = None

    @classmethod
    def of(cls, predictions: pd.DataFrame, previews: Previews, heat_maps: np.ndarray | str | None = None) -> "Review":
        """Summarise a table with a line for each time that a sample was tested.

        Its columns are the sample's ``row``, its ``true`` label, and the predicted label under ``given``.
        """
        classes = sorted({*predictions.true, *predictions.given}, key=natural_key)
        cells = confusion_cells(classes, predictions.true, predictions.given)

        wrong, n_tested = predictions[predictions.true != predictions.given], predictions.row.value_counts()
        worst = _worst_first(wrong)
        rows, predicted = worst.index.to_numpy(int), wrong.groupby("row").given.agg(_predicted_labels)
        mistakes = [
            [previews.names[row], true, predicted[row], f"{n_wrong} of {n_tested[row]}"]
            for row, true, n_wrong in zip(rows, worst.true, worst.n_wrong, strict=True)
        ]
        thumbnails = None if previews.thumbnails is None else previews.thumbnails[rows[:PICTURED_MISTAKES]]
        return cls(np.array(classes), cells, len(worst), np.array(mistakes, str).reshape(-1, 4), thumbnails, heat_maps)

    @property
    def confusion(self) -> np.ndarray:
        return confusion_matrix(len(self.classes), self.confusion_cells)

    def to_bytes(self) -> bytes:
        arrays: dict[str, Any] = {name: value for name, value in vars(self).items() if value is not None}
        np.savez(stream := BytesIO(), **arrays)
        return stream.getvalue()

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> "Review":
        fields: dict[str, Any] = arrays | {"n_mistaken": int(arrays["n_mistaken"])}
        if "heat_maps" in arrays and arrays["heat_maps"].ndim == 0:
            fields["heat_maps"] = str(arrays["heat_maps"])
        return cls(**fields)


def first_mistakes(predictions: pd.DataFrame) -> dict[int, int]:
    """Return the rows of the mistakes that are shown first, each with a ``split`` that gave its commonest wrong label.

    Splits with many of these mistakes are preferred, so that few splits are needed.
    """
    wrong = predictions[predictions.true != predictions.given]
    rows = _worst_first(wrong).index[:FIRST_MISTAKES].tolist()
    commonest = wrong.groupby("row").given.agg(lambda labels: Counter(labels).most_common(1)[0][0])
    made = wrong[wrong.row.isin(rows) & (wrong.given == wrong.row.map(commonest))]
    n_made = made.split.value_counts()
    return {row: max(made.split[made.row == row].tolist(), key=n_made.get) for row in rows}


def _worst_first(wrong: pd.DataFrame) -> pd.DataFrame:
    """Return each misclassified sample's ``true`` label and ``n_wrong``, by its row, in the gallery's order."""
    counts = wrong.groupby("row").agg(true=("true", "first"), n_wrong=("true", "size"))
    worst = counts.sort_values("n_wrong", ascending=False, kind="stable")
    # A class's second mistake comes after every other class's first, so that one class cannot fill the gallery.
    worst = worst.iloc[np.argsort(worst.groupby("true").cumcount().to_numpy(), kind="stable")]
    batches = (worst.iloc[:FIRST_MISTAKES], worst.iloc[FIRST_MISTAKES:])
    return pd.concat(batch.sort_values("n_wrong", ascending=False, kind="stable") for batch in batches)


def _predicted_labels(labels: pd.Series) -> str:
    """List the predicted labels with their counts, as "glass" or "glass ×2, metal ×1"."""
    counts = Counter(labels).most_common()
    return counts[0][0] if len(counts) == 1 else ", ".join(f"{label} ×{count}" for label, count in counts)
