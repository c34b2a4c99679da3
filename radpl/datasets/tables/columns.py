"""Deciding what each column of a table holds: the labels, a feature, or something to leave out."""

import re
import unicodedata
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from radpl.datasets.files.parts import TRAIN, part_named
from radpl.datasets.options import option
from radpl.datasets.tables.cells import is_number, is_vector
from radpl.errors import RadplError, unknown_name

CLASS_HEADINGS = {"label", "labels", "class", "target", "gnd", "category"}
#: Headings for a person. Such a column holds the labels in a set of faces, but a group in most other sets.
PERSON_HEADINGS = {"subject", "person"}
LABEL_HEADINGS = CLASS_HEADINGS | PERSON_HEADINGS
CLASS_HEADING = re.compile(rf"({'|'.join(CLASS_HEADINGS)}) ?(id|idx|index|name|code|no|number|encoded)")
ID_HEADING = re.compile(r"|id|idx|index|level 0|row|unnamed \d+( \d+)?|.+ (id|idx|no|nr)|(image|img|row|sample)id")
GROUP_HEADING = re.compile(r"(subject|person|patient|participant|user|speaker|video|session|group|k?fold|split) ?(id)?")
FILE_NAME = re.compile(r".*\.[A-Za-z][A-Za-z0-9]{1,4}|.*[/\\].*\d.*")
#: In a column that gives the split, these leave the choice open. Such samples are trained on.
NO_PART = {"", "unassigned"}
TOTALS = {"total", "totals", "grand total", "sum"}


class Cells(Protocol):
    @property
    def headings(self) -> list[str]: ...
    @property
    def declared_labels(self) -> tuple[str, ...]: ...
    @property
    def width(self) -> int: ...
    @property
    def names(self) -> list[str]: ...
    def cells(self, column: int, step: int = 1) -> list[str]: ...


