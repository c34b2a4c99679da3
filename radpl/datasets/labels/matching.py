"""Matching the entries of label files with the images of a set."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import PurePosixPath

from radpl._utils.digest import bytes_digest
from radpl.datasets.dataset import listed
from radpl.datasets.files.members import Member
from radpl.datasets.files.parts import part_of_file
from radpl.datasets.labels.cells import labels_in
from radpl.datasets.labels.index import ImageIndex
from radpl.datasets.labels.listing import Entry, Listing
from radpl.datasets.labels.lists import SIDE_SUFFIXES, side_label
from radpl.datasets.labels.readers import is_table, names_images, read_listing
from radpl.datasets.labels.single import single_labels
from radpl.datasets.options import ReadOptions, option
from radpl.datasets.tables.columns import label_array
from radpl.errors import RadplError, at


@dataclass
class LabelTable:
    """The labels that one file gives to the images of a set."""

    path: PurePosixPath
    source: str
    is_explicit: bool
    #: These dictionaries are keyed by the image's index in the set.
    labels: dict[int, str] = field(default_factory=dict)
    groups: dict[int, str] = field(default_factory=dict)
    parts: dict[int, str] = field(default_factory=dict)
    guesses: set[int] = field(default_factory=set)
    #: The images that the file lists, but the set lacks.
    missing: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class LabelFiles:
    """The files that seem to hold labels for a set's images."""

    images: list[Member]
    index: ImageIndex
    options: ReadOptions
    #: The files that describe many images, and by each image's index, the files that describe it alone.
    whole: list[Member]
    beside: dict[int, list[Member]]

    @classmethod
    def among(
        cls, members: list[Member], images: list[Member], index: ImageIndex, options: ReadOptions
    ) -> "LabelFiles":
        if options.label_table:
            return cls(images, index, options, members, {})
        rows = {path.with_suffix(""): row for row, path in enumerate(index.paths)}
        stems = {path.stem for path in index.paths}
        by_key = defaultdict(list)
        for row, path in enumerate(index.paths):
            by_key[_sample_key(path)].append(row)
        whole, beside = [], defaultdict(list)
        for member in members:
            if is_table(member.path):
                whole.append(member)
            elif member.path.stem in stems:  # -1: in another folder, as YOLO's are; only a note mentions it
                beside[rows.get(member.path.with_suffix(""), -1)].append(member)
            elif names_images(member, index):
                whole.append(member)
            elif member.path.suffix.lower() in SIDE_SUFFIXES and len(own := by_key[_sample_key(member.path)]) == 1:
                beside[own[0]].append(member)
        return cls(images, index, options, whole, beside)

    @property
    def names(self) -> list[str]:
        """The names of the files, for messages. One example stands for all the files that describe a single image."""
        return [str(member.path) for member in [*self.whole, *next(iter(self.beside.values()), [])[:1]]]

    def read(self) -> list[LabelTable]:
        """Read the files, and return those that label at least one image."""
        found = [self._side_files()]
        for member in self.whole:
            with at(member.path):
                if listing := read_listing(member, self.index, self.options):
                    found.append(self._matched(listing, member.path))
        return [table for table in found if table.labels]

    def unused(self, used: list[LabelTable]) -> list[str]:
        """Return a note that names the files that are not among ``used``, if there are any."""
        paths = {str(table.path) for table in used}
        names = [name for name in self.names if name not in paths]
        return (
            [f"did not use {listed(names)}; to take labels from a file, give {option('label_table')}"] if names else []
        )

    def _side_files(self) -> LabelTable:
        cells = {
            (row, member.path): cell
            for row, members in self.beside.items()
            for member in members
            if row >= 0 and (cell := side_label(member, self.options))
        }
        in_cell = labels_in(cells.values(), self.options)
        # A .cls file holds a class's number, where a .json file beside it may hold its name.
        suffixes = {row: path.suffix for row, path in cells}
        by_row = defaultdict(list)
        for (row, path), cell in cells.items():
            if path.suffix == suffixes[row]:
                by_row[row].append(Entry(str(self.index.paths[row]), in_cell[cell], str(path)))
        example = PurePosixPath(self.names[-1] if cells else "")
        labels, notes = self._labels(by_row)
        source = f"the file beside each image, such as {example}"
        return LabelTable(example, source, is_explicit=False, labels=labels, notes=notes)

    def _matched(self, listing: Listing, path: PurePosixPath) -> LabelTable:
        table = LabelTable(path, f"{listing.source} of {path}", listing.is_explicit)
        found = [(entry, self._row(entry, path)) for entry in listing.entries if entry.labels]
        mismatched = self.index.wrong_folder_matches([(entry.image, row) for entry, row in found if row is not None])
        by_row = defaultdict(list)
        for entry, row in found:
            if row is None or (entry.image, row) in mismatched:
                table.missing.append(entry.image or entry.place)
            elif entry.digest is None or entry.digest == bytes_digest(self.images[row].read()):
                by_row[row].append(entry)
        table.labels, table.notes = self._labels(by_row)
        firsts = {row: by_row[row][0] for row in table.labels}
        table.guesses = {row for row in firsts if all(entry.is_guess for entry in by_row[row])}
        table.groups = {row: entry.group for row, entry in firsts.items() if entry.group}
        table.parts = {row: part for row, entry in firsts.items() if (part := entry.part or part_of_file(path))}
        return table

    def _row(self, entry: Entry, path: PurePosixPath) -> int | None:
        """Return the index of the image that an entry of the file ``path`` names, or None if the set lacks it."""
        if not isinstance(entry.image, str):
            raise RadplError(f"{entry.place} has {entry.image!r} for the name of its image")
        rows = self.index.find(entry.image, path, entry.part)
        if len(rows) > 1:
            same_named = listed([str(self.index.paths[row]) for row in rows], "or")
            raise RadplError(f"{entry.place}: '{entry.image}' could be {same_named}")
        return rows[0] if rows else None

    def _labels(self, by_row: dict[int, list[Entry]]) -> tuple[dict[int, str], list[str]]:
        """Return the label of each image whose entries give it exactly one, and notes on the other images."""
        given = [[label for entry in entries for label in entry.labels] for entries in by_row.values()]
        places = [f"{entries[-1].place} gives '{entries[-1].image}'" for entries in by_row.values()]
        labels, notes = single_labels(given, places, self.options)
        kept = {row: label for row, label in zip(by_row, labels, strict=True) if label}
        if not kept:
            return {}, notes
        tidied = label_array(list(kept.values()), [by_row[row][0].place for row in kept], 0)
        return dict(zip(kept, map(str, tidied), strict=True)), notes


def _sample_key(path: PurePosixPath) -> tuple[PurePosixPath, str]:
    """Return what the files of one sample share in a WebDataset: their folder, and their name up to its first dot."""
    return path.parent, path.name.partition(".")[0]
