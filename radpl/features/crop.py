"""Cutting a fixed margin off every image."""

from dataclasses import dataclass
from functools import partial
from math import ceil
from typing import Any

import numpy as np

from radpl._utils.checks import check_number
from radpl.errors import RadplError
from radpl.features.stage import ImageToImageStage
from radpl.images.sequence import MAPPED, Images, Source

SIDES = ("top", "right", "bottom", "left")


@dataclass(eq=False, repr=False, kw_only=True)
class Crop(ImageToImageStage):
    """Cut a fixed margin off each image, such as a bar with a timestamp. See docs/heat-maps.md.

    Parameters
    ----------
    top, right, bottom, left : float, default=0
        The width of the margin on that side of the upright image. A number below 1 is a fraction of the image's height
        or width, and a whole number is a number of pixels.
    """

    top: float = 0
    right: float = 0
    bottom: float = 0
    left: float = 0

    def check_settings(self) -> None:
        super().check_settings()
        for side in SIDES:
            check_number(side, margin := getattr(self, side))
            if margin > 1 and margin % 1:
                raise RadplError(f"{side} must be a fraction below 1, or a whole number of pixels, got {margin}")
        for first, second in ((self.top, self.bottom), (self.left, self.right)):
            if max(first, second) < 1 <= first + second:
                raise RadplError(f"margins of {first:.0%} and {second:.0%} on opposite sides leave nothing")

    def _shown_settings(self) -> dict[str, Any]:
        return {side: getattr(self, side) for side in SIDES if getattr(self, side)}

    @property
    def _channels(self) -> None:
        return None

    def transform(self, X: Any) -> Any:
        """Crop each image.

        Parameters
        ----------
        X : sequence of images, or array-like of shape (n_samples, n_pixels)

        Returns
        -------
        images : sequence of ndarray
            Each is read and cropped when it is asked for.
        """
        images = self._images(X).sized(self.n_jobs)
        sources = []
        for row, source in enumerate(images.sources):
            rows, columns = self._kept(source.full_size())
            size = (rows.stop - rows.start, columns.stop - columns.start)
            sources.append(Source(partial(_cropped, images, row, (rows, columns)), size))
        return Images(sources, MAPPED)

    def _on_input(self, heat: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
        whole = np.zeros(size, heat.dtype)
        whole[self._kept(size)] = heat
        return whole

    def _kept(self, size: tuple[int, ...]) -> tuple[slice, slice]:
        """Return the rows and the columns that are kept of an image of this (height, width)."""
        height, width = size
        rows = slice(_pixels(self.top, height), height - _pixels(self.bottom, height))
        columns = slice(_pixels(self.left, width), width - _pixels(self.right, width))
        if rows.start >= rows.stop or columns.start >= columns.stop:
            margins = ", ".join(f"{side}={margin:g}" for side, margin in self._shown_settings().items())
            raise RadplError(f"the crop ({margins}) leaves nothing of an image of {height}×{width} pixels")
        return rows, columns


def _pixels(margin: float, length: int) -> int:
    return round(margin * length) if margin < 1 else int(margin)


def _cropped(images: Images, row: int, kept: tuple[slice, slice], side: int | None) -> np.ndarray:
    """Read one image and crop it. It may be reduced, as long as the kept part's shorter side reaches ``side``."""
    size = images.sources[row].full_size()
    shorter_kept = min(span.stop - span.start for span in kept)
    pixels = images.reduced(side and ceil(side * min(size) / shorter_kept))[row]
    # Round inwards, so that nothing of the margin is left in a reduced image.
    rows, columns = (
        slice(ceil(span.start * reduced / full), span.stop * reduced // full)
        for span, reduced, full in zip(kept, pixels.shape[:2], size, strict=True)
    )
    return pixels[rows, columns]
