"""What a model settles about its images in training, and holds every later image to."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from radpl._utils.parallel import map_threads
from radpl._utils.values import Value
from radpl.errors import RadplError
from radpl.images import blanks
from radpl.images.given import as_images, holds_images, refuse_one_array, rows_as_images
from radpl.images.pixels import commonest_size
from radpl.images.scale import Scale
from radpl.images.sequence import Images, Source

#: Whether a training set is pictures, and in colour, is judged by this many of its images.
JUDGED_IMAGES = 20


@dataclass
class Intake(Value):
    #: The commonest of the training images, at which rows of pixels are taken too.
    shape: tuple[int, ...]
    scale: Scale
    #: Whether the training images were far from noise. If not, noise is nothing to reject in a new image.
    are_pictures: bool
    has_colour: bool

    @classmethod
    def fit(cls, images: Images, n_jobs: int | None, *, scales_arrays: bool) -> "Intake":
        """``shape`` gets a third axis if some of the images are in colour."""

        def look(source: Source) -> tuple[float, bool]:
            pixels = source.read(blanks.SIDE)
            return blanks.coherence(pixels), pixels.ndim == 3

        images = images.surveyed(n_jobs)
        coherences, colours = zip(*map_threads(look, images.evenly(JUDGED_IMAGES).sources, n_jobs), strict=True)
        # By the loader's rule, so that the rows of a data set's ``data`` are of this size.
        size = commonest_size(source.size or () for source in images.sources)
        return cls(
            shape=(*size, 3) if any(colours) else size,
            scale=replace(images.scale or Scale(), scales_arrays=scales_arrays),
            are_pictures=bool(np.quantile(coherences, 0.1) > blanks.PICTURE_COHERENCE),
            has_colour=any(colours),
        )

    def images(self, X: Any, row_shape: tuple[int, ...] | None = None) -> Images:
        """New images in any form, on the scale of the training images."""
        shape = tuple(row_shape or self.shape)
        refuse_one_array(X, shape, has_colour=self.has_colour)
        return replace(any_images(X, shape), scale=self.scale)

    def finds_blank(self, images: Images, n_jobs: int | None) -> np.ndarray:
        if not self.are_pictures:
            return np.zeros(len(images), dtype=bool)
        return blanks.coherences(images, n_jobs) < blanks.BLANK_COHERENCE

    def watched(self, images: Images) -> tuple[Images, np.ndarray]:
        """The images, and what ``finds_blank`` would give. That is filled in as they are read, to read them once."""
        is_blank = np.zeros(len(images), dtype=bool)
        return blanks.watched(images, is_blank) if self.are_pictures else images, is_blank


def any_images(X: Any, row_shape: tuple[int, ...] | None) -> Images:
    images = as_images(X) if holds_images(X) else rows_as_images(X, row_shape)
    if len(images) == 0:
        raise RadplError("there are no images")
    return images
