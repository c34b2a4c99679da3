"""Spatial pyramids of quantised SIFT descriptors (Lazebnik, Schmid and Ponce, 2006)."""

import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning

from radpl.errors import RadplError
from radpl.features.sift import dense_sift
from radpl.features.stage import FINE_SIDE, ImageStage
from radpl.images.pixels import resize
from radpl.images.sequence import Images

CODEBOOK_IMAGES = 1000
DESCRIPTORS_PER_WORD = 250


@dataclass(eq=False, repr=False)
class SpatialPyramid(ImageStage):
    """Count visual words in grids of 1, 4, 16, … cells, weight the counts by level, and take their square roots.

    Parameters
    ----------
    n_words : int, default=200
        The size of the k-means codebook, learned without labels and kept as ``codebook_``.
    levels : int, default=4
        With the defaults there are 85 cells and 17,000 values.
    patch, step : int, default=16, 6
        The side of a descriptor's patch and the spacing of the grid, in pixels.
    n_votes : int, default=5
        How many of its nearest words a descriptor votes for.
    max_side : int, default=400
        Larger images are shrunk to this first.
    random_state : int, default=0

    With ``colour``, the descriptors of the three channels are joined into one.
    """

    n_words: int = 200
    _: KW_ONLY
    levels: int = 4
    patch: int = 16
    step: int = 6
    n_votes: int = 5
    max_side: int = 400
    random_state: int = 0

    _counts = ("n_words", "levels", "patch", "step", "n_votes", "max_side")

    def check_settings(self) -> None:
        super().check_settings()
        if self.levels > 6 or self.patch < 4:
            raise RadplError("a pyramid needs levels of at most 6 and a patch of at least 4")

    @property
    def _side_needed(self) -> int:
        return max(FINE_SIDE, self.max_side)

    def _descriptors(self, image: np.ndarray) -> np.ndarray:
        if (shrink := max(image.shape[:2]) / self.max_side) > 1:
            image = resize(image, tuple(max(round(side / shrink), 1) for side in image.shape[:2]))
        channels = np.moveaxis(np.atleast_3d(image), 2, 0)
        return np.concatenate([dense_sift(channel, self.patch, self.step) for channel in channels], axis=2)

    def _fit(self, images: Images) -> None:
        rng, chosen = np.random.RandomState(self.random_state), images.evenly(CODEBOOK_IMAGES)
        quota = -(-self.n_words * DESCRIPTORS_PER_WORD // len(chosen))
        drawn = []
        for image in chosen:
            grid = self._descriptors(image)
            descriptors = grid.reshape(-1, grid.shape[2])
            drawn.append(descriptors[rng.permutation(len(descriptors))[:quota]])
        # Whole numbers tie for the nearest centre; a little noise keeps rounding from breaking those ties.
        points = np.concatenate(drawn) + rng.uniform(-0.5, 0.5, (sum(map(len, drawn)), drawn[0].shape[1]))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            clusters = KMeans(
                min(self.n_words, len(points)), init="random", n_init=1, max_iter=30, random_state=rng
            ).fit(points)
        self.codebook_ = np.rint(clusters.cluster_centers_).clip(0, 255).astype(np.uint8)

    def notes(self) -> list[str]:
        found = len(self.codebook_)
        if found >= self.n_words:
            return []
        return [f"the images give a codebook of {found} words, not {self.n_words}"]

    def _features(self, images: Sequence[np.ndarray]) -> np.ndarray:
        codebook = self.codebook_.astype(np.float32)
        votes = (nearest_words(self._descriptors(image), codebook, self.n_votes) for image in images)
        return np.stack([pyramid_histogram(words, len(codebook), self.levels) for words in votes])


def nearest_words(grid: np.ndarray, codebook: np.ndarray, count: int) -> np.ndarray:
    """Return the indices of each descriptor's nearest words, nearest first, as (count, grid rows, grid columns)."""
    closeness = grid.reshape(-1, grid.shape[2]) @ codebook.T - np.vecdot(codebook, codebook) / 2
    words = []
    for _ in range(min(count, len(codebook))):
        words.append(closeness.argmax(axis=1))
        closeness[np.arange(len(closeness)), words[-1]] = -np.inf
    return np.reshape(words, (-1, *grid.shape[:2]))


def pyramid_histogram(words: np.ndarray, n_words: int, levels: int) -> np.ndarray:
    """Return the pyramid histogram of the ``nearest_words``, with unit length and the coarsest level first.

    Each further word gets half the vote of the one before, and each finer level half the weight.
    """
    votes = np.repeat(0.5 ** np.arange(len(words)), words[0].size)
    histograms = []
    for level in range(levels):
        side = 2**level
        rows, columns = ((2 * np.arange(size) + 1) * side // (2 * size) for size in words.shape[1:])
        bins = (rows[:, None] * side + columns) * n_words + words
        histograms.append(np.bincount(bins.ravel(), votes, side * side * n_words) / side)
    histogram = np.concatenate(histograms)
    return np.sqrt(histogram / histogram.sum())
