"""Image files as a labelled data set: by their folders, their names, or the files of labels beside them."""

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import PurePosixPath

import numpy as np

from radpl.datasets.dataset import Dataset, listed
from radpl.datasets.encoded_images import image_dataset
from radpl.datasets.guess_record import recorded_guesses
from radpl.datasets.guesses import CONFIRMING_ROWS, with_guesses
from radpl.datasets.images.folder_labels import (
    NO_CLASS,
    Placement,
    class_names,
    find_in_name,
    place,
    searches_path,
    unlabelled_folders,
)
from radpl.datasets.images.selection import NON_IMAGES, is_excluded
from radpl.datasets.labels.index import ImageIndex
from radpl.datasets.labels.matching import LabelFiles, LabelTable
from radpl.datasets.members import Member
from radpl.datasets.options import ReadOptions, option
from radpl.datasets.parts import TRAIN
from radpl.datasets.safe_names import label_of
from radpl.datasets.tables.columns import same_classes
from radpl.errors import RadplError

UNLABELLED = "unlabelled images"


@dataclass
class Labelling:
    #: By the image's row; an image that has none is left out.
    labels: dict[int, str]
    source: str
    notes: list[str] = field(default_factory=list)
    parts: dict[int, str] = field(default_factory=dict)
    groups: dict[int, str] = field(default_factory=dict)
    missing: list[str] = field(default_factory=list)
    #: Whether the labels are those of folders, which a model may have sorted.
    is_by_folder: bool = False
    #: The images whose label a table of answers shows to be a model's guess.
    guesses: set[int] = field(default_factory=set)


def read_image_set(
    images: list[Member],
    skipped: list[tuple[Member, str]],
    tables: list[Member],
    records: list[Member],
    options: ReadOptions,
) -> Dataset:
    """Label the images. ``tables`` may hold their labels, and ``records`` list those that a model sorted."""
    paths = [member.path for member in images]
    folders = {path.parent.parts for path in paths}
    try:
        placed = place(folders, has_level=bool(options.label_level))
    except RadplError:
        if not (options.label_pattern or (options.label_table and tables)):
            raise
        placed = {folder: (folder, None) for folder in folders}  # the labels do not depend on them
    found = _labelling(images, placed, tables, options)
    rows = sorted(found.labels)
    parts = [found.parts.get(row) or placed[paths[row].parent.parts][1] for row in rows]
    groups = None
    if options.groups:
        groups = np.array([found.groups.get(row) or group_in_path(paths[row], options.groups) for row in rows])
    labels = np.array([found.labels[row] for row in rows])
    dataset = image_dataset(
        [images[row] for row in rows], labels, options, groups=groups, parts=np.array(parts) if all(parts) else None
    )
    dataset.label_source = found.source
    dataset.notes += found.notes + _vanished_folders(paths, skipped)
    if unlabelled := [path for row, path in enumerate(paths) if row not in found.labels]:
        places = list(dict.fromkeys(str(path.parent) for path in unlabelled))
        dataset.notes.append(f"left out {len(unlabelled)} images that have no label, in {listed(places)}")
    dataset.skipped_files += [(str(path), UNLABELLED) for path in unlabelled]
    dataset.skipped_files += [(name, "listed but missing") for name in found.missing]
    if records and found.is_by_folder:
        is_guess = recorded_guesses(records, dataset.names, dataset.digests, dataset.target.tolist())
        way_out = f"once you have checked them, delete {listed([str(record.path) for record in records])}"
        return with_guesses(dataset, is_guess, way_out)
    guessed = {str(paths[row]) for row in found.guesses}
    return with_guesses(dataset, [name in guessed for name in dataset.names], CONFIRMING_ROWS)


def _labelling(images: list[Member], placed: Placement, tables: list[Member], options: ReadOptions) -> Labelling:
    paths = [member.path for member in images]
    if options.label_pattern:
        return _by_pattern(paths, placed, options.label_pattern)
    if not tables:
        return _by_folders(paths, placed, options.label_level)
    index = ImageIndex(paths, [placed[path.parent.parts][1] for path in paths])
    files = LabelFiles.among(tables, images, index, options)
    if options.label_table:
        return _by_tables(files.read(), files)
    try:
        by_folders = _by_folders(paths, placed, options.label_level)
    except RadplError as error:
        if options.label_level or not (found := files.read()):
            unused = f". No labels for these images were found in {listed(files.names)}" if files.names else ""
            raise RadplError(f"{error}{unused}") from None
        return _by_tables(found, files)
    if options.label_column is not None and files.names:
        return _by_tables(files.read(), files)
    return _beside_tables(by_folders, files)


