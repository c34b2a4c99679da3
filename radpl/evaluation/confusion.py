"""A confusion matrix as the list of its cells that are not zero, which is how it is stored."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


def confusion_cells(classes: Sequence[object] | np.ndarray, true: ArrayLike, predicted: ArrayLike) -> np.ndarray:
    """Return a row for each pair of labels that occurs: the indices of both in ``classes``, and the count."""
    indices = np.column_stack([pd.Index(classes).get_indexer(pd.Index(np.asarray(each))) for each in (true, predicted)])
    pairs, counts = np.unique(indices[(indices >= 0).all(axis=1)], axis=0, return_counts=True)
    return np.column_stack([pairs, counts]).astype(np.int32)


def confusion_matrix(n_classes: int, cells: np.ndarray) -> np.ndarray:
    """Return the counts with a row for each true label and a column for each predicted label."""
    matrix = np.zeros((n_classes, n_classes), np.int32)
    true, predicted, counts = cells.T
    matrix[true, predicted] = counts
    return matrix


def with_cells(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return stored arrays with ``confusion_cells`` in place of the whole matrix that version 1 of the results has."""
    upgraded = dict(arrays)
    if (matrix := upgraded.pop("confusion", None)) is not None:
        upgraded["confusion_cells"] = np.column_stack([np.argwhere(matrix), matrix[matrix != 0]])
    return upgraded
