"""Choosing a few points that cover many, by the greedy rule of k-centres (Gonzalez, 1985)."""

import numpy as np

from radpl._utils.gram import unit_rows

#: Wider points are compared in a random projection to this many values, as in PatchCore (Roth et al., 2022).
COMPARED_WIDTH = 128
#: The distances of all points are updated after at most this many choices, by one matrix product.
SHORTLIST = 512


def farthest_first(points: np.ndarray, count: int) -> np.ndarray:
    """Return the rows of at most ``count`` unit vectors, each the farthest from those that were chosen before it."""
    if len(points) <= count:
        return np.arange(len(points))
    if points.shape[1] > COMPARED_WIDTH:
        projection = np.linalg.qr(np.random.RandomState(0).randn(points.shape[1], COMPARED_WIDTH))[0]
        points = unit_rows(points @ projection.astype(points.dtype))
    chosen, newest = [0], [0]
    # These describe the points that are still to choose from.
    rows, closeness = np.arange(len(points)), np.full(len(points), -np.inf, points.dtype)
    while len(chosen) < count:
        just_chosen = points[newest]
        rows, points, closeness = (np.delete(each, newest, axis=0) for each in (rows, points, closeness))
        np.maximum(closeness, (just_chosen @ points.T).max(axis=0), out=closeness)
        newest = _next_choices(points, closeness)[: count - len(chosen)]
        chosen += rows[newest].tolist()
    return np.array(chosen)


def _next_choices(points: np.ndarray, closeness: np.ndarray) -> list[int]:
    """Make the choices that are certain to lie among the points that are now the farthest.

    ``closeness`` is each point's largest cosine with a chosen one. It can only rise, so no other point can overtake a
    shortlisted one that is still farther than the whole shortlist was at first.
    """
    shortlist = np.argsort(closeness, kind="stable")[:SHORTLIST]
    cosines, own = points[shortlist] @ points[shortlist].T, closeness[shortlist]
    limit, choices = own[-1], []
    while own[best := own.argmin()] <= limit:
        choices.append(int(shortlist[best]))
        own = np.maximum(own, cosines[best])
        own[best] = np.inf
    return choices
