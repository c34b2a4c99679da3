"""Illumination normalisation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from radpl._utils.checks import check_number
from radpl.features.stage import ImageToImageStage
from radpl.images.given import holds_images
from radpl.images.pixels import resize


@dataclass(eq=False, repr=False, kw_only=True)
class Illumination(ImageToImageStage):
    """Even out the lighting of each image, as tanh(gain·(L − blur(L))) with L = log(pixels + offset).

    Pixels run from 0 to 255. Lighting multiplies an image by a smooth function. The logarithm turns that product into a
    sum, and subtracting the blurred image removes it.

    Parameters
    ----------
    blur : float, default=1/12
        The standard deviation of the Gaussian, as a fraction of the image's height.
    gain : float, default=3
    offset : float, default=4
    """

    blur: float = 1 / 12
    gain: float = 3.0
    offset: float = 4.0

    def check_settings(self) -> None:
        super().check_settings()
        for name in ("blur", "gain", "offset"):
            check_number(name, getattr(self, name), strict=True)

    def transform(self, X: Any) -> Any:
        """Even out the lighting of each image.

        Parameters
        ----------
        X : sequence of images, or array-like of shape (n_samples, n_pixels)

        Returns
        -------
        images : sequence of ndarray, or ndarray of shape (n_samples, n_pixels)
            The images in the same form as ``X``, with values from −1 to 1.
        """
        normalised = self._ready(self._images(X)).map(self.normalise)
        return normalised if holds_images(X) else np.stack(normalised).reshape(len(normalised), -1)

    def normalise(self, image: np.ndarray) -> np.ndarray:
        """Even out the lighting of one image.

        Parameters
        ----------
        image : ndarray of shape (height, width) or (height, width, 3)

        Returns
        -------
        image : ndarray
            An image of the same shape, with values from −1 to 1.
        """
        logs = np.log(np.maximum(image, 0).astype(np.float32) + self.offset)
        # A wide blur keeps no detail, so it is done on a reduced copy.
        factor = max(int(self.blur * len(image) / 4), 1)
        small = resize(logs, (len(image) // factor, max(image.shape[1] // factor, 1))).astype(np.float32)
        blurred = gaussian_filter(small, self.blur * len(small), mode="nearest", axes=(0, 1))
        return np.tanh(self.gain * (logs - resize(blurred, image.shape)))
