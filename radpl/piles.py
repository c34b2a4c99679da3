"""Drawing a part of a pile, in any of the forms that samples come in, before any of it is read."""

from typing import Any

import numpy as np

from radpl.errors import RadplError
from radpl.features.candidates import CandidateRows
from radpl.images.given import as_images, holds_images


def drawn(pile: Any, count: int) -> tuple[np.ndarray, Any]:
    """The rows of at most ``count`` samples, and those samples. Every call draws the same, which the cache then has."""
    if not isinstance(pile, CandidateRows) and holds_images(pile):
        images = as_images(pile)
        # An array stays one, so that a single image is still refused as such.
        pile = pile if isinstance(pile, np.ndarray) else images
    elif not (isinstance(pile, CandidateRows) or hasattr(pile, "iloc")):
        pile = np.asarray(pile)
        if pile.ndim == 0:
            raise RadplError(f"a pile is a list of images or an array of rows, not {pile.item()!r}")
    if len(pile) <= count:
        return np.arange(len(pile)), pile
    rows = np.sort(np.random.RandomState(0).permutation(len(pile))[:count])
    return rows, pile.iloc[rows] if hasattr(pile, "iloc") else pile[rows]
