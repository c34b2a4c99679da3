"""The CSV of `radpl predict` or `radpl suggest`, with its labels corrected or filled in, as a labelled set."""

import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path, PurePosixPath
from typing import NoReturn

import numpy as np

from radpl._utils.csv_text import original_cell
from radpl._utils.digest import bytes_digest
from radpl.datasets import formats
from radpl.datasets.dataset import Dataset, listed
from radpl.datasets.encoded_images import image_dataset
from radpl.datasets.guesses import CONFIRMING_ROWS, answered_digest, is_guessed_row, with_guesses
from radpl.datasets.images.labels import group_in_path
from radpl.datasets.images.selection import is_excluded
from radpl.datasets.labels.tables import read_sheet
from radpl.datasets.members import Member, list_members
from radpl.datasets.options import ReadOptions, option
from radpl.datasets.tables.cells import Row, is_number, is_vector
from radpl.errors import RadplError

COLUMNS = ("sample", "label", "probability", "runner_up", "familiarity", "labels", "guess")
#: A short line of headings near the start, which spares most other tables a second reading.
HEADINGS = re.compile(rb"(?im)(^|\r)[^\r\n]{0,150}\bsample\b[^\r\n]{0,150}(\r|$)")
HEAD_BYTES, TITLE_ROWS, MAX_WORKBOOK_BYTES = 4096, 10, 5_000_000


@dataclass(frozen=True)
class AnswerTable:
    path: Path
    #: In lower case, and the rows under them.
    headings: list[str]
    rows: list[Row]

    def cells(self, row: Row) -> dict[str, str]:
        return dict(zip(self.headings, map(original_cell, row.cells), strict=False))


@dataclass(frozen=True)
class _Answer:
    name: str
    label: str
    #: The file that is the sample, or that holds it under the name ``inner``. None if there is no such file.
    file: Path | None
    inner: str | None
    is_guess: bool
    #: That of the file when it was labelled, if the table has it.
    digest: str | None

    @property
    def is_outdated(self) -> bool:
        """Whether another file has taken the name since it was labelled."""
        return bool(self.file and self.digest and self.digest != bytes_digest(self.file.read_bytes()))


def answer_table(path: Path, options: ReadOptions) -> AnswerTable | None:
    """The file as such a table, if it is one. It may have been saved from a spreadsheet, with a title or remarks."""
    if not _may_be_one(path):
        return None
    try:
        rows = read_sheet(Member.of_file(path, PurePosixPath(path.name)), options).rows
    except RadplError:
        return None
    for number, row in enumerate(rows[:TITLE_ROWS]):
        headings = [cell.casefold() for cell in row.cells]
        if "sample" in headings and not {"label", "familiarity"}.isdisjoint(headings):
            table = AnswerTable(path, headings, rows[number + 1 :])
            return None if _has_features(table) else table
    return None


def _may_be_one(path: Path) -> bool:
    if not path.is_file():
        return False
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        return path.stat().st_size < MAX_WORKBOOK_BYTES
    with path.open("rb") as stream:
        return HEADINGS.search(stream.read(HEAD_BYTES).replace(b"\0", b"")) is not None


def _has_features(table: AnswerTable) -> bool:
    """A table of features may have the headings `sample` and `label` too."""
    added = set(table.headings) - {*COLUMNS, ""}
    if not added or "familiarity" in table.headings:
        return False
    rows = list(map(table.cells, table.rows[:TITLE_ROWS]))
    cells = [row.get(heading, "") for row in rows for heading in added]
    names = [row.get("sample", "") for row in rows]
    names_images = any(formats.is_kind(formats.by_name(name), "image") for name in names)
    return not names_images or any(is_number(cell) or is_vector(cell) for cell in cells)


def read_answer_table(table: AnswerTable, options: ReadOptions, read_rows: Callable[[Path], Dataset]) -> Dataset:
    """``read_rows`` reads an array or a table whose samples were labelled."""
    rows = [_answer(table, row) for row in table.rows]
    current = [each for each in rows if not each.is_outdated]
    if rows and not current:
        raise RadplError(
            "each of its files has changed since it was labelled; to use it anyway, delete the column `digest`"
        )
    answers = _distinct(current)
    answers = [each for each in answers if not is_excluded(PurePosixPath(each.name), options.exclude)]
    labelled = [each for each in answers if each.label]
    if not labelled:
        raise RadplError("none of its rows has a label; fill in the column `label`")
    holders = {each.file for each in labelled if each.file and each.inner and not _is_archive(each.file)}
    dataset = _row_set(labelled, read_rows) if holders else _image_set(labelled, options)
    if len(labelled) < len(answers):
        dataset.notes.append(f"left out {len(answers) - len(labelled)} rows that have no label")
    if len(current) < len(rows):
        dataset.notes.append(f"left out {len(rows) - len(current)} rows whose file has been replaced since")
    places = {each.file if each.inner else each.file.parent for each in labelled if each.file}
    sources = {place for place in places if places.isdisjoint(place.parents)}
    dataset.sources = tuple(sorted(map(str, sources)))
    dataset.label_source = f"the column `label` of {table.path.name}"
    by_name = {each.name: each for each in labelled}
    taken = [by_name[name] for name in dataset.names]
    dataset.short_names = np.array([_short_name(each, sources) for each in taken])
    return with_guesses(dataset, [each.is_guess for each in taken], CONFIRMING_ROWS)


