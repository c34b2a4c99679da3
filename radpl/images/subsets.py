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


def drawn(samples: Any, count: int) -> tuple[np.ndarray, Any]:
    """Draw at most ``count`` samples, and return their indices and the samples.

    Every call draws the same ones, so that their features are found in the cache.
    """
    if isinstance(samples, WHOLE_IMAGES):
        samples = [samples]
    elif isinstance(samples, Iterator):
        samples = list(samples)
    if not (isinstance(samples, Sized) and hasattr(samples, "__getitem__")) or hasattr(samples, "toarray"):
        raise RadplError(
            f"unlabelled samples must be a list of images or an array of rows, not a {type(samples).__name__}"
        )
    if len(samples) <= count:
        return np.arange(len(samples)), samples
    rows = np.sort(np.random.RandomState(0).permutation(len(samples))[:count])
    if isinstance(samples, list | tuple):
        return rows, [samples[row] for row in rows]
    return rows, getattr(samples, "iloc", samples)[rows]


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
