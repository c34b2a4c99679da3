"""What a person or a model says about one image. Throughout the package, an image is known by its row: its index."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

#: The name in the label of an image that the person has skipped.
SKIPPED = ""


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
