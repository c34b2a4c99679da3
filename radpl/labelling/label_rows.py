"""The columns of the file of labels, and reading it back, perhaps after a spreadsheet has saved it."""

import math
import os
import unicodedata
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path, PurePosixPath

from radpl._utils.csv_text import original_cell
from radpl.datasets.files.members import Member
from radpl.datasets.guesses.record import is_guessed_row
from radpl.datasets.labels.prediction_tables import LABELLED_BY
from radpl.datasets.options import ReadOptions
from radpl.datasets.tables.cells import Row, read_sheet
from radpl.errors import RadplError, at
from radpl.labelling.labels import SKIPPED, Check, Guess, Label

COLUMNS = ["sample", "label", LABELLED_BY, "guess", "probability", "familiarity", "random_check", "labels_before"]


@dataclass
class Contents:
    """All that a file of labels holds. The dictionaries are keyed by the image's row."""

    labels: dict[int, Label] = field(default_factory=dict)
    guesses: dict[int, Guess] = field(default_factory=dict)
    #: The lines above the headings, the headings of the columns that the user has added, and each image's cells there.
    title: list[list[str]] = field(default_factory=list)
    added_headings: list[str] = field(default_factory=list)
    added_cells: dict[int, list[str]] = field(default_factory=dict)
    #: The lines that name none of the images, with their cells in the order in which they are written.
    others: list[list[str]] = field(default_factory=list)


def cells_of(label: Label | None, guess: Guess | None) -> dict[str, object]:
    """Return an image's cells by heading. As in an inbox's table, a label is a guess while it equals `guess`."""
    if label is None:
        if guess is None:
            return {}
        scores = {"probability": f"{guess.probability:.4f}", "familiarity": f"{guess.familiarity:.4f}"}
        return {"label": guess.name, LABELLED_BY: "model", "guess": guess.name, **scores}
    if label.name == SKIPPED:
        return {LABELLED_BY: "skipped"}
    cells: dict[str, object] = {"label": label.name, LABELLED_BY: "person"}
    if check := label.check:
        cells["random_check"] = check.name
        cells["probability"] = f"{check.probability:.4f}"
        cells["labels_before"] = check.labels_before
    return cells


def read_contents(path: Path, samples: list[str]) -> Contents:
    """Read a file of labels. ``samples`` are the names of the images, relative to the file's folder."""
    with at(path):
        lines = read_sheet(Member.of_file(path, PurePosixPath(path.name)), ReadOptions()).rows
        start = next((number for number, line in enumerate(lines) if _is_heading(line)), None)
        if start is None:
            raise RadplError(
                "`radpl label` did not write this file, and will not replace it. Name another with --labels. Or, if "
                f"it has the columns `sample` and `label`, add a column `{LABELLED_BY}` to go on from its labels"
            )
        return _contents(lines[:start], lines[start], lines[start + 1 :], path.parent, samples)


def _is_heading(line: Row) -> bool:
    """Return whether these are the headings that `radpl label` writes, which show that it may rewrite the file."""
    return {"sample", "label", LABELLED_BY} <= {cell.casefold() for cell in line.cells}


def _contents(title: list[Row], heading: Row, body: list[Row], folder: Path, samples: list[str]) -> Contents:
    width = max(len(line.cells) for line in [heading, *body])
    headings = _padded(heading, width)
    lowered = [each.casefold() for each in headings]
    ours = {name: lowered.index(name) for name in COLUMNS if name in lowered}
    added = [column for column in range(width) if column not in ours.values()]
    contents = Contents(title=[_padded(line, 0) for line in title], added_headings=[headings[each] for each in added])
    rows = {_place(folder, sample): row for row, sample in enumerate(samples)}

    for line in body:
        values = _padded(line, width)
        cells = {name: values[column] for name, column in ours.items()}
        added_cells = [values[column] for column in added]
        row = rows.get(_place(folder, cells["sample"]))
        if row is None:
            if any(added_cells) or not is_guessed_row(cells):
                contents.others.append([cells.get(name, "") for name in COLUMNS] + added_cells)
            continue
        if any(added_cells):
            pairs = zip_longest(contents.added_cells.get(row, []), added_cells, fillvalue="")
            contents.added_cells[row] = ["; ".join(dict.fromkeys(filter(None, pair))) for pair in pairs]
        if is_guessed_row(cells):
            scores = (_number(cells, "probability") or 0.0, _number(cells, "familiarity") or 0.0)
            contents.guesses[row] = Guess(cells["label"], *scores)
        elif cells["label"]:
            earlier = contents.labels.get(row)
            if earlier and earlier.name not in (SKIPPED, cells["label"]):
                raise RadplError(f"line {line.line} gives '{cells['sample']}' a second label; keep one of its rows")
            contents.labels[row] = Label(cells["label"], _check(cells))
        elif cells[LABELLED_BY].casefold() == "skipped":
            contents.labels.setdefault(row, Label(SKIPPED))
    return contents


def _padded(line: Row, width: int) -> list[str]:
    return [*map(original_cell, line.cells), *[""] * (width - len(line.cells))]


def _place(folder: Path, sample: str) -> str:
    """Return a form of an image's name that is the same however its path is written."""
    return unicodedata.normalize("NFC", os.path.normpath(os.path.join(folder, sample)))  # noqa: PTH118  (it is quicker)


def _check(cells: dict[str, str]) -> Check | None:
    probability, labels_before = _number(cells, "probability"), _number(cells, "labels_before")
    if not cells.get("random_check") or probability is None or labels_before is None:
        return None
    return Check(cells["random_check"], probability, int(labels_before))


def _number(cells: dict[str, str], heading: str) -> float | None:
    """Return the score or the count in a cell, with either decimal mark, or None if it holds none."""
    try:
        number = float(cells.get(heading, "").replace(",", "."))
    except ValueError:
        return None
    return number if 0 <= number < math.inf else None
