"""The forms in which callers give images: arrays, PIL images, paths, files' bytes, and rows of pixels."""

import os
import warnings
from collections.abc import Iterator, Sized
from contextlib import suppress
from functools import partial
from math import isqrt, prod
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from radpl.errors import RadplError
from radpl.images.decoding import Decoded, decode, upright
from radpl.images.large import room_for_file
from radpl.images.sequence import Images, Source

#: A value of one of these types is always a single image.
WHOLE_IMAGES = (str, os.PathLike, bytes, Image.Image)
#: The number of rows that are examined to tell one image from rows of pixels, and the least height of an image.
JUDGED_ROWS, MIN_HEIGHT = 64, 16
#: Two planes are taken for channels of one image if their edges correlate by more than this.
SHARED_EDGES = 0.6


def holds_images(X: Any) -> bool:
    """Return whether ``X`` is images, as opposed to rows of features or any other input of scikit-learn's."""
    if isinstance(X, (Images, Iterator, *WHOLE_IMAGES)):
        return True
    if (axes := len(getattr(X, "shape", [None]))) != 1:
        return axes >= 3
    if hasattr(X, "toarray") or not isinstance(X, Sized) or len(X) == 0:
        return False
    first = next(iter(X))  # type: ignore[call-overload]
    return isinstance(first, WHOLE_IMAGES) or np.ndim(first) >= 2


def as_images(X: Any) -> Images:
    """Convert anything for which ``holds_images`` is true. A generator is used up, but no file is read yet."""
    if isinstance(X, Images):
        return X
    given = [X] if isinstance(X, WHOLE_IMAGES) else X
    return Images([_source(each, number) for number, each in enumerate(given, 1)])


def _source(given: Any, number: int) -> Source:
    if isinstance(given, Image.Image):
        return Source.held(upright(f"input {number}", given), is_stored=True)
    if isinstance(given, bytes):
        return Source.encoded(partial(decode, f"input {number}", given.__bytes__))
    if isinstance(given, str | os.PathLike):
        return Source.encoded(partial(_decode_file, os.fspath(given)))
    return Source.held(given)


def _decode_file(name: str, side: int | None) -> Decoded:
    path = Path(name).expanduser()
    n_bytes = 0
    with suppress(OSError, ValueError):  # decode names a file that cannot be read
        n_bytes = path.stat().st_size
    with room_for_file(n_bytes):
        return decode(name, path.read_bytes, side)


def any_images(X: Any, row_shape: tuple[int, ...] | None) -> Images:
    """Convert images, or rows of pixels, to ``Images``. It is an error if there are none."""
    images = as_images(X) if holds_images(X) or np.size(X) == 0 else _rows_as_images(np.asarray(X), row_shape)
    if len(images) == 0:
        raise RadplError("there are no images")
    return images


def _rows_as_images(rows: np.ndarray, shape: tuple[int, ...] | None) -> Images:
    """Reshape rows to images of ``shape``, or to grey images of that size, or else to squares."""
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
    """Refuse an array that is a single image. It would be taken for rows or for a stack, and get many labels.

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
        advice = "give that as [image.transpose(1, 2, 0)], or three grey images as a list"
        if _share_their_edges(np.asarray(X)):
            raise RadplError(f"an array of shape {given} looks like one image with its channels first; {advice}")
        warnings.warn(f"an array of shape {given} may be one image with its channels first; {advice}", stacklevel=2)


def _share_their_edges(planes: np.ndarray) -> bool:
    """Return whether two planes have edges in the same places, as the channels of one photograph do."""
    edges = np.abs(np.diff(planes.astype(np.float64), axis=2)).reshape(len(planes), -1)
    with np.errstate(invalid="ignore", divide="ignore"):
        return bool((np.triu(np.corrcoef(edges), 1) > SHARED_EDGES).any())


def _is_one_grey_image(rows: np.ndarray, shape: tuple[int, ...]) -> bool:
    """Return whether a matrix is one grey image, as opposed to flattened images in rows.

    Rows as long as a training image count as flattened images unless the matrix is smooth in both directions. Rows that
    could be squares of another size count only if they repeat line by line.
    """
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
    """Return whether rows look like flattened images that are ``line`` pixels wide.

    Values that are one line apart are then vertical neighbours, and more similar than values half a line apart.
    """
    return line > 1 and _roughness(rows, line) < 0.9 * _roughness(rows, max(line // 2, 1))


def _is_smooth(rows: np.ndarray) -> bool:
    """Return whether neighbours in a row are far more similar than values a quarter of the row apart."""
    return _roughness(rows, 1) < 0.5 * _roughness(rows, max(rows.shape[1] // 4, 1))
