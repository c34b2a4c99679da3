"""Many images, each read only when it is asked for, so that a set never has to fit in memory."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from radpl._utils.digest import array_digest
from radpl._utils.parallel import map_threads
from radpl.images.decoding import CHECKING_SIDE, Decoded
from radpl.images.pixels import checked_image
from radpl.images.scale import FLOATS, Depth, Scale

#: The scale of images that a feature stage has given, which are already from 0 to 255.
MAPPED = Scale({FLOATS: 255})


@dataclass(frozen=True)
class Source:
    """Where one image comes from."""

    #: A function that returns the upright, unscaled pixels. Given a side, it may reduce the image to save work.
    read: Callable[[int | None], np.ndarray]
    #: Its (height, width) at full size, if that is known without reading it.
    size: tuple[int, ...] | None = None
    #: Whether the values come from a file, as opposed to a caller's array.
    is_stored: bool = False
    #: The digest of its file, if it has a file of its own.
    digest: str | None = None
    #: For a file of unknown size: a function like ``read`` that returns the full size too.
    decode: Callable[[int | None], Decoded] | None = None

    @classmethod
    def held(cls, pixels: Any, *, is_stored: bool = False) -> "Source":
        return cls(partial(_held, pixels), np.shape(pixels)[:2], is_stored)

    @classmethod
    def encoded(cls, decode: Callable[[int | None], Decoded]) -> "Source":
        return cls(partial(_decoded, decode), is_stored=True, decode=decode)

    def full_size(self) -> tuple[int, ...]:
        """Return the (height, width) of the upright image, which has to be read if that is not known."""
        return self.size or self.surveyed()[0].size or ()

    def surveyed(self) -> tuple["Source", Depth | None]:
        """Return the source with its size, and the range of its values unless they are 8-bit."""
        if self.decode:
            pixels, size = self.decode(CHECKING_SIDE)
        else:
            pixels = self.read(None)
            size = pixels.shape[:2]
        return replace(self, size=size), Depth.of(pixels, is_stored=self.is_stored)


def _decoded(decode: Callable[[int | None], Decoded], side: int | None) -> np.ndarray:
    return decode(side).pixels


def _held(pixels: Any, side: int | None) -> np.ndarray:
    return checked_image(pixels)


class ImageList(list[np.ndarray]):
    """A list that, like an array, also takes a mask or a list of indices."""

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return ImageList(super().__getitem__(index))
        if np.ndim(index) == 0:
            return super().__getitem__(index)
        return ImageList(self[row] for row in _rows(index, len(self)))


def _rows(index: Any, length: int) -> np.ndarray:
    return np.arange(length)[np.asarray(index) if len(index) else []]


@dataclass(frozen=True, eq=False, repr=False)
class Images(Sequence[np.ndarray]):
    """A lazy sequence of grey or RGB arrays, as uint8 where that loses nothing and otherwise as float32."""

    sources: list[Source]
    #: The scale of the pixels. It is None until the images have been surveyed, or given to a model.
    scale: Scale | None = None
    #: The shorter side down to which an image may be reduced.
    side: int | None = None

    def __len__(self) -> int:
        return len(self.sources)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            part = replace(self, sources=self.sources[index])
            return part if self.is_deep else ImageList(part)  # a list would forget the scale
        if np.ndim(index) > 0:
            return replace(self, sources=[self.sources[row] for row in _rows(index, len(self))])
        source = self.sources[index]
        return (self.scale or Scale())(source.read(self.side), is_stored=source.is_stored)

    def __add__(self, others: Iterable[np.ndarray]) -> ImageList:
        return ImageList([*self, *others])

    @property
    def is_deep(self) -> bool:
        return self.scale is not None and bool(self.scale.whites.keys() - {FLOATS})

    def reduced(self, side: int | None) -> "Images":
        return replace(self, side=side)

    def evenly(self, count: int) -> "Images":
        """Return at most ``count`` images, evenly spaced over the set."""
        return self[np.unique(np.linspace(0, len(self) - 1, count).astype(int))]

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> "Images":
        """Apply ``function`` lazily to each image. It must keep the size, and return values that need no scaling."""
        mapped = [Source(partial(_mapped, function, self, row), each.size) for row, each in enumerate(self.sources)]
        return Images(mapped, self.scale and MAPPED)

    def sized(self, n_jobs: int | None) -> "Images":
        """Return the images with every size known, on the scale that they have."""
        return replace(self.surveyed(n_jobs), scale=self.scale)

    def surveyed(self, n_jobs: int | None) -> "Images":
        """Return the images with every size known, and with one scale that suits them all.

        A data set's images have both already.
        """
        if self.scale is not None and all(source.size for source in self.sources):
            return self
        has_files = not all(source.size for source in self.sources)
        sources, depths = zip(*map_threads(Source.surveyed, self.sources, n_jobs if has_files else 1), strict=True)
        return replace(self, sources=list(sources), scale=Scale.of(depths))

    def digests(self) -> list[str]:
        return [source.digest or array_digest([source.read(None)]) for source in self.sources]


def _mapped(function: Callable[[np.ndarray], np.ndarray], images: Images, row: int, side: int | None) -> np.ndarray:
    return function(images[row])
