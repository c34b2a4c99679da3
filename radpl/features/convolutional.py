"""The two-layer network of the paper's Section IV-E."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.decomposition import PCA

from radpl._utils.gram import flat_product
from radpl.features.stage import FINE_SIDE, ImageStage
from radpl.images.pixels import resize
from radpl.images.sequence import Images

SIDE, KERNEL, MAPS = 32, 5, (16, 32)
FILTER_IMAGES = 500


@dataclass(eq=False, repr=False)
class Convolutional(ImageStage):
    """Extract 800 features with the two-layer convolutional network of the paper.

    The layers are: 32×32 pixels → 5×5 filters, 16 maps → 2×2 max pooling → 5×5 filters, 32 maps → 2×2 max pooling.

    The paper does not say how its filters were learned. Here the filters of each layer are the principal components
    of its input patches, partly whitened, which needs no labels. The input is log(pixels + 4), so that a change of
    lighting becomes an offset that the first layer ignores; max pooling is the only other non-linearity.
    Input with negative values, such as the output of ``Illumination``, is taken as it is.
    """

    @property
    def _side_needed(self) -> int:
        return FINE_SIDE

    def _fit(self, images: Images) -> None:
        maps = _stacked(images.evenly(FILTER_IMAGES))
        self.takes_logs_ = bool(maps.min() >= 0)
        maps = self._input(maps)
        self.filters_, self.biases_ = [], []
        for layer, count in enumerate(MAPS):
            rows = patches(maps).reshape(-1, KERNEL * KERNEL * maps.shape[3]).astype(np.float64)
            if layer == 0:
                rows -= rows.mean(axis=1, keepdims=True)
            with np.errstate(invalid="ignore"):  # blank images have no variance, so PCA divides by zero
                axes = PCA(count, svd_solver="covariance_eigh").fit(rows)
            filters = axes.components_.T * (axes.explained_variance_ + 1e-9) ** -0.25
            self.filters_.append(filters.astype(np.float32))
            self.biases_.append((-axes.mean_ @ filters).astype(np.float32))
            maps = _layer(maps, self.filters_[-1], self.biases_[-1])

    def _input(self, pixels: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(pixels, 0) + 4) if self.takes_logs_ else pixels

    def _features(self, images: Sequence[np.ndarray]) -> np.ndarray:
        maps = self._input(_stacked(images))
        for filters, biases in zip(self.filters_, self.biases_, strict=True):
            maps = _layer(maps, filters, biases)
        return maps.reshape(len(images), -1)


def _stacked(images: Iterable[np.ndarray]) -> np.ndarray:
    return np.stack([np.atleast_3d(resize(image, (SIDE, SIDE))) for image in images]).astype(np.float32)


def _layer(maps: np.ndarray, filters: np.ndarray, biases: np.ndarray) -> np.ndarray:
    return max_pool(flat_product(patches(maps), filters)) + biases


def patches(maps: np.ndarray) -> np.ndarray:
    """Turn maps of shape (images, height, width, channels) into one row of values for each kernel position."""
    windows = sliding_window_view(maps, (KERNEL, KERNEL), axis=(1, 2))
    return np.moveaxis(windows, 3, 5).reshape(*windows.shape[:3], -1)


def max_pool(maps: np.ndarray) -> np.ndarray:
    rows = np.maximum(maps[:, ::2], maps[:, 1::2])
    return np.maximum(rows[:, :, ::2], rows[:, :, 1::2])
