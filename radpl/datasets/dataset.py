"""A loaded data set."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from radpl._utils.digest import array_digest
from radpl._utils.limits import check_array
from radpl._utils.links import resolve_folders
from radpl.datasets.class_names import possible_slips, spelled_alike, stray_spellings
from radpl.datasets.files.parts import TRAIN
from radpl.errors import RadplError
from radpl.images.given import as_images
from radpl.images.pixels import conform
from radpl.images.sequence import ImageList, Images
from radpl.storage.training_set import TrainingSet, column_order

PER_SAMPLE = ("target", "matrix", "is_test", "groups", "parts", "is_guess", "short_names")
MAX_LISTED = 3
#: The ``label_source`` of a set that has a folder for each class.
FOLDER_NAMES = "the folder names"


@dataclass(eq=False, repr=False)
class Dataset:
    """A data set in memory: its samples, their labels, and how they were read.

    Attributes
    ----------
    data : ndarray of shape (n_samples, n_features)
        The samples as floats. Images are flattened row by row at ``image_shape``, on a scale of 0 to 255.
    target : ndarray of shape (n_samples,)
        The labels. It is empty if the samples were read without labels.
    image_shape : tuple or None
        The most common (height, width), followed by 3 for ``colour=True``. None if the samples are not images.
    images : sequence of ndarray or None
        Each image at its own size and in its own colours. A large set is decoded on access.
    names : list of str
        The file, row or line that each sample came from.
    columns : list of str or None
        The headings of a table's columns of features.
    parts : ndarray of str or None
        "train", "validation" or "test" for each sample, if the files came with a split. ``is_test`` is true for
        all but the first. Experiments draw their own splits unless they are given ``given_split``.
    groups : ndarray or None
        The subject, video or patient of each sample, if the option ``groups`` was given.
    label_source : str
        Where the labels came from. ``label_heading`` is the heading of their column, if they had one.
    skipped_files : list of (str, str)
        Each file that was not read, and why. ``skipped`` counts them by that reason.
    notes : list of str
        The decisions that the reader took without being told, such as leaving out a column.
    sources : tuple of str
        The folders or files that the samples were read from.
    is_guess : ndarray of bool or None
        For each sample, whether its label is a model's guess that nobody has corrected. None if there are no guesses.
    short_names : ndarray of str or None
        The names without the folders above their source, as a model file stores them. None if ``names`` are such
        names already.
    has_exact_labels : bool
        Whether the option ``exact_labels`` was given, so that no spelling is corrected.
    """

    target: np.ndarray
    names: list[str]
    matrix: np.ndarray | None = None
    images: Sequence[np.ndarray] | None = None
    image_shape: tuple[int, ...] | None = None
    columns: list[str] | None = None
    is_test: np.ndarray | None = None
    skipped: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    groups: np.ndarray | None = None
    label_source: str = ""
    skipped_files: list[tuple[str, str]] = field(default_factory=list)
    parts: np.ndarray | None = None
    label_heading: str | None = None
    sources: tuple[str, ...] = ()
    is_guess: np.ndarray | None = None
    short_names: np.ndarray | None = None
    has_exact_labels: bool = False

    @classmethod
    def joined(cls, datasets: "list[Dataset]") -> "Dataset":
        """Concatenate several sets of the same kind.

        Parameters
        ----------
        datasets : list of Dataset
            Attributes that describe the whole set, such as ``notes``, are taken from the first. So is the order of a
            table's columns, which are matched by heading.

        Returns
        -------
        dataset : Dataset
        """
        first = datasets[0]
        datasets = [each.with_columns_of(first) for each in datasets]
        if len({(len(each.target) == len(each), each.groups is None) for each in datasets}) > 1:
            raise RadplError("cannot join sets of which only some have labels or groups")
        if len({(each.images is None, None if each.matrix is None else each.matrix.shape[1]) for each in datasets}) > 1:
            raise RadplError("the training and test samples differ in size")
        if any(each.is_guess is not None for each in datasets):
            datasets = [replace(each, is_guess=each.guess_mask) for each in datasets]
        arrays: dict[str, Any] = {
            name: _concatenated([getattr(each, name) for each in datasets]) for name in PER_SAMPLE
        }
        images = None if first.images is None else _joined([each.images or () for each in datasets])
        return replace(first, names=[name for each in datasets for name in each.names], images=images, **arrays)

    def with_columns_of(self, other: "Dataset") -> "Dataset":
        """Return this set with the columns of ``other`` in their order, if both are tables with headings."""
        if not (self.columns and other.columns) or self.images is not None:
            return self
        return replace(self, matrix=self.data[:, column_order(self.columns, other.columns)], columns=other.columns)

    def subset(self, rows: np.ndarray) -> "Dataset":
        """Return a data set with some of the samples.

        Parameters
        ----------
        rows : ndarray of int
            Their indices.

        Returns
        -------
        dataset : Dataset
        """
        held = {name: getattr(self, name) for name in PER_SAMPLE}
        arrays = {name: values[rows] for name, values in held.items() if values is not None and len(values)}
        if not np.any(arrays.get("is_guess")):
            arrays["is_guess"] = None
        images = self.images
        if images is not None:
            images = images[rows] if isinstance(images, Images) else ImageList(images[row] for row in rows)
        return replace(self, names=[self.names[row] for row in rows], images=images, **arrays)

    @cached_property
    def data(self) -> np.ndarray:
        if self.matrix is not None:
            return self.matrix
        assert self.images is not None and self.image_shape is not None
        what = "the set at full size (resize its `images` with a feature stage)"
        check_array(what, (len(self), *self.image_shape), np.float32)
        data = np.empty((len(self), prod(self.image_shape)), np.float32)
        for row, image in zip(data, self.images, strict=True):
            row[:] = conform(image, self.image_shape).ravel()
        return data

    @property
    def samples(self) -> Sequence[np.ndarray] | np.ndarray:
        """The input for a feature stage: the images if there are any, and otherwise the rows of ``data``."""
        return self.data if self.images is None else self.images

    @property
    def dtype(self) -> str:
        """The name of the type of ``data``, found without building that array."""
        return "float32" if self.matrix is None else str(self.matrix.dtype)

    @property
    def is_colour(self) -> bool:
        return len(self.image_shape or ()) == 3

    @property
    def has_own_split(self) -> bool:
        return self.parts is not None and len(set(self.parts.tolist())) > 1

    @property
    def guess_mask(self) -> np.ndarray:
        """The array ``is_guess``, or one that is all false if there are no guesses."""
        return np.zeros(len(self), bool) if self.is_guess is None else self.is_guess

    @property
    def digests(self) -> list[str]:
        """A digest of each sample's content."""
        if self.images is None:
            return [array_digest([row]) for row in self.data]
        return as_images(self.images).digests()

    @property
    def as_training_set(self) -> TrainingSet:
        """The description of this set that a model stores, such as the names, labels and digests of the samples."""
        names = self.names if self.short_names is None else self.short_names.tolist()
        labels = self.target.astype(str).tolist()
        is_guess = [] if self.is_guess is None else self.is_guess.tolist()
        form = (self.columns, self.dtype, self.image_shape)
        return TrainingSet(names, self.digests, *form, list(self.sources), labels, is_guess=is_guess)

    @property
    def n_classes(self) -> int:
        return len(np.unique(self.target))

    def was_read_from(self, path: Path) -> bool:
        """Return whether ``path`` holds the samples themselves. A table of predictions only names their files."""
        return self.sources == (str(resolve_folders(path.expanduser())),)

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"<Dataset: {self.summary()}>"

    def summary(self) -> str:
        """Describe the samples, where their labels came from, and what was left out.

        Returns
        -------
        text : str
            A few sentences on one line. The last has no full stop, so that more can be joined to it.
        """
        sentences = [self._count_sentence(), self._size_sentence()]
        sentences += [note[0].upper() + note[1:] for note in self.notes]
        if self.groups is not None:
            sentences.append(f"The samples are in {_counted(len(np.unique(self.groups)), 'group', 'groups')}")
        if self.skipped:
            reasons = ", ".join(f"{count} {reason}" for reason, count in sorted(self.skipped.items()))
            sentences.append(f"Skipped {_counted(sum(self.skipped.values()), 'file', 'files')} ({reasons})")
        return ". ".join(sentences)

    def _count_sentence(self) -> str:
        noun = "image" if self.image_shape else "sample"
        samples = _counted(len(self), noun, f"{noun}s")
        if not len(self.target):
            return f"{samples} without labels"
        sentence = f"{samples} in {_counted(self.n_classes, 'class', 'classes')}"
        if self.label_source == FOLDER_NAMES:
            return f"{sentence}, labelled by folder"
        return f"{sentence}, with labels from {self.label_source}" if self.label_source else sentence

    def _size_sentence(self) -> str:
        if not self.image_shape:
            return f"Each has {_counted(self.data.shape[1], 'feature', 'features')}"
        usual = tuple(self.image_shape[:2])
        size = "×".join(map(str, usual))
        sizes = [source.size or usual for source in as_images([] if self.images is None else self.images).sources]
        n_usual = sizes.count(usual)
        if n_usual == len(sizes):
            return f"Each is {size}"
        if n_usual > len(sizes) / 2:
            return f"Sizes vary; most are {size}"
        return f"Sizes vary; the most common is {size}"

    def completed(self) -> "Dataset":
        """Correct stray spellings, fill in ``skipped``, ``is_test`` and the notes on the whole set, and return it."""
        self.skipped = dict(Counter(reason for _, reason in self.skipped_files))
        if self.parts is not None:
            self.is_test = self.parts != TRAIN
            if self.has_own_split:
                sizes = sorted(Counter(self.parts.tolist()).items(), key=lambda each: each[0] != TRAIN)
                counts = ", ".join(f"{count} {part}" for part, count in sizes)
                self.notes.append(f"the set has its own split ({counts})")
        if not self.has_exact_labels:
            self._correct_spellings()
        self._note_doubtful_classes()
        return self

    def _class_sizes(self) -> Counter[str]:
        return Counter(self.target.astype(str).tolist())

    def _correct_spellings(self) -> None:
        if meant := stray_spellings(self._class_sizes()):
            self.target = np.array([meant.get(label, label) for label in self.target.tolist()])
            self.notes.append(f"read {listed(list(meant))} as {listed(list(dict.fromkeys(meant.values())))}")

    def _note_doubtful_classes(self) -> None:
        sizes = self._class_sizes()
        for names in spelled_alike(sorted(sizes))[:MAX_LISTED]:
            self.notes.append(f"the classes {listed(names)} differ only in spelling, and were kept apart")
        slips = possible_slips(sizes)
        for label in slips[:MAX_LISTED]:
            sample = self.names[self.target.astype(str).tolist().index(label)]
            self.notes.append(f"only one sample ({sample}) has the label {listed([label])}; check its spelling")
        if others := slips[MAX_LISTED:]:
            self.notes.append(f"other labels of one sample are {listed(others)}")


def _counted(count: int, singular: str, plural: str) -> str:
    return f"{count} {singular if count == 1 else plural}"


def _concatenated(arrays: list[Any]) -> np.ndarray | None:
    """Concatenate an attribute of several sets, or return None if any of them lacks it."""
    return None if any(array is None for array in arrays) else np.concatenate(arrays)


def _joined(sets: list[Sequence[np.ndarray]]) -> Sequence[np.ndarray]:
    """Concatenate images. Sets that share a scale keep it, for a model to learn; others are scaled now."""
    parts = [each for each in sets if isinstance(each, Images)]
    if len(parts) == len(sets) and all(part.scale == parts[0].scale for part in parts):
        return Images([source for part in parts for source in part.sources], parts[0].scale)
    return ImageList(image for each in sets for image in each)


def listed(names: Sequence[str], last_joint: str = "and") -> str:
    """Quote the first few names for a message, and count the rest."""
    quoted = [f"'{name[:100]}'" for name in names[:MAX_LISTED]]
    if len(names) > MAX_LISTED:
        quoted.append(f"{len(names) - MAX_LISTED} more")
    return f" {last_joint} ".join(filter(None, [", ".join(quoted[:-1]), *quoted[-1:]]))
