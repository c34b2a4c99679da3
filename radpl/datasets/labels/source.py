"""The second step of reading images: finding the one source of their labels, and decoding those that have one."""

import re
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

import numpy as np

from radpl.datasets.class_names import placeholders
from radpl.datasets.dataset import FOLDER_NAMES, Dataset, listed
from radpl.datasets.files.listing import NO_DATA, SetFiles
from radpl.datasets.files.members import Member, is_litter
from radpl.datasets.files.parts import TRAIN
from radpl.datasets.files.safe_names import label_of
from radpl.datasets.files.selection import is_excluded
from radpl.datasets.guesses.record import CONFIRMING_ROWS, recorded_guesses, with_guesses
from radpl.datasets.images.encoded import image_dataset
from radpl.datasets.labels.folders import (
    Placement,
    class_names,
    find_in_name,
    is_no_class,
    lone_class,
    no_classes,
    place,
    searches_path,
    unlabelled_folders,
)
from radpl.datasets.labels.index import ImageIndex
from radpl.datasets.labels.matching import LabelFiles, LabelTable
from radpl.datasets.labels.readers import may_hold_labels
from radpl.datasets.options import ReadOptions, option
from radpl.datasets.tables.columns import same_classes
from radpl.errors import RadplError

UNLABELLED = "unlabelled images"
#: The source of the label of a folder or an archive that holds the images of one class and no folder for them.
OWN_NAME = "its own name"
#: The name of an image in a project of Teachable Machine, which starts with its class.
TEACHABLE_MACHINE = re.compile(r".+-!-\d+\.\w+")


class OneFolderError(RadplError):
    """The images that may have a label, at the indices ``rows``, all lie in one folder."""

    def __init__(self, message: str, rows: list[int]) -> None:
        super().__init__(message)
        self.rows = rows


@dataclass
class Labelling:
    """The labels that were found for a set's images, and where they came from."""

    #: The label by the image's index. An image without a label is left out of the set.
    labels: dict[int, str]
    source: str
    notes: list[str] = field(default_factory=list)
    parts: dict[int, str] = field(default_factory=dict)
    groups: dict[int, str] = field(default_factory=dict)
    missing: list[str] = field(default_factory=list)
    #: Whether the labels are those of folders, which a model may have sorted.
    is_by_folder: bool = False
    #: The images whose label a table of predictions shows to be a model's guess.
    guesses: set[int] = field(default_factory=set)


def find_labels(files: SetFiles, options: ReadOptions, *, allows_one_class: bool) -> Labelling:
    """Find the label of each image, and its part if the set has its own split. Nothing is decoded yet."""
    tables = _label_files(files, options)
    paths = [member.path for member in files.images]
    folders = {path.parent.parts for path in paths}
    try:
        placed = place(folders, has_level=bool(options.label_level))
    except RadplError:
        if not (options.label_pattern or (options.label_table and tables)):
            raise
        placed = {folder: (folder, None) for folder in folders}  # the labels do not depend on the folders
    try:
        labelling = _from_one_source(files, placed, tables, options)
    except OneFolderError as error:
        if not (allows_one_class and (lone := _as_one_class(files, error.rows))):
            raise
        labelling = lone
    if not (options.exact_labels or (options.label_level or 0) > 0):
        labelling.labels = _without_placeholders(labelling.labels, paths)
    for row in labelling.labels:
        _, folder_part = placed[paths[row].parent.parts]
        if folder_part and not labelling.parts.get(row):
            labelling.parts[row] = folder_part
    return labelling


def has_other_labels(files: SetFiles, options: ReadOptions) -> bool:
    """Return whether an option, or a file beside the images, gives labels that the plain folders may not."""
    if options.label_pattern or options.label_level:
        return True
    paths = [member.path for member in files.images]
    index = ImageIndex(paths, [None] * len(paths))
    return bool(LabelFiles.among(_label_files(files, options), files.images, index, options).read())


