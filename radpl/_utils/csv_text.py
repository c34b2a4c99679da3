"""CSV that is safe to open in a spreadsheet."""

import csv
import re
from collections.abc import Iterable, Sequence
from io import StringIO


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    return "".join(map(_line, rows))


def joined_labels(labels: Iterable[object]) -> str:
    """Return several labels as one cell, separated by vertical bars."""
    return "|".join(str(label).replace("\\", "\\\\").replace("|", "\\|") for label in labels)


def _line(row: Sequence[object]) -> str:
    # The writer quotes a carriage return only if its own lines end in one.
    csv.writer(stream := StringIO(), lineterminator="\r\n").writerow([_inert(str(cell)) for cell in row])
    return stream.getvalue().removesuffix("\r\n") + "\n"


def _inert(cell: str) -> str:
    """Put an apostrophe before a cell that a spreadsheet would run as a formula."""
    is_formula = re.match(r"[\t\r]|\s*[-+=@]", cell) and not re.fullmatch(r"[-+]\d+(\.\d+)?([eE][-+]?\d+)?", cell)
    return f"'{cell}" if is_formula else cell


def original_cell(cell: str) -> str:
    """Return a cell without the apostrophe that kept it from being run as a formula."""
    return cell[1:] if cell.startswith("'") and _inert(cell[1:]) == cell else cell
