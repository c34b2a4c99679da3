"""The forms in which callers give images: arrays, PIL images, paths, files' bytes, and rows of pixels."""

import os
import warnings
from collections.abc import Iterator, Sized
from functools import partial
from math import isqrt, prod
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from radpl.errors import RadplError
from radpl.images.decoding import decode, upright
from radpl.images.sequence import Images, Source

#: Each of these is one image, whatever it holds.
WHOLE_IMAGES = (str, os.PathLike, bytes, Image.Image)
#: Rows are judged by this many of them, and fewer than the second number are not taken for one image.
JUDGED_ROWS, MIN_HEIGHT = 64, 16
SHARED_EDGES = 0.6


def holds_images(X: Any) -> bool:
    """Whether ``X`` is images, as opposed to rows or to anything else that scikit-learn takes."""
    if isinstance(X, (Images, Iterator, *WHOLE_IMAGES)):
        return True
    if (axes := len(getattr(X, "shape", [None]))) != 1:
        return axes >= 3
    if hasattr(X, "toarray") or not isinstance(X, Sized) or len(X) == 0:
        return False
    first = next(iter(X))  # type: ignore[call-overload]
    return isinstance(first, WHOLE_IMAGES) or np.ndim(first) >= 2


def as_images(X: Any) -> Images:
    """From anything that ``holds_images``. A generator is used up, but no file is read yet."""
    if isinstance(X, Images):
        return X
    given = [X] if isinstance(X, WHOLE_IMAGES) else X
    return Images([_source(each, number) for number, each in enumerate(given, 1)])


def _source(given: Any, number: int) -> Source:
    if isinstance(given, Image.Image):
        return Source.held(upright(f"input {number}", given), is_stored=True)
    if isinstance(given, bytes):
        return Source(partial(_decoded, f"input {number}", given.__bytes__), is_stored=True)
    if isinstance(given, str | os.PathLike):
        return Source(partial(_decoded, os.fspath(given), Path(given).expanduser().read_bytes), is_stored=True)
    return Source.held(given)


def _decoded(name: str, content: Any, side: int | None) -> np.ndarray:
    return decode(name, content, side).pixels


def any_images(X: Any, row_shape: tuple[int, ...] | None) -> Images:
    """From images or from rows of pixels, of which there must be some."""
    images = as_images(X) if holds_images(X) or np.size(X) == 0 else _rows_as_images(np.asarray(X), row_shape)
    if len(images) == 0:
        raise RadplError("there are no images")
    return images


def _rows_as_images(rows: np.ndarray, shape: tuple[int, ...] | None) -> Images:
    """As images of ``shape``, of that size in grey, or else as squares."""
    if rows.ndim != 2:
        raise RadplError(f"give a list of images or of rows of pixels, not an array of shape {rows.shape}")
    side = isqrt(rows.shape[1])
    for layout in (shape, shape and shape[:2], (side, side)):
        if layout and prod(layout) == rows.shape[1]:
            return as_images(rows.reshape(len(rows), *layout))
    raise RadplError(
        f"it takes images, but got rows of {rows.shape[1]} values; if they are pixels, give their image_shape, "
        "and if this is one image, put it in a list"
    )


def refuse_one_array(X: Any, shape: tuple[int, ...], *, has_colour: bool) -> None:
    """An array that is one image would pass for rows or for a stack of images, and get a label for each of them.

    ``shape`` and ``has_colour`` are those of the training images.
    """
    if not (isinstance(X, list | tuple) or hasattr(X, "shape")):
        return
    if not holds_images(X):
        rows = np.asarray(X)
        if rows.ndim == 2 and rows.dtype.kind in "buif" and _is_one_grey_image(rows, shape):
            raise RadplError(
                f"an array of shape {rows.shape} looks like one image; put it in a list, as [image], or if these are "
                "rows of pixels, reshape each to its image"
            )
        return
    first = next(iter(X), ())
    if isinstance(first, WHOLE_IMAGES) or np.ndim(first) != 2:
        return
    count, height, width = given = (len(X), *np.shape(first))
    if width in (1, 3, 4) and height > 4 and width != shape[1]:
        raise RadplError(f"an array of shape {given} is one image; put it in a list, as [image]")
    if count == 3 and has_colour and getattr(X, "ndim", 1) == 3:
        way_out = "give that as [image.transpose(1, 2, 0)], or three grey images as a list"
        if _share_their_edges(np.asarray(X)):
            raise RadplError(f"an array of shape {given} looks like one image with its channels first; {way_out}")
        warnings.warn(f"an array of shape {given} may be one image with its channels first; {way_out}", stacklevel=2)


def _share_their_edges(planes: np.ndarray) -> bool:
    """Whether two of them do, as the channels of a photograph do and different images seldom do."""
    edges = np.abs(np.diff(planes.astype(np.float64), axis=2)).reshape(len(planes), -1)
    with np.errstate(invalid="ignore", divide="ignore"):
        return bool((np.triu(np.corrcoef(edges), 1) > SHARED_EDGES).any())


def _is_one_grey_image(rows: np.ndarray, shape: tuple[int, ...]) -> bool:
    """Rows of the training size get the benefit of the doubt, and squares of another size have to show it."""
    height, width = rows.shape
    if height == 1 or shape[0] == 1:
        return False
    if rows.shape == shape[:2]:
        return True
    sample = rows[:: height // JUDGED_ROWS + 1].astype(np.float64)
    if width in (prod(shape), prod(shape[:2])):
        line = width // shape[0]
        if height < MIN_HEIGHT or _repeats(sample, line):
            return False
        return _is_smooth(sample) and _is_smooth(rows[:, :: width // JUDGED_ROWS + 1].T.astype(np.float64))
    side = isqrt(width)
    return side > 2 and side**2 == width and not _repeats(sample, side)


def _roughness(rows: np.ndarray, lag: int) -> float:
    return float(np.abs(rows[:, lag:] - rows[:, :-lag]).mean())


def _repeats(rows: np.ndarray, line: int) -> bool:
    """In a flattened image, the value one line on is the pixel below, and closer than that half a line on."""
    return line > 1 and _roughness(rows, line) < 0.9 * _roughness(rows, max(line // 2, 1))


def _is_smooth(rows: np.ndarray) -> bool:
    """Whether neighbours along a row are far closer than values a quarter of it apart."""
    return _roughness(rows, 1) < 0.5 * _roughness(rows, max(rows.shape[1] // 4, 1))
