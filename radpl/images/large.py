"""Keeping very large images within memory: they are decoded one at a time, and shrunk before anything else is done."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from itertools import product
from math import ceil, prod
from typing import TypeVar

import numpy as np
from PIL import Image

from radpl._utils.limits import MAX_IMAGE_PIXELS

#: An image is large if it has more pixels than a phone's photograph, or if its file has more bytes than those take.
LARGE_PIXELS = 25_000_000
LARGE_FILE_BYTES = 3 * LARGE_PIXELS
MAX_FACTOR = 4
#: The height of a strip. Every factor divides it.
STRIP_ROWS = 240

Result = TypeVar("Result")

_large_image, _large_file = threading.Lock(), threading.Lock()


def check_size(sides: tuple[int, ...]) -> None:
    if prod(sides) > MAX_IMAGE_PIXELS:
        raise Image.DecompressionBombError


def within_memory(sides: tuple[int, ...], decode: Callable[[], Result]) -> Result:
    """Run the decoder of an image of this size. A large image waits for its turn, and one over the limit is refused."""
    check_size(sides)
    if prod(sides) <= LARGE_PIXELS:
        return decode()
    # glibc keeps freed memory for the thread that used it, until that thread ends.
    with _large_image, ThreadPoolExecutor(1) as passing_thread:
        return passing_thread.submit(decode).result()


def room_for_file(n_bytes: int) -> AbstractContextManager[object]:
    """Return the context in which to read and decode a file of this size. A large one waits for its turn."""
    return _large_file if n_bytes > LARGE_FILE_BYTES else nullcontext()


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
