"""Choosing the images that the person sees next."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Self

import numpy as np

from radpl.labelling.labels import Check, Guess, in_turns

#: A grid is small while every label still changes the model much, and whenever its images need thought.
SMALL, LARGE, LABELS_FOR_LARGE = 15, 24, 60
#: One in this many of a grid's images is drawn at random.
CHECK_EVERY = 4
#: A class that is sought by name has this many places in a grid, unless there is nothing else to show.
SOUGHT_PLACES = 3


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
    #: The images whose guess was a class that was sought by name.
    finds: list[int] = field(default_factory=list)

    def renamed(self, names: Mapping[str, str]) -> Self:
        guesses = {row: names.get(name, name) for row, name in self.guesses.items()}
        checks = {row: replace(check, name=guesses[row]) for row, check in self.checks.items()}
        return replace(self, guesses=guesses, checks=checks)


def naming_grid(rows: Sequence[int], picks: Sequence[int], rng: np.random.Generator) -> Grid:
    """Return a grid without guesses: those of ``picks`` that are among ``rows``, and then any others."""
    return Grid(_picks_first(picks, rng.permutation(rows).tolist())[:SMALL])


def single_class_grid(guesses: Mapping[int, Guess]) -> Grid:
    """Return a grid of the surest guesses, in order. It has no checks, as only the likeliest images have a guess."""
    rows = _surest_first(guesses)[:SMALL]
    return Grid(rows, {row: guesses[row].name for row in rows}, finds=rows)


def guessed_grid(
    guesses: Mapping[int, Guess],
    aim: Aim,
    picks: Sequence[int],
    sought: Collection[str],
    n_labels: int,
    rng: np.random.Generator,
) -> Grid:
    """Return a grid of some of the images that have ``guesses``. ``picks`` are the most informative images.

    The checks are drawn first, from all of the images, so that no image's guess affects its chance. The ``sought``
    classes come next, with a few places each, so that each is seen and none floods the grid.
    """
    size = LARGE if aim is Aim.SORT and n_labels >= LABELS_FOR_LARGE else SMALL
    drawn = rng.permutation(list(guesses))[: round(size / CHECK_EVERY)].tolist()
    surest = _surest_first(guesses)
    by_name = {row: guesses[row].name for row in surest if guesses[row].name in sought}
    others = [row for row in surest if row not in by_name]
    by_aim = others if aim is Aim.SORT else _picks_first(picks, others[::-1])
    order = [*in_turns(by_name, SOUGHT_PLACES), *by_aim, *in_turns(by_name)]
    rows = rng.permutation(list(dict.fromkeys(drawn + order))[:size]).tolist()
    checks = {row: Check(guesses[row].name, guesses[row].probability, n_labels) for row in drawn}
    return Grid(rows, {row: guesses[row].name for row in rows}, checks, [row for row in rows if row in by_name])


def _surest_first(guesses: Mapping[int, Guess]) -> list[int]:
    return sorted(guesses, key=lambda row: -guesses[row].probability)


def _picks_first(picks: Sequence[int], rows: list[int]) -> list[int]:
    allowed = set(rows)
    return list(dict.fromkeys([*(row for row in picks if row in allowed), *rows]))
