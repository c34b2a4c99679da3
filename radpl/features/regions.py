"""Combining grids of regions, each with its contribution to a label's margin, into one heat map."""

from collections.abc import Callable, Iterable

import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter

from radpl.solvers.margins import Margin

#: A function from an image, and the margin in terms of its features, to grids that each cover the whole image. The
#: means of the grids add up to the margin.
RegionEffects = Callable[[np.ndarray, Margin], list[np.ndarray]]
#: Grids are added up with this many cells to a side, and blurred with a standard deviation of this many cells.
CELLS, BLUR = 32, 1.0


def grid_effects(margin: Margin, shape: tuple[int, ...]) -> np.ndarray:
    """Return the grid for features that lie on one themselves. ``shape`` is (down, across), and any further axes."""
    down, across = shape[:2]
    return margin.effects.reshape(down, across, -1).sum(axis=2) * (down * across)


def heat_map(grids: Iterable[np.ndarray], size: tuple[int, ...]) -> np.ndarray:
    """Add up grids of any shapes, and return a smooth map of this (height, width)."""
    total = np.sum([resampled(grid, (CELLS, CELLS), Image.Resampling.BOX) for grid in grids], axis=0)
    return resampled(gaussian_filter(total, BLUR), size)


def resampled(
    grid: np.ndarray, size: tuple[int, ...], resample: Image.Resampling = Image.Resampling.BICUBIC
) -> np.ndarray:
    """Resample a map to a (height, width). It stays float32, where an image of whole numbers would become bytes."""
    return np.array(Image.fromarray(grid.astype(np.float32)).resize((size[1], size[0]), resample))
