"""Labels in tables beside the images: Kaggle's train.csv, a metadata.jsonl, or Roboflow's one-hot _classes.csv."""

import re
import unicodedata
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import PurePosixPath

from radpl.datasets import formats
from radpl.datasets.dataset import listed
from radpl.datasets.members import Member
from radpl.datasets.options import ReadOptions, option
from radpl.datasets.parts import TRAIN, part_named
from radpl.datasets.tables.cells import Row, Sheet, read_delimited
from radpl.datasets.tables.columns import ID_HEADING, LABEL_HEADINGS, Columns, label_array, whole_number
from radpl.datasets.tables.frames import FrameTable
from radpl.datasets.tables.text import TextTable
from radpl.errors import RadplError, damage_named

SAMPLE_ROWS = 200
FILE_HEADING = re.compile(r"(file|image|img|photo|picture)?[ _]?(name|path|id|file|image)?s?", re.IGNORECASE)


class ImageIndex:
    """Finds images by what a table calls them: any end of the path, with or without the suffix, in any case."""

    def __init__(self, paths: list[PurePosixPath], parts: list[str | None]) -> None:
        self.paths, self.parts = paths, parts
        self._rows: dict[str, list[int]] = defaultdict(list)
        for row, path in enumerate(paths):
            for start in range(len(path.parts)):
                end = "/".join(path.parts[start:]).casefold()
                for key in {end, end.removesuffix(path.suffix.casefold())}:
                    self._rows[key].append(row)

    def candidates(self, cell: str, folder: PurePosixPath) -> list[int]:
        names = PurePosixPath(unicodedata.normalize("NFC", cell).replace("\\", "/").casefold()).parts
        # From the table's own folder first. A longer path may be from the machine that the table was made on.
        keys = ["/".join((*folder.parts, *names)).casefold(), *("/".join(names[start:]) for start in range(len(names)))]
        return next((self._rows[key] for key in keys if key in self._rows), []) if names else []

    def find(self, cell: str, table: PurePosixPath) -> list[int]:
        """Of namesakes, those of the table's part, and those with the exact name."""
        rows, part = self.candidates(cell, table.parent), table_part(table) or TRAIN
        for fits in (lambda row: self.parts[row] == part, lambda row: str(self.paths[row]).endswith(cell)):
            rows = list(filter(fits, rows)) or rows if len(rows) > 1 else rows
        return rows


@dataclass
class LabelTable:
    path: PurePosixPath
    #: By the image's row.
    labels: dict[int, str] = field(default_factory=dict)
    groups: dict[int, str] = field(default_factory=dict)
    parts: dict[int, str] = field(default_factory=dict)
    #: What it lists that is not there.
    missing: list[str] = field(default_factory=list)
    source: str = ""
    #: Whether a heading or an option says that these are the labels.
    is_explicit: bool = False


def table_part(path: PurePosixPath) -> str | None:
    names = [path.name.partition(".")[0], *reversed(path.parent.parts)]
    return next(filter(None, (part_named(name)[0] for name in names)), None)


def read_sheet(member: Member, options: ReadOptions) -> Sheet:
    with damage_named("a table"):
        format, content = formats.identify(member.path.name, member.read())
        if format is formats.TEXT:
            return read_delimited(content, options, has_numbers=False)
        if format.kind != "table":
            raise RadplError("it is not a table")
        found = format.read(content, options)
        return found.sheet() if isinstance(found, FrameTable) else found


def file_column(sheet: Sheet, path: PurePosixPath, index: ImageIndex) -> int | None:
    """The column that names images, if the table has one."""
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


