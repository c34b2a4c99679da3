"""Building a data set from an array of samples, and recognising flattened images in it."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from radpl._utils.limits import check_array
from radpl.datasets.dataset import Dataset
from radpl.datasets.options import ReadOptions, option
from radpl.errors import RadplError
from radpl.images.pixels import commonest_size
from radpl.images.scale import INTEGERS, STORED_FLOATS, Depth, Scale, white_level
from radpl.images.sequence import ImageList, Images, Source


def matrix_dataset(
    samples: np.ndarray,
    labels: np.ndarray,
    names: list[str],
    options: ReadOptions,
    *,
    column_major: bool = False,
    may_be_images: bool = False,
) -> Dataset:
    """Build a data set from an array with one row, image or MATLAB cell per sample along its first axis.

    If ``column_major`` or ``may_be_images`` is true, rows are examined for being flattened images.
    """
    if samples.dtype.kind not in "buifO" or samples.size == 0:
        raise RadplError("it holds no numeric samples")
    for name, sample in zip(names, samples, strict=True):
        if not np.isfinite(sample).all():
            raise RadplError(f"{name} holds NaN or infinite values")
    if samples.dtype == object and len({each.shape for each in samples}) == 1 and _is_vector(samples[0].shape):
        samples = np.stack(list(samples))
    if samples.dtype == object or not _is_vector(samples.shape[1:]):
        images = [_channels_last(image) for image in samples]
        white, size = _white(images), commonest_size(image.shape[:2] for image in images)
        size = (*size, 3) if options.colour else size
        if (scale := Scale.of(Depth.of(image, is_stored=True) for image in images)).blacks:
            stretched = Images([Source.held(image, is_stored=True) for image in images], scale)
            notes = ["stretched the images from their narrow range to 0–255"]
            return Dataset(labels, names, images=stretched, image_shape=size, notes=notes)
        return Dataset(labels, names, images=_scaled(images, white), image_shape=size, notes=_scale_notes(white))

    # Floats, so that no sum or product over integer storage can overflow.
    dtype = np.float32 if samples.dtype == np.float32 else np.float64
    check_array("its samples as floats", samples.shape, dtype)
    matrix: np.ndarray = samples.reshape(len(samples), -1).astype(dtype, order="C")
    shape: Any = options.image_shape
    if shape is None and (column_major or may_be_images):
        shape = _detected_shape(matrix, column_major=column_major)
    if shape is None or shape == "none":
        return Dataset(labels, names, matrix)
    if prod(shape) != matrix.shape[1]:
        raise RadplError(f"{option('image_shape')} makes {prod(shape)} values, but a sample has {matrix.shape[1]}")
    if len(shape) == 3 and not column_major and _has_planes(matrix, shape[1]):
        stack = np.moveaxis(matrix.reshape(-1, 3, *shape[:2]), 1, 3)
    else:
        stack = matrix.reshape(-1, *shape, order="F" if column_major else "C")
    stack = np.ascontiguousarray(stack)
    rows = stack.reshape(len(stack), -1)
    if options.image_shape is not None:
        return Dataset(labels, names, rows, ImageList(stack), shape)
    white = _white([stack])
    notes = ["the image shape was detected from the pixels", *_scale_notes(white)]
    scaled_rows = rows if white == 255 else rows * (255 / white)
    return Dataset(labels, names, scaled_rows, _scaled(list(stack), white), shape, notes=notes)


def _detected_shape(matrix: np.ndarray, *, column_major: bool) -> tuple[int, ...] | None:
    """Detect the shape of flattened images. It ends in 3 if each row is three colour planes, one after another."""
    planes = detect_shape(matrix.reshape(3 * len(matrix), -1)) if matrix.shape[1] % 3 == 0 else None
    if planes and _has_planes(matrix, planes[0]):
        return (*planes, 3) if column_major else (*planes[::-1], 3)
    found = detect_shape(matrix)
    return found if column_major or not found else found[::-1]


def _has_planes(matrix: np.ndarray, line: int) -> bool:
    """Return whether each row is three colour planes.

    If so, consecutive lines of ``line`` pixels are similar, except where each third of the row ends.
    """
    lines = matrix[:: len(matrix) // 200 + 1].reshape(-1, matrix.shape[1] // line, line)
    steps = np.abs(np.diff(lines, axis=1)).mean(axis=(0, 2))
    height = lines.shape[1] // 3
    return height > 1 and bool(min(steps[height - 1], steps[2 * height - 1]) > 2 * np.median(steps))


def _is_vector(shape: tuple[int, ...]) -> bool:
    """Return whether a shape is that of a vector, such as (512,), or (1, 512) with a network's batch axis."""
    return sum(side > 1 for side in shape) <= 1


def _white(images: list[np.ndarray]) -> float:
    """Return the value that stands for white in all the images. It is 255, which scales nothing, if any is signed."""
    if min(image.min() for image in images) < 0:
        return 255
    return white_level(float(max(image.max() for image in images)), is_float=True)


def _scaled(images: list[np.ndarray], white: float) -> Sequence[np.ndarray]:
    if white == 255:
        return ImageList(images)
    if white == 1:  # masks of 0 and 1 too
        images = [image if image.dtype.kind == "f" else image.astype(np.float32) for image in images]
    kinds = {STORED_FLOATS if image.dtype.kind == "f" else INTEGERS for image in images}
    return Images([Source.held(image, is_stored=True) for image in images], Scale(dict.fromkeys(sorted(kinds), white)))


def _scale_notes(white: float) -> list[str]:
    return [] if white == 255 else [f"scaled the images from 0–{white:.0f} to 0–255"]


def _channels_last(image: np.ndarray) -> np.ndarray:
    if image.ndim not in (2, 3):
        raise RadplError(f"a sample of shape {image.shape} is neither an image nor a vector as long as the others")
    if image.ndim == 3 and image.shape[2] not in (1, 3):
        if image.shape[0] not in (1, 3):
            raise RadplError(f"an image of shape {image.shape} has neither one nor three colour channels")
        image = np.moveaxis(image, 0, 2)
    return image[..., 0] if image.shape[2:] == (1,) else image


def detect_shape(matrix: np.ndarray) -> tuple[int, int] | None:
    """Return the (height, width) of column-major images, or None if the rows do not look like images.

    In a flattened image, values that are ``height`` apart are neighbouring pixels. They are therefore about as similar
    as consecutive values, and more similar than values at the distances in between.
    """
    size = matrix.shape[1]
    heights = [height for height in range(8, size // 8 + 1) if size % height == 0 and 1 / 3 <= height**2 / size <= 3]
    if not heights or matrix.min() < 0:
        return None
    rows = matrix[:: len(matrix) // 200 + 1]

    def roughness(lag: int) -> float:
        return float(np.abs(rows[:, lag:] - rows[:, :-lag]).mean())

    height = min(heights, key=roughness)
    is_dip = roughness(height) < min(roughness(height - 1), roughness(height + 1))
    is_smooth = max(roughness(1), roughness(height)) < 0.6 * roughness(height // 2)
    return (height, size // height) if is_dip and is_smooth else None
