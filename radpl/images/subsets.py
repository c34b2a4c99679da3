"""Subsets and digests of samples in any form, taken without decoding any image."""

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
    """Draw at most ``count`` samples, and return their indices and the samples.

    Every call draws the same ones, so that their features are found in the cache.
    """
    if isinstance(pile, WHOLE_IMAGES):
        pile = [pile]
    elif isinstance(pile, Iterator):
        pile = list(pile)
    if not (isinstance(pile, Sized) and hasattr(pile, "__getitem__")) or hasattr(pile, "toarray"):
        raise RadplError(
            f"unlabelled samples must be a list of images or an array of rows, not a {type(pile).__name__}"
        )
    if len(pile) <= count:
        return np.arange(len(pile)), pile
    rows = np.sort(np.random.RandomState(0).permutation(len(pile))[:count])
    if isinstance(pile, list | tuple):
        return rows, [pile[row] for row in rows]
    return rows, getattr(pile, "iloc", pile)[rows]


def digests_of(samples: Any) -> list[str]:
    """Return a digest of each sample's file, or else of its values, as ``Dataset.digests`` does."""
    if not holds_images(samples):
        return [array_digest([row]) for row in np.ascontiguousarray(samples)]
    if not isinstance(samples, Images) and all(isinstance(each, str | PathLike) for each in samples):
        return [bytes_digest(Path(each).expanduser().read_bytes()) for each in samples]
    return as_images(samples).digests()


def subset(samples: Any, rows: np.ndarray) -> Any:
    """Return some of the images, or some of the rows of an array."""
    return as_images(samples)[rows] if holds_images(samples) else samples[rows]
