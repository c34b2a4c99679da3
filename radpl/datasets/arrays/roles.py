"""The ways in which a variable can be read as labels, or as samples: by rows, by columns or by cells."""

from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse

from radpl.datasets.arrays.variables import Unusable, dense
from radpl.errors import RadplError

NUMERIC = "buif"


def describe(value: Any) -> str:
    """Describe a variable's type and shape for a message."""
    if isinstance(value, Unusable):
        return value.kind
    shape = "×".join(map(str, value.shape)) or "scalar"
    if scipy.sparse.issparse(value):
        return f"sparse {shape}"
    if is_cell(value):
        return f"cell of {shape}"
    if value.dtype.kind in "cV":
        return (
            f"complex {shape}" if value.dtype.kind == "c" or "imag" in (value.dtype.names or ()) else f"records {shape}"
        )
    return f"string {shape}" if value.dtype.kind in "SU" else shape


def is_cell(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def can_be_samples(value: Any) -> bool:
    if isinstance(value, Unusable):
        return False
    if is_cell(value):
        return value.size > 0 and all(cell.ndim in (2, 3, 4) and can_be_samples(cell) for cell in value)
    return value.dtype.kind in NUMERIC and 1 <= value.ndim <= 4 and min(value.shape) > 0 and max(value.shape) > 1


def holds_stacks(value: Any) -> bool:
    """Return whether each cell holds a stack of images, as opposed to one colour image."""
    if not (is_cell(value) and can_be_samples(value) and all(cell.ndim > 2 for cell in value)):
        return False
    return any(cell.ndim == 4 or not {cell.shape[0], cell.shape[2]} & {1, 3} for cell in value)


def orientations(value: Any, count: int, is_matlab: bool) -> list[str]:
    """Return each way in which ``value`` can be read as ``count`` samples.

    An array has them in its "rows" or "columns". A cell array has one in each of its "cells", a stack for each of its
    "classes", several "views" of all samples, or "pieces" that are to be concatenated.
    """
    if count < 2 or not can_be_samples(value):
        return []
    if not is_cell(value):
        sizes = {"rows": value.shape[0]} | ({"columns": value.shape[-1]} if value.ndim > 1 else {})
        return [orientation for orientation, size in sizes.items() if size == count]
    if len(value) == count:
        return ["classes" if holds_stacks(value) else "cells"]
    if all(count in (cell.shape[0], cell.shape[-1]) for cell in value):
        return ["views"]
    return ["pieces"] if _piece_axis(value, count, is_matlab) is not None else []


def sample_by_sample(
    name: str, value: Any, labels: np.ndarray, orientation: str, is_matlab: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the samples along the first axis, and a label for each."""
    if not is_cell(value):
        return np.moveaxis(dense(name, value), -1 if orientation == "columns" else 0, 0), labels
    cells = [dense(name, cell) for cell in value]
    if orientation == "views":
        # A view as wide as it is long is oriented as the others are.
        in_rows = all(len(cell) == len(labels) for cell in cells)
        in_columns = all(cell.shape[-1] == len(labels) for cell in cells) and not in_rows
        views = [np.moveaxis(cell, -1 if in_columns or len(cell) != len(labels) else 0, 0) for cell in cells]
        return np.hstack([view.reshape(len(labels), -1) for view in views]), labels
    if orientation != "cells":
        axis = -1 if orientation == "classes" else _piece_axis(value, len(labels), is_matlab)
        assert axis is not None
        if orientation == "classes":
            labels = np.repeat(labels, [cell.shape[axis] for cell in cells])
        cells = [sample for cell in cells for sample in np.moveaxis(cell, axis, 0)]
    return np.fromiter(cells, dtype=object, count=len(cells)), labels


def _piece_axis(cells: np.ndarray, count: int, is_matlab: bool) -> int | None:
    """Return the axis along which the cells add up to ``count`` samples, if there is one."""
    axes = (-1, 0) if is_matlab else (0, -1)
    return next((axis for axis in axes if sum(cell.shape[axis] for cell in cells) == count), None)


def label_vectors(value: Any, first: int) -> list[np.ndarray]:
    """Return each way to read a variable as a vector of labels. One-hot classes are numbered from ``first``."""
    if isinstance(value, Unusable) or 0 in value.shape:
        return []
    if is_cell(value):
        return _cell_labels(value, first)
    if scipy.sparse.issparse(value):
        if value.nnz > max(value.shape):
            return []
        with suppress(RadplError):  # one that is too large to be labels may not be needed at all
            return label_vectors(dense("", value), first)
        return []
    if value.size == max(value.shape, default=0):
        vector = value.ravel()
        if vector.dtype.kind in "SU":
            return [np.char.strip(np.char.decode(vector, "utf-8", "replace") if vector.dtype.kind == "S" else vector)]
        is_whole = vector.dtype.kind in NUMERIC and np.isfinite(vector).all() and (vector % 1.0 == 0).all()
        return [vector.astype(np.int64)] if is_whole else []
    if value.ndim != 2 or value.dtype.kind not in NUMERIC:
        return []
    is_hot = value > 0
    return [is_hot.argmax(axis) + first for axis in (0, 1) if (is_hot.sum(axis) == 1).all()]


def _cell_labels(cells: np.ndarray, first: int) -> list[np.ndarray]:
    """Read labels from cells that each hold either a copy of all the labels, or the labels of one piece."""
    found = [label_vectors(cell, first)[:1] for cell in cells]
    if not all(found):
        return []
    vectors = [each[0] for each in found]
    are_copies = all(np.array_equal(vector, vectors[0]) for vector in vectors)
    return [vectors[0] if are_copies else np.concatenate(vectors)]
