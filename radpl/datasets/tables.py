"""A CSV or TSV table as a data set: a sample a row, with one column of labels."""

import re
import unicodedata
from collections import Counter

import numpy as np

from radpl.datasets.cells import Row, is_number, parse_numbers, split_rows
from radpl.datasets.dataset import Dataset
from radpl.datasets.options import ReadOptions, option
from radpl.datasets.pixel_rows import matrix_dataset
from radpl.errors import RadplError, unknown_name

LABEL_HEADINGS = {"label", "labels", "class", "target", "gnd", "category", "subject", "person"}
TOTALS = {"total", "totals", "grand total", "sum"}


def read_table(content: bytes, options: ReadOptions, *, labelled: bool, n_features: int | None) -> Dataset:
    rows, delimiter = split_rows(content, options)
    headings, rows = _body(rows, options.header)
    columns = [
        column
        for column in range(len(rows[0].cells))
        if any(row.cells[column] for row in rows) and not _is_row_index(column, headings, rows)
    ]
    # Columns without a single number, such as file names or remarks, are no features.
    remarks = [
        column for column in _text_columns(columns, rows) if not any(is_number(row.cells[column]) for row in rows)
    ]
    label_column = None
    if labelled or options.label_column is not None or _has_spare_labels(columns, remarks, headings, n_features):
        label_column = _label_column(columns, headings, rows, options.label_column)
    is_guess = options.label_column is None and label_column not in remarks + _named_as_labels(columns, headings)
    remarks = [column for column in remarks if column != label_column]
    columns = [column for column in columns if column != label_column and column not in remarks]
    if not columns:
        raise RadplError(f"it has no columns of numbers; if its cells run together, name the {option('delimiter')}")
    matrix = parse_numbers(rows, columns, delimiter, options.decimal)
    labels = _labels(rows, label_column) if labelled and label_column is not None else np.array([])
    dataset = matrix_dataset(matrix, labels, [f"line {row.line}" for row in rows], options)
    dataset.columns = [headings[column] for column in columns] if headings else None
    dataset.notes += [f"left out column {column + 1}, which is text" for column in remarks]
    if labelled and is_guess and label_column is not None:
        dataset.notes.append(f"took the labels from column {label_column + 1}; {option('label_column')} names another")
    return dataset


def _body(rows: list[Row], has_header: bool | None) -> tuple[list[str], list[Row]]:
    """The headings (empty if there are none) and the rows of samples, all of one width."""
    rows = [row for row in rows if not row.cells[0].startswith("#") or _is_data(row)]
    start = next((index for index, row in enumerate(rows) if _is_data(row)), None)
    if start is None:
        raise RadplError(f"it holds no rows of numbers; if it should, name its {option('delimiter')}")
    width = Counter(_used_width(row) for row in rows[start:] if _is_data(row)).most_common(1)[0][0]
    # A title can hold a number, so look for headings above the first full row.
    full = next(index for index, row in enumerate(rows) if _is_data(row) and _used_width(row) == width)
    above = rows[full - 1] if full and _is_heading(rows[full - 1], width) else None
    if above:
        start = full
    while start < full and len(rows[start].cells) < width and sum(map(is_number, rows[start].cells)) <= 1:
        start += 1
    if above is None and (_is_numbered_heading(rows[start:]) if has_header is None else has_header):
        above, start = rows[start], start + 1
    elif has_header is False and above:
        above, start = None, start - 1
    body = [row for row in rows[start:] if above is None or row.cells != above.cells]
    if not body:
        raise RadplError("it holds headings but no samples")
    for row in body:
        if len(row.cells) < width or _used_width(row) > width:
            raise RadplError(f"line {row.line} has {_used_width(row)} cells where the other rows have {width}")
    if above and all(len(row.cells) >= _used_width(above) for row in body):
        width = max(width, _used_width(above))  # an empty last column keeps its heading
    headings = (above.cells + [""] * width)[:width] if above else []
    if above and _used_width(above) == width - 1 and body[0].cells[0] == "1" and len(above.cells) < width:
        headings = ["", *headings[:-1]]  # R leaves the row names without a heading
    return headings, [Row(row.line, row.cells[:width]) for row in body]


def _is_heading(row: Row, width: int) -> bool:
    return not _is_data(row) and 2 * (len(row.cells) - row.cells.count("")) > width


def _used_width(row: Row) -> int:
    return next(index for index in range(len(row.cells), 0, -1) if row.cells[index - 1])


def _is_data(row: Row) -> bool:
    first = [cell for cell in row.cells[:40] if cell]
    return len(first) > 1 and 2 * sum(map(is_number, first)) >= len(first)


