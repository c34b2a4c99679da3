"""A loaded data set."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import prod

import numpy as np

from radpl._utils.imaging import conform
from radpl.datasets.limits import check_values


@dataclass(eq=False, repr=False)
class Dataset:
    """Samples with their labels.

    Attributes
    ----------
    data : ndarray of shape (n_samples, n_features)
        Floats. Images are flattened row by row at ``image_shape``, on a scale of 0 to 255.
    target : ndarray of shape (n_samples,)
        Empty if the samples were read without labels.
    image_shape : tuple or None
        The commonest (height, width), with a 3 for ``colour=True``; None if the samples are not images.
    images : sequence of ndarray or None
        Each image at its own size and in its own colours. A large set is decoded on access.
    names : list of str
        The file, row or line that each sample came from.
    columns : list of str or None
        The headings of a table's columns of features.
    is_test : ndarray of bool or None
        The split that the files came with, if any. Experiments draw their own.
    skipped : dict
        How many files of each kind were not read.
    notes : list of str
        What the reader decided on its own.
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

    @cached_property
    def data(self) -> np.ndarray:
        if self.matrix is not None:
            return self.matrix
        assert self.images is not None and self.image_shape is not None
        check_values("the set at full size (resize its `images` with a feature stage)", (len(self), *self.image_shape))
        data = np.empty((len(self), prod(self.image_shape)), np.float32)
        for row, image in zip(data, self.images, strict=True):
            row[:] = conform(image, self.image_shape).ravel()
        return data

    @property
    def samples(self) -> Sequence[np.ndarray] | np.ndarray:
        """What a feature stage takes: the images if there are any, else the rows."""
        return self.data if self.images is None else self.images

    @property
    def dtype(self) -> str:
        """That of ``data``, without the cost of making it."""
        return "float32" if self.matrix is None else str(self.matrix.dtype)

    @property
    def is_colour(self) -> bool:
        return len(self.image_shape or ()) == 3

    @property
    def n_classes(self) -> int:
        return len(np.unique(self.target))

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"<Dataset: {self.summary()}>"

    def summary(self) -> str:
        shape = self.image_shape
        kind = f"images of {'×'.join(map(str, shape))}" if shape else f"samples of {self.data.shape[1]} values"
        parts = [f"{len(self)} {kind} in {self.n_classes} classes", *self.notes]
        if self.skipped:
            kinds = ", ".join(f"{count} {name}" for name, count in sorted(self.skipped.items()))
            parts.append(f"skipped {sum(self.skipped.values())} files ({kinds})")
        return "; ".join(parts)
