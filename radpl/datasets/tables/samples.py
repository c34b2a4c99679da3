"""Building a data set from a table with a sample per row, and labels in one column or in one-hot columns."""

from contextlib import suppress
from dataclasses import replace
from math import isqrt
from pathlib import PurePosixPath

import numpy as np

from radpl.datasets.dataset import Dataset
from radpl.datasets.files.members import Member
from radpl.datasets.images.encoded import image_dataset
from radpl.datasets.images.pixel_rows import matrix_dataset
from radpl.datasets.options import ReadOptions, option
from radpl.datasets.tables.cells import is_vector
from radpl.datasets.tables.columns import Columns, label_array
from radpl.datasets.tables.frames import FrameTable
from radpl.datasets.tables.text import TextTable
from radpl.errors import RadplError

Table = TextTable | FrameTable
MAX_NOTED_COLUMNS = 6


def table_dataset(
    table: Table, options: ReadOptions, *, labelled: bool, n_features: int | None, column_major: bool = False
) -> Dataset:
    if not table.names:
        raise RadplError("it holds no rows")
    notes: list[str] = []
    if labelled:
        table, notes = _labelled_rows(table, options)
    columns, groups = Columns.of(table), None
    label_columns = [] if options.label_column is None else columns.take_labels(options.label_column)
    if options.groups:
        column = columns.take(columns.named("groups", options.groups))
        groups = label_array(table.cells(column), table.names, column)
    files = next(((column, found) for column in columns.free if (found := table.image_files(column))), None)
    if files:
        columns.take(files[0])
    parts = columns.take_parts()
    columns.take_identifiers()
    if labelled:
        label_columns = label_columns or columns.take_labels(None)
        labels = columns.labels(label_columns)
        columns.take_non_features(labels)
    else:
        labels = np.array([])
        _keep_features(columns, n_features)

    if files:
        members = [Member.of(PurePosixPath(name), content) for name, content in zip(table.names, files[1], strict=True)]
        dataset = image_dataset(members, labels, options, groups=groups, parts=parts)
    else:
        dataset = _samples(
            table, columns, labels, options, is_one_hot=len(label_columns) > 1, column_major=column_major
        )
        dataset.groups, dataset.parts = groups, parts
    if labelled:
        first, last = label_columns[0], label_columns[-1]
        dataset.label_source = (
            columns.title(first) if first == last else f"the one-hot columns {first + 1} to {last + 1}"
        )
        if first == last and table.headings:
            dataset.label_heading = table.headings[first]
        if columns.is_guess:
            dataset.notes.append(f"took the labels from column {first + 1}; {option('label_column')} chooses another")
    dataset.notes += notes
    notes = [f"left out {columns.title(column)}, which {why}" for column, why in sorted(columns.left_out.items())]
    dataset.notes += notes[:MAX_NOTED_COLUMNS]
    if len(notes) > MAX_NOTED_COLUMNS:
        dataset.notes.append(f"left out {len(notes) - MAX_NOTED_COLUMNS} more columns")
    return dataset


def _labelled_rows(table: Table, options: ReadOptions) -> tuple[Table, list[str]]:
    """Return the table without the rows that have no label, and a note about those."""
    columns = Columns.of(table)
    headed = columns.label_candidates()
    if options.label_column is not None:
        headed = [columns.named("label_column", options.label_column)]
    if len(headed) != 1:
        return table, []
    cells = table.cells(headed[0])
    kept = [row for row, cell in enumerate(cells) if cell]
    if not kept:
        raise RadplError(f"{table.names[0]}, column {headed[0] + 1}: the label is missing, as in every row")
    if len(kept) == len(cells):
        return table, []
    first = table.names[cells.index("")]
    return table.subset(kept), [f"left out {len(cells) - len(kept)} rows that have no label (the first is {first})"]


def _keep_features(columns: Columns, n_features: int | None) -> None:
    """Choose the feature columns of samples to predict, so that there are ``n_features`` if possible.

    The table may have a column of labels, which is dropped. It may also have ids that a model of an earlier release was
    trained on, which are kept.
    """
    as_labelled = replace(columns, free=list(columns.free), left_out=dict(columns.left_out))
    columns.take_non_features(None)
    if n_features is None:
        return
    if len(columns.free) > n_features:
        with suppress(RadplError):
            as_labelled.take_non_features(as_labelled.labels(as_labelled.take_labels(None)))
            if len(as_labelled.free) == n_features:
                columns.free = as_labelled.free
    # An earlier release left out a saved index and a column headed as labels too, so those come back last.
    numeric = sorted(column for column in columns.left_out if not columns.is_text(column))
    numeric.sort(key=lambda column: columns.heading(column) not in ("", "id", "index", "unnamed 0", "label", "class"))
    has_vectors = any(is_vector(columns.sample(column)[0]) for column in columns.free)
    if not has_vectors and 0 < (missing := n_features - len(columns.free)) <= len(numeric):
        for column in numeric[-missing:]:
            del columns.left_out[column]
            columns.free = sorted([*columns.free, column])


def _samples(
    table: Table, columns: Columns, labels: np.ndarray, options: ReadOptions, *, is_one_hot: bool, column_major: bool
) -> Dataset:
    if not columns.free:
        raise RadplError(
            f"it has no columns of numbers; if its columns were not told apart, give the {option('delimiter')}"
        )
    vectors = [column for column in columns.free if is_vector(columns.sample(column)[0])]
    if not vectors:
        matrix = table.numbers(columns.free, options.decimal)
        dataset = matrix_dataset(
            matrix, labels, table.names, options, column_major=column_major, may_be_images=is_one_hot
        )
        dataset.columns = [table.headings[column] for column in columns.free] if table.headings else None
        return dataset
    for column in [each for each in columns.free if each not in vectors]:
        columns.take(column, "is not needed beside a column that holds whole samples")
    matrix = np.hstack([_vectors(table, column) for column in vectors])
    side = isqrt(matrix.shape[1])
    if options.image_shape is None and "pixel" in (columns.heading(vectors[0]) or "") and side**2 == matrix.shape[1]:
        options = options.model_copy(update={"image_shape": (side, side)})
    return matrix_dataset(matrix, labels, table.names, options, may_be_images=True)


def _vectors(table: Table, column: int) -> np.ndarray:
    """Parse a column in which each cell holds all the values of a sample."""
    rows: list[np.ndarray] = []
    for name, cell in zip(table.names, table.vectors(column), strict=True):
        try:
            rows.append(
                np.array(cell, np.float32 if getattr(cell, "dtype", None) == np.float32 else np.float64).ravel()
            )
        except (ValueError, TypeError) as error:
            raise RadplError(f"{name}, column {column + 1}: the cell holds something other than numbers") from error
        if len(rows[-1]) != len(rows[0]):
            raise RadplError(f"{name}, column {column + 1}: {len(rows[-1])} values, where the first has {len(rows[0])}")
    return np.stack(rows)
