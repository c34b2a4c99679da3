"""From a path to the reader for its kind of file, which is imported only then."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from radpl._utils.digest import bytes_digest, files_digest, named_files_digest
from radpl._utils.limits import ARCHIVE_ERRORS
from radpl.datasets import formats
from radpl.datasets.dataset import Dataset, listed
from radpl.datasets.encoded_images import image_dataset, image_parts
from radpl.datasets.guess_record import is_record
from radpl.datasets.images.selection import NON_IMAGES, is_excluded, mask_folders, skip_reason
from radpl.datasets.members import Member, is_litter, list_members
from radpl.datasets.options import ReadOptions, option
from radpl.datasets.parts import TRAIN
from radpl.datasets.safe_names import REJECTED
from radpl.datasets.shards import are_archives_of_one_set, as_one_tree
from radpl.errors import RadplError, at, refuse_stand_in

#: What the file of labels is called, beside a file of samples.
LABELS_BESIDE = {
    "images": ["labels"],
    "idx3": ["idx1"],
    "x": ["y"],
    "X": ["y", "Y"],
    "data": ["labels"],
    "features": ["labels"],
}
#: Kaggle's example of an answer looks like a table of labels, and CIFAR's list of names like a file of samples.
NO_DATA = re.compile(r"sample_?submission|batches\.meta", re.IGNORECASE)
#: The files that are no images, each with the reason.
Skipped = list[tuple[Member, str]]


def load_dataset(path: str | os.PathLike[str], **options: Any) -> Dataset:
    """Read a labelled data set. docs/data.md lists the formats.

    Parameters
    ----------
    path : str or path
        A folder or archive of images, a file of arrays, a table, or the CSV of ``radpl predict``.
    **options
        The fields of :class:`ReadOptions`. None is needed unless the file is ambiguous, and then the ``RadplError``
        names the one that settles it.

    Returns
    -------
    dataset : Dataset
    """
    from radpl.datasets.answer_tables import answer_table, read_answer_table

    path, checked = Path(path).expanduser(), ReadOptions.checked(options)
    with _reading(path):
        if table := answer_table(path, checked):
            return read_answer_table(table, checked, partial(load_unlabelled, **options)).completed()
        dataset = _without_hidden_labels(_labelled_set(path, checked))
        dataset.sources = (str(path.resolve()),)
        return dataset.completed()


def load_unlabelled(path: str | os.PathLike[str], n_features: int | None = None, **options: Any) -> Dataset:
    """Read samples to label.

    Parameters
    ----------
    path : str or path
        What ``load_dataset`` reads, with or without labels, or a single image.
    n_features : int, optional
        The width of a sample, which tells rows from columns and features from a column of labels.
    **options
        The fields of :class:`ReadOptions`.

    Returns
    -------
    dataset : Dataset
    """
    return load_pile(Path(path), n_features, None, **options)[0]


def load_pile(path: Path, n_features: int | None, limit: int | None, **options: Any) -> tuple[Dataset, int]:
    """Unlabelled samples, and how many there are. Of more image files than ``limit``, only that many are read.

    They are drawn by their names, so that a pile that has grown gives mostly the same ones, which the cache has.
    """
    path, checked = path.expanduser(), ReadOptions.checked(options)
    with _reading(path):
        images, skipped = _sorted_out(_members(path, checked, labelled=False), checked)
        if not images:
            dataset = _data_file_set(skipped, checked, labelled=False, n_features=n_features)
            return dataset.completed(), len(dataset)
        draws = [bytes_digest(str(member.path).encode(errors="replace")) for member in images]
        dataset = image_dataset([images[row] for row in np.sort(np.argsort(draws)[:limit])], np.array([]), checked)
        dataset.skipped_files += _named(skipped)
        return dataset.completed(), len(images)


def sample_names(path: Path, dataset: Dataset) -> list[str]:
    """Names by which the samples of the set at ``path`` can be found again."""
    if dataset.names == [path.name.lstrip(".")] and not path.is_dir():
        return [str(path)]
    if path.is_dir() and dataset.matrix is None:
        return [str(path / name) for name in dataset.names]
    return [f"{path}:{name}" for name in dataset.names]


def unlabelled_parts(path: Path, n_features: int | None, part_images: int, **options: Any) -> Iterator[Dataset]:
    """What ``load_unlabelled`` reads. Image files come in parts, each read only when it is asked for."""
    path, checked = path.expanduser(), ReadOptions.checked(options)
    with _reading(path):
        images, skipped = _sorted_out(_members(path, checked, labelled=False), checked)
        if not images:
            yield _data_file_set(skipped, checked, labelled=False, n_features=n_features).completed()
            return
        for part in image_parts(images, checked, part_images):
            part.skipped_files += _named(skipped)
            skipped = []
            yield part.completed()


def data_digest(path: Path) -> str:
    """A digest of the files that loading a data set sees: those in linked folders too, and no hidden ones.

    Parameters
    ----------
    path : Path

    Returns
    -------
    digest : str
    """
    path = path.expanduser()
    if not path.is_dir():
        files = with_labels_file(path)
        return files_digest(path) if len(files) == 1 else named_files_digest({file.name: file for file in files})
    members = [member for member in list_members(path) if not is_litter(member.path)]
    return named_files_digest({str(member.path): member.file for member in members if member.file})


def with_labels_file(path: Path) -> list[Path]:
    """A file, and for one that can hold but one array, the file of its labels if that lies beside it."""
    if not formats.ONE_ARRAY.search(path.name):
        return [path]
    words = re.split(r"([-_.])", path.name)
    for choice in (0, -1):
        beside = path.with_name("".join(LABELS_BESIDE.get(word, [word])[choice] for word in words))
        if beside != path and beside.is_file():
            return [path, beside]
    return [path]


def _labelled_set(path: Path, options: ReadOptions) -> Dataset:
    members = _members(path, options, labelled=True)
    images, skipped = _sorted_out(members, options)
    skipped += [(member, "rejected images") for member in images if REJECTED in member.path.parts]
    images = [member for member in images if REJECTED not in member.path.parts]
    if not images:
        return _data_file_set(skipped, options, labelled=True, n_features=None)
    from radpl.datasets.images.labels import read_image_set

    masks = mask_folders(images)
    skipped += [(member, "masks") for member in images if member.path.parent in masks]
    images = [member for member in images if member.path.parent not in masks]
    tables = _label_files(path, _others(skipped, options), options)
    records = [member for member in members if is_record(member.path)]
    dataset = read_image_set(images, skipped, tables, records, options)
    dataset.skipped_files += _named(skipped)
    return dataset


def _without_hidden_labels(dataset: Dataset) -> Dataset:
    """-1 is a class like any other, unless it fills a part of a set whose training part has none."""
    if dataset.parts is None:
        return dataset
    is_marked = dataset.target.astype(str) == "-1"
    hidden = [part for part in set(dataset.parts.tolist()) if is_marked[dataset.parts == part].all()]
    if not hidden or TRAIN not in dataset.parts or is_marked[dataset.parts == TRAIN].any():
        return dataset
    is_hidden = np.isin(dataset.parts, hidden)
    dataset.notes.append(
        f"left out {is_hidden.sum()} samples of the {listed(sorted(hidden))} part, whose labels are -1"
    )
    return dataset.subset(np.flatnonzero(~is_hidden))


def _named(skipped: Skipped) -> list[tuple[str, str]]:
    return [(str(member.path), reason) for member, reason in skipped]


def _sorted_out(members: list[Member], options: ReadOptions) -> tuple[list[Member], Skipped]:
    """Return the images, and the other files. A sorted folder's record of guesses is neither."""
    judged = [(member, skip_reason(member, options.exclude)) for member in members if not is_record(member.path)]
    images = [member for member, reason in judged if reason is None]
    return images, [(member, reason) for member, reason in judged if reason]


