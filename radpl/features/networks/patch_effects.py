"""Sharing out a margin among the patches that a network's features are pooled from.

Patches have the shape (down, across, channels). Each function returns a grid with a value for each patch, whose mean
is what the pooled features add to the margin.
"""

from collections.abc import Callable

import numpy as np

from radpl.solvers.margins import Margin

#: A function from an image, and the margin in terms of each of its sets of features, to grids that cover the image.
SetEffects = Callable[[np.ndarray, dict[str, Margin]], list[np.ndarray]]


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


def _moments(patches: np.ndarray) -> np.ndarray:
    """Return each patch beside its influence on the standard deviations, up to a constant."""
    deviations = patches.std(axis=(0, 1))
    squares = (patches - patches.mean(axis=(0, 1))) ** 2
    return np.concatenate([patches, squares / np.where(deviations > 0, 2 * deviations, 1)], axis=2)