def _without_placeholders(labels: dict[int, str], paths: list[PurePosixPath]) -> dict[int, str]:
    """Drop the labels such as `todo` that an image's path spells out. One that sorting has escaped is a class."""
    no_classes = placeholders(labels.values())
    return {
        row: label for row, label in labels.items() if not (label in no_classes and label in str(paths[row]))
    } or labels


def decode_labelled_images(files: SetFiles, labelling: Labelling, options: ReadOptions) -> Dataset:
    """Decode the images that have a label, and note what was left out."""
    paths = [member.path for member in files.images]
    rows = sorted(labelling.labels)
    labels = np.array([labelling.labels[row] for row in rows])
    parts = np.array([labelling.parts[row] for row in rows]) if all(map(labelling.parts.get, rows)) else None
    groups = None
    if options.groups:
        groups = np.array([labelling.groups.get(row) or group_in_path(paths[row], options.groups) for row in rows])
    dataset = image_dataset([files.images[row] for row in rows], labels, options, groups=groups, parts=parts)

    dataset.label_source = labelling.source
    dataset.notes += labelling.notes
    if files.empty_folders:
        dataset.notes.append(f"found no image that can be read in {listed(list(map(str, files.empty_folders)))}")
    if unlabelled := [path for row, path in enumerate(paths) if row not in labelling.labels]:
        folders = list(dict.fromkeys(str(path.parent) for path in unlabelled))
        dataset.notes.append(f"left out {len(unlabelled)} images that have no label, in {listed(folders)}")
    dataset.skipped_files += [(str(path), UNLABELLED) for path in unlabelled]
    dataset.skipped_files += [(name, "listed but missing") for name in labelling.missing]
    dataset.skipped_files += files.skipped_names
    return _with_guesses_marked(dataset, files, labelling)


def _with_guesses_marked(dataset: Dataset, files: SetFiles, labelling: Labelling) -> Dataset:
    if files.records and labelling.is_by_folder:
        is_guess = recorded_guesses(files.records, dataset.names, dataset.digests, dataset.target.tolist())
        advice = f"once you have checked them, delete {listed([str(record.path) for record in files.records])}"
        return with_guesses(dataset, is_guess, advice)
    guessed = {str(files.images[row].path) for row in labelling.guesses}
    return with_guesses(dataset, [name in guessed for name in dataset.names], CONFIRMING_ROWS)


def _label_files(files: SetFiles, options: ReadOptions) -> list[Member]:
    """Return the files that may hold the labels: those that ``label_table`` names, or else any of a fitting type."""
    if not options.label_table:
        return [each for each in files.others if may_hold_labels(each.path) and not NO_DATA.search(each.path.name)]
    if options.label_table == ("none",):
        return []
    return [member for name in options.label_table for member in _named_label_files(name, files)]


def _named_label_files(name: str, files: SetFiles) -> list[Member]:
    if inside := [member for member in files.others if f"/{member.path}".endswith(f"/{PurePosixPath(name)}")]:
        return inside
    for file in (files.root / name, Path(name).expanduser()):
        if file.is_file():
            return [Member.of_file(file, PurePosixPath(file.name))]
    raise RadplError(f"{option('label_table')} '{name}' is not a file, in the set or outside it")


def _from_one_source(set_files: SetFiles, placed: Placement, tables: list[Member], options: ReadOptions) -> Labelling:
    """Take the labels from the source that an option names, else from class folders, else from label files."""
    paths = [member.path for member in set_files.images]
    if options.label_pattern:
        return _by_pattern(paths, placed, options.label_pattern)
    if not options.label_table and (project := _by_teachable_machine(set_files.root, paths)):
        return project
    if not tables:
        return _by_folders(paths, placed, options.label_level)
    index = ImageIndex(paths, [placed[path.parent.parts][1] for path in paths])
    files = LabelFiles.among(tables, set_files.images, index, options)
    if options.label_table:
        return _by_tables(files.read(), files)
    try:
        by_folders = _by_folders(paths, placed, options.label_level)
    except RadplError as error:
        if options.label_level or not (found := files.read()):
            if files.names:
                error.args = (f"{error}. No labels for these images were found in {listed(files.names)}",)
            raise
        return _by_tables(found, files)
    if options.label_column is not None and files.names:
        return _by_tables(files.read(), files)
    return _beside_tables(by_folders, files)