def _short_name(answer: _Answer, sources: set[Path]) -> str:
    """Return the sample's name from the last folder of its source on."""
    assert answer.file is not None
    source = next(place for place in (answer.file, *answer.file.parents) if place in sources)
    name = answer.file.relative_to(source.parent).as_posix()
    return f"{name}:{answer.inner}" if answer.inner else name


def _answer(table: AnswerTable, row: Row) -> _Answer:
    cells = table.cells(row)
    name, label = cells.get("sample", ""), cells.get("label", "")
    is_guess, digest = is_guessed_row(cells), answered_digest(cells)
    ends = [len(name), *(found.start() for found in re.finditer(":", name))]
    for end in ends:
        if file := _existing(name[:end], table.path.parent):
            return _Answer(name, label, file, name[end + 1 :] or None, is_guess, digest)
    return _Answer(name or f"line {row.line}", label, None, None, is_guess, digest)


def _existing(name: str, folder: Path) -> Path | None:
    """From where the command runs, or else from the table's folder. macOS stores accents apart from their letters."""
    for spelling in (name, unicodedata.normalize("NFD", name)):
        for file in (Path(spelling), folder / spelling):
            with suppress(OSError, ValueError):  # a name may be too long for a file, or not be encodable
                if file.is_file():
                    return file.parent.resolve() / file.name
    return None


def _distinct(answers: list[_Answer]) -> list[_Answer]:
    """Keep one row for each sample, as joined tables repeat some, and their headings. A person's label prevails."""
    found: dict[str, _Answer] = {}
    for answer in answers:
        if (answer.name.casefold(), answer.label.casefold()) == COLUMNS[:2]:
            continue
        earlier = found.get(answer.name)
        if earlier is None or not earlier.label or (earlier.is_guess and answer.label):
            found[answer.name] = answer
        elif not answer.is_guess and answer.label not in ("", earlier.label):
            raise RadplError(f"it gives '{answer.name}' the labels '{earlier.label}' and '{answer.label}'")
    return list(found.values())


def _is_archive(file: Path) -> bool:
    return formats.is_kind(formats.by_name(file.name), "archive")


def _image_set(answers: list[_Answer], options: ReadOptions) -> Dataset:
    @cache
    def archived(archive: Path) -> dict[str, Member]:
        return {str(member.path): member for member in list_members(archive, options.encoding)}

    found, missing = {}, []
    for answer in answers:
        name = PurePosixPath(answer.name)
        if answer.file and not answer.inner:
            found[answer] = Member.of_file(answer.file, name)
        elif answer.file and answer.inner in archived(answer.file):
            found[answer] = replace(archived(answer.file)[answer.inner], path=name)
        else:
            missing.append(answer.name)
    if missing and not (options.skip_bad and found):
        _refuse_missing(missing, f", or go on without them by {option('skip_bad')}" if found else "")
    members, pattern = list(found.values()), options.groups
    groups = np.array([group_in_path(member.path, pattern) for member in members]) if pattern else None
    dataset = image_dataset(members, np.array([answer.label for answer in found]), options, groups=groups)
    dataset.skipped_files += [(name, "listed but missing") for name in missing]
    return dataset


def _row_set(answers: list[_Answer], read_rows: Callable[[Path], Dataset]) -> Dataset:
    parts = []
    for file in dict.fromkeys(answer.file for answer in answers):
        own = [answer for answer in answers if answer.file == file]
        whole = read_rows(file) if file else None
        rows = {name: row for row, name in enumerate(whole.names if whole else ())}
        if whole is None or any(answer.inner not in rows for answer in own):
            _refuse_missing([answer.name for answer in own if answer.inner not in rows], "")
        part = whole.subset(np.array([rows[str(answer.inner)] for answer in own]))
        names, labels = [answer.name for answer in own], np.array([answer.label for answer in own])
        parts.append(replace(part, names=names, target=labels, parts=None, is_test=None))
    return Dataset.joined(parts)


def _refuse_missing(names: list[str], way_out: str) -> NoReturn:
    raise RadplError(
        f"it lists {len(names)} samples that are not there: {listed(names)}. Run the command in the folder where the "
        f"table was made{way_out}"
    )
