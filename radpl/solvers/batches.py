"""Batches: classes of equal size stacked on a leading axis, so that one array operation serves them all."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from math import ceil

import numpy as np

from radpl._utils.parallel import map_threads
from radpl.solvers.grouping import Grouped

# A batch is large enough to hide Python's overhead, and small enough for the processor's cache. The batches depend only
# on the data's shape, so the result never depends on the number of threads.
BATCH_VALUES = 320_000
BATCH_MIN_ROWS = 128


@dataclass(frozen=True)
class Batch:
    classes: np.ndarray
    rows: slice
    #: Z, shape (classes, m, n): a view of the grouped samples.
    samples: np.ndarray
    #: L, shape (classes, m, r), with LLᵀ = ZZᵀ. Atoms never leave the span of their class, so the steps for the atoms,
    #: the codes and the neighbour weights use these r coordinates instead of the n features.
    coordinates: np.ndarray
    #: The mean sample of all the other classes, shape (classes, 1, n).
    others_mean: np.ndarray
    n_others: int

    @property
    def size(self) -> int:
        return self.samples.shape[1]

    @property
    def is_small(self) -> bool:
        """Return whether each class has fewer samples than there are features."""
        return self.size < self.samples.shape[2]

    def in_features(self, atoms: np.ndarray) -> np.ndarray:
        """Convert atoms from coordinates, shape (classes, k, r), to features, shape (classes, k, n)."""
        if not self.is_small:
            return atoms.astype(self.samples.dtype)
        mixtures = np.linalg.solve(self.coordinates.mT, atoms.mT).mT
        return (mixtures @ self.samples).astype(self.samples.dtype, copy=False)

    def in_coordinates(self, points: np.ndarray) -> np.ndarray:
        """Project rows of features onto each class's span. The result has shape (classes, rows, r)."""
        if not self.is_small:
            return points[None]
        return np.linalg.solve(self.coordinates, self.samples.astype(np.float64) @ points.T).mT


def make_batches(data: Grouped, n_jobs: int | None, min_rows: int = BATCH_MIN_ROWS) -> list[Batch]:
    """Split the classes into batches, with the largest batch first."""
    total = data.samples.sum(axis=0, dtype=np.float64)
    n_samples, n_features = data.samples.shape
    slices = data.slices

    def build(classes: np.ndarray) -> Batch:
        rows = slice(slices[classes[0]].start, slices[classes[-1]].stop)
        samples = data.samples[rows].reshape(len(classes), -1, n_features)
        n_others = n_samples - samples.shape[1]
        others = (total - samples.sum(axis=1, keepdims=True)) / n_others
        return Batch(classes, rows, samples, _coordinates(samples), others.astype(samples.dtype), n_others)

    groups: list[np.ndarray] = []
    sizes = np.bincount(data.labels)
    for size, members in groupby(np.argsort(sizes, kind="stable"), key=sizes.__getitem__):
        classes = np.array(list(members))
        rows_per_batch = max(BATCH_VALUES / n_features, min_rows)
        count = ceil(len(classes) * size / rows_per_batch)
        if count > 1:
            count += count % 2  # an even count keeps two cores equally busy
        groups += np.array_split(classes, min(count, len(classes)))
    groups.sort(key=lambda classes: -len(classes) * sizes[classes[0]])
    return map_threads(build, groups, n_jobs)


def _coordinates(samples: np.ndarray) -> np.ndarray:
    samples = samples.astype(np.float64, copy=False)
    _, size, n_features = samples.shape
    if size >= n_features:
        return samples
    gram = samples @ samples.mT
    # The jitter keeps the matrix positive definite when samples are zero or duplicated.
    jitter = 1e-12 * np.trace(gram, axis1=1, axis2=2) + 1e-100
    return np.linalg.cholesky(gram + jitter[:, None, None] * np.eye(size))


def per_class(batches: Sequence[Batch], stacks: Iterable[np.ndarray]) -> list[np.ndarray]:
    """Unstack one array per batch into one array per class, in class order."""
    found = {
        index: array
        for batch, stack in zip(batches, stacks, strict=True)
        for index, array in zip(batch.classes, stack, strict=True)
    }
    return [found[index] for index in range(len(found))]


def row_dots(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the dot products of matching rows, with a last axis of length 1."""
    return np.vecdot(left, right)[..., None]


def squared_norm(array: np.ndarray) -> float:
    return float(np.vecdot(array, array).sum(dtype=np.float64))