def _beside_tables(by_folders: Labelling, files: LabelFiles) -> Labelling:
    """Keep the folders' labels, and take groups and parts from the label files beside them.

    It is an error if a file clearly holds labels, and they give other classes than the folders do.
    """
    try:
        found = files.read()
    except RadplError as error:
        found = []
        by_folders.notes.append(f"could not read labels from {error}")
    by_folders.notes += files.unused(found)
    for table in found:
        rows = [row for row in table.labels if row in by_folders.labels]
        by_folders.groups |= table.groups
        if same_classes([table.labels[row] for row in rows], [by_folders.labels[row] for row in rows]):
            by_folders.parts |= table.parts
        elif table.is_explicit and not files.options.label_level:
            raise RadplError(
                f"its folders and {table.source} give different classes; "
                f"give {option('label_table')} as {table.path}, or as none to use the folders"
            )
        else:
            by_folders.notes.append(f"did not use {table.source}; to use it, give {option('label_table')}")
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


def _by_teachable_machine(root: Path, paths: list[PurePosixPath]) -> Labelling | None:
    """Return the labels of a project of Teachable Machine, or None if the images are not one.

    In its own file, a slash is part of a class's name. Once it is unpacked, any folders are a person's classes.
    """
    is_packed = root.suffix.lower() == ".tm"
    is_flat = len({path.parent for path in paths}) == 1
    if not ((is_packed or is_flat) and all(TEACHABLE_MACHINE.fullmatch(path.name) for path in paths)):
        return None
    names = [str(path) if is_packed else path.name for path in paths]
    labels = [name.rpartition("-!-")[0] for name in names]
    return Labelling(dict(enumerate(labels)), "the file names of Teachable Machine")


def _by_folders(paths: list[PurePosixPath], placed: Placement, level: int | None) -> Labelling:
    unlabelled = unlabelled_folders(placed)
    if not level or level < 0:
        unlabelled |= {folder for folder, (kept, _) in placed.items() if any(map(is_no_class, kept))}
    rows = [row for row, path in enumerate(paths) if path.parent.parts not in unlabelled] or list(range(len(paths)))
    labelled = [paths[row] for row in rows]
    folders = [placed[path.parent.parts][0] for path in labelled]
    if len(set(folders)) == 1:
        raise OneFolderError(no_classes(labelled), rows)
    labels, notes = class_names(labelled, folders, level)
    return Labelling(dict(zip(rows, map(_unescaped, labels), strict=True)), FOLDER_NAMES, notes, is_by_folder=True)


def _as_one_class(files: SetFiles, rows: list[int]) -> Labelling | None:
    """Label images by their one folder, or else by the name of the set. Return None for a lone image file."""
    folder = lone_class([files.images[row].path for row in rows])
    name = folder or files.root_name
    if not name:
        return None
    if is_no_class(name) or is_litter(PurePosixPath(name)):
        raise RadplError(f"its images are in one folder, and '{name}' is no class; leave this path out")
    return Labelling(dict.fromkeys(rows, label_of(name)), FOLDER_NAMES if folder else OWN_NAME, is_by_folder=True)


def _unescaped(folders: str) -> str:
    return "/".join(map(label_of, folders.split("/")))


def _by_tables(found: list[LabelTable], files: LabelFiles) -> Labelling:
    if not found:
        raise RadplError(f"none of the images has a label in {listed(files.names)}")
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
    """Return the group that the pattern of the option ``groups`` finds in a file's name or path."""
    try:
        match = re.search(pattern, str(path))
        group = find_in_name(path, pattern) or (match and match[min(match.re.groups, 1)])
    except re.error as error:
        raise RadplError(f"{option('groups')} is not a regular expression: {error}") from error
    if not group:
        raise RadplError(
            f"{option('groups')} '{pattern}' is not a column of a label table, "
            f"and as a pattern it finds nothing in '{path}'"
        )
    return group
