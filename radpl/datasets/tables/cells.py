"""Reading delimited text as spreadsheets save it, with its encoding, its delimiter and its way of writing numbers."""

import codecs
import csv
import re
from collections import Counter
from dataclasses import dataclass
from io import StringIO
from itertools import islice

import numpy as np

from radpl.datasets.files import formats
from radpl.datasets.files.members import Member
from radpl.datasets.options import ReadOptions, option
from radpl.errors import RadplError, damage_named

#: UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# In order of preference: a comma may be a decimal mark, and a space may be padding.
DELIMITERS = "\t;|, "
SAMPLE_ROWS = 50
NUMBER = re.compile(r"[-+−]?(?=[.,]?\d)[\d.,'’\s]*([eE][-+]?\d+)?")
VECTOR = re.compile(r"\[\s*[-+]?\.?\d|(?!\d{1,3}( \d{3}){1,4}([.,]\d*)?$)([-+]?\d+(\.\d*)?([eE][-+]?\d+)? +){3}[-+]?\d")
#: For each decimal mark, the characters of numbers that need no tidying.
PLAIN_CHARACTERS = {mark: re.compile(f"[-+0-9eE{mark}]*") for mark in ".,"}
COULD_BE_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Sheet:
    #: The rows that hold anything, with their cells trimmed.
    rows: list[Row]
    delimiter: str


def is_number(cell: str) -> bool:
    return len(cell) < 400 and NUMBER.fullmatch(cell) is not None


def is_vector(cell: str) -> bool:
    """Return whether a cell holds a whole sample, as a list in brackets or as numbers between spaces.

    One number with spaces between its thousands does not count.
    """
    return VECTOR.match(cell) is not None


def read_sheet(member: Member, options: ReadOptions) -> Sheet:
    """Read a table of any format as cells of text."""
    with damage_named("a table"):
        format, content = formats.identify(member.path.name, member.read())
        if format is formats.TEXT:
            return read_delimited(content, options, has_numbers=False)
        if format.kind != "table":
            raise RadplError("it is not a table")
        table = format.read(content, options)
        return table if isinstance(table, Sheet) else table.sheet()


def read_delimited(content: bytes, options: ReadOptions, *, has_numbers: bool = True) -> Sheet:
    text = decode_text(content, options.encoding)
    declared = re.match(r'"?sep=(.)"?\s*?[\r\n]', text, re.IGNORECASE)
    found = declared[1] if declared else max(DELIMITERS, key=lambda mark: _fit(text, mark, has_numbers))
    delimiter = options.delimiter or found
    try:
        return Sheet(_rows(text, delimiter)[bool(declared) :], delimiter)
    except csv.Error as error:
        raise RadplError(f"it is not a table: {error}") from error


