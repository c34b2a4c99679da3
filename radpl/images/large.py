"""Keeping very large images within memory: they are decoded one at a time, and shrunk before anything else is done."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from itertools import product
from math import ceil, prod

import numpy as np
from PIL import Image

from radpl._utils.limits import MAX_IMAGE_PIXELS

#: An image is large if it has more pixels than a phone's photograph, or if its file has more bytes than those take.
LARGE_PIXELS = 25_000_000
LARGE_FILE_BYTES = 3 * LARGE_PIXELS
MAX_FACTOR = 4
#: The height of a strip. Every factor divides it.
STRIP_ROWS = 240

_one_at_a_time = threading.RLock()


def check_size(sides: tuple[int, ...]) -> None:
    if prod(sides) > MAX_IMAGE_PIXELS:
        raise Image.DecompressionBombError


def room_for(sides: tuple[int, ...]) -> AbstractContextManager[object]:
    """Return the context in which to decode an image of this size. An image over the limit is refused."""
    check_size(sides)
    return _one_at_a_time if prod(sides) > LARGE_PIXELS else nullcontext()


def room_for_file(n_bytes: int) -> AbstractContextManager[object]:
    """Return the context in which to read and decode a file of this size."""
    return _one_at_a_time if n_bytes > LARGE_FILE_BYTES else nullcontext()


def shrink_factor(size: tuple[int, ...], side: int | None) -> int:
    """Return by how much to shrink an image, so that its shorter side is still ``side``. It is 1 unless it is large."""
    if side is None or prod(size) <= LARGE_PIXELS:
        return 1
    return min(max(min(size) // side, 1), MAX_FACTOR)


def strips(image: Image.Image) -> Iterator[Image.Image]:
    """Yield an image in strips from the top down, so that no step has to copy all of it."""
    for top in range(0, image.height, STRIP_ROWS):
        yield image.crop((0, top, image.width, min(top + STRIP_ROWS, image.height)))


def shrunk_image(image: Image.Image, factor: int) -> Image.Image:
    """Average a PIL image over squares of ``factor`` pixels a side. Its depth and its transparency are kept."""
    if factor == 1:
        return image
    mode = _mode_for_averaging(image)
    small = Image.new(mode, (ceil(image.width / factor), ceil(image.height / factor)))
    for number, strip in enumerate(strips(image)):
        small.paste(strip.convert(mode).reduce(factor), (0, number * STRIP_ROWS // factor))
    return small


def _mode_for_averaging(image: Image.Image) -> str:
    if image.mode[0] in "IF":
        return image.mode[0]
    if image.has_transparency_data:
        return "RGBA"
    return "L" if image.mode in ("1", "L") else "RGB"


def shrunk_array(values: np.ndarray, factor: int) -> np.ndarray:
    """Average an array of (height, width, bands) over squares of ``factor`` pixels a side. Its type is kept."""
    if factor == 1:
        return values
    height, width = values.shape[0] // factor, values.shape[1] // factor
    means = np.zeros((height, width, values.shape[2]), np.result_type(values, np.float32))
    for top, left in product(range(factor), repeat=2):
        means += values[top::factor, left::factor][:height, :width]
    means /= factor**2
    if values.dtype.kind in "ui":
        np.rint(means, out=means)
    return means.astype(values.dtype, copy=False)
