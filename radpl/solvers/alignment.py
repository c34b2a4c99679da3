"""Aligning two thumbnails, to measure how much of their detail differs whatever the flip, turn, crop or exposure.

The central window of one thumbnail, in each of its eight orientations, is compared with a few hundred windows of the
other. The best match is then refined by Gauss-Newton steps on an affine map, as in Lucas and Kanade's method.
Coordinates run from -1 to 1 across a thumbnail, and a window is the 2×3 matrix that maps the central window onto it.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Self

import numpy as np
from scipy.ndimage import gaussian_filter1d

from radpl._utils.gram import unit_rows

THUMBNAIL_SIDE = 48
#: The central window spans this share of a thumbnail's side. The rest is room to shift and turn in.
WINDOW = 0.7
#: The points along a window's side: to search for it, to refine it on the outlines, and to compare the detail.
SEARCH_POINTS, OUTLINE_POINTS, DETAIL_POINTS = 8, 12, 28
STEPS = 4
#: Keeps a step small where the window has too little detail to fix it.
DAMPING = 0.5


def _window(degrees: float, width: float, height: float, right: float, down: float) -> list[list[float]]:
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return [[cos * width, -sin * height, right], [sin * width, cos * height, down]]


def _windows() -> np.ndarray:
    """Return the windows to search: shifted and zoomed ones, rotated ones, and ones of other proportions."""
    far, near = np.arange(-3, 4) / 10, np.arange(-1, 2) / 10
    zoomed = [
        _window(0, size, size, right, down)
        for size, right, down in product((0.75, 0.87, 1, 1.15), far, far)
        if max(abs(right), abs(down)) + size * WINDOW < 1.03
    ]
    turns = [*product((-20, -10, 10, 20), (0.85, 1)), *product((-40, -30, 30, 40), (1,))]
    rotated = [_window(angle, size, size, right, down) for (angle, size), right, down in product(turns, near, near)]
    narrow = [_window(0, size, 1, 0, 0) for size in (0.65, 0.75, 0.87)]
    flat = [_window(0, 1, size, 0, 0) for size in (0.65, 0.75, 0.87)]
    return np.array(zoomed + rotated + narrow + flat, np.float32)


WINDOWS = _windows()
#: The central window under every flip and quarter turn.
ORIENTATIONS = np.array(
    [_window(angle, flip, 1, 0, 0) for angle, flip in product((0, 90, 180, 270), (1, -1))], np.float32
)


@dataclass(frozen=True)
class Matches:
    """Pairs of thumbnails, each with the window of the first that looks most like the centre of the second."""

    first: np.ndarray
    second: np.ndarray
    windows: np.ndarray
    orientations: np.ndarray


@dataclass(frozen=True)
class Aligner:
    """Thumbnails that have been filtered for comparison."""

    outlines: np.ndarray
    details: np.ndarray
    #: The central window of each thumbnail's outlines, of shape (n_thumbnails, n_orientations, n_points).
    centres: np.ndarray

    @classmethod
    def of(cls, thumbnails: np.ndarray) -> Self:
        """Filter a stack of square grey thumbnails."""
        outlines = _band(thumbnails, finest=0.035, widest=0.1, floor=1.0)
        details = _band(thumbnails, finest=0.01, widest=0.033, floor=0.3)
        return cls(outlines, details, _search_windows(outlines, ORIENTATIONS))

    def windows(self, rows: np.ndarray) -> np.ndarray:
        """Return every window of these thumbnails, in an array of shape (n_rows, n_windows, n_points)."""
        return _search_windows(self.outlines[rows], WINDOWS)

    def correlations(self, windows: np.ndarray, others: np.ndarray | slice) -> np.ndarray:
        """Compare one thumbnail's windows with the centres of others, giving (n_windows, n_others, n_orientations)."""
        centres = self.centres[others]
        return (windows @ centres.reshape(-1, centres.shape[-1]).T).reshape(len(windows), *centres.shape[:2])

    def residuals(self, matches: Matches) -> np.ndarray:
        """Return 1 less the correlation of each pair's detail, once it is aligned. It is near 0 for copies."""
        windows, _ = _refined(self.outlines, matches, WINDOWS[matches.windows], OUTLINE_POINTS)
        _, correlations = _refined(self.details, matches, windows, DETAIL_POINTS)
        return 1 - correlations