def _others(skipped: Skipped, options: ReadOptions) -> list[Member]:
    """Those that may be tables or arrays."""
    return [each for each, reason in skipped if reason == NON_IMAGES and not is_excluded(each.path, options.exclude)]


def _data_file_set(skipped: Skipped, options: ReadOptions, *, labelled: bool, n_features: int | None) -> Dataset:
    from radpl.datasets.data_files import read_data_files

    others = _others(skipped, options)
    files = _data_files(others, skipped)
    dataset = read_data_files(files, options, labelled=labelled, n_features=n_features)
    dataset.skipped_files += [(str(each.path), "other files") for each in others if each not in files]
    return dataset


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (RadplError, *ARCHIVE_ERRORS) as error:
        raise RadplError(f"{path}: {getattr(error, 'strerror', None) or error}") from error
    except MemoryError as error:
        raise RadplError(f"{path}: it does not fit in the memory") from error


def _members(path: Path, options: ReadOptions, *, labelled: bool) -> list[Member]:
    if not path.exists():
        raise RadplError("no such file or folder")
    if path.is_dir():
        members = list_members(path, options.encoding)
        visible = [member for member in members if not is_litter(member.path)]
        archives = [member for member in visible if formats.is_kind(formats.by_name(member.path.name), "archive")]
        if len(visible) > 1 and _are_the_set(archives, visible):
            shards = {each.path: _members(each.file, options, labelled=labelled) for each in archives if each.file}
            return [*as_one_tree(shards), *(member for member in members if member not in archives)]
        if len(visible) != 1 or not archives:
            return members
        path = visible[0].file or path
    files = [Member.of_file(file, PurePosixPath(file.name.lstrip("."))) for file in with_labels_file(path)]
    if formats.is_kind(formats.by_name(path.name), "archive"):
        refuse_stand_in(files[0].fetch(formats.HEAD_BYTES), "is not an archive")
        return list_members(path, options.encoding, _is_worth_unpacking)
    return files if labelled else files[:1]


