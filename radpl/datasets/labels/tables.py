"""Labels in tables: Kaggle's train.csv, Label Studio's CSV, JSON records, or Roboflow's one-hot _classes.csv."""

import json
import re
from collections import Counter, defaultdict
from functools import partial
from pathlib import PurePosixPath
from typing import Any

from radpl._utils.csv_text import original_cell
from radpl.datasets.files import formats
from radpl.datasets.files.parts import TRAIN, part_of_file
from radpl.datasets.guesses.record import is_guessed_row, predicted_file_digest
from radpl.datasets.labels.cells import label_cells, labels_in
from radpl.datasets.labels.index import ImageIndex
from radpl.datasets.labels.listing import Entry, Listing
from radpl.datasets.labels.lists import end_in_parts
from radpl.datasets.options import ReadOptions, option
from radpl.datasets.tables.cells import Row, Sheet, is_number
from radpl.datasets.tables.columns import ID_HEADING, LABEL_HEADINGS, Columns, label_array, whole_number
from radpl.datasets.tables.text import TextTable
from radpl.errors import RadplError

SAMPLE_ROWS = 200
FILE_HEADING = re.compile(r"(file|image|img|photo|picture)?[ _]?(name|path|id|file|image)?s?", re.IGNORECASE)
#: Headings of columns that say who labelled an image and when. They never hold its class.
BOOKKEEPING = re.compile(
    r"(annotator|annotation|labell?er|reviewer|worker|task)( id| name| email)?|(created|updated|completed) (at|by)"
    r"|lead time|agreement|id"
)


def json_sheet(text: str) -> Sheet:
    """Convert JSON to a table.

    It may be a list of records, alone or under one key; a record on each line; or a mapping from images to labels.
    """
    try:
        content = json.loads(text)
    except ValueError:
        content = [json.loads(line) for line in text.splitlines() if line.strip()]
    if isinstance(content, dict):
        lists = [
            value for value in content.values() if value and isinstance(value, list) and isinstance(value[0], dict)
        ]
        content = lists[0] if len(lists) == 1 else [{"image": key, "label": value} for key, value in content.items()]
    records = [each if isinstance(each, dict) else {} for each in content]
    headings = list(dict.fromkeys(key for record in records for key in record))
    rows = [Row(line, [_cell(record.get(key)) for key in headings]) for line, record in enumerate(records, 1)]
    return Sheet([Row(0, headings), *rows] if headings else [], ",")


def _cell(value: Any) -> str:
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False) if value else ""
    return "" if value is None else str(value).strip()


def read_table(sheet: Sheet, path: PurePosixPath, index: ImageIndex, options: ReadOptions) -> Listing | None:
    """Read the labels in a table. Return None if it names no image, or has no labels, as a test part's table may."""
    if (files := _file_column(sheet, path, index)) is None:
        return None
    if sheet.delimiter == " " and options.delimiter is None:
        sheet = _with_whole_labels(sheet, files, path, index)
    table = _body(sheet, files, path, index, options.header)
    columns = Columns.of(table)
    columns.take(files)
    wanted = [] if options.label_column is None else _named_if_there(columns, options.label_column, path)
    groups = _groups(columns, table, options.groups)
    parts = columns.take_parts()
    bookkeeping = [column for column in columns.free if BOOKKEEPING.fullmatch(columns.heading(column) or "")]
    columns.take_identifiers()
    for column in bookkeeping:
        columns.take(column)
    if not wanted and (not columns.free or (options.label_column is not None)):
        return None
    is_from_a_tool = "annotator" in map(columns.heading, bookkeeping)
    is_headed = bool(wanted) or is_from_a_tool or any(map(columns.is_class_heading, columns.free))
    chosen = wanted or _label_columns(columns, table)
    predictions = _predictions(table, chosen[0])
    if len(chosen) > 1:
        source, labels = "the one-hot columns", [[str(label)] for label in columns.labels(chosen)]
    else:
        cells = label_cells(table.headings, table.rows, chosen[0]) if table.headings else table.cells(chosen[0])
        cells = list(map(original_cell, cells))
        in_cell = labels_in(cells, options, [each["label"] for each in predictions if is_guessed_row(each)])
        source, labels = columns.title(chosen[0]), [in_cell[cell] for cell in cells]
    entries = [
        Entry(
            row.cells[files],
            labels[number],
            f"line {row.line}",
            None if parts is None else parts[number],
            groups[number],
            is_guessed_row(predictions[number]),
            predicted_file_digest(predictions[number]),
        )
        for number, row in enumerate(table.rows)
    ]
    return Listing(source, entries, is_headed or len(chosen) > 1)


def _predictions(table: TextTable, labels: int) -> list[dict[str, str]]:
    """Return each row's cells by heading in a table of predictions, and no cells in any other table."""
    headings = [heading.casefold() for heading in table.headings]
    are_predictions = "sample" in headings and headings[labels] == "label"
    if not are_predictions:
        return [{} for _ in table.rows]
    return [dict(zip(headings, map(original_cell, row.cells), strict=False)) for row in table.rows]


def _groups(columns: Columns, table: TextTable, heading: str | None) -> list[str | None]:
    if not heading or heading.lower() not in map(str.lower, table.headings):
        return [None] * len(table.rows)
    column = columns.take(columns.named("groups", heading))
    cells = zip(table.cells(column), table.names, strict=True)
    return [str(label_array([cell], [name], column)[0]) if cell else None for cell, name in cells]


