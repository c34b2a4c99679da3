"""Finding the images of a class that match once they are aligned: versions of one photograph, and frames of a burst.

Their features differ too much for ``radpl.solvers.copies`` to find them.
"""

from typing import NamedTuple

import numpy as np
from sklearn.utils import gen_batches

from radpl._utils.parallel import map_threads
from radpl.solvers.alignment import THUMBNAIL_SIDE, Aligner, Matches
from radpl.solvers.copies import chained, rows_by_value

#: The residual between near-copies is below this factor times the square of the usual one within a class. The square
#: demands a closer match where all images of a class are alike, as portraits are.
RESIDUAL_FACTOR = 0.17
#: Each image is aligned with this many of the images that look most like it.
CANDIDATES = 2
#: It is also aligned with an ordinary image: the one that this share of its class looks more like. That is no copy,
#: unless nearly all of the class are.
ORDINARY_RANK = 0.75
#: The usual residual where no class is large enough to have an ordinary image. Photographs have 0.5 to 0.9.
ASSUMED_RESIDUAL = 0.5
#: In a larger class, one window in ``SHORTLIST_STRIDE`` picks this many images for the full search.
SHORTLIST, SHORTLIST_STRIDE = 128, 7
#: A group that holds more than this share of a class of four or more images is the class's own pattern, such as a
#: drawn symbol.
LARGEST_SHARE = 0.8
BATCH_IMAGES = 32


class _Compared(NamedTuple):
    """The alignments within one class. Both arrays have a row for each image."""

    #: The images that it was aligned with: the most similar ones, and in the last column an ordinary one.
    partners: np.ndarray
    #: The residual of each of those alignments.
    residuals: np.ndarray


def aligned_copies(thumbnails: np.ndarray, labels: np.ndarray, n_jobs: int | None) -> np.ndarray:
    """Return the groups of images within each class that match once aligned. A chain of matches forms one group.

    ``thumbnails`` has a row of grey pixels for each image.
    """
    classes = [rows for rows in rows_by_value(labels) if len(rows) > 1]
    compared = map_threads(lambda rows: _compare_class(thumbnails[rows]), classes, n_jobs)
    ordinary = [each.residuals[:, -1] for each in compared if len(each.residuals) > 2]
    usual = np.median(np.concatenate(ordinary)) if ordinary else ASSUMED_RESIDUAL
    groups = np.arange(len(labels))
    for rows, (partners, residuals) in zip(classes, compared, strict=True):
        links = np.where(residuals < RESIDUAL_FACTOR * usual**2, partners, np.arange(len(rows))[:, None])
        own = chained(*links.T)
        if len(rows) < 4 or np.bincount(own).max() <= LARGEST_SHARE * len(rows):
            groups[rows] = rows[own]
    return groups


def _compare_class(thumbnails: np.ndarray) -> _Compared:
    aligner = Aligner.of(thumbnails.reshape(-1, THUMBNAIL_SIDE, THUMBNAIL_SIDE).astype(np.float32, copy=False))
    partners, residuals = [], []
    for batch in gen_batches(len(thumbnails), BATCH_IMAGES):
        rows = np.arange(batch.start, batch.stop)
        found = [_search(aligner, row, windows) for row, windows in zip(rows, aligner.windows(rows), strict=True)]
        matches = Matches(*np.concatenate(found, axis=1))
        partners.append(matches.second.reshape(len(rows), -1))
        residuals.append(aligner.residuals(matches).reshape(len(rows), -1))
    return _Compared(np.concatenate(partners), np.concatenate(residuals))


def _search(aligner: Aligner, row: int, windows: np.ndarray) -> np.ndarray:
    """Return the fields of ``Matches`` for one image: a column for each candidate, and one for an ordinary image."""
    others = np.delete(np.arange(len(aligner.centres)), row)
    ordinary_rank = int(ORDINARY_RANK * len(others))
    is_large = len(others) > SHORTLIST
    if is_large:
        rough = aligner.correlations(windows[::SHORTLIST_STRIDE], slice(None)).max(axis=0).max(axis=1)
        ranked = others[np.argsort(-rough[others])]
        others = np.append(ranked[:SHORTLIST], ranked[max(ordinary_rank, SHORTLIST)])
    correlations = aligner.correlations(windows, others)
    best_windows = correlations.max(axis=0)
    ranking = np.argsort(-best_windows.max(axis=1), kind="stable")
    ordinary = SHORTLIST if is_large else ranking[ordinary_rank]
    chosen = np.append(ranking[:CANDIDATES], ordinary)
    orientations = best_windows[chosen].argmax(axis=1)
    chosen_windows = correlations[:, chosen, orientations].argmax(axis=0)
    return np.stack([np.full(len(chosen), row), others[chosen], chosen_windows, orientations])
