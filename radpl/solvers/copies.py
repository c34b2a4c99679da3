"""Near-copies: samples that lie far closer together than two of one class do, as the frames of a video.

Groups are given as one number for each sample: the row of the first sample of its group.
"""

from collections.abc import Sequence
from functools import lru_cache
from math import ceil
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist, pdist
from sklearn.utils import gen_batches

#: A near-copy's squared distance is under this share of the median one within a class.
CLASS_SHARE = 0.15
#: Distances that spread widely mean few degrees of freedom, and close pairs by chance. So the share is at most
#: (median / 84th percentile) to this power.
SPREAD_POWER = 6.5
#: Rows of few values come close by chance too. About this share of them may be taken for near-copies.
CHANCE = 0.002
#: Wider rows are projected at random, which changes a squared distance by about a tenth.
COMPARED_WIDTH = 192
#: The usual distance is taken from this many classes or neighbourhoods, and this many samples of each.
SURVEYED_CLASSES, SURVEYED_SAMPLES = 64, 200
#: The share for each size of neighbourhood. A small one may hold nothing but copies, and a large one several classes.
NEIGHBOURHOOD_SHARES = {8: 0.1, 16: 0.05, 32: 0.025}
CHUNK_DISTANCES = 1_000_000


def near_copies(samples: np.ndarray, labels: np.ndarray, largest_share: float = CLASS_SHARE) -> np.ndarray:
    """The groups of near-copies within each class. A chain of them is one group."""
    points = _compared(samples)
    radius = _class_radius(points, labels, largest_share)
    links = np.arange(len(points))
    for rows in rows_by_value(labels):
        links[rows] = rows[_first_within(points[rows], radius)]
    return merged(_chained(links), _identical(samples, labels))


def unlabelled_copies(samples: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The same across a pile, where the nearest neighbours of a sample stand in for its class.

    Its first samples may have ``labels``. Those keep a small, tight class from passing for near-copies.
    """
    points = _compared(samples)
    distances = cdist(_thinned(points, SURVEYED_CLASSES), points, "sqeuclidean")
    nearest = np.argsort(distances, axis=1)
    radius = max(_radius(points[nearest[:, :size]], size, share) for size, share in NEIGHBOURHOOD_SHARES.items())
    if len(labels):
        radius = min(radius, _class_radius(points, labels, CLASS_SHARE) or radius)
    return merged(_chained(_first_within(points, radius)), _identical(samples, np.zeros(len(points), int)))


def as_groups(names: np.ndarray | Sequence[object]) -> np.ndarray:
    """From any name for each sample's group."""
    _, firsts, indices = np.unique(np.asarray(names), return_index=True, return_inverse=True)
    return firsts[indices]


def merged(groups: np.ndarray, others: np.ndarray | None) -> np.ndarray:
    """The smallest groups that keep together whatever either of the two does."""
    if others is None:
        return groups
    return _chained(as_groups(groups), as_groups(others))


def rows_by_value(values: np.ndarray) -> list[np.ndarray]:
    """The rows of each class or group."""
    order = np.argsort(values, kind="stable")
    return np.split(order, np.flatnonzero(values[order][1:] != values[order][:-1]) + 1)


def shared_groups(groups: np.ndarray) -> list[np.ndarray]:
    """The rows of each group that has more than one."""
    return [rows for rows in rows_by_value(groups) if len(rows) > 1]


def independent_counts(labels: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """How many groups each class has samples in."""
    return np.bincount(np.unique(np.column_stack([labels, groups]), axis=0)[:, 0])


def can_be_judged(labels: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Whether each sample has a classmate outside its group to be recognised by."""
    return independent_counts(labels, groups)[labels] > 1


def _compared(samples: np.ndarray) -> np.ndarray:
    width = samples.shape[1]
    if width > COMPARED_WIDTH:
        samples = samples @ _projection(width).astype(samples.dtype)
    points = samples - samples.mean(axis=0)
    return points / (np.abs(points).max() or 1)


@lru_cache(maxsize=4)
def _projection(width: int) -> np.ndarray:
    return np.random.RandomState(0).choice(np.array([-1, 1], np.int8), (width, COMPARED_WIDTH))


def _thinned(items: Any, count: int) -> Any:
    return items[:: ceil(len(items) / count)]


def _class_radius(points: np.ndarray, labels: np.ndarray, largest_share: float) -> float:
    classes = rows_by_value(labels)
    surveyed = [points[_thinned(rows, SURVEYED_SAMPLES)] for rows in _thinned(classes, SURVEYED_CLASSES)]
    return _radius(surveyed, max(map(len, classes)), largest_share)


def _radius(classes: Sequence[np.ndarray] | np.ndarray, class_size: int, largest_share: float) -> float:
    """The squared distance under which two samples are near-copies; 0 if there is nothing to go by."""
    within = [pdist(each, "sqeuclidean") for each in classes]
    quantiles = [np.quantile(distances, [0.5, 0.84]) for distances in within if len(distances)]
    if not quantiles:
        return 0.0
    usual, large = np.median(quantiles, axis=0)
    if usual == 0:
        return 0.0
    by_spread = (usual / large) ** SPREAD_POWER
    by_width = (CHANCE / class_size) ** (2 / classes[0].shape[1])
    return float(usual * min(largest_share, by_spread, by_width))


def _first_within(points: np.ndarray, radius: float) -> np.ndarray:
    """For each point, the first that lies within the radius: itself, if no earlier one does."""
    links, squares = np.arange(len(points)), np.vecdot(points, points)
    for rows in gen_batches(len(points), ceil(CHUNK_DISTANCES / len(points))):
        earlier = slice(rows.stop)
        is_near = squares[earlier] - 2 * points[rows] @ points[earlier].T < (radius - squares[rows])[:, None]
        links[rows] = np.where(is_near.any(axis=1), is_near.argmax(axis=1), links[rows])
    return links


def _identical(samples: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """A set that is mostly duplicates has no usual distance to find them by."""
    seen: dict[tuple[object, int], int] = {}
    keys = zip(labels.tolist(), (hash(sample.tobytes()) for sample in samples), strict=True)
    return np.array([seen.setdefault(key, row) for row, key in enumerate(keys)])


def _chained(*links: np.ndarray) -> np.ndarray:
    """The groups that form when each sample is tied to the rows that ``links`` give for it."""
    count = len(links[0])
    starts, ends = np.tile(np.arange(count), len(links)), np.concatenate(links)
    graph = coo_array((np.ones(len(starts)), (starts, ends)), shape=(count, count))
    return as_groups(connected_components(graph, directed=False)[1])