def _blurred(images: np.ndarray, width: float) -> np.ndarray:
    """Blur by a Gaussian whose standard deviation is that share of the side."""
    identity = np.eye(THUMBNAIL_SIDE, dtype=np.float32)
    blur = gaussian_filter1d(identity, width * THUMBNAIL_SIDE, axis=0, mode="nearest")
    return blur @ images @ blur.T


def _band(images: np.ndarray, finest: float, widest: float, floor: float) -> np.ndarray:
    """Keep the structure between two sizes, and even out its contrast so that one strong edge does not decide.

    ``floor``, a share of the image's mean energy, keeps the noise in flat regions from being amplified.
    """
    band = _blurred(images, finest) - _blurred(images, widest)
    energy = _blurred(band**2, 2 * widest)
    return band / np.sqrt(energy + floor * energy.mean(axis=(1, 2), keepdims=True) + 1e-6)


@cache
def _grid(n_points: int) -> np.ndarray:
    """Return the points of the central window, as columns of (x, y, 1)."""
    steps = WINDOW * ((np.arange(n_points) + 0.5) / n_points * 2 - 1)
    x, y = np.meshgrid(steps, steps)
    return np.stack([x.ravel(), y.ravel(), np.ones(x.size)], dtype=np.float32)


def _corners(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the pixel above and left of each point, and how far right and down of that pixel the point lies."""
    pixels = np.clip((points + 1) * (THUMBNAIL_SIDE / 2) - 0.5, 0, THUMBNAIL_SIDE - 1.001)
    whole = np.floor(pixels)
    right, down = np.moveaxis(pixels - whole, 1, 0)
    return (whole[:, 1] * THUMBNAIL_SIDE + whole[:, 0]).astype(np.intp), right, down


def _interpolated(pixels: np.ndarray, corner: np.ndarray, right: np.ndarray, down: np.ndarray) -> np.ndarray:
    """Interpolate bilinearly along the last axis of ``pixels``, and return the values less their mean."""
    offsets = 0, 1, THUMBNAIL_SIDE, THUMBNAIL_SIDE + 1
    top_left, top_right, bottom_left, bottom_right = (pixels.take(corner + each, axis=-1) for each in offsets)
    top = top_left + right * (top_right - top_left)
    bottom = bottom_left + right * (bottom_right - bottom_left)
    values = top + down * (bottom - top)
    return values - values.mean(axis=-1, keepdims=True)


def _search_windows(images: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """Return the same windows of every image, each at unit length."""
    values = _interpolated(images.reshape(len(images), -1), *_corners(windows @ _grid(SEARCH_POINTS)))
    return unit_rows(values.reshape(-1, SEARCH_POINTS**2)).reshape(values.shape)


def _own_windows(images: np.ndarray, rows: np.ndarray, windows: np.ndarray, n_points: int) -> np.ndarray:
    """Return one window of each of these images, at unit length."""
    corner, right, down = _corners(windows @ _grid(n_points))
    return unit_rows(_interpolated(images.ravel(), corner + rows[:, None] * THUMBNAIL_SIDE**2, right, down))


def _refined(images: np.ndarray, matches: Matches, windows: np.ndarray, n_points: int) -> tuple[np.ndarray, np.ndarray]:
    """Move each window towards the centre of the second image, and return the windows and their correlations.

    The steps use the gradient of that centre, which does not move, so their equations are solved only once.
    """
    centres = _own_windows(images, matches.second, ORIENTATIONS[matches.orientations], n_points)
    squares, spacing = centres.reshape(-1, n_points, n_points), 2 * WINDOW / n_points
    across, down = np.gradient(squares, spacing, axis=2), np.gradient(squares, spacing, axis=1)
    gradients = np.stack([across, down], axis=1).reshape(len(centres), 2, 1, -1)
    jacobians = (gradients * _grid(n_points)).reshape(len(centres), 6, -1)
    inverses = np.linalg.inv(jacobians @ jacobians.mT + DAMPING * np.eye(6, dtype=np.float32))
    for _ in range(STEPS):
        errors = _own_windows(images, matches.first, windows, n_points) - centres
        steps = inverses @ (jacobians @ errors[..., None])
        windows = windows - windows[..., :2] @ steps.reshape(-1, 2, 3)
    return windows, np.vecdot(_own_windows(images, matches.first, windows, n_points), centres)