@dataclass
class Columns:
    """A table's columns, as they are given their roles one by one.

    ``free`` lists those that have no role yet, and each ``take`` method removes its result from it.
    """

    table: Cells
    free: list[int]
    #: Why each column that is neither the labels nor a feature was left out.
    left_out: dict[int, str] = field(default_factory=dict)
    is_guess: bool = False

    @classmethod
    def of(cls, table: Cells) -> "Columns":
        columns = cls(table, [])
        columns.free = [index for index in range(table.width) if any(columns.sample(index)) or any(table.cells(index))]
        return columns

    @cached_property
    def _step(self) -> int:
        return len(self.table.names) // 100 + 1

    def sample(self, column: int) -> list[str]:
        return self.table.cells(column, self._step)

    def heading(self, column: int) -> str | None:
        """Return a column's heading in lower case with spaces between its words, or None if there is none."""
        if not self.table.headings:
            return None
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.table.headings[column])
        return " ".join(re.findall(r"[^\W_]+", spaced.lower()))

    def title(self, column: int) -> str:
        heading = self.table.headings[column] if self.table.headings else ""
        return f"column {column + 1} ('{heading[:40]}')" if heading else f"column {column + 1}"

    def take(self, column: int, reason: str | None = None) -> int:
        if column in self.free:
            self.free.remove(column)
        if reason:
            self.left_out[column] = reason
        return column

    def named(self, what: str, wanted: str | int) -> int:
        """Return the column that an option names, as "first", "last", a heading or a number from 1."""
        if self.table.headings.count(str(wanted)) == 1:
            return self.table.headings.index(str(wanted))
        names = {str(column + 1): column for column in range(self.table.width)}
        usable = [column for column in self.free if not self._is_index(column)] or self.free
        names |= {"first": usable[0], "last": usable[-1]} if usable else {}
        names |= {heading.lower(): column for column, heading in enumerate(self.table.headings) if heading}
        if str(wanted).lower() not in names:
            raise RadplError(unknown_name(what, wanted, {"first", "last", *list(names)[-20:]}))
        return names[str(wanted).lower()]

    def is_text(self, column: int) -> bool:
        cells = self.sample(column)
        return 2 * sum(is_number(cell) or is_vector(cell) for cell in cells) <= len(cells)

    def is_class_heading(self, column: int) -> bool:
        heading = self.heading(column) or ""
        return heading in CLASS_HEADINGS or bool(CLASS_HEADING.fullmatch(heading))

    def label_candidates(self) -> list[int]:
        """Return the columns that are headed as labels, and those that the file declares to be, if they are others."""
        headed = [column for column in range(self.table.width) if self.is_class_heading(column)]
        declared = [self.table.headings.index(heading) for heading in self.table.declared_labels]
        return [column for column in headed if column in declared] or declared + headed

    def take_parts(self) -> np.ndarray | None:
        """Take the column whose values name parts, such as train or test, and return each sample's part."""
        for column in self.free:
            may_be = self.is_text(column) and not self.is_class_heading(column) and _parts(self.sample(column))
            if may_be and (found := _parts(self.table.cells(column))):
                self.take(column, "is the set's own split")
                return np.array(found) if TRAIN in found or len(set(found)) == 1 else None
        return None

    def take_identifiers(self) -> None:
        for column in list(self.free):
            if self._is_index(column):
                self.take(column, "is an id")

    def _is_index(self, column: int) -> bool:
        heading = self.heading(column)
        if heading is None:
            return column == 0 and self._counts_rows()
        if not ID_HEADING.fullmatch(heading) or self.is_class_heading(column):
            return False
        cells = self.table.cells(column)
        is_code = self.is_text(column) or None not in map(whole_number, cells) or column == 0
        # An index that was saved twice, or after a concatenation, need not be unique.
        is_saved_index = heading.startswith(("unnamed", "level")) or (heading == "" and column == 0 and cells[0] == "0")
        return is_code and (len(set(cells)) == len(cells) or (is_saved_index and len(set(cells)) > len(cells) / 4))

    def _counts_rows(self) -> bool:
        """Return whether the first column of a table without headings holds row numbers or long serial numbers."""
        numbers = list(map(whole_number, self.table.cells(0)))
        if len(numbers) < 10 or None in numbers or self.table.width < 3:
            return False
        if any(numbers == list(range(first, first + len(numbers))) for first in (0, 1)):
            return True
        is_serial = len(set(numbers)) > 0.9 * len(numbers) and np.median(np.array(numbers)) > 1e5
        return bool(is_serial) and not any(len(cell) > 5 and cell.isdigit() for cell in self.sample(1) + self.sample(2))

    def take_labels(self, wanted: str | int | None) -> list[int]:
        """Take the column of labels, or the several columns of one-hot labels."""
        found = self._find_labels() if wanted is None else [self.named("label_column", wanted)]
        return [self.take(column) for column in found]

    def _find_labels(self) -> list[int]:
        if named := [column for column in self.label_candidates() if column in self.free]:
            exact = [column for column in named if self.heading(column) in CLASS_HEADINGS]
            has_equal_claims = self._agree(named) or not all(map(self.is_class_heading, named))
            return self._one_of(named if has_equal_claims else exact or named)
        people = [column for column in self.free if self.heading(column) in PERSON_HEADINGS]
        texts = [column for column in self.free if self.is_text(column) and not self._holds_file_names(column)]
        repeating = [column for column in texts if len(set(cells := self.table.cells(column))) < len(cells)]
        ends = sorted({self.free[0], self.free[-1]}) if self.free else []
        headed_y = [column for column in self.free if self.heading(column) == "y" and self._stands_out(column)]
        if people or repeating:
            competitors = [column for column in ends if self._stands_out(column)] if people else []
            is_coordinate = any(self.heading(column) == "x" for column in self.free)
            candidates = people + repeating + competitors + ([] if is_coordinate else headed_y)
            return self._one_of(list(dict.fromkeys(candidates)))
        if found := headed_y or [column for column in ends if self.heading(column) == "y"]:
            return found[:1]
        headed = [index for index in range(self.table.width) if self.heading(index) in LABEL_HEADINGS]
        unfilled = [column for column in headed if not any(self.table.cells(column))]
        if unfilled:  # labels that were never filled in; no feature may stand in for them
            return unfilled[:1]
        if one_hot := self._one_hot():
            if competitors := [column for column in ends if column not in one_hot and self._stands_out(column)]:
                raise self._unclear([one_hot[0], *competitors])
            return one_hot
        numeric = [column for column in self.free if not self.is_text(column)]
        guesses = [column for column in {*numeric[:1], *numeric[-1:]} if looks_like_classes(self.table.cells(column))]
        if len(texts) == 1 and not any(map(self._stands_out, guesses)):
            return texts  # one sample per class
        if len(guesses) != 1:
            raise self._unclear([])
        self.is_guess = True
        return guesses

    def _one_of(self, columns: list[int]) -> list[int]:
        """Choose among columns that must all give the same classes, preferring names to numbers."""
        if not self._agree(columns):
            raise self._unclear(columns)
        return [next(filter(self.is_text, columns), columns[0])]

    def _unclear(self, columns: list[int]) -> RadplError:
        between = f": {' or '.join(map(self.title, columns[:4]))}" if columns else ""
        return RadplError(
            f"cannot tell which column holds the labels{between}; "
            f"give {option('label_column')} as first, last, a name or a number"
        )

    def _agree(self, columns: list[int]) -> bool:
        return all(same_classes(self.table.cells(columns[0]), self.table.cells(column)) for column in columns[1:])

    def _holds_file_names(self, column: int) -> bool:
        cells = self.sample(column)
        return all(map(FILE_NAME.fullmatch, cells)) and len(set(cells)) > len(cells) / 2

    def _stands_out(self, column: int) -> bool:
        """Return whether a column looks like classes while its neighbours are not whole numbers, as pixels would be."""
        others = sorted(
            (other for other in self.free if not self.is_text(other)), key=lambda other: abs(other - column)
        )
        beside = [self.table.cells(other) for other in others[:4] if other != column]
        is_ordinary = sum(None not in map(whole_number, set(cells)) for cells in beside) > len(beside) / 2
        return looks_like_classes(self.table.cells(column)) and not is_ordinary

    def _one_hot(self) -> list[int]:
        """Find one-hot columns, which have a single 1 in each row.

        They are looked for under headings with a prefix such as class_, and at either end of the table.
        """
        prefixed = [column for column in self.free if (self.heading(column) or "").partition(" ")[0] in CLASS_HEADINGS]
        numeric = [column for column in self.free if not self.is_text(column)]
        for columns in (prefixed, numeric[::-1], numeric):
            total = np.zeros(len(self.table.names))
            for count, column in enumerate(columns, 1):
                values = list(map(whole_number, self.table.cells(column)))
                if not set(values) <= {0, 1} or (total := total + np.array(values)).max() > 1:
                    break
                if total.min() == 1 and count > 1:
                    return sorted(columns[:count])
        return []

    def labels(self, columns: list[int]) -> np.ndarray:
        if len(columns) == 1:
            return label_array(self.table.cells(columns[0]), self.table.names, columns[0])
        hot = np.array([list(map(whole_number, self.table.cells(column))) for column in columns]).argmax(axis=0)
        if not self.table.headings:
            return hot
        headings = [self.table.headings[column] for column in columns]
        prefix = re.sub(r"[^\W_]*$", "", headings[0])
        prefix = prefix if all(heading.startswith(prefix) for heading in headings) else ""
        return label_array([headings[index].removeprefix(prefix) for index in hot], self.table.names, columns[0])

    def take_non_features(self, labels: np.ndarray | None) -> None:
        """Leave out columns of text, ids such as a subject or a session, and any second copy of the labels."""
        for column in list(self.free):
            heading = self.heading(column) or "-"
            is_id = GROUP_HEADING.fullmatch(heading) or heading.endswith(" id")
            if self.is_text(column):
                if not any(map(is_number, self.table.cells(column))):
                    self.take(column, "is text")
            elif self.is_class_heading(column):
                self.take(column, "holds labels")
            elif is_id and None not in map(whole_number, self.sample(column)):
                self.take(column, "is an id")
        if labels is not None and len(labels) >= 3 * len(set(labels)) and len(set(labels)) > 1:
            texts = list(map(str, labels))
            copies = [
                column
                for column in self.free
                if same_classes(self.sample(column), texts[:: self._step])
                and same_classes(cells := self.table.cells(column), texts)
                and None not in map(whole_number, set(cells))
            ]
            # Several such columns are features of a set that is easy, or made up.
            if len(copies) == 1 and len(self.free) > 1:
                self.take(copies[0], "is a copy of the labels")