def read_labels(sheet: Sheet, path: PurePosixPath, files: int, index: ImageIndex, options: ReadOptions) -> LabelTable:
    """Its ``labels`` stay empty if it only lists images, as the table of a test part may."""
    table = _body(sheet, files, path, index, options.header)
    columns, found = Columns.of(table), LabelTable(path)
    columns.take(files)
    wanted = [] if options.label_column is None else _named_if_there(columns, options.label_column, path)
    has_groups = options.groups and options.groups.lower() in map(str.lower, table.headings)
    groups = (
        table.cells(columns.take(columns.named("groups", options.groups))) if options.groups and has_groups else None
    )
    parts = columns.take_parts()
    columns.take_identifiers()
    if not wanted and (not columns.free or (options.label_column is not None)):
        return found
    found.is_explicit = bool(wanted) or any(map(columns.is_class_heading, columns.free))
    chosen = wanted or _label_columns(columns, table)
    if not any(table.cells(chosen[0])):
        return found
    found.is_explicit |= len(chosen) > 1
    found.source = f"{columns.title(chosen[0]) if len(chosen) == 1 else 'the one-hot columns'} of {path}"
    # Test rows may have no labels yet, and `radpl predict` gives none to an image that it rejects.
    kept = [row for row, cell in enumerate(table.cells(chosen[0])) if cell or len(chosen) > 1]
    labels = Columns(TextTable(table.headings, [table.rows[row] for row in kept], ","), []).labels(chosen)
    for row, label in zip(kept, map(str, labels), strict=True):
        line, cell = table.rows[row].line, table.rows[row].cells[files]
        images = index.find(cell, path)
        if len(images) > 1:
            raise RadplError(
                f"line {line}: '{cell}' could be {listed([str(index.paths[each]) for each in images], 'or')}"
            )
        if not images:
            found.missing.append(cell or f"line {line}")
        elif found.labels.setdefault(images[0], label) != label:
            raise RadplError(f"line {line} gives '{cell}' a second label; an image can be in one class only")
        else:
            found.groups |= (
                {} if groups is None else {images[0]: str(label_array([groups[row]], [f"line {line}"], 0)[0])}
            )
            if part := table_part(path) if parts is None else parts[row]:
                found.parts[images[0]] = part
    return found


def _named_if_there(columns: Columns, wanted: str | int, path: PurePosixPath) -> list[int]:
    try:
        return columns.take_labels(wanted)
    except RadplError:
        if table_part(path) in (TRAIN, None):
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
                    f"line {row.line} marks {count} classes, where an image must have one; "
                    f"to tell one of them from the rest, name it with {option('label_column')}"
                )
    return columns.take_labels(None)


def _body(sheet: Sheet, files: int, path: PurePosixPath, index: ImageIndex, has_header: bool | None) -> TextTable:
    """The rows from the first that names a file, under the row above them that is most like headings."""

    def names_file(row: Row) -> bool:
        cell = row.cells[files] if len(row.cells) > files else ""
        return bool(index.candidates(cell, path.parent)) or formats.is_kind(formats.by_name(cell), "image")

    def is_heading(row: Row) -> bool:
        cells = [cell.lower() for cell in row.cells if cell]
        return any(
            cell in LABEL_HEADINGS or ID_HEADING.fullmatch(cell) or FILE_HEADING.fullmatch(cell) for cell in cells
        )

    rows = [row for row in sheet.rows if not row.cells[0].startswith("#") or names_file(row)]
    first = next(number for number, row in enumerate(rows) if names_file(row))
    width = Counter(len(row.cells) for row in rows[first:]).most_common(1)[0][0]
    above = [number for number in range(first) if 2 * len(list(filter(None, rows[number].cells))) >= width]
    heading = None if has_header is False else max(above, key=lambda each: (is_heading(rows[each]), each), default=None)
    headings = [] if heading is None else rows[heading].cells
    body = [row for row in rows[first if heading is None else heading + 1 :] if row.cells != headings]
    width = max(width, len(headings))
    for row in body:
        if any(row.cells[width:]):
            raise RadplError(f"line {row.line} has {len(row.cells)} cells where the other rows have {width}")
    padded = [Row(row.line, (row.cells + [""] * width)[:width]) for row in body]
    return TextTable(headings and (headings + [""] * width)[:width], padded, sheet.delimiter)
