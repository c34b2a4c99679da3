"""Training samples in an order that makes each class, and each run of classes of equal size, one slice."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Grouped:
    """Training samples that are sorted so that each class's are together. That order is unrelated to ``groups``."""

    samples: np.ndarray
    #: The class index of each row of ``samples``.
    labels: np.ndarray
    #: The row of the caller's matrix that each row of ``samples`` came from.
    source_rows: np.ndarray
    #: Rows with the same number here, such as near-copies or one patient's images, are held out together.
    groups: np.ndarray
    #: The groups that the caller named, if ``groups`` also holds near-copies.
    given_groups: np.ndarray | None = None

    @classmethod
    def of(cls, samples: np.ndarray, labels: np.ndarray, groups: np.ndarray | None = None) -> "Grouped":
        """Group rows that come in any order, dropping those whose class index is -1."""
        rows = np.arange(len(labels))
        return cls(samples, labels, rows, rows if groups is None else groups).regrouped(labels)

    @property
    def slices(self) -> list[slice]:
        """Return the rows of each class, in the order of the class indices."""
        _, starts, sizes = np.unique(self.labels, return_index=True, return_counts=True)
        return [slice(int(start), int(start + size)) for start, size in zip(starts, sizes, strict=True)]

    def by_class(self) -> list[np.ndarray]:
        return [self.samples[rows] for rows in self.slices]

    def regrouped(self, labels: np.ndarray) -> "Grouped":
        """Return the same samples grouped by new class indices, dropping those whose index is -1."""
        kept = np.flatnonzero(labels >= 0)
        kept = kept[np.argsort(self.source_rows[kept])]
        rows = kept[grouping_order(labels[kept])]
        given_groups = None if self.given_groups is None else self.given_groups[rows]
        return Grouped(self.samples[rows], labels[rows], self.source_rows[rows], self.groups[rows], given_groups)

    def rows_of(self, source_rows: np.ndarray) -> np.ndarray:
        """Return the rows here of the samples that have these rows in the caller's order."""
        by_source = np.argsort(self.source_rows)
        return by_source[np.searchsorted(self.source_rows, source_rows, sorter=by_source)]

    def in_source_order(self, values: np.ndarray) -> np.ndarray:
        """Reorder an array with one value per sample to match the rows of the caller's matrix."""
        return values[np.argsort(self.source_rows)]


def grouping_order(labels: np.ndarray) -> np.ndarray:
    """Return the stable order that sorts samples by the size of their class, and then by class."""
    return np.lexsort((labels, np.bincount(labels)[labels]))
