"""Sharing out a margin among the patches that a network's features are pooled from.

Patches have the shape (down, across, channels). Each function returns a grid with a value for each patch, whose mean
is what the pooled features add to the margin.
"""

from collections.abc import Callable

import numpy as np

from radpl.solvers.margins import Margin

#: A function from an image, and the margin in terms of each of its sets of features, to grids that cover the image.
SetEffects = Callable[[np.ndarray, dict[str, Margin]], list[np.ndarray]]
#: `parts` pools only the middle patches, but those depend on the whole image. A heat map gives this share of the set's
#: effect to the middle patches, and the rest to all patches.
MIDDLE_SHARE = 0.15


def middle_shares(grid: tuple[int, ...]) -> np.ndarray:
    """Return each patch's weight in the mean of the middle half of each side, where most photographs have a subject."""
    shares = np.zeros(grid)
    shares[tuple(slice(side // 4, side - side // 4) for side in grid)] = 1
    return shares / shares.sum()


def mean_effects(patches: np.ndarray, margin: Margin) -> np.ndarray:
    """Return the grid for features that are the mean of the patches, or that stand in for it as a class token does."""
    effects = patches @ margin.slopes.astype(patches.dtype)
    return effects - effects.mean() + margin.effects.sum()


def texture_effects(layers: list[np.ndarray], margin: Margin) -> list[np.ndarray]:
    """Return a grid for each layer, for features that are each channel's mean and then its standard deviation."""
    bounds = np.cumsum([0, *(2 * layer.shape[2] for layer in layers)])
    return [
        mean_effects(_moments(layer), margin[bounds[index] : bounds[index + 1]]) for index, layer in enumerate(layers)
    ]


def part_effects(layers: list[np.ndarray], margin: Margin) -> list[np.ndarray]:
    """Return a grid for each layer, for features that are the mean of each layer's middle patches."""
    grids, bounds = [], np.cumsum([0, *(layer.shape[2] for layer in layers)])
    for index, patches in enumerate(layers):
        own, shares = margin[bounds[index] : bounds[index + 1]], middle_shares(patches.shape[:2])
        middle = (patches - own.baselines) @ own.slopes * shares * shares.size
        grids.append(MIDDLE_SHARE * middle + (1 - MIDDLE_SHARE) * mean_effects(patches, own))
    return grids


def _moments(patches: np.ndarray) -> np.ndarray:
    """Return each patch beside its influence on the standard deviations, up to a constant."""
    deviations = patches.std(axis=(0, 1))
    squares = (patches - patches.mean(axis=(0, 1))) ** 2
    return np.concatenate([patches, squares / np.where(deviations > 0, 2 * deviations, 1)], axis=2)
