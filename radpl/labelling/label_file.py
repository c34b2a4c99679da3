"""The CSV in which every label is saved at once."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from filelock import FileLock, Timeout

from radpl._utils.atomic import write_text
from radpl._utils.csv_text import csv_text
from radpl.errors import RadplError
from radpl.labelling.label_rows import COLUMNS, Contents, cells_of, read_contents
from radpl.labelling.labels import Guess, Label

Value = TypeVar("Value")


@contextmanager
def reserved(path: Path) -> Iterator[None]:
    """Keep any other `radpl label` away from a file. The system frees the lock if this process is killed."""
    if path.suffix.lower() != ".csv" or path.is_dir():
        raise RadplError(f"the labels are saved as CSV, so name a file that ends in .csv, not {path}")
    target = path.resolve()
    lock = FileLock(target.with_name(f".{target.name}.lock"), blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise RadplError(f"another `radpl label` is working on {path}; use its page, or stop it first") from None
    except OSError as error:
        raise RadplError(f"cannot write {path} ({error.strerror}); name another file with --labels") from error
    try:
        yield
    finally:
        lock.release()


class LabelFile:
    """The labels and the guesses for some images. They change in memory only once the file has been written."""

    def __init__(self, path: Path, samples: list[str]) -> None:
        self.path = path
        self.samples = samples
        self._contents = Contents()
        #: The text of each image's line, which is kept because a large file is written after every action.
        self._lines: dict[int, str] = {}
        self._seen: tuple[int, ...] | None = None
        self.reload_if_edited()

    @property
    def labels(self) -> Mapping[int, Label]:
        """The person's labels, the oldest first. A later change does not affect the mapping that is returned."""
        return self._contents.labels

    @property
    def guesses(self) -> Mapping[int, Guess]:
        """The latest guesses. A labelled image may still have one, which is not written."""
        return self._contents.guesses

    @property
    def n_other_rows(self) -> int:
        """The number of rows that name none of the images. They are kept as they are."""
        return len(self._contents.others)

    def reload_if_edited(self) -> bool:
        """Read the file if another program has written it, and return whether one has.

        A spreadsheet may save a copy that it opened earlier. So a model's guess in the file never replaces a label.
        """
        found = self._signature()
        if found is None or found == self._seen:
            return False
        earlier, self._contents = self.labels, read_contents(self.path, self.samples)
        self._lines = self._lines_of(self._contents, range(len(self.samples)))
        self._seen = found
        if newer := {row: earlier[row] for row in earlier if row in self.guesses and row not in self.labels}:
            self.update(newer, {})
        return True

    def update(self, labels: Mapping[int, Label | None], guesses: Mapping[int, Guess | None]) -> None:
        """Change some images' labels and guesses, and save them. None removes one."""
        contents = replace(self._contents, labels=_merged(self.labels, labels), guesses=_merged(self.guesses, guesses))
        lines = self._lines | self._lines_of(contents, {*labels, *guesses})
        head = csv_text([*contents.title, COLUMNS + contents.added_headings])
        body = "".join(lines[row] for row in sorted(lines))
        write_text(self.path, head + body + csv_text(contents.others))
        self._contents, self._lines, self._seen = contents, lines, self._signature()

    def _lines_of(self, contents: Contents, rows: Iterable[int]) -> dict[int, str]:
        """Return the line of each of these images. It is empty if there is nothing to say about the image."""
        lines, nothing_added = {}, [""] * len(contents.added_headings)
        for row in rows:
            cells = cells_of(contents.labels.get(row), contents.guesses.get(row))
            values = [self.samples[row], *(cells.get(heading, "") for heading in COLUMNS[1:])]
            values += contents.added_cells.get(row, nothing_added)
            lines[row] = csv_text([values]) if cells or row in contents.added_cells else ""
        return lines

    def _signature(self) -> tuple[int, ...] | None:
        """Return what changes whenever the file is written, or None if it is missing or empty."""
        try:
            status = self.path.stat()
        except FileNotFoundError:
            return None
        return (status.st_ino, status.st_size, status.st_mtime_ns) if status.st_size else None


def _merged(old: Mapping[int, Value], changes: Mapping[int, Value | None]) -> dict[int, Value]:
    """Return the mapping with the changes at its end."""
    kept = {row: value for row, value in old.items() if row not in changes}
    return kept | {row: value for row, value in changes.items() if value is not None}
