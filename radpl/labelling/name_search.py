"""Guessing from the classes' names alone, with a network that reads text."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from scipy.special import softmax

from radpl.labelling.feature_store import FeatureStore
from radpl.labelling.grids import SMALL
from radpl.labelling.labels import UNKNOWN_FAMILIARITY, Guess, in_turns
from radpl.solvers.kernel.name_prior import SHARPNESS

#: An image may be in a class that has no name yet. That is taken to be as likely as a name with this much more than its
#: mean similarity.
UNNAMED_SIMILARITY = 0.03
#: A single name has no other to be compared with, so only this many of its most similar images get it as their guess.
SINGLE_NAME_GUESSES = 2 * SMALL
#: A class with no label is trained on this many of its name's surest guesses.
STAND_INS = 5


class NameSearch:
    """Compares the images with the names. It does so again only when the names or the images that are read change."""

    def __init__(self, store: FeatureStore) -> None:
        self.store = store
        self._ranked: dict[int, Guess] = {}
        self._ranked_for: tuple[object, ...] = ()

    def guesses(self, prompts: Mapping[str, str], open_rows: Sequence[int]) -> dict[int, Guess]:
        """Return guesses for open images that have been read, the surest first. ``prompts`` has each class's text."""
        read_rows = np.flatnonzero(self.store.is_read).tolist()
        if (occasion := (prompts, len(read_rows))) != self._ranked_for:
            self._ranked, self._ranked_for = self._rank(prompts, read_rows), occasion
        is_open = set(open_rows)
        found = [(row, guess) for row, guess in self._ranked.items() if row in is_open]
        return dict(found if len(prompts) > 1 else found[:SINGLE_NAME_GUESSES])

    def _rank(self, prompts: Mapping[str, str], rows: list[int]) -> dict[int, Guess]:
        similarities = self.store.similarities(rows, self.store.text_features(list(prompts.values())))
        similarities -= similarities.mean(axis=0)  # some names are close to every image
        with_unnamed = np.column_stack([similarities, np.full(len(rows), UNNAMED_SIMILARITY)])
        probabilities = softmax(SHARPNESS * with_unnamed, axis=1)[:, :-1].max(axis=1)
        names, best = list(prompts), similarities.argmax(axis=1)
        order = np.argsort(-probabilities, kind="stable")
        if len(names) == 1:
            order = order[similarities[order, 0] > 0]
        return {rows[each]: Guess(names[best[each]], float(probabilities[each]), UNKNOWN_FAMILIARITY) for each in order}


def stand_ins(guesses: Mapping[int, Guess], classes: Collection[str]) -> dict[int, str]:
    """Return the first few of the guesses for each of these classes."""
    names = {row: guess.name for row, guess in guesses.items() if guess.name in classes}
    return {row: names[row] for row in in_turns(names, STAND_INS)}
