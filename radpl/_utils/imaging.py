"""Images as arrays: (height, width) or (height, width, 3), uint8 or floats on the same scale."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from PIL import Image

from radpl.errors import RadplError

LUMA = np.array([299, 587, 114])


class ImageList(list[np.ndarray]):
    """A list that, like an array, also takes a mask or a list of indices."""

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return ImageList(super().__getitem__(index))
        return super().__getitem__(index) if np.ndim(index) == 0 else ImageList(subset(self, _rows(index, len(self))))


def _rows(index: Any, length: int) -> np.ndarray:
    return np.arange(length)[np.asarray(index) if len(index) else []]


class MappedImages(Sequence[np.ndarray]):
    """Images that are worked out on access, so that a set never has to fit in memory."""

    def __init__(self, function: Callable[[int], np.ndarray], length: int) -> None:
        self._function, self._length = function, length

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return ImageList(map(self._function, range(self._length)[index]))
        if np.ndim(index) == 0:
            return self._function(range(self._length)[index])
        return subset(self, _rows(index, self._length))

    def __reduce__(self) -> tuple[Any, ...]:
        return ImageList, (list(self),)


class EncodedImages(MappedImages):
    """Images whose sizes are known without decoding them, and that cost less to decode at a reduced size.

    ``read(index, side)`` gives one with a shorter side of at least ``side``, or at full size for None.
    """

    def __init__(self, read: Callable[..., np.ndarray], sizes: Sequence[tuple[int, ...]]) -> None:
        super().__init__(partial(read, side=None), len(sizes))
        self.read, self.sizes = read, sizes

    def __reduce__(self) -> tuple[Any, ...]:
        return EncodedImages, (self.read, self.sizes)


def reduced(images: Sequence[np.ndarray], side: int | None) -> Sequence[np.ndarray]:
    """The images, at any size down to a shorter side of ``side`` where that saves work."""
    if isinstance(images, EncodedImages):
        return MappedImages(lambda index: images.read(index, side), len(images))
    return images


def subset(images: Sequence[np.ndarray], rows: Sequence[int] | np.ndarray) -> Sequence[np.ndarray]:
    """Those of the images at ``rows``, with none read yet."""
    if isinstance(images, EncodedImages):
        return EncodedImages(partial(_read_row, images.read, rows), [images.sizes[row] for row in rows])
    return MappedImages(lambda index: images[rows[index]], len(rows))


def _read_row(read: Callable[..., np.ndarray], rows: Any, index: int, side: int | None) -> np.ndarray:
    return read(int(rows[index]), side)


def evenly(images: Sequence[np.ndarray], count: int) -> Sequence[np.ndarray]:
    """At most ``count`` images, spread over the set."""
    return subset(images, np.unique(np.linspace(0, len(images) - 1, count).astype(int)))


def checked_image(image: Any) -> np.ndarray:
    image = np.asarray(image)
    if image.shape[2:] == (1,):
        image = image[..., 0]
    if image.dtype.kind not in "buif" or image.shape[2:] not in ((), (3,)) or image.ndim < 2 or not image.size:
        raise RadplError(f"an image is numbers of shape (height, width) or (height, width, 3), not {image.shape}")
    if image.dtype.kind == "f" and not np.isfinite(image).all():
        raise RadplError("an image holds NaN or infinite values")
    return narrowed(image)


def commonest_size(sizes: Iterable[tuple[int, ...]]) -> tuple[int, ...]:
    """The tallest wins a tie, so that the order of the images does not matter."""
    counts = Counter(sizes)
    return max(counts, key=lambda size: (counts[size], size))


def to_grey(image: np.ndarray) -> np.ndarray:
    if image.ndim == 2:
        return image
    if image.dtype == np.uint8:
        # A channel at a time, which takes a quarter of the memory of one product.
        total = np.full(image.shape[:2], 500, np.uint32)
        for channel, weight in enumerate(LUMA.astype(np.uint32)):
            total += image[..., channel] * weight
        total //= 1000
        return total.astype(np.uint8)
    return (image @ LUMA / 1000).astype(np.float32)


def to_colour(image: np.ndarray) -> np.ndarray:
    return image if image.ndim == 3 else np.stack([image] * 3, axis=2)


def resize(
    image: np.ndarray, shape: tuple[int, ...], resample: Image.Resampling = Image.Resampling.BICUBIC
) -> np.ndarray:
    """Resample to (height, width) with an antialiased filter."""
    height, width = shape[:2]
    if image.shape[:2] == (height, width):
        return image
    # Pillow resamples bytes in integer arithmetic, which is the same on every machine.
    image = narrowed(image)
    if image.dtype != np.uint8 and image.ndim == 3:
        return np.stack([resize(channel, shape, resample) for channel in np.moveaxis(image, 2, 0)], axis=2)
    return np.asarray(Image.fromarray(image).resize((width, height), resample))


def conform(image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Bring an image to ``shape``, in colour if that has three axes and otherwise in grey."""
    return resize(to_colour(image) if len(shape) == 3 else to_grey(image), shape)


def byte_gain(peak: float, *, is_float: bool) -> float:
    """The factor that brings a set with that largest value to the scale of 0 to 255: from 0 to 1, 12 or 16 bits.

    Floats overshoot a little after resampling.
    """
    if is_float and 0 < peak <= 1.5:
        return 255.0
    if peak <= (300 if is_float else 255):
        return 1.0
    return 255 / next((top for top in (4095, 65535) if peak <= top), peak)


def on_byte_scale(image: np.ndarray) -> np.ndarray:
    """An array that may be on another scale, on that of 0 to 255: 0 to 1 is multiplied, and a wider range stretched."""
    low, high = float(image.min()), float(image.max())
    if low >= 0 and high <= 1:
        return narrowed(image * np.float32(255))
    if low < 0 or high > 255:
        return ((image - low) * (255 / (high - low or 1))).astype(np.float32)
    return image


def narrowed(image: np.ndarray) -> np.ndarray:
    """The image as uint8 if that loses nothing, else as float32."""
    if image.dtype == np.uint8:
        return image
    as_bytes = image.clip(0, 255).astype(np.uint8)
    return as_bytes if np.array_equal(as_bytes, image) else image.astype(np.float32)
