"""Operations on an image array of shape (height, width) or (height, width, 3), with values from 0 to 255."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
from PIL import Image

from radpl.errors import RadplError

LUMA = np.array([299, 587, 114])
#: This many rows and columns are enough to measure an image's coherence.
COHERENCE_LINES = 128


def checked_image(image: Any) -> np.ndarray:
    image = np.asarray(image)
    if image.shape[2:] == (1,):
        image = image[..., 0]
    if image.dtype.kind not in "buif" or image.shape[2:] not in ((), (3,)) or image.ndim < 2 or not image.size:
        raise RadplError(
            f"an image must be an array of numbers of shape (height, width) or (height, width, 3), not {image.shape}"
        )
    if image.dtype.kind == "f" and not np.isfinite(image).all():
        raise RadplError("an image holds NaN or infinite values")
    return image


def commonest_size(sizes: Iterable[tuple[int, ...]]) -> tuple[int, ...]:
    """Return the most common size. The tallest wins a tie, so that the order of the images does not matter."""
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


def narrowed(image: np.ndarray) -> np.ndarray:
    """Return the image as uint8 if that loses nothing, and otherwise as float32."""
    if image.dtype == np.uint8:
        return image
    as_bytes = image.clip(0, 255).astype(np.uint8)
    return as_bytes if np.array_equal(as_bytes, image) else image.astype(np.float32)


def coherence(image: np.ndarray) -> float:
    """Return the correlation between neighbouring pixels, across or down, whichever is higher.

    It is 0 for an image of one colour.
    """
    grey = to_grey(narrowed(image))
    lines = [values[:: max(len(values) // COHERENCE_LINES, 1)].astype(np.float64) for values in (grey, grey.T)]
    centred = [values - values.mean() for values in lines if values.shape[1] > 1 and np.ptp(values) > 0]
    return max((float(np.mean(each[:, 1:] * each[:, :-1]) / np.mean(each**2)) for each in centred), default=0.0)
