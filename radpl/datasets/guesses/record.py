"""Telling a model's guesses from a person's labels, in a table of predictions or in a sorted folder.

A guess is a predicted label that nobody has corrected. A sorted folder lists its guesses in a file, the record, which
docs/pile.md describes.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np

from radpl._utils.atomic import write_text
from radpl._utils.csv_text import csv_text, joined_labels
from radpl._utils.digest import LENGTH
from radpl.datasets.dataset import Dataset
from radpl.datasets.files.members import Member
from radpl.datasets.files.safe_names import folded, label_of
from radpl.datasets.files.selection import RECORD
from radpl.datasets.options import ReadOptions
from radpl.datasets.tables.cells import read_sheet
from radpl.errors import RadplError

COLUMNS = ("file", "digest")
DIGEST = re.compile(rf"[0-9a-f]{{{LENGTH}}}")
CONFIRMING_ROWS = "once you have checked them, delete the column `guess` or `labels`"


def is_guessed_row(cells: dict[str, str]) -> bool:
    """Return whether a row of predictions, given as cells by heading, still has the label that the model predicted.

    An inbox's table repeats the predicted label under `guess`, and a set of labels under `labels` starts with it. A row
    with neither column counts as a person's label.
    """
    label = cells.get("label")
    if not label:
        return False
    return label == cells.get("guess") or f"{cells.get('labels', '')}|".startswith(f"{joined_labels([label])}|")


def predicted_file_digest(cells: dict[str, str]) -> str | None:
    """Return the digest of the file that a row of an inbox's table is about, or None for any other row."""
    if "labelled_at" in cells:
        return cells.get("digest", "").lower() or None
    return None


def with_guesses(dataset: Dataset, is_guess: Sequence[bool] | np.ndarray | None, advice: str = "") -> Dataset:
    """Mark the guesses and count them in a note. A guess is left out if a person has labelled the same sample."""
    if is_guess is None or not np.any(is_guess):
        return dataset
    is_guess = np.asarray(is_guess)
    digests = np.array(dataset.digests)
    is_overruled = is_guess & np.isin(digests, digests[~is_guess])
    notes = list(dataset.notes)
    if n_overruled := is_overruled.sum():
        notes.append(f"left out a model's guesses for {n_overruled} samples that a person has labelled")
    if n_guesses := is_guess.sum() - n_overruled:
        notes.append(f"{n_guesses} labels are a model's guesses" + (f" ({advice})" if advice else ""))
    return replace(dataset, is_guess=is_guess, notes=notes).subset(np.flatnonzero(~is_overruled))


class GuessRecord:
    """The record of one folder's guesses, which is updated while images are sorted into the folder."""

    def __init__(self, root: Path) -> None:
        self.path = root / RECORD
        #: For each image's digest, the paths of its copies, each with its line in the file. The lines are kept because
        #: the file is written many times.
        self._lines: dict[str, dict[PurePosixPath, str]] = defaultdict(dict)
        if self.path.exists():
            for file, digest in read_record(Member.of_file(self.path, PurePosixPath(self.path))):
                self.add(file, digest)
        self._is_changed = False

    def files(self, digest: str) -> list[PurePosixPath]:
        """Return where the copies of an image were put."""
        return list(self._lines.get(digest, ()))

    def all_files(self) -> list[PurePosixPath]:
        return [file for lines in self._lines.values() for file in lines]

    def add(self, file: PurePosixPath, digest: str) -> None:
        # With ./ before it, no spreadsheet takes a name for a formula.
        self._lines[digest][composed(file)] = csv_text([(f"./{file}", digest)])
        self._is_changed = True

    def remove(self, file: PurePosixPath, digest: str) -> None:
        del self._lines[digest][file]
        self._is_changed = True

    def save(self) -> None:
        if not self._is_changed:
            return
        rows = "".join(line for lines in self._lines.values() for line in lines.values())
        write_text(self.path, csv_text([COLUMNS]) + rows)
        self._is_changed = False


def read_record(member: Member) -> list[tuple[PurePosixPath, str]]:
    """Return the path of each copy, relative to the record's folder, and its digest."""
    try:
        return _entries(member)
    except RadplError as error:
        raise RadplError(
            f"{member.path} lists a model's guesses, but {error}. Restore the file, or delete it if you have "
            "checked every label in its folder"
        ) from error


def recorded_guesses(
    records: Sequence[Member], names: Sequence[str], digests: Sequence[str], labels: Sequence[str]
) -> list[bool]:
    """Return for each image whether a record lists it, and it is still in the class that the model chose."""
    guessed = defaultdict(set)
    for record in records:
        for file, digest in read_record(record):
            guessed[digest].add((record.path.parent, file.parent.name))

    def is_guess(name: str, digest: str, label: str) -> bool:
        path = PurePosixPath(name)
        folders = [folder for root, folder in guessed.get(digest, ()) if root in path.parents]
        is_in_place = folded(path.parent.name) in map(folded, folders)
        return is_in_place or label in map(label_of, folders)

    return list(map(is_guess, names, digests, labels))


def _entries(member: Member) -> list[tuple[PurePosixPath, str]]:
    headings, entries = None, []
    for row in read_sheet(member, ReadOptions()).rows:
        lowered = [cell.casefold() for cell in row.cells]
        if set(lowered).issuperset(COLUMNS):
            headings = lowered
        elif headings:
            cells = dict(zip(headings, row.cells, strict=False))
            entries.append(_entry(cells.get("file", ""), cells.get("digest", "").lower(), row.line))
    if headings is None:
        raise RadplError("it lacks the headings `file` and `digest`")
    return entries


def _entry(name: str, digest: str, line: int) -> tuple[PurePosixPath, str]:
    file = PurePosixPath(name)
    if len(file.parts) != 2 or not DIGEST.fullmatch(digest):
        raise RadplError(f"line {line} does not give a file in a class's folder and its digest")
    if "?" in name:  # a legacy code page writes a question mark for a letter that it lacks
        raise RadplError(f"line {line} was not saved as UTF-8")
    return composed(file), digest


def composed(file: PurePosixPath) -> PurePosixPath:
    """Return the path with its accents joined to their letters, as a folder's listing gives it."""
    return PurePosixPath(unicodedata.normalize("NFC", str(file)))
