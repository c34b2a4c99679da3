"""What a person or a model says about one image. Throughout the package, an image is known by its row: its index."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

#: The name in the label of an image that the person has skipped.
SKIPPED = ""
#: The familiarity of a guess that comes from a name, or from a model that has no scores.
UNKNOWN_FAMILIARITY = 0.5


@dataclass(frozen=True, slots=True)
class Guess:
    """A model's prediction for an image."""

    name: str
    probability: float
    familiarity: float


@dataclass(frozen=True, slots=True)
class Check:
    """The prediction for an image that was drawn at random, made before the person labelled it."""

    name: str
    probability: float
    #: How many images had a label when this one was drawn.
    labels_before: int


@dataclass(frozen=True, slots=True)
class Label:
    """A person's decision on an image."""

    name: str
    check: Check | None = None

    def renamed(self, names: Mapping[str, str]) -> Self:
        """Return the label with its class, and that of its check, under their new names."""
        check = self.check and replace(self.check, name=names.get(self.check.name, self.check.name))
        return replace(self, name=names.get(self.name, self.name), check=check)


def in_turns(names: Mapping[int, str], n_turns: float = math.inf) -> list[int]:
    """Return the rows so that their classes take turns, up to ``n_turns`` each. Each class keeps its own order."""
    seen: Counter[str] = Counter()
    turns = {}
    for row, name in names.items():
        turns[row] = seen[name]
        seen[name] += 1
    return sorted((row for row in turns if turns[row] < n_turns), key=turns.__getitem__)