def _are_the_set(archives: list[Member], files: list[Member]) -> bool:
    """Shards that have been unpacked beside themselves are not."""
    if not are_archives_of_one_set([member.path for member in archives]):
        return False
    return not any(formats.is_kind(formats.by_name(member.path.name), "image", "arrays") for member in files)


def _is_worth_unpacking(path: PurePosixPath, head: bytes) -> bool:
    is_text = b"\0" not in head
    return not is_litter(path) and bool(is_text or formats.by_name(path.name) or formats.by_content(head))


def _label_files(root: Path, others: list[Member], options: ReadOptions) -> list[Member]:
    """Those that may hold the labels of the images."""
    from radpl.datasets.labels.readers import may_hold_labels

    if not options.label_table:
        return [member for member in others if may_hold_labels(member.path) and not NO_DATA.search(member.path.name)]
    found = []
    for name in () if options.label_table == ("none",) else options.label_table:
        inside = [member for member in others if f"/{member.path}".endswith(f"/{PurePosixPath(name)}")]
        outside = next((file for file in (root / name, Path(name).expanduser()) if file.is_file()), None)
        if not inside and outside is None:
            raise RadplError(f"{option('label_table')} '{name}' is no file, in the set or outside it")
        found += inside or ([Member.of_file(outside, PurePosixPath(outside.name))] if outside else [])
    return found


def _data_files(others: list[Member], skipped: Skipped) -> list[Member]:
    """The arrays or tables to read, in a set that has no images."""
    known = [
        each for each in others if formats.is_kind(formats.by_name(each.path.name), "arrays", "table", "compression")
    ]
    if found := [member for member in known if not NO_DATA.search(member.path.name)]:
        # A spreadsheet or an archive beside one of these is taken to describe it.
        usual = [member for member in found if member.path.suffix.lower() in (".mat", ".npz", ".csv", ".tsv")]
        return (
            usual if len(usual) == 1 and not any(formats.ONE_ARRAY.search(each.path.name) for each in found) else found
        )
    if archives := [str(each.path) for each in others if formats.is_kind(formats.by_name(each.path.name), "archive")]:
        raise RadplError(f"it holds the archives {listed(archives)}; unpack them into one folder, or name one of them")
    # A lone file may be a table under any name, but among others it is more likely a read-me.
    if len(others) == 1 == len([member for member, _ in skipped if not is_litter(member.path)]):
        return others
    for member in others:
        with at(member.path):
            formats.refuse_pickle(member.head())
    kinds = f" ({', '.join(sorted({reason for _, reason in skipped}))})" if skipped else ""
    raise RadplError(f"it holds no images, arrays or tables among its {len(skipped)} files{kinds}")
