"""Choosing the images that the person sees next."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Self

import numpy as np

from radpl.labelling.labels import Check, Guess

#: A grid is small while every label still changes the model much, and whenever its images need thought.
SMALL, LARGE, LABELS_FOR_LARGE = 15, 24, 60
#: One in this many of a grid's images is drawn at random.
CHECK_EVERY = 4


class Aim(StrEnum):
    SORT = "sort"
    TRAIN = "train"


@dataclass(frozen=True)
class Grid:
    """Some images in a random order, with the guesses that were current when they were chosen."""

    rows: list[int]
    guesses: dict[int, str] = field(default_factory=dict)
    #: The images that were drawn at random. The page is never told which they are.
    checks: dict[int, Check] = field(default_factory=dict)

    def renamed(self, names: Mapping[str, str]) -> Self:
        guesses = {row: names.get(name, name) for row, name in self.guesses.items()}
        checks = {row: replace(check, name=guesses[row]) for row, check in self.checks.items()}
        return replace(self, guesses=guesses, checks=checks)


def naming_grid(rows: Sequence[int], picks: Sequence[int], rng: np.random.Generator) -> Grid:
    """Return a grid without guesses: those of ``picks`` that are among ``rows``, and then any others."""
    return Grid(_picks_first(picks, rng.permutation(rows).tolist())[:SMALL])


def guessed_grid(
    guesses: Mapping[int, Guess], aim: Aim, picks: Sequence[int], n_labels: int, rng: np.random.Generator
) -> Grid:
    """Return a grid of some of the images that have ``guesses``. ``picks`` are the most informative images.

    The checks are drawn first, from all of the images, so that no image's guess affects its chance.
    """
    size = LARGE if aim is Aim.SORT and n_labels >= LABELS_FOR_LARGE else SMALL
    drawn = rng.permutation(list(guesses))[: round(size / CHECK_EVERY)].tolist()
    surest = sorted(guesses, key=lambda row: -guesses[row].probability)
    order = surest if aim is Aim.SORT else _picks_first(picks, surest[::-1])
    rows = rng.permutation(list(dict.fromkeys(drawn + order))[:size]).tolist()
    checks = {row: Check(guesses[row].name, guesses[row].probability, n_labels) for row in drawn}
    return Grid(rows, {row: guesses[row].name for row in rows}, checks)


def _picks_first(picks: Sequence[int], rows: list[int]) -> list[int]:
    allowed = set(rows)
    return list(dict.fromkeys([*(row for row in picks if row in allowed), *rows]))
