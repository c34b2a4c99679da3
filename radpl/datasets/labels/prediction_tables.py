"""Reading the CSV of `radpl predict` or `radpl suggest`, with its labels corrected or filled in, as a set."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path, PurePosixPath
from typing import NoReturn

import numpy as np

from radpl._utils.csv_text import original_cell
from radpl._utils.digest import bytes_digest
from radpl.datasets.dataset import Dataset, listed
from radpl.datasets.files import formats
from radpl.datasets.files.members import Member, list_members
from radpl.datasets.files.selection import is_excluded
from radpl.datasets.guesses.record import CONFIRMING_ROWS, is_guessed_row, predicted_file_digest, with_guesses
from radpl.datasets.images.encoded import image_dataset
from radpl.datasets.labels.cells import label_cells, labels_in
from radpl.datasets.labels.single import single_labels
from radpl.datasets.labels.source import group_in_path
from radpl.datasets.options import ReadOptions, option
from radpl.datasets.tables.cells import Row, is_number, is_vector, read_sheet
from radpl.errors import RadplError

COLUMNS = ("sample", "label", "probability", "runner_up", "familiarity", "labels", "guess")
#: The column that only the table of `radpl label` has.
LABELLED_BY = "labelled_by"
#: A short line with the heading `sample`. Looking for it first saves parsing most other tables twice.
HEADINGS = re.compile(rb"(?im)(^|\r)[^\r\n]{0,150}\bsample\b[^\r\n]{0,150}(\r|$)")
HEAD_BYTES, TITLE_ROWS, MAX_WORKBOOK_BYTES = 4096, 10, 5_000_000


@dataclass(frozen=True)
class PredictionTable:
    path: Path
    #: The headings in lower case, and the rows under them.
    headings: list[str]
    rows: list[Row]

    def cells(self, row: Row) -> dict[str, str]:
        return dict(zip(self.headings, map(original_cell, row.cells), strict=False))

    @property
    def folders(self) -> tuple[Path, Path]:
        """The folders that its paths may start from, the likelier first.

        `radpl label` writes paths from the table's folder, and the other commands from the working directory.
        """
        return (self.path.parent, Path()) if LABELLED_BY in self.headings else (Path(), self.path.parent)


@dataclass(frozen=True)
class _Prediction:
    name: str
    label: str
    #: The file that is the sample, or that holds it under the name ``inner``. None if there is no such file.
    file: Path | None
    inner: str | None
    is_guess: bool
    #: The digest of the file when it was labelled, if the table gives it.
    digest: str | None

    @property
    def is_outdated(self) -> bool:
        """Whether the file has been replaced since it was labelled."""
        return bool(self.file and self.digest and self.digest != bytes_digest(self.file.read_bytes()))


def prediction_table(path: Path, options: ReadOptions) -> PredictionTable | None:
    """Return the file as a table of predictions, or None if it is not one.

    It may have been saved from a spreadsheet, with a title or remarks.
    """
    if not _may_be_one(path):
        return None
    try:
        rows = read_sheet(Member.of_file(path, PurePosixPath(path.name)), options).rows
    except RadplError:
        return None
    for number, row in enumerate(rows[:TITLE_ROWS]):
        headings = [cell.casefold() for cell in row.cells]
        if "sample" in headings and not {"label", "familiarity"}.isdisjoint(headings):
            table = PredictionTable(path, headings, rows[number + 1 :])
            return None if _has_features(table) else table
    return None


def _may_be_one(path: Path) -> bool:
    if not path.is_file():
        return False
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        return path.stat().st_size < MAX_WORKBOOK_BYTES
    with path.open("rb") as stream:
        return HEADINGS.search(stream.read(HEAD_BYTES).replace(b"\0", b"")) is not None


def _has_features(table: PredictionTable) -> bool:
    """Return whether this is a table of features that merely has the headings `sample` and `label` too."""
    added = set(table.headings) - {*COLUMNS, ""}
    if not added or "familiarity" in table.headings:
        return False
    rows = list(map(table.cells, table.rows[:TITLE_ROWS]))
    cells = [row.get(heading, "") for row in rows for heading in added]
    names = [row.get("sample", "") for row in rows]
    names_images = any(formats.kind_by_name(name) == "image" for name in names)
    return not names_images or any(is_number(cell) or is_vector(cell) for cell in cells)


def read_prediction_table(
    table: PredictionTable, options: ReadOptions, read_rows: Callable[[Path], Dataset]
) -> Dataset:
    """Read the samples that a table names, with the table's labels.

    ``read_rows`` reads a file of arrays or a table of features, if the samples are rows of such a file.
    """
    rows, notes = _predictions(table, options)
    current = [each for each in rows if not each.is_outdated]
    if rows and not current:
        raise RadplError(
            "each of its files has changed since it was labelled; to use it anyway, delete the column `digest`"
        )
    predictions = _distinct(current)
    predictions = [each for each in predictions if not is_excluded(PurePosixPath(each.name), options.exclude)]
    labelled = [each for each in predictions if each.label]
    if not labelled:
        raise RadplError("; ".join(["none of its rows has a label; fill in the column `label`", *notes]))
    holders = {each.file for each in labelled if each.file and each.inner and not _is_archive(each.file)}
    dataset = _row_set(labelled, read_rows) if holders else _image_set(labelled, options)
    dataset.notes += notes
    if len(labelled) < len(predictions):
        dataset.notes.append(f"left out {len(predictions) - len(labelled)} rows that have no label")
    if len(current) < len(rows):
        dataset.notes.append(
            f"left out {len(rows) - len(current)} rows whose file has been replaced since it was labelled"
        )
    locations = {each.file if each.inner else each.file.parent for each in labelled if each.file}
    sources = {location for location in locations if locations.isdisjoint(location.parents)}
    dataset.sources = tuple(sorted(map(str, sources)))
    dataset.label_source = f"the column `label` of {table.path.name}"
    by_name = {each.name: each for each in labelled}
    taken = [by_name[name] for name in dataset.names]
    dataset.short_names = np.array([_short_name(each, sources) for each in taken])
    return with_guesses(dataset, [each.is_guess for each in taken], CONFIRMING_ROWS)


def _short_name(prediction: _Prediction, sources: set[Path]) -> str:
    """Return the sample's name without the folders above its source."""
    assert prediction.file is not None
    source = next(location for location in (prediction.file, *prediction.file.parents) if location in sources)
    name = prediction.file.relative_to(source.parent).as_posix()
    return f"{name}:{prediction.inner}" if prediction.inner else name


