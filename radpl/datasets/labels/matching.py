"""Matching the entries of label files with the images of a set."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import PurePosixPath

from radpl._utils.digest import bytes_digest
from radpl.datasets.dataset import listed
from radpl.datasets.files.members import Member
from radpl.datasets.files.parts import part_of_file
from radpl.datasets.labels.index import ImageIndex
from radpl.datasets.labels.listing import Entry, Listing
from radpl.datasets.labels.lists import side_label
from radpl.datasets.labels.readers import is_table, names_images, read_listing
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
        whole, beside = [], defaultdict(list)
        for member in members:
            if is_table(member.path):
                whole.append(member)
            elif member.path.stem in stems:  # -1: in another folder, as YOLO's are; only a note mentions it
                beside[rows.get(member.path.with_suffix(""), -1)].append(member)
            elif names_images(member, index):
                whole.append(member)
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
        labels = {
            row: label
            for row, members in self.beside.items()
            for member in members
            if row >= 0 and (label := side_label(member, self.options))
        }
        example = PurePosixPath(self.names[-1] if labels else "")
        return LabelTable(example, f"the file beside each image, such as {example}", is_explicit=False, labels=labels)

    def _matched(self, listing: Listing, path: PurePosixPath) -> LabelTable:
        table = LabelTable(path, f"{listing.source} of {path}", listing.is_explicit)
        by_row = defaultdict(list)
        for entry in filter(lambda entry: entry.labels, listing.entries):
            if not isinstance(entry.image, str):
                raise RadplError(f"{entry.place} has {entry.image!r} for the name of its image")
            rows = self.index.find(entry.image, path, entry.part)
            if len(rows) > 1:
                same_named = listed([str(self.index.paths[row]) for row in rows], "or")
                raise RadplError(f"{entry.place}: '{entry.image}' could be {same_named}")
            if not rows:
                table.missing.append(entry.image or entry.place)
            elif entry.digest is None or entry.digest == bytes_digest(self.images[rows[0]].read()):
                by_row[rows[0]].append(entry)
        single = {row: entries[0] for row, entries in by_row.items() if self._has_one_label(entries)}
        if len(single) < len(by_row):
            table.notes.append(f"left out {len(by_row) - len(single)} images to which {path} gives several labels")
        if not single:
            return table
        labels = label_array([each.labels[0] for each in single.values()], [each.place for each in single.values()], 0)
        table.labels = dict(zip(single, map(str, labels), strict=True))
        table.guesses = {row for row in single if all(entry.is_guess for entry in by_row[row])}
        table.groups = {row: entry.group for row, entry in single.items() if entry.group}
        table.parts = {row: part for row, entry in single.items() if (part := entry.part or part_of_file(path))}
        return table

    def _has_one_label(self, entries: list[Entry]) -> bool:
        labels = list(dict.fromkeys(label for entry in entries for label in entry.labels))
        if len(labels) > 1 and not self.options.skip_bad:
            raise RadplError(
                f"{entries[-1].place} gives '{entries[-1].image}' a second label ({listed(labels)}); an image can be "
                f"in one class only, and {option('skip_bad')} goes on without such images"
            )
        return len(labels) == 1