def _beside_tables(by_folders: Labelling, files: LabelFiles) -> Labelling:
    """Folders that make classes stand, unless a file says that it holds the labels and gives others."""
    try:
        found = files.read()
    except RadplError:
        found = []
    by_folders.notes += files.unused(found)
    for table in found:
        rows = [row for row in table.labels if row in by_folders.labels]
        by_folders.groups |= table.groups
        if same_classes([table.labels[row] for row in rows], [by_folders.labels[row] for row in rows]):
            by_folders.parts |= table.parts
        elif table.is_explicit and not files.options.label_level:
            raise RadplError(
                f"its folders and {table.source} give different classes; "
                f"give {option('label_table')} as {table.path}, or as none to go by the folders"
            )
        else:
            by_folders.notes.append(f"did not use {table.source}; {option('label_table')} takes the labels from there")
    return by_folders


def _by_pattern(paths: list[PurePosixPath], placed: Placement, pattern: str) -> Labelling:
    labels = {row: label for row, path in enumerate(paths) if (label := find_in_name(path, pattern))}
    labelled_folders = {paths[row].parent for row in labels}
    for row, path in enumerate(paths):
        is_unlabelled_part = placed[path.parent.parts][1] not in (TRAIN, None) and path.parent not in labelled_folders
        if row not in labels and not (labels and is_unlabelled_part):
            raise RadplError(
                f"{option('label_pattern')} '{pattern}' finds no label in '{path}'; "
                f"change it, or leave the file out with {option('exclude')}"
            )
    if not searches_path(pattern):
        return Labelling(labels, "the file names")
    return Labelling({row: _unescaped(label) for row, label in labels.items()}, "the file names", is_by_folder=True)


def _by_folders(paths: list[PurePosixPath], placed: Placement, level: int | None) -> Labelling:
    unlabelled = unlabelled_folders(placed)
    if not level:
        unlabelled |= {folder for folder, (kept, _) in placed.items() if any(map(NO_CLASS.fullmatch, kept))}
    rows = [row for row, path in enumerate(paths) if path.parent.parts not in unlabelled] or list(range(len(paths)))
    labels, notes = class_names(
        [paths[row] for row in rows], [placed[paths[row].parent.parts][0] for row in rows], level
    )
    return Labelling(
        dict(zip(rows, map(_unescaped, labels), strict=True)), "the folder names", notes, is_by_folder=True
    )


def _unescaped(folders: str) -> str:
    return "/".join(map(label_of, folders.split("/")))


def _by_tables(found: list[LabelTable], files: LabelFiles) -> Labelling:
    if not found:
        raise RadplError(f"{listed(files.names)} gives a label to none of the images")
    options = files.options
    whole = Labelling({}, ", and ".join(table.source for table in found[:3]), files.unused(found))
    for table in found:
        if any(whole.labels.get(row, label) != label for row, label in table.labels.items()):
            raise RadplError(
                f"{table.path} and another table give different labels; name one with {option('label_table')}"
            )
        missing = [name for name in table.missing if not is_excluded(PurePosixPath(name), options.exclude)]
        if missing and not (options.skip_bad or options.exclude):
            raise RadplError(
                f"{table.path} lists {len(missing)} images that are not there: {listed(missing)}; "
                f"{option('skip_bad')} goes on without them"
            )
        whole.labels |= table.labels
        whole.guesses |= table.guesses
        whole.parts |= table.parts
        whole.groups |= table.groups
        whole.missing += missing
        whole.notes += table.notes
    return whole


def group_in_path(path: PurePosixPath, pattern: str) -> str:
    try:
        match = re.search(pattern, str(path))
        group = find_in_name(path, pattern) or (match and match[min(match.re.groups, 1)])
    except re.error as error:
        raise RadplError(f"{option('groups')} is not a regular expression: {error}") from error
    if not group:
        raise RadplError(
            f"{option('groups')} '{pattern}' is no column of a table of labels, and finds nothing in '{path}'"
        )
    return group


def _vanished_folders(paths: list[PurePosixPath], skipped: list[tuple[Member, str]]) -> list[str]:
    """A folder beside the classes whose files were all passed over may be a class in a format that is not read."""
    used = {folder for parent in {path.parent for path in paths} for folder in (parent, *parent.parents)}
    levels = {path.parent.parent for path in paths}
    unread = Counter(member.path.parent for member, why in skipped if why == NON_IMAGES or why.endswith("be read"))
    gone = [str(folder) for folder in unread if folder not in used and folder.parent in levels]
    return [f"found no image that can be read in {listed(gone)}"] if gone else []