def _predictions(table: PredictionTable, options: ReadOptions) -> tuple[list[_Prediction], list[str]]:
    """Return the rows, each with one label or none, and notes on those. A label that a model guessed is a class."""
    rows = [_prediction(table, row) for row in table.rows]
    if "label" not in table.headings:
        return rows, []
    cells = list(map(original_cell, label_cells(table.headings, table.rows, table.headings.index("label"))))
    in_cell = labels_in(cells, options, [each.label for each in rows if each.is_guess])
    places = [f"line {row.line} gives '{each.name}'" for row, each in zip(table.rows, rows, strict=True)]
    labels, notes = single_labels([in_cell[cell] for cell in cells], places, options)
    return [replace(each, label=label) for each, label in zip(rows, labels, strict=True)], notes


def _prediction(table: PredictionTable, row: Row) -> _Prediction:
    cells = table.cells(row)
    name, label = cells.get("sample", ""), cells.get("label", "")
    is_guess, digest = is_guessed_row(cells), predicted_file_digest(cells)
    ends = [len(name), *(found.start() for found in re.finditer(":", name))]
    for end in ends:
        if file := _existing(name[:end], table.folders):
            return _Prediction(name, label, file, name[end + 1 :] or None, is_guess, digest)
    return _Prediction(name or f"line {row.line}", label, None, None, is_guess, digest)


def _existing(name: str, folders: Sequence[Path]) -> Path | None:
    """Find a file in the first of the folders that has it.

    Accents are also tried apart from their letters, as macOS stores them.
    """
    for folder in folders:
        for file in (folder / name, folder / unicodedata.normalize("NFD", name)):
            with suppress(OSError, ValueError):  # a name may be too long for a file, or not be encodable
                if file.is_file():
                    return file.parent.resolve() / file.name
    return None


def _distinct(predictions: list[_Prediction]) -> list[_Prediction]:
    """Keep one row for each sample, preferring a person's label to a guess.

    Tables that were concatenated repeat some samples, and their headings.
    """
    found: dict[str, _Prediction] = {}
    for prediction in predictions:
        if (prediction.name.casefold(), prediction.label.casefold()) == COLUMNS[:2]:
            continue
        earlier = found.get(prediction.name)
        if earlier is None or not earlier.label or (earlier.is_guess and prediction.label):
            found[prediction.name] = prediction
        elif not prediction.is_guess and prediction.label not in ("", earlier.label):
            raise RadplError(f"it gives '{prediction.name}' the labels '{earlier.label}' and '{prediction.label}'")
    return list(found.values())


def _is_archive(file: Path) -> bool:
    return formats.kind_by_name(file.name) == "archive"


def _image_set(predictions: list[_Prediction], options: ReadOptions) -> Dataset:
    @cache
    def archived(archive: Path) -> dict[str, Member]:
        return {str(member.path): member for member in list_members(archive, options.encoding)}

    found, missing = {}, []
    for prediction in predictions:
        name = PurePosixPath(prediction.name)
        if prediction.file and not prediction.inner:
            found[prediction] = Member.of_file(prediction.file, name)
        elif prediction.file and prediction.inner in archived(prediction.file):
            found[prediction] = replace(archived(prediction.file)[prediction.inner], path=name)
        else:
            missing.append(prediction.name)
    if missing and not (options.skip_bad and found):
        _refuse_missing(missing, f", or go on without them with {option('skip_bad')}" if found else "")
    members, pattern = list(found.values()), options.groups
    groups = np.array([group_in_path(member.path, pattern) for member in members]) if pattern else None
    dataset = image_dataset(members, np.array([prediction.label for prediction in found]), options, groups=groups)
    dataset.skipped_files += [(name, "listed but missing") for name in missing]
    return dataset


def _row_set(predictions: list[_Prediction], read_rows: Callable[[Path], Dataset]) -> Dataset:
    parts = []
    for file in dict.fromkeys(prediction.file for prediction in predictions):
        own = [prediction for prediction in predictions if prediction.file == file]
        whole = read_rows(file) if file else None
        rows = {name: row for row, name in enumerate(whole.names if whole else ())}
        if whole is None or any(prediction.inner not in rows for prediction in own):
            _refuse_missing([prediction.name for prediction in own if prediction.inner not in rows], "")
        part = whole.subset(np.array([rows[str(prediction.inner)] for prediction in own]))
        names, labels = [prediction.name for prediction in own], np.array([prediction.label for prediction in own])
        parts.append(replace(part, names=names, target=labels, parts=None, is_test=None))
    return Dataset.joined(parts)


def _refuse_missing(names: list[str], advice: str) -> NoReturn:
    raise RadplError(
        f"it lists {len(names)} samples that are not there: {listed(names)}. Run the command in the folder where the "
        f"table was made{advice}"
    )
