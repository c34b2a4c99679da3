"""Finding near-copies among raw samples, or among a classifier's inputs, which are rows or named blocks."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from sklearn.preprocessing import StandardScaler
from sklearn.utils import check_array

from radpl._utils.gram import unit_rows
from radpl.features.bank import CandidateRows, blocks_of
from radpl.features.extraction.workers import cluster
from radpl.features.sets import starting_mixture
from radpl.images.given import holds_images
from radpl.solvers.aligned_copies import aligned_copies
from radpl.solvers.copies import merged, near_copies

#: The block that tells images apart best. Unlike a network's features, it barely changes with the exposure.
NEAR_COPY_BLOCK = "gradients"
#: In that block, two images are near-copies below this fraction of the usual squared distance. It can be this high
#: because different photographs lie far apart there.
NEAR_COPY_SHARE = 0.2
#: Rows with fewer values often point the same way by chance, so their directions are not compared.
MIN_DIRECTION_WIDTH = 8


def raw_copies(samples: Any, y: np.ndarray) -> np.ndarray:
    """Return a group number for each image or row, shared by near-copies. No stage, method or network affects it."""
    labels = np.unique(y, return_inverse=True)[1]
    if holds_images(samples):
        with _without_cluster():
            return copies_among(blocks_of(samples, ["pixels", NEAR_COPY_BLOCK]), labels)
    rows = check_array(samples, dtype=[np.float64, np.float32])
    # A column of large numbers would drown the others, and a copy may have been rescaled.
    copies = near_copies(rows, labels)
    copies = merged(copies, near_copies(np.asarray(StandardScaler().fit_transform(rows)), labels))
    if rows.shape[1] >= MIN_DIRECTION_WIDTH:
        copies = merged(copies, near_copies(unit_rows(rows), labels))
    return copies


def image_copies(images: Any, y: np.ndarray) -> np.ndarray:
    """Return a group number for each image, shared by those of one class that match once they are aligned."""
    return aligned_copies(thumbnails_of(images), np.unique(y, return_inverse=True)[1], n_jobs=-1)


def thumbnails_of(images: Any) -> np.ndarray:
    with _without_cluster():
        return blocks_of(images, []).thumbnails()


def copies_among(inputs: Any, y: np.ndarray) -> np.ndarray:
    """Return a group number for each sample, shared by those that are near-copies in a classifier's inputs."""
    if isinstance(inputs, CandidateRows):
        return copies_in_blocks(inputs, y, list(starting_mixture(inputs.names, inputs.network)), np.arange(len(y)))
    rows = check_array(inputs, dtype=[np.float64, np.float32])
    return near_copies(unit_rows(rows), np.unique(y, return_inverse=True)[1])


def copies_in_blocks(X: CandidateRows, y: np.ndarray, names: list[str], rows: np.ndarray) -> np.ndarray:
    """Return a group number for each image, shared by near-copies.

    All images are aligned, and compared by the block ``NEAR_COPY_BLOCK``. The named blocks may be slow to extract, so
    only the images in ``rows`` are compared by those too.
    """
    labels = np.unique(y, return_inverse=True)[1]
    copies = np.arange(len(X))
    copies[rows] = rows[copies_among(X[rows].select(names), y[rows])]
    if NEAR_COPY_BLOCK in X.names:
        copies = merged(copies, near_copies(unit_rows(X.select([NEAR_COPY_BLOCK])), labels, NEAR_COPY_SHARE))
    if X.images is not None:
        copies = merged(copies, aligned_copies(X.thumbnails(), labels, X.n_jobs))
    return copies


@contextmanager
def _without_cluster() -> Iterator[None]:
    """Extract on this machine, as the blocks that show near-copies are too cheap to start a cluster for."""
    token = cluster.set(None)
    try:
        yield
    finally:
        cluster.reset(token)
