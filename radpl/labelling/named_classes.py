"""The classes that the person has added by name, and what their names mean."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from radpl.features.descriptions import class_prompts
from radpl.labelling.class_names import class_name
from radpl.labelling.grids import Grid
from radpl.labelling.label_file import LabelFile
from radpl.labelling.labels import SKIPPED, Label
from radpl.labelling.starting_model import REFUSALS, StartingModel

#: Names tend to be useful for all of the classes or for none. So if a grid holds this many of their guesses, and less
#: than this share of those is right, the names that it has not confirmed are refused together.
MIN_JUDGED_GUESSES, USEFUL_SHARE = 8, 0.25


@dataclass(frozen=True)
class NamedClasses:
    #: For each class that was added by name, how many of its guesses have been refused since one was last confirmed.
    refusals: Mapping[str, int] = field(default_factory=dict)
    #: The text that stands for a class in place of its name. Any class may have one.
    descriptions: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def at_start(cls, file: LabelFile, start: StartingModel | None, given: Mapping[str, str]) -> Self:
        """Return the classes that are described in ``given`` or guessed in the file, if they have no examples yet."""
        with_examples = {label.name for label in file.labels.values()} - {SKIPPED}
        descriptions = {}
        if start:
            with_examples.update(start.classes({}))
            descriptions.update(start.descriptions)
        names = with_examples | {guess.name for guess in file.guesses.values()}
        for typed, text in given.items():
            name = class_name(typed, names)
            names.add(name)
            descriptions[name] = text
        # No model can be fitted on one class, so its name goes on finding its images.
        is_lone_search = len(names) == 1 and bool(given or file.guesses)
        return cls(descriptions=descriptions).added(sorted(names if is_lone_search else names - with_examples))

    @property
    def in_use(self) -> list[str]:
        """The classes whose names have not been refused."""
        return [name for name, count in self.refusals.items() if count < REFUSALS]

    def added(self, names: Iterable[str]) -> Self:
        """Return a copy with these classes added. One that was refused gets a new chance."""
        return replace(self, refusals={**self.refusals, **dict.fromkeys(names, 0)})

    def without(self, old: str) -> Self:
        refusals = {name: count for name, count in self.refusals.items() if name != old}
        descriptions = {name: text for name, text in self.descriptions.items() if name != old}
        return replace(self, refusals=refusals, descriptions=descriptions)

    def renamed(self, old: str, new: str) -> Self:
        """Return a copy in which a class has a new, unused name. It keeps its description, and gets a new chance."""
        descriptions = {new if name == old else name: text for name, text in self.descriptions.items()}
        renamed = replace(self.without(old), descriptions=descriptions)
        return renamed.added([new]) if old in self.refusals else renamed

    def judged(self, grid: Grid, labels: Mapping[int, Label]) -> Self:
        """Count the refusals in a finished grid. A guess is refused if its image got another class or was skipped."""
        shown = {row: grid.guesses[row] for row in grid.finds}
        confirmed = [name for row, name in shown.items() if labels[row].name == name]
        refusals = Counter(self.refusals) + Counter(shown.values())
        if len(shown) >= MIN_JUDGED_GUESSES and len(confirmed) < USEFUL_SHARE * len(shown):
            refusals.update(dict.fromkeys(self.refusals, REFUSALS))
        return replace(self, refusals={name: 0 if name in confirmed else refusals[name] for name in self.refusals})


@dataclass(frozen=True)
class ClassStatus:
    """The classes at one moment, by what is known of them."""

    #: The classes that have labels, or that the starting model knows.
    with_examples: set[str]
    named: NamedClasses

    @property
    def classes(self) -> set[str]:
        return self.with_examples.union(self.named.refusals)

    @property
    def only_named(self) -> list[str]:
        """The classes of which nothing but the name is known."""
        return [name for name in self.named.refusals if name not in self.with_examples]

    @property
    def guessed(self) -> set[str]:
        """The classes that an image may be guessed to be in. One that has nothing but a refused name is left out."""
        return self.with_examples.union(self.named.in_use)

    @property
    def sought(self) -> list[str]:
        """The classes whose images are found by name: those that have no examples, or else the only class."""
        is_alone = len(self.guessed) == 1
        return [name for name in self.named.in_use if is_alone or name not in self.with_examples]


def descriptions_among(classes: Collection[str], descriptions: Mapping[str, str]) -> dict[str, str]:
    """Return the descriptions of these classes alone, since a fit refuses one for a class that has no samples."""
    return {name: text for name, text in descriptions.items() if name in classes}


def prompts_of(classes: Collection[str], descriptions: Mapping[str, str]) -> dict[str, str]:
    """Return the text that the network reads for each class, with the classes in the order of a classifier's."""
    ordered = sorted(classes)
    return dict(zip(ordered, class_prompts(np.array(ordered), descriptions_among(classes, descriptions)), strict=True))