def _is_numbered_heading(rows: list[Row]) -> bool:
    """Such as pandas writes: 0, 1, 2, …, label."""
    cells = [cell for cell in rows[0].cells if cell]
    if LABEL_HEADINGS.intersection(cell.lower() for cell in cells) and len(rows) > 1:
        return not any(cell in row.cells for row in rows[1:] for cell in cells if not is_number(cell))
    numbers = [cell for cell in cells if is_number(cell)]
    return len(numbers) > 3 and numbers in ([str(first + step) for step in range(len(numbers))] for first in (0, 1))


def _is_row_index(column: int, headings: list[str], rows: list[Row]) -> bool:
    if column or not headings or headings[0].lower() not in ("", "id", "index", "unnamed: 0"):
        return False
    return len({row.cells[0] for row in rows}) == len(rows)


def _text_columns(columns: list[int], rows: list[Row]) -> list[int]:
    """The columns that hold mostly text, judged on an even sample of the rows."""
    sample = rows[:: len(rows) // 100 + 1]
    return [column for column in columns if 2 * sum(is_number(row.cells[column]) for row in sample) <= len(sample)]


def _named_as_labels(columns: list[int], headings: list[str]) -> list[int]:
    return [column for column in columns if headings and headings[column].lower() in LABEL_HEADINGS]


def _has_spare_labels(columns: list[int], remarks: list[int], headings: list[str], n_features: int | None) -> bool:
    """Whether samples that need no labels have a numeric column of them all the same."""
    numeric = [column for column in columns if column not in remarks]
    return bool(_named_as_labels(numeric, headings)) or len(numeric) - 1 == n_features


def _label_column(columns: list[int], headings: list[str], rows: list[Row], wanted: str | int | None) -> int:
    empty = [
        column for column, heading in enumerate(headings) if heading and not any(row.cells[column] for row in rows)
    ]
    if wanted is not None:
        names = {str(column + 1): column for column in empty + columns} | {"first": columns[0], "last": columns[-1]}
        names |= {headings[column].lower(): column for column in empty + columns if headings}
        if str(wanted).lower() not in names:
            raise RadplError(unknown_name("label_column", wanted, {"first", "last", *list(names)[-20:]}))
        return names[str(wanted).lower()]
    ends = sorted({columns[0], columns[-1]})
    for found in (
        _named_as_labels(columns, headings),
        _text_columns(columns, rows),
        [column for column in ends if headings and headings[column].lower() == "y"],
        _named_as_labels(empty, headings)[:1],  # labels that were never filled in; no feature may stand in for them
        [column for column in ends if _looks_like_classes([row.cells[column] for row in rows])],
    ):
        if len(found) == 1:
            return found[0]
    raise RadplError(
        f"cannot tell which column holds the labels; give {option('label_column')} as first, last, a name or a number"
    )


def _looks_like_classes(cells: list[str]) -> bool:
    whole = all(cell.isdigit() or _whole(cell) is not None for cell in set(cells))
    return whole and 2 <= len(set(cells)) <= len(cells) / 2


def _whole(cell: str) -> int | None:
    """The whole number that a cell spells, unless leading zeros mark it as a name."""
    if re.fullmatch(r"-?(0|[1-9]\d{0,14})([.,]\d*)?([eE]\+?\d{1,2})?", cell):
        number = float(cell.replace(",", "."))
        return int(number) if number.is_integer() and abs(number) < 1e15 else None
    return None


def _labels(rows: list[Row], column: int) -> np.ndarray:
    labels = [unicodedata.normalize("NFC", row.cells[column]) for row in rows]
    for row, label in zip(rows, labels, strict=True):
        if not label:
            raise RadplError(f"line {row.line}, column {column + 1}: the label is missing")
        if re.search("[\udc80-\udcff]", label):
            raise RadplError(
                f"line {row.line}: the label is not UTF-8 text; name the {option('encoding')}, such as cp1252"
            )
    if labels[-1].lower() in TOTALS and labels.count(labels[-1]) == 1:
        raise RadplError(f"line {rows[-1].line} is a row of totals, not a sample; remove it")
    numbers = [_whole(label) for label in labels]
    return np.array(labels if None in numbers else numbers)


def column_order(headings: list[str], wanted: list[str]) -> list[int]:
    """Where the columns that the model was trained on are in this table."""
    found, expected = ([name.casefold() for name in names] for names in (headings, wanted))
    if found == expected:
        return list(range(len(found)))
    for name in wanted:
        if found.count(name.casefold()) != 1:
            raise RadplError(f"the model was trained on a column '{name}', which this table does not have exactly once")
    return [found.index(name) for name in expected]
