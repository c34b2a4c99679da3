"""Resized pixels and random faces."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from math import prod
from typing import Any

import numpy as np
from sklearn.utils import gen_batches

from radpl._utils.limits import check_array
from radpl.errors import RadplError
from radpl.features.regions import RegionEffects, grid_effects
from radpl.features.stage import FINE_SIDE, ImageStage, check_size, sides
from radpl.images.given import holds_images
from radpl.images.pixels import resize

#: Random faces are summed over this many pixels at a time, so that the float64 copies fit in the processor's cache.
BLOCK_PIXELS = 512


@dataclass(eq=False, repr=False)
class Pixels(ImageStage):
    """Resize each image, and use its pixels as the features.

    Parameters
    ----------
    size : int, (height, width) or None, default=32
        None means the most common size among the training images.
    """

    size: int | tuple[int, int] | None = 32

    learns = False
    _is_linear = True
    _has_regions = True

    def check_settings(self) -> None:
        super().check_settings()
        if self.size is not None:
            check_size(self.size)

    @property
    def _side_needed(self) -> int | None:
        return None if self.size is None else max(FINE_SIDE, *sides(self.size))

    def _features(self, images: Sequence[np.ndarray]) -> np.ndarray:
        shape = self.image_shape_ if self.size is None else sides(self.size)
        return np.stack([resize(image, shape).ravel() for image in images])

    def _region_effects(self) -> RegionEffects:
        return lambda image, margin: [grid_effects(margin, self.output_shape)]

    @property
    def output_shape(self) -> tuple[int, ...]:
        """The shape of the resized image whose pixels make up a row."""
        return self.image_shape_ if self.size is None else sides(self.size) + self.image_shape_[2:]


@dataclass(eq=False, repr=False)
class RandomFaces(ImageStage):
    """Multiply each full-size image by a random Gaussian matrix whose rows have unit length.

    Parameters
    ----------
    n_components : int, default=504
    random_state : int, default=0
        Only this seed is stored: NumPy guarantees the stream of ``RandomState`` across versions.
    """

    n_components: int = 504
    _: KW_ONLY
    random_state: int = 0

    learns = False
    _is_linear = True
    _counts = ("n_components",)

    def _row_shape(self, X: Any) -> tuple[int, ...] | None:
        # The projection needs no layout, so rows of unknown shape will do.
        if self.image_shape is None and not holds_images(X):
            return 1, np.shape(X)[-1]
        return self.image_shape

    def _derive(self) -> None:
        """Check the size of the matrix. It is built only for the first images, so that a model loads quickly."""
        check_array("the random matrix", (self.n_components, *self.image_shape_), np.float32)
        self._matrix: np.ndarray | None = None

    def _prepare(self) -> None:
        self._random_matrix()

    def _random_matrix(self) -> np.ndarray:
        if self._matrix is None:
            rng = np.random.RandomState(self.random_state)
            matrix = np.empty((self.n_components, prod(self.image_shape_)), np.float32)
            for row in matrix:
                draws = rng.standard_normal(len(row))
                row[:] = draws / np.sqrt((draws**2).sum())
            self._matrix = matrix
        return self._matrix

    def _features(self, images: Sequence[np.ndarray]) -> np.ndarray:
        matrix, is_layout_free = self._random_matrix(), self.image_shape_[0] == 1
        rows = [(image if is_layout_free else resize(image, self.image_shape_)).ravel() for image in images]
        if {len(row) for row in rows} != {matrix.shape[1]}:
            raise RadplError(f"RandomFaces was fitted on rows of {matrix.shape[1]} values")
        pixels, features = np.stack(rows), np.zeros((len(rows), len(matrix)))
        # Summed in float64, the rounded features do not depend on the machine's BLAS.
        for block in gen_batches(matrix.shape[1], BLOCK_PIXELS):
            features += pixels[:, block].astype(np.float64) @ matrix[:, block].astype(np.float64).T
        return features
