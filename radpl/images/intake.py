"""The input specification that a model learns from its training images, and applies to every later image."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from radpl._utils.parallel import map_threads
from radpl._utils.values import Value
from radpl.images.given import any_images, refuse_one_array
from radpl.images.pixels import coherence, commonest_size
from radpl.images.scale import FLOATS, Depth, Scale
from radpl.images.sequence import Images, Source

#: Neighbouring pixels correlate by about 0.9 in a photograph, and by 0 in noise.
PICTURE_COHERENCE, BLANK_COHERENCE = 0.5, 0.25
#: The number of training images that are examined for noise and colour, and the side at which they are read.
JUDGED_IMAGES, JUDGED_SIDE = 20, 128


@dataclass(frozen=True)
class Intake(Value):
    """The size, scale and colour of a model's training images."""

    #: The most common shape of the training images. Rows of pixels are taken to have this shape too.
    shape: tuple[int, ...]
    scale: Scale
    #: Whether the training images look like pictures and not like noise. Only then is a noisy new image rejected.
    are_pictures: bool
    has_colour: bool

    @classmethod
    def fit(cls, images: Images, channels: int | None, n_jobs: int | None, *, scales_arrays: bool) -> "Intake":
        """Learn the specification from the training images.

        ``shape`` gets a third axis if ``channels`` is 3, or if it is None and some of the images are in colour.
        """

        images = images.surveyed(n_jobs)
        scale = replace(images.scale or Scale(), scales_arrays=scales_arrays)

        def look(source: Source) -> tuple[float, bool, Depth]:
            pixels = source.read(JUDGED_SIDE)
            scaled = scale(pixels, is_stored=source.is_stored)
            return coherence(pixels), pixels.ndim == 3, Depth(FLOATS, float(scaled.min()), float(scaled.max()))

        judged = images.evenly(JUDGED_IMAGES).sources
        coherences, colours, ranges = zip(*map_threads(look, judged, n_jobs), strict=True)
        # The loader chooses the same size, so the rows of a data set's ``data`` fit it.
        size = commonest_size(source.size or () for source in images.sources)
        if not scales_arrays and size[0] > 1:  # rows of no known shape may be any numbers
            scale = scale.keeping(ranges, are_stored=any(source.is_stored for source in judged))
        keeps_colour = any(colours) if channels is None else channels == 3
        return cls(
            shape=(*size, 3) if keeps_colour else size,
            scale=scale,
            are_pictures=bool(np.quantile(coherences, 0.1) > PICTURE_COHERENCE),
            has_colour=any(colours),
        )

    def images(self, X: Any, row_shape: tuple[int, ...] | None = None) -> Images:
        """Convert new images in any form, and bring them to the scale of the training images."""
        shape = tuple(row_shape or self.shape)
        refuse_one_array(X, shape, has_colour=self.has_colour)
        return replace(any_images(X, shape), scale=self.scale)

    def from_file(self, images: Sequence[np.ndarray]) -> Sequence[np.ndarray]:
        """Prepare a data set's images for the model.

        The reader leaves arrays unscaled if they are all dark, or too few to show their shape. Those are marked here
        for scaling as the training files were.
        """
        if isinstance(images, Images):
            return images
        return Images([Source.held(image, is_stored=self.scale.is_settled_for(image)) for image in images])

    def watched(self, images: Images) -> tuple[Images, np.ndarray]:
        """Return the same images, and an array that records whether each is blank or noise as it is read.

        This has to be seen in the pixels, because shrunk noise has the features of an average image.
        """
        is_blank = np.zeros(len(images), dtype=bool)

        def read(source: Source, row: int, side: int | None) -> np.ndarray:
            pixels = source.read(side)
            is_blank[row] = self.are_pictures and coherence(pixels) < BLANK_COHERENCE
            return pixels

        sources = [replace(source, read=partial(read, source, row)) for row, source in enumerate(images.sources)]
        return replace(images, sources=sources), is_blank

    def finds_blank(self, images: Images, n_jobs: int | None) -> np.ndarray:
        """Return for each image whether it is blank or noise."""
        watched, is_blank = self.watched(images)
        map_threads(lambda source: source.read(JUDGED_SIDE).shape, watched.sources, n_jobs)
        return is_blank
