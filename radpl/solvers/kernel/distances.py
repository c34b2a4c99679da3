"""The distances between whitened training samples, from which a search builds its candidate kernels."""

from collections.abc import Sequence

import numpy as np

from radpl._utils.gram import unit_rows
from radpl.solvers.kernel.gaussians import (
    FITTING_SAMPLES,
    LEAST_ENERGY,
    Term,
    Whitener,
    mean_squared_distance,
    squared_distances,
    whitening_gains,
)

#: Distances computed from inner products are mostly rounding error if their mean is far below this.
LEAST_MEAN_DISTANCE = 1e-6


def relative_distances(samples: np.ndarray, powers: Sequence[float], normalize: bool) -> list[np.ndarray]:
    """Return, for each whitening power, the squared distances between the whitened samples divided by their mean."""
    # With fewer samples than features, unit rows are whitened through their Gram matrix, in a third of the time.
    if normalize and len(samples) < min(samples.shape[1], FITTING_SAMPLES):
        scaled = unit_rows(samples.astype(np.float64))
        products = scaled @ scaled.T
        found = [_distances_on_sphere(_whitened_products(products, power)) for power in powers]
        if all(distances.mean() > LEAST_MEAN_DISTANCE for distances in found):
            return [distances / distances.mean() for distances in found]
    return [_relative_distances(Whitener.fit(samples, power, normalize)(samples)) for power in powers]


def mixed_distances(samples: np.ndarray, terms: list[Term], whitening: float, normalize: bool) -> np.ndarray:
    """Return the weighted average, over the terms, of ``relative_distances`` in each term's columns."""
    distances = [relative_distances(samples[:, slice(*each.columns)], [whitening], normalize)[0] for each in terms]
    return np.average(distances, axis=0, weights=[each.weight for each in terms])


def _relative_distances(points: np.ndarray) -> np.ndarray:
    points = (points - points.mean(axis=0)) / np.sqrt(mean_squared_distance(points))
    return squared_distances(points, points)


def _whitened_products(products: np.ndarray, power: float) -> np.ndarray:
    if power == 0 or not products.any():
        return products
    energies, vectors = np.linalg.eigh(products)
    is_used = energies > LEAST_ENERGY * energies.mean()
    energies[is_used] *= whitening_gains(energies[is_used], products, power) ** 2
    return (vectors * energies) @ vectors.T


def _distances_on_sphere(products: np.ndarray) -> np.ndarray:
    """Return the squared distances between points with these inner products, after scaling each to unit length.

    A point at the origin stays there.
    """
    squares = products.diagonal()
    is_away = squares > 1e-12
    scales = np.where(is_away, 1 / np.sqrt(np.maximum(squares, 1e-12)), 0)
    return np.maximum(np.add.outer(is_away, is_away, dtype=float) - 2 * products * np.outer(scales, scales), 0)