def _file_column(sheet: Sheet, path: PurePosixPath, index: ImageIndex) -> int | None:
    """Return the column that names images, or None if the table has none."""
    rows = sheet.rows[:: len(sheet.rows) // SAMPLE_ROWS + 1]
    hits: dict[int, set[str]] = defaultdict(set)
    for row in rows:
        for column, cell in enumerate(row.cells[:50]):
            if index.candidates(cell, path.parent):
                hits[column].add(cell)

    # A column of numbers, such as the labels or an index, can match names like 1.png by chance.
    def merit(column: int) -> tuple[bool, int, bool]:
        is_headed = any(
            row.cells[column:] and row.cells[column] and FILE_HEADING.fullmatch(row.cells[column])
            for row in sheet.rows[:5]
        )
        return not all(map(str.isdecimal, hits[column])), len(hits[column]), is_headed

    return max(hits, key=merit, default=None)


def _with_whole_labels(sheet: Sheet, files: int, path: PurePosixPath, index: ImageIndex) -> Sheet:
    """Join the words after each image's name into one label, in a table that has only spaces between its cells.

    They stay apart if they have a heading each, are all numbers, or end with the name of a part.
    """
    first = next(number for number, row in enumerate(sheet.rows) if _names_file(row, files, path, index))
    rests = [row.cells[files + 1 :] for row in sheet.rows[first:]]
    has_headings = first > 0 and 1 < len(sheet.rows[first - 1].cells[files + 1 :]) == max(map(len, rests))
    is_numbers = all(is_number(cell) for rest in rests for cell in rest)
    if has_headings or is_numbers or end_in_parts(rests):
        return sheet
    rows = [Row(row.line, [*row.cells[: files + 1], " ".join(row.cells[files + 1 :]).strip()]) for row in sheet.rows]
    return Sheet(rows, sheet.delimiter)


def _names_file(row: Row, files: int, path: PurePosixPath, index: ImageIndex) -> bool:
    cell = row.cells[files] if len(row.cells) > files else ""
    return bool(index.candidates(cell, path.parent)) or formats.kind_by_name(cell) == "image"


def _named_if_there(columns: Columns, wanted: str | int, path: PurePosixPath) -> list[int]:
    try:
        return columns.take_labels(wanted)
    except RadplError:
        if part_of_file(path) in (TRAIN, None):
            raise
        return []


def _label_columns(columns: Columns, table: TextTable) -> list[int]:
    unfilled = [
        column for column in range(table.width) if columns.is_class_heading(column) and not any(table.cells(column))
    ]
    if unfilled and not any(map(columns.is_class_heading, columns.free)):
        return unfilled[:1]
    if len(columns.free) == 1:
        cells = table.cells(columns.free[0])
        if (
            len(set(cells)) == len(cells) > 3
            and table.headings
            and columns.heading(columns.free[0]) not in LABEL_HEADINGS
        ):
            raise RadplError(
                f"{columns.title(columns.free[0])} differs for every image; "
                f"if it does hold the labels, name it with {option('label_column')}"
            )
        return columns.free
    is_flags = all(set(map(whole_number, table.cells(column))) <= {0, 1} for column in columns.free)
    if is_flags and not any(map(columns.is_class_heading, columns.free)):
        for row in table.rows:
            if (count := sum(whole_number(row.cells[column]) == 1 for column in columns.free)) != 1:
                raise RadplError(
                    f"line {row.line} marks {count} classes, but an image must have exactly one; "
                    f"to classify one column against the rest, name it with {option('label_column')}"
                )
    return columns.take_labels(None)


def _body(sheet: Sheet, files: int, path: PurePosixPath, index: ImageIndex, has_header: bool | None) -> TextTable:
    """Return the rows that name files, with the row above them that looks most like headings."""
    names_file = partial(_names_file, files=files, path=path, index=index)

    def is_heading(row: Row) -> bool:
        cells = [cell.lower() for cell in row.cells if cell]
        return any(
            cell in LABEL_HEADINGS or ID_HEADING.fullmatch(cell) or FILE_HEADING.fullmatch(cell) for cell in cells
        )

    rows = [row for row in sheet.rows if not row.cells[0].startswith("#") or names_file(row)]
    first = next(number for number, row in enumerate(rows) if names_file(row))
    # The row of an image without a label may end with its name.
    widths = Counter(len(row.cells) for row in rows[first:])
    width = max(widths, key=lambda each: (each > files + 1, widths[each]))
    above = [number for number in range(first) if 2 * len(list(filter(None, rows[number].cells))) >= width]
    heading = None if has_header is False else max(above, key=lambda each: (is_heading(rows[each]), each), default=None)
    headings = [] if heading is None else rows[heading].cells
    body = [row for row in rows[first if heading is None else heading + 1 :] if row.cells != headings]
    width = max(width, len(headings))
    for row in body:
        if any(row.cells[width:]):
            raise RadplError(
                f"line {row.line} has {len(row.cells)} cells where the other rows have {width}. If it gives several "
                "labels, keep one, as an image can be in one class only"
            )
    padded = [Row(row.line, (row.cells + [""] * width)[:width]) for row in body]
    return TextTable(headings and (headings + [""] * width)[:width], padded, sheet.delimiter)
