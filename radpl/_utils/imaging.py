"""Images as arrays: (height, width) or (height, width, 3), uint8 or floats on the same scale."""

import numpy as np
from PIL import Image

LUMA = np.array([299, 587, 114])


def to_grey(image: np.ndarray) -> np.ndarray:
    if image.ndim == 2:
        return image
    if image.dtype == np.uint8:
        return ((image @ LUMA + 500) // 1000).astype(np.uint8)
    return (image @ LUMA / 1000).astype(np.float32)


def to_colour(image: np.ndarray) -> np.ndarray:
    return image if image.ndim == 3 else np.stack([image] * 3, axis=2)


def resize(image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Resample to (height, width) with an antialiased bicubic filter."""
    height, width = shape[:2]
    if image.shape[:2] == (height, width):
        return image
    # Pillow resamples bytes in integer arithmetic, which is the same on every machine.
    image = narrowed(image)
    if image.dtype != np.uint8 and image.ndim == 3:
        return np.stack([resize(channel, shape) for channel in np.moveaxis(image, 2, 0)], axis=2)
    return np.asarray(Image.fromarray(image).resize((width, height), Image.Resampling.BICUBIC))


def conform(image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Bring an image to ``shape``, in colour if that has three axes and otherwise in grey."""
    return resize(to_colour(image) if len(shape) == 3 else to_grey(image), shape)


def narrowed(image: np.ndarray) -> np.ndarray:
    """The image as uint8 if that loses nothing, else as float32."""
    if image.dtype == np.uint8:
        return image
    as_bytes = image.clip(0, 255).astype(np.uint8)
    return as_bytes if np.array_equal(as_bytes, image) else image.astype(np.float32)
