"""Finding near-copies: samples that are far closer together than is usual within a class, such as a video's frames.

A grouping is an array with one number for each sample: the row of the first sample in its group.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby
from math import ceil
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist, pdist

#: The squared distance between near-copies is below this fraction of the median one within a class.
CLASS_SHARE = 0.15
#: Widely varying distances mean few degrees of freedom, and so close pairs by chance. The fraction is therefore at most
#: (median / 84th percentile) to this power.
DISPERSION_POWER = 6.5
#: Samples with few features also come close by chance. About this fraction of them may be mistaken for near-copies.
CHANCE = 0.002
#: Samples with more features are randomly projected to this many, which changes a squared distance by about a tenth.
COMPARED_WIDTH = 192
#: The typical distance is estimated from at most this many classes or neighbourhoods, and this many samples of each.
SURVEYED_CLASSES, SURVEYED_SAMPLES = 64, 200
#: For unlabelled samples, the fraction that replaces CLASS_SHARE at each size of neighbourhood. Several sizes are
#: tried, because a small neighbourhood may hold nothing but copies, and a large one several classes.
NEIGHBOURHOOD_SHARES = {8: 0.1, 16: 0.05, 32: 0.025}
CHUNK_DISTANCES = 1_000_000


def near_copies(samples: np.ndarray, labels: np.ndarray, largest_share: float = CLASS_SHARE) -> np.ndarray:
    """Return the groups of near-copies within each class. A chain of near-copies forms one group."""
    points = _compared(samples)
    radius = _class_radius(points, labels, largest_share)
    links = np.arange(len(points))
    for rows in rows_by_value(labels):
        links[rows] = rows[_first_within(points[rows], radius)]
    return merged(chained(links), _identical(samples, labels))


def unlabelled_copies(samples: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return the groups of near-copies among unlabelled samples, whose nearest neighbours stand in for their class.

    ``labels`` may give the classes of the first few samples. They keep a small, tight class from being mistaken for a
    group of near-copies.
    """
    points = _compared(samples)
    distances = cdist(_subsampled(points, SURVEYED_CLASSES), points, "sqeuclidean")
    nearest = np.argsort(distances, axis=1)
    radius = max(_radius(points[nearest[:, :size]], size, share) for size, share in NEIGHBOURHOOD_SHARES.items())
    if len(labels):
        radius = min(radius, _class_radius(points, labels, CLASS_SHARE) or radius)
    return merged(chained(_first_within(points, radius)), _identical(samples, np.zeros(len(points), int)))


def as_groups(names: np.ndarray | Sequence[object]) -> np.ndarray:
    """Convert any group name for each sample into a grouping: the row of the first sample with that name."""
    _, firsts, indices = np.unique(np.asarray(names), return_index=True, return_inverse=True)
    return firsts[indices]


def merged(groups: np.ndarray, others: np.ndarray | None) -> np.ndarray:
    """Return the finest grouping that keeps together all the samples that either grouping keeps together."""
    if others is None:
        return groups
    return chained(as_groups(groups), as_groups(others))


def rows_by_value(values: np.ndarray) -> list[np.ndarray]:
    """Return the rows that hold each distinct value, such as the rows of each class or group."""
    order = np.argsort(values, kind="stable")
    return np.split(order, np.flatnonzero(values[order][1:] != values[order][:-1]) + 1)


def shared_groups(groups: np.ndarray) -> list[np.ndarray]:
    """Return the rows of each group that has more than one sample."""
    return [rows for rows in rows_by_value(groups) if len(rows) > 1]


def independent_counts(labels: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return, for each class, the number of groups that it has samples in."""
    return np.bincount(np.unique(np.column_stack([labels, groups]), axis=0)[:, 0])


def can_be_judged(labels: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return whether each sample can be held out: whether its class has another sample outside its group."""
    return independent_counts(labels, groups)[labels] > 1


def _compared(samples: np.ndarray) -> np.ndarray:
    """Return the samples as they are compared: projected if they have many features, centred and scaled."""
    width = samples.shape[1]
    if width > COMPARED_WIDTH:
        samples = samples @ _projection(width).astype(samples.dtype)
    points = samples - samples.mean(axis=0)
    return points / (np.abs(points).max() or 1)


@lru_cache(maxsize=4)
def _projection(width: int) -> np.ndarray:
    return np.random.RandomState(0).choice(np.array([-1, 1], np.int8), (width, COMPARED_WIDTH))


def _subsampled(items: Any, count: int) -> Any:
    """Return at most ``count`` evenly spaced items."""
    return items[:: ceil(len(items) / count)]


def _class_radius(points: np.ndarray, labels: np.ndarray, largest_share: float) -> float:
    classes = rows_by_value(labels)
    surveyed = [points[_subsampled(rows, SURVEYED_SAMPLES)] for rows in _subsampled(classes, SURVEYED_CLASSES)]
    return _radius(surveyed, max(map(len, classes)), largest_share)


def _radius(classes: Sequence[np.ndarray] | np.ndarray, class_size: int, largest_share: float) -> float:
    """Return the squared distance below which two samples are near-copies, or 0 if it cannot be estimated."""
    within = [pdist(each, "sqeuclidean") for each in classes]
    # Classes of one size share a call, as a default fit of RA-DPL would otherwise spend much of its time here.
    by_size = [np.stack(list(same)) for count, same in groupby(sorted(within, key=len), key=len) if count]
    if not by_size:
        return 0.0
    usual, large = np.median(np.hstack([np.quantile(stack, [0.5, 0.84], axis=1) for stack in by_size]), axis=1)
    if usual == 0:
        return 0.0
    by_dispersion = (usual / large) ** DISPERSION_POWER
    by_width = (CHANCE / class_size) ** (2 / classes[0].shape[1])
    return float(usual * min(largest_share, by_dispersion, by_width))


def _first_within(points: np.ndarray, radius: float) -> np.ndarray:
    """Return, for each point, the first point within the radius. That is the point itself if no earlier one is."""
    links, squares = np.arange(len(points)), np.vecdot(points, points)
    step = ceil(CHUNK_DISTANCES / len(points))
    for start in range(0, len(points), step):
        rows, earlier = slice(start, start + step), slice(start + step)
        is_near = squares[earlier] - 2 * points[rows] @ points[earlier].T < (radius - squares[rows])[:, None]
        links[rows] = np.where(is_near.any(axis=1), is_near.argmax(axis=1), links[rows])
    return links


def _identical(samples: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return the groups of identical samples within each class.

    They are found separately, because a set that is mostly duplicates has no typical distance to compare with.
    """
    seen: dict[tuple[object, int], int] = {}
    keys = zip(labels.tolist(), (hash(sample.tobytes()) for sample in samples), strict=True)
    return np.array([seen.setdefault(key, row) for row, key in enumerate(keys)])


def chained(*links: np.ndarray) -> np.ndarray:
    """Return the connected components when each sample is linked to the row that each of ``links`` gives for it."""
    count = len(links[0])
    starts, ends = np.tile(np.arange(count), len(links)), np.concatenate(links)
    graph = coo_array((np.ones(len(starts)), (starts, ends)), shape=(count, count))
    return as_groups(connected_components(graph, directed=False)[1])
