"""Drawing a part of a pile, in any of the forms that samples come in, before any of it is read."""

from collections.abc import Iterator, Sized
from typing import Any

import numpy as np

from radpl.errors import RadplError
from radpl.images.given import WHOLE_IMAGES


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
