"""Reading a data set in three steps: list its files, find the one source of labels, and decode the samples.

The readers of labels, arrays and tables are imported where they are used, because they are slow to import.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from radpl._utils.digest import bytes_digest, files_digest, named_files_digest
from radpl._utils.limits import ARCHIVE_ERRORS
from radpl._utils.links import resolve_folders
from radpl.datasets.dataset import Dataset, listed
from radpl.datasets.files.listing import SetFiles, list_files, with_labels_file
from radpl.datasets.files.members import Member, is_litter, list_members
from radpl.datasets.files.parts import TRAIN
from radpl.datasets.images.encoded import image_batches, image_dataset
from radpl.datasets.options import ReadOptions
from radpl.errors import RadplError

if TYPE_CHECKING:
    from radpl.datasets.labels.source import Labelling


def load_dataset(path: str | os.PathLike[str], **options: Any) -> Dataset:
    """Read a labelled data set. docs/data.md lists the formats.

    Parameters
    ----------
    path : str or path
        A folder or archive of images, a file of arrays, a table, or the CSV of ``radpl predict``.
    **options
        The fields of :class:`ReadOptions`. None is needed unless the file is ambiguous, and then the ``RadplError``
        names the option to give.

    Returns
    -------
    dataset : Dataset
    """
    return read_labelled(Path(path), options, allows_one_class=False)


def read_labelled(path: Path, options: dict[str, Any], *, allows_one_class: bool) -> Dataset:
    """Read what ``load_dataset`` reads, and if that is allowed, images that all lie in the folder of one class."""
    from radpl.datasets.labels.source import find_labels

    return read_labelled_by(partial(find_labels, allows_one_class=allows_one_class), path, options)


def read_labelled_by(
    find_labels: "Callable[[SetFiles, ReadOptions], Labelling]", path: Path, options: dict[str, Any]
) -> Dataset:
    """Read a labelled set, whose image files, if it has any, get their labels from ``find_labels``."""
    from radpl.datasets.labels.conflicts import without_conflicts
    from radpl.datasets.labels.prediction_tables import prediction_table, read_prediction_table
    from radpl.datasets.labels.source import decode_labelled_images

    path, checked = path.expanduser(), ReadOptions.checked(options)
    with _naming_in_errors(path):
        files = list_files(path, checked, labelled=True)
        if files.images:
            dataset = decode_labelled_images(files, find_labels(files, checked), checked)
        elif table := prediction_table(path, checked):
            dataset = read_prediction_table(table, checked, partial(load_unlabelled, **options))
        else:
            dataset = _read_arrays_or_tables(files, checked, labelled=True, n_features=None)
        dataset.has_exact_labels = checked.exact_labels
        dataset.sources = dataset.sources or (str(resolve_folders(path)),)
        return without_conflicts(_without_hidden_labels(dataset), checked, within_parts=True).completed()


def load_unlabelled(path: str | os.PathLike[str], n_features: int | None = None, **options: Any) -> Dataset:
    """Read samples without their labels, for example to predict them.

    Parameters
    ----------
    path : str or path
        What ``load_dataset`` reads, with or without labels, or a single image.
    n_features : int, optional
        The number of features in a sample. It shows whether the samples are rows or columns, and whether a table
        has a column of labels beside its features.
    **options
        The fields of :class:`ReadOptions`.

    Returns
    -------
    dataset : Dataset
    """
    return load_unlabelled_subset(Path(path), n_features, None, **options)[0]


def load_unlabelled_subset(
    path: Path, n_features: int | None, limit: int | None, **options: Any
) -> tuple[Dataset, int]:
    """Return unlabelled samples, and how many the path holds in all. At most ``limit`` image files are decoded.

    The files are drawn by a hash of their names. A folder that has grown thus gives mostly the same ones, whose
    features are in the cache.
    """
    path, checked = path.expanduser(), ReadOptions.checked(options)
    with _naming_in_errors(path):
        files = list_files(path, checked, labelled=False)
        if not files.images:
            dataset = _read_arrays_or_tables(files, checked, labelled=False, n_features=n_features)
            return dataset.completed(), len(dataset)
        dataset = image_dataset(_drawn_by_name(files.images, limit), np.array([]), checked)
        dataset.skipped_files += files.skipped_names
        return dataset.completed(), len(files.images)


def unlabelled_batches(path: Path, n_features: int | None, batch_size: int, **options: Any) -> Iterator[Dataset]:
    """Yield what ``load_unlabelled`` reads, with image files in batches that are decoded one at a time."""
    path, checked = path.expanduser(), ReadOptions.checked(options)
    with _naming_in_errors(path):
        files = list_files(path, checked, labelled=False)
        if not files.images:
            yield _read_arrays_or_tables(files, checked, labelled=False, n_features=n_features).completed()
            return
        for number, batch in enumerate(image_batches(files.images, checked, batch_size)):
            if number == 0:
                batch.skipped_files += files.skipped_names
            yield batch.completed()


def sample_names(path: Path, dataset: Dataset) -> list[str]:
    """Return for each sample a name that includes ``path``, so that the sample can be found again."""
    if dataset.names == [path.name.lstrip(".")] and not path.is_dir():
        return [str(path)]
    if path.is_dir() and dataset.matrix is None:
        return [str(path / name) for name in dataset.names]
    return [f"{path}:{name}" for name in dataset.names]


def data_digest(path: Path) -> str:
    """Hash the files of a data set. Files in linked folders count, and hidden files do not.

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


def _read_arrays_or_tables(files: SetFiles, options: ReadOptions, *, labelled: bool, n_features: int | None) -> Dataset:
    """Read a set without image files. Its labels are a variable or a column of the files that hold its samples."""
    from radpl.datasets.arrays.data_files import read_data_files

    data_files = files.data_files()
    dataset = read_data_files(data_files, options, labelled=labelled, n_features=n_features)
    dataset.skipped_files += [(str(each.path), "other files") for each in files.others if each not in data_files]
    return dataset


def _drawn_by_name(images: list[Member], limit: int | None) -> list[Member]:
    hashes = [bytes_digest(str(member.path).encode(errors="replace")) for member in images]
    drawn = np.argsort(hashes)[:limit]
    return [images[row] for row in np.sort(drawn)]


def _without_hidden_labels(dataset: Dataset) -> Dataset:
    """Leave out a test or validation part whose labels are all -1, which is how many sets hide them.

    If the training part has that label too, -1 is an ordinary class.
    """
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


@contextmanager
def _naming_in_errors(path: Path) -> Iterator[None]:
    """Put the path before the message of any error in reading it."""
    try:
        yield
    except (RadplError, *ARCHIVE_ERRORS) as error:
        raise RadplError(f"{path}: {getattr(error, 'strerror', None) or error}") from error
    except MemoryError as error:
        raise RadplError(f"{path}: it does not fit in memory") from error
