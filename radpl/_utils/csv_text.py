"""CSV that is safe to open in a spreadsheet."""

import csv
import re
from collections.abc import Iterable, Sequence
from io import StringIO


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    csv.writer(stream := StringIO(), lineterminator="\n").writerows([_inert(str(cell)) for cell in row] for row in rows)
    return stream.getvalue()


def _inert(cell: str) -> str:
    """An apostrophe keeps a spreadsheet from running the cell as a formula."""
    is_formula = re.match(r"[\t\r]|\s*[-+=@]", cell) and not re.fullmatch(r"[-+]\d+(\.\d+)?([eE][-+]?\d+)?", cell)
    return f"'{cell}" if is_formula else cell


def original_cell(cell: str) -> str:
    """Without that apostrophe."""
    return cell[1:] if cell.startswith("'") and _inert(cell[1:]) == cell else cell
