"""The distances among the training samples after whitening, from which a search makes its kernels."""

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

#: Distances that are worked out from products are mostly rounding if their mean is far under this.
LEAST_SPREAD = 1e-6


def relative_distances(samples: np.ndarray, powers: Sequence[float], normalize: bool) -> list[np.ndarray]:
    """For each power of whitening, the squared distances between the whitened samples, over their mean."""
    # Unit rows that are fewer than their values are whitened from their products alone, in a third of the time.
    if normalize and len(samples) < min(samples.shape[1], FITTING_SAMPLES):
        scaled = unit_rows(samples.astype(np.float64))
        products = scaled @ scaled.T
        found = [_distances_on_sphere(_whitened_products(products, power)) for power in powers]
        if all(distances.mean() > LEAST_SPREAD for distances in found):
            return [distances / distances.mean() for distances in found]
    return [_relative_distances(Whitener.fit(samples, power, normalize)(samples)) for power in powers]


def mixed_distances(samples: np.ndarray, terms: list[Term], whitening: float, normalize: bool) -> np.ndarray:
    """``relative_distances`` in each term's columns, averaged by the terms' weights."""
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
    """Between the points with these products, once each has unit length. One at the origin stays there."""
    squares = products.diagonal()
    is_away = squares > 1e-12
    scales = np.where(is_away, 1 / np.sqrt(np.maximum(squares, 1e-12)), 0)
    return np.maximum(np.add.outer(is_away, is_away, dtype=float) - 2 * products * np.outer(scales, scales), 0)
