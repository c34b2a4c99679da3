"""Finding the headings and the samples in a sheet of text, among its titles, remarks and blank rows."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from radpl.datasets.options import option
from radpl.datasets.tables.cells import Row, Sheet, is_number, is_vector, parse_numbers
from radpl.datasets.tables.columns import LABEL_HEADINGS
from radpl.errors import RadplError

#: A unit of measurement: anything in brackets or with a sign that only units have, or a common symbol or word.
UNIT = re.compile(
    r"[(\[].*[)\]]|\S{0,4}[%‰°µμ²³^]\S{0,4}|\w{1,4}/\w{1,4}|[-–—1]|[nucdmk]?(m[23]?|g|s|l|v|w|hz|pa|mol)"
    r"|[mg]hz|[hm]pa|h|min|sec|in|ft|lbs?|oz|px|pp[mb]|rpm|db|deg ?[cf]?|bar|mmhg|a\.u\."
    r"|(kilo|centi|milli|micro)?(grams?|met(er|re)s?|lit(er|re)s?|seconds|volts)"
    r"|inches|feet|pounds|pixels|degrees|percent|minutes|hours|days|years|count|units?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class TextTable:
    #: The headings of the columns. The list is empty if the table has none.
    headings: list[str]
    rows: list[Row]
    delimiter: str
    #: Text has no way to declare which columns hold classes.
    declared_labels: tuple[str, ...] = ()

    @classmethod
    def of(cls, sheet: Sheet, has_header: bool | None) -> "TextTable":
        is_mostly_text = not any(map(_is_mostly_numbers, sheet.rows))
        return cls(
            *_body(sheet.rows, has_header, _has_number if is_mostly_text else _is_mostly_numbers), sheet.delimiter
        )

    @property
    def width(self) -> int:
        return len(self.rows[0].cells)

    @property
    def names(self) -> list[str]:
        return [f"line {row.line}" for row in self.rows]

    def subset(self, rows: list[int]) -> "TextTable":
        return TextTable(self.headings, [self.rows[row] for row in rows], self.delimiter)

    def cells(self, column: int, step: int = 1) -> list[str]:
        return [row.cells[column] for row in self.rows[::step]]

    def numbers(self, columns: list[int], decimal: str | None) -> np.ndarray:
        return parse_numbers(self.rows, columns, self.delimiter, decimal)

    def vectors(self, column: int) -> list[list[str]]:
        return [cell.strip("[]").replace(",", " ").split() for cell in self.cells(column)]

    def image_files(self, column: int) -> None:
        """Return None, since a table of text cannot hold image files."""


def _body(rows: list[Row], has_header: bool | None, is_data: Callable[[Row], bool]) -> tuple[list[str], list[Row]]:
    """Return the headings, which may be empty, and the rows of samples, all of one width."""
    rows = [row for row in rows if not row.cells[0].startswith("#") or is_data(row)]
    start = next((index for index, row in enumerate(rows) if is_data(row)), None)
    if start is None:
        raise RadplError(f"it holds no rows of numbers; if it should, give its {option('delimiter')}")
    width = _usual_width(rows[start:], is_data)
    # A title can hold a number, so look for headings above the first full row.
    full = next(index for index, row in enumerate(rows) if is_data(row) and _used_width(row) == width)
    heading = _heading_position(rows[:full], width, is_data)
    above = None if heading is None else rows[heading]
    if heading is not None:
        # Any other row under the headings is a sample, so that what is wrong with it is named.
        full = full if _is_units(rows[full - 1]) else heading + 1
        start = full
    while start < full and len(rows[start].cells) < width and sum(map(is_number, rows[start].cells)) <= 1:
        start += 1
    if above is None and (_is_numbered_heading(rows[start:]) if has_header is None else has_header):
        above, start = rows[start], start + 1
    elif has_header is False and heading is not None:
        above, start = None, heading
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
    return headings, [row if len(row.cells) == width else Row(row.line, row.cells[:width]) for row in body]


def _usual_width(rows: list[Row], is_data: Callable[[Row], bool]) -> int:
    """Return the most common width among the rows of samples, of which there is at least one."""
    widths = list(map(_used_width, rows))
    if len(set(widths)) > 1:  # telling samples from remarks is slow, and most tables do not need it
        widths = [width for width, row in zip(widths, rows, strict=True) if is_data(row)]
    return Counter(widths).most_common(1)[0][0]


def _heading_position(rows: list[Row], width: int, is_data: Callable[[Row], bool]) -> int | None:
    """Return which of the rows above the samples holds the headings: the last, the one before it, or none."""
    if len(rows) > 1 and _is_heading(rows[-2], width, is_data) and _is_under_headings(rows[-2], rows[-1], width):
        return len(rows) - 2
    return len(rows) - 1 if rows and _is_heading(rows[-1], width, is_data) else None


def _is_heading(row: Row, width: int, is_data: Callable[[Row], bool]) -> bool:
    return not is_data(row) and 2 * (len(row.cells) - row.cells.count("")) > width


def _is_under_headings(upper: Row, lower: Row, width: int) -> bool:
    """Return whether the upper of two rows above the samples holds the headings, rather than a title."""

    def merit(row: Row) -> tuple[bool, bool, int]:
        names_labels = any(cell.lower() in LABEL_HEADINGS for cell in row.cells)
        return names_labels, not _is_units(row), sum(map(bool, row.cells[:width]))

    is_remark = not any(lower.cells[1:]) and not _is_units(lower)
    return not is_remark and merit(upper) > merit(lower)


def _is_units(row: Row) -> bool:
    filled = list(filter(None, row.cells))
    units = [cell for cell in filled if UNIT.fullmatch(cell)]
    return 2 * len(units) >= len(filled) and not any(map(is_number, set(filled) - {"1"}))


def _used_width(row: Row) -> int:
    width = len(row.cells)
    while not row.cells[width - 1]:
        width -= 1
    return width


def _is_mostly_numbers(row: Row) -> bool:
    first = [cell for cell in row.cells[:40] if cell]
    return len(first) > 1 and 2 * sum(is_number(cell) or is_vector(cell) for cell in first) >= len(first)


def _has_number(row: Row) -> bool:
    return len(row.cells) > 2 and any(is_number(cell) or is_vector(cell) for cell in row.cells)


def _is_numbered_heading(rows: list[Row]) -> bool:
    """Return whether the first row is headings that are mostly numbers, as pandas writes: 0, 1, 2, …, label."""
    cells = [cell for cell in rows[0].cells if cell]
    if LABEL_HEADINGS.intersection(cell.lower() for cell in cells) and len(rows) > 1:
        return not any(cell in row.cells for row in rows[1:] for cell in cells if not is_number(cell))
    numbers = [cell for cell in cells if is_number(cell)]
    return len(numbers) > 3 and numbers in ([str(first + step) for step in range(len(numbers))] for first in (0, 1))
