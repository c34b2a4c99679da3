"""The file in a sorted folder that lists the copies which a model put there. docs/pile.md describes it."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from radpl._utils.atomic import write_text
from radpl._utils.csv_text import csv_text
from radpl._utils.digest import LENGTH
from radpl.datasets import formats
from radpl.datasets.members import Member, is_litter
from radpl.datasets.options import ReadOptions
from radpl.datasets.safe_names import folded, label_of
from radpl.errors import RadplError

RECORD = PurePosixPath("_radpl_guesses.csv")
COLUMNS = ("file", "digest")
DIGEST = re.compile(rf"[0-9a-f]{{{LENGTH}}}")


class GuessRecord:
    """The record of one folder, as it is kept up to date while images are sorted into it."""

    def __init__(self, root: Path) -> None:
        self.path = root / RECORD
        #: The copies of each image, by its digest. Each has its line of the file, which is written many times.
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


def is_record(path: PurePosixPath) -> bool:
    """Return whether a file is a record, which it stays if it is duplicated or saved as a workbook."""
    return RECORD.stem in path.name and formats.is_kind(formats.by_name(path.name), "table") and not is_litter(path)


def read_record(member: Member) -> list[tuple[PurePosixPath, str]]:
    """Return the path of each copy from the record's folder, with its digest."""
    try:
        return _entries(member)
    except RadplError as error:
        raise RadplError(
            f"{member.path} lists a model's guesses, but {error}. Put it back as it was, or delete it if you have "
            "checked every label in its folder"
        ) from error


def recorded_guesses(
    records: Sequence[Member], names: Sequence[str], digests: Sequence[str], labels: Sequence[str]
) -> list[bool]:
    """Return for each image whether it lies under a record, and still in the class that the record gives it."""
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
    from radpl.datasets.labels.tables import read_sheet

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
    if re.search(r"[\ud800-\udfff?]", name):  # a legacy code page has a question mark for a letter that it lacks
        raise RadplError(f"line {line} was not saved as UTF-8")
    return composed(file), digest


def composed(file: PurePosixPath) -> PurePosixPath:
    """Return the path with its accents joined to their letters, as a folder's listing gives it."""
    return PurePosixPath(unicodedata.normalize("NFC", str(file)))
