"""A pile, in any of the forms that samples come in: drawing a part before any is read, and its digests."""

from collections.abc import Iterator, Sized
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from radpl._utils.digest import array_digest, bytes_digest
from radpl.errors import RadplError
from radpl.images.given import WHOLE_IMAGES, as_images, holds_images
from radpl.images.sequence import Images


def drawn(pile: Any, count: int) -> tuple[np.ndarray, Any]:
    """The rows of at most ``count`` samples, and those samples. Every call draws the same, which the cache then has."""
    if isinstance(pile, WHOLE_IMAGES):
        pile = [pile]
    elif isinstance(pile, Iterator):
        pile = list(pile)
    if not (isinstance(pile, Sized) and hasattr(pile, "__getitem__")) or hasattr(pile, "toarray"):
        raise RadplError(f"a pile is a list of images or an array of rows, not a {type(pile).__name__}")
    if len(pile) <= count:
        return np.arange(len(pile)), pile
    rows = np.sort(np.random.RandomState(0).permutation(len(pile))[:count])
    if isinstance(pile, list | tuple):
        return rows, [pile[row] for row in rows]
    return rows, getattr(pile, "iloc", pile)[rows]


def digests_of(samples: Any) -> list[str]:
    """As a data set has them: of each file, or else of each sample's values."""
    if not holds_images(samples):
        return [array_digest([row]) for row in np.ascontiguousarray(samples)]
    if not isinstance(samples, Images) and all(isinstance(each, str | PathLike) for each in samples):
        return [bytes_digest(Path(each).expanduser().read_bytes()) for each in samples]
    return as_images(samples).digests()


def subset(samples: Any, rows: np.ndarray) -> Any:
    """Of images, or of an array's rows."""
    return as_images(samples)[rows] if holds_images(samples) else samples[rows]
