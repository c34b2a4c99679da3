"""Upright SIFT descriptors on a dense grid, computed with two matrix products per image.

For a uint8 image every sum is of whole numbers, so the descriptors do not depend on the machine.
"""

import numpy as np
from scipy.ndimage import correlate1d

CELLS = 4
#: A patch whose mean gradient is below this many grey levels per pixel is not stretched to full length.
LOW_CONTRAST = 3.0
CLIP = 0.2


def dense_sift(image: np.ndarray, patch: int, step: int) -> np.ndarray:
    """Return the descriptors of a grey image, with shape (grid rows, grid columns, 128).

    They are square roots (RootSIFT), scaled to whole numbers below 255.
    """
    image = np.pad(image, [(0, max(patch - side, 0)) for side in image.shape], mode="edge").astype(np.float32)
    (down, n_rows), (across, n_columns) = (cell_weights(side, patch, step) for side in image.shape)
    pooled = (down @ _orientation_maps(image) @ across.T).astype(np.float64)
    pooled[1::2] *= np.sqrt(2)
    descriptors = (
        pooled.reshape(8, n_rows, CELLS, n_columns, CELLS).transpose(1, 3, 2, 4, 0).reshape(n_rows, n_columns, -1)
    )

    floor = low_contrast_length(down, across)
    lengths = np.sqrt(np.vecdot(descriptors, descriptors))[..., None]
    clipped = np.minimum(descriptors, CLIP * lengths)
    clipped *= 512 * np.minimum(lengths / floor, 1) / (np.sqrt(np.vecdot(clipped, clipped))[..., None] + 1e-9)
    return np.rint(8 * np.sqrt(clipped)).astype(np.float32)


def low_contrast_length(down: np.ndarray, across: np.ndarray) -> float:
    """Return the descriptor length below which a patch counts as having low contrast.

    The gradient filter has a gain of 8, and a patch with an even gradient has CELLS times the sum of one cell.
    """
    return LOW_CONTRAST * 8 * CELLS * float(down.sum(axis=1).max() * across.sum(axis=1).max())


def _orientation_maps(image: np.ndarray) -> np.ndarray:
    """Split each gradient between its two nearest compass directions. The diagonals still lack a factor of √2."""
    dy, dx = (
        correlate1d(correlate1d(image, [-1, 0, 1], axis, mode="nearest"), [1, 2, 1], 1 - axis, mode="nearest")
        for axis in (0, 1)
    )
    maps = []
    for along, aside in ((dx, dy), (dy, -dx), (-dx, -dy), (-dy, dx)):
        maps += [along - np.abs(aside), np.minimum(along, aside)]
    return np.maximum(np.stack(maps), 0)


def cell_weights(side: int, patch: int, step: int) -> tuple[np.ndarray, int]:
    """Return a row of triangular pixel weights for each cell of each patch, and the number of patches."""
    starts = np.arange((side - patch) % step // 2, side - patch + 1, step)
    cell = patch / CELLS
    centres = (starts[:, None] + cell * (np.arange(CELLS) + 0.5) - 0.5).ravel()
    return np.maximum(2 * (cell - np.abs(np.arange(side) - centres[:, None])), 0).astype(np.float32), len(starts)