def _parts(cells: list[str]) -> list[str]:
    """Return the part that each cell names, or nothing unless all of them name one or leave it open."""
    readings = {cell: (TRAIN, "") if cell.lower() in NO_PART else part_named(cell) for cell in set(cells)}
    parts = {cell: part for cell, (part, rest) in readings.items() if part and not rest}
    return [parts[cell] for cell in cells] if len(parts) == len(readings) else []


def same_classes(first: list[str], second: list[str]) -> bool:
    """Return whether two lists of labels divide the samples in the same way, whatever the classes are called."""
    return len(set(first)) == len(set(second)) == len(set(zip(first, second, strict=True)))


def looks_like_classes(cells: list[str]) -> bool:
    whole = all(cell.isdigit() or whole_number(cell) is not None for cell in set(cells))
    return whole and 2 <= len(set(cells)) <= len(cells) / 2


def whole_number(cell: str) -> int | None:
    """Return the whole number in a cell, or None. A cell with leading zeros, such as 007, is a name."""
    if re.fullmatch(r"-?(0|[1-9]\d{0,14})([.,]\d*)?([eE]\+?\d{1,2})?", cell):
        number = float(cell.replace(",", "."))
        return int(number) if number.is_integer() and abs(number) < 1e15 else None
    return None


def label_array(cells: list[str], rows: list[str], column: int) -> np.ndarray:
    """Return the labels as integers if all are whole numbers, and otherwise as text.

    ``rows`` names each cell's row, for error messages.
    """
    labels = [unicodedata.normalize("NFC", cell) for cell in cells]
    for row, label in zip(rows, labels, strict=True):
        if not label:
            raise RadplError(f"{row}, column {column + 1}: the label is missing")
        if re.search("[\udc80-\udcff]", label):
            raise RadplError(f"{row}: the label is stored as bytes that are not UTF-8; save the labels as text")
    if labels[-1].lower() in TOTALS and labels.count(labels[-1]) == 1:
        raise RadplError(f"{rows[-1]} is a row of totals, not a sample; remove it")
    numbers = [whole_number(label) for label in labels]
    return np.array(labels if None in numbers else numbers)