def decode_text(content: bytes, encoding: str | None) -> str:
    """Decode a file strictly, in the encoding of its byte-order mark, else in ``encoding``, else as UTF-8."""
    marked = next((name for mark, name in BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    name = marked or encoding or "utf-8"
    try:
        text = content.decode(name)
    except (UnicodeError, LookupError) as error:
        raise RadplError(
            f"it is not valid {name.upper()} text. Save it as UTF-8, or give its {option('encoding')}, such as cp1252 "
            "for Excel on Windows"
        ) from error
    # Files that were joined have marks in the middle, and some programs pad the end of a file.
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if (position := text.find("\0")) >= 0:
        line = len(text[: position + 1].splitlines())
        raise RadplError(
            f"line {line} holds a NUL character. Either the file is damaged, or you need to give its "
            f"{option('encoding')}, such as utf-16-le"
        )
    return text


def _rows(text: str, delimiter: str, limit: int | None = None) -> list[Row]:
    reader = csv.reader(StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows = (Row(reader.line_num, list(map(str.strip, cells))) for cells in reader)
    return list(islice((row for row in rows if any(row.cells)), limit))


def _fit(text: str, delimiter: str, has_numbers: bool) -> tuple[int, int]:
    """Score a delimiter on the first rows of the text.

    The score is the number of rows that are mostly numbers or, if there are none, the number of rows that have the most
    common width.
    """
    try:
        rows = [row.cells for row in _rows(text[:5_000_000], delimiter, SAMPLE_ROWS)]
    except csv.Error:
        return -1, -1
    filled = [list(filter(None, cells)) for cells in rows] if has_numbers else []
    numeric = sum(
        len(cells) > 1 and 2 * sum(is_number(cell) or is_vector(cell) for cell in cells) >= len(cells)
        for cells in filled
    )
    widths = Counter(len(cells) for cells in rows if len(cells) > 1)
    even = max(widths.values(), default=0)
    if delimiter == " " and _has_vector_cells(text):
        return 0, 0
    return numeric, 0 if numeric else even


def _has_vector_cells(text: str) -> bool:
    """Return whether cells hold whole samples. Spaces then separate their numbers, and are not the delimiter."""
    lines = text[:500_000].splitlines()[1:4]
    return any(is_vector(cell) for line in lines for cell in re.split(r'[,;\t]"?', line)[1:] or ())


def parse_numbers(rows: list[Row], columns: list[int], delimiter: str, decimal: str | None) -> np.ndarray:
    mark = decimal or _decimal_mark(rows, columns, delimiter)
    grouping = "." if mark == "," else ","
    grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{grouping}'’\s]\d{{3}})+(?:[{mark}]\d*)?")

    def parse(row: Row, column: int) -> float:
        text = row.cells[column].replace("−", "-")
        if grouped.fullmatch(text):
            text = re.sub(rf"[{grouping}'’\s]", "", text)
        try:
            if grouping not in text and "_" not in text and np.isfinite(number := float(text.replace(",", "."))):
                return number
        except ValueError:
            pass
        found = f"'{row.cells[column][:40]}' is not a number" if text else "the value is missing"
        hint = f" if the decimal mark is '{mark}'; see {option('decimal')}" if is_number(text) else ""
        raise RadplError(f"line {row.line}, column {column + 1}: {found}{hint}")

    matrix = np.empty((len(rows), len(columns)))
    for index, row in enumerate(rows):
        cells = [row.cells[column] for column in columns]
        matrix[index] = _plain_numbers(cells, mark) or [parse(row, column) for column in columns]
    return matrix


def _plain_numbers(cells: list[str], mark: str) -> list[float] | None:
    """Parse cells quickly, or return None if they have thousands separators or anything but numbers."""
    if not PLAIN_CHARACTERS[mark].fullmatch("".join(cells)):
        return None
    try:
        return list(map(float, cells if mark == "." else [cell.replace(mark, ".") for cell in cells]))
    except ValueError:
        return None


def _decimal_mark(rows: list[Row], columns: list[int], delimiter: str) -> str:
    """Return the decimal mark of the first number that can be read in only one way."""
    doubtful, has_whole_numbers = None, False
    for row in rows:
        for cell in (row.cells[column] for column in columns):
            marks = re.findall("[.,]", cell) if not cell.isdigit() and is_number(cell) else []
            if not marks:
                has_whole_numbers = True
            elif marks.count(marks[-1]) > 1:
                return "." if marks[-1] == "," else ","
            elif COULD_BE_GROUPED.fullmatch(cell):
                doubtful = doubtful or (row.line, cell, marks[0])
            else:
                return marks[-1]
    if doubtful is None:
        return "."
    line, cell, mark = doubtful
    # Semicolons mean a locale with decimal commas, and there a point may well group thousands.
    if mark == "." and not (delimiter == ";" and has_whole_numbers):
        return mark
    if mark == "," and delimiter == ";" and not has_whole_numbers:
        return mark
    raise RadplError(
        f"line {line}: '{cell}' could be a fraction or a whole number; give the decimal mark with {option('decimal')}"
    )
