"""From a path to the reader for its kind of file."""

import os
from pathlib import Path, PurePosixPath
from typing import Any

from radpl._utils.digest import files_digest, named_files_digest
from radpl.datasets.dataset import Dataset
from radpl.datasets.decoding import IMAGE_SUFFIXES
from radpl.datasets.image_sets import is_litter, read_image_set, skip_reason
from radpl.datasets.layouts import ArrayFile
from radpl.datasets.members import ARCHIVE_ERRORS, ARCHIVE_SUFFIXES, Member, list_members
from radpl.datasets.options import ReadOptions
from radpl.datasets.tables import read_table
from radpl.datasets.variables import read_variables
from radpl.errors import RadplError

ARRAY_SUFFIXES = (".mat", ".npz", ".npy")
TABLE_SUFFIXES = (".csv", ".tsv")


def load_dataset(path: str | os.PathLike[str], **options: Any) -> Dataset:
    """Read a labelled data set: a folder or archive of images, or a .mat, .npz, .csv or .tsv file.

    ``options`` are the fields of :class:`ReadOptions`. None is needed unless the file is ambiguous, and then
    the ``RadplError`` names the one that settles it.
    """
    return _load(Path(path).expanduser(), ReadOptions.checked(options), labelled=True, n_features=None)


def load_unlabelled(path: str | os.PathLike[str], n_features: int | None = None, **options: Any) -> Dataset:
    """Read samples to label: what ``load_dataset`` reads, with or without labels, or a single image.

    ``n_features``, the width of a sample, tells rows from columns and features from a column of labels.
    """
    return _load(Path(path).expanduser(), ReadOptions.checked(options), labelled=False, n_features=n_features)


def data_digest(path: Path) -> str:
    """Of the files that loading ``path`` sees: those in linked folders too, and no hidden ones."""
    path = path.expanduser()
    if not path.is_dir():
        return files_digest(path)
    members = [member for member in list_members(path) if not is_litter(member.path)]
    return named_files_digest({str(member.path): member.file for member in members if member.file})


def _load(path: Path, options: ReadOptions, *, labelled: bool, n_features: int | None) -> Dataset:
    try:
        members = _members(path)
        single = _single_data_file(members)
        if single is None:
            return read_image_set(members, options, labelled=labelled)
        if single.path.suffix.lower() not in ARRAY_SUFFIXES:
            return read_table(single.read(), options, labelled=labelled, n_features=n_features)
        suffix = single.path.suffix.lower()
        file = ArrayFile(read_variables(single.read(), suffix), options, is_matlab=suffix == ".mat")
        return file.labelled() if labelled else file.unlabelled(n_features)
    except (RadplError, *ARCHIVE_ERRORS) as error:
        raise RadplError(f"{path}: {getattr(error, 'strerror', None) or error}") from error


def _members(path: Path) -> list[Member]:
    if not path.exists():
        raise RadplError("no such file or folder")
    if path.is_dir():
        members = list_members(path)
        visible = [member for member in members if not is_litter(member.path)]
        if len(visible) == 1 and visible[0].path.name.lower().endswith(ARCHIVE_SUFFIXES):
            return list_members(visible[0].file or path)
        return members
    if path.name.lower().endswith(ARCHIVE_SUFFIXES):
        return list_members(path)
    if path.suffix.lower() not in (*ARRAY_SUFFIXES, *TABLE_SUFFIXES, ".txt", *IMAGE_SUFFIXES):
        kinds = ", ".join((".zip", ".tar(.gz)", *ARRAY_SUFFIXES, *TABLE_SUFFIXES))
        raise RadplError(f"not a kind of file that can be read; give a folder of images, or one of {kinds}")
    return [Member(PurePosixPath(path.name), path.stat().st_size, path.read_bytes)]


def _single_data_file(members: list[Member]) -> Member | None:
    """The array or table to read, unless there are images."""
    if any(skip_reason(member.path) is None for member in members):
        return None
    # Spreadsheets save tab-separated text as .txt, but among other files that is more likely a read-me.
    suffixes = (*ARRAY_SUFFIXES, *TABLE_SUFFIXES, *[".txt"] * (len(members) == 1))
    found = [member for member in members if member.path.suffix.lower() in suffixes and not is_litter(member.path)]
    if len(found) > 1:
        raise RadplError(f"it holds several data files, such as '{found[0].path}' and '{found[1].path}'; name one")
    return found[0] if found else None
