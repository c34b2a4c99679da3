"""How the data of a new model differs from that of the champion."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple, Self

from radpl.datasets.dataset import listed
from radpl.model import Model

#: So many renamed classes, and pairs of classes between which samples have moved, are named.
MAX_NAMED = 3


class Label(NamedTuple):
    name: str
    is_guess: bool


@dataclass(frozen=True)
class Changes:
    #: "image" or "sample".
    noun: str
    n_added: int
    n_removed: int
    #: The samples that both models have, counted by their old and their new label. Earlier guesses are left out.
    label_pairs: Counter[tuple[str, str]]
    new_classes: list[str]
    lost_classes: list[str]

    @classmethod
    def between(cls, champion: Model, challenger: Model) -> Self:
        old, new = _labels_by_digest(champion), _labels_by_digest(challenger)
        shared = [digest for digest in old if digest in new]
        old_classes, new_classes = (set(model.classes_.astype(str).tolist()) for model in (champion, challenger))
        return cls(
            noun="image" if challenger.intake else "sample",
            n_added=len(new) - len(shared) if old else 0,  # the first model files did not list their samples
            n_removed=len(old) - len(shared),
            label_pairs=Counter((old[each].name, new[each].name) for each in shared if not old[each].is_guess),
            new_classes=sorted(new_classes - old_classes),
            lost_classes=sorted(old_classes - new_classes),
        )

    @property
    def class_sizes(self) -> Counter[str]:
        """How many samples of each of the champion's classes are still there."""
        return Counter(old for old, _ in self.label_pairs.elements())

    @property
    def renamed(self) -> dict[str, str]:
        """The new name of each renamed class, by its old name.

        A class counts as renamed if it is gone, and more than half of its remaining samples are in one new class.
        """
        sizes = self.class_sizes
        return {
            old: new
            for (old, new), count in self.label_pairs.items()
            if old in self.lost_classes and new in self.new_classes and count > sizes[old] / 2
        }

    @property
    def moves(self) -> Counter[tuple[str, str]]:
        """The samples that have another label, other than by the renaming of their class."""
        renamed = self.renamed
        return Counter({(old, new): n for (old, new), n in self.label_pairs.items() if new != renamed.get(old, old)})

    def lines(self) -> list[str]:
        """Describe each change in a phrase."""
        lines = [*self._class_lines(), *self._move_lines()]
        if self.n_added:
            lines.append(f"{self._counted(self.n_added)} added")
        if self.n_removed:
            lines.append(f"{self._counted(self.n_removed)} removed")
        return lines

    def _class_lines(self) -> list[str]:
        renamed = self.renamed
        lines = [f"the class {listed([old])} was renamed to {listed([new])}" for old, new in renamed.items()]
        if len(lines) > MAX_NAMED:
            lines[MAX_NAMED:] = [f"{len(renamed)} classes were renamed in all"]
        if gone := [name for name in self.lost_classes if name not in renamed]:
            lines.append(f"no {self.noun} is left in {the_classes(gone)}")
        if added := [name for name in self.new_classes if name not in renamed.values()]:
            lines.append(f"{the_classes(added)} appeared")
        return lines

    def _move_lines(self) -> list[str]:
        moves = self.moves
        by_pair = Counter(tuple(sorted(pair)) for pair in moves.elements())
        named = by_pair.most_common(MAX_NAMED)
        lines = []
        for (first, second), count in named:
            if moves[first, second] and moves[second, first]:
                way = f"between {first:.100} and {second:.100}"
            else:
                old, new = (first, second) if moves[first, second] else (second, first)
                way = f"from {old:.100} to {new:.100}"
            lines.append(f"{self._counted(count)} moved {way}")
        if n_others := moves.total() - sum(count for _, count in named):
            lines.append(f"{self._counted(n_others)} moved between other classes")
        return lines

    def _counted(self, count: int) -> str:
        return f"1 {self.noun}" if count == 1 else f"{count} {self.noun}s"


def the_classes(names: list[str]) -> str:
    """Name a few classes in a message."""
    return f"the class {listed(names)}" if len(names) == 1 else f"the classes {listed(names)}"


def _labels_by_digest(model: Model) -> dict[str, Label]:
    """Return the labels of the samples that trained the model, and of those that were held out from it."""
    if (origin := model.trained_on) is None or not (origin.digests and origin.labels):
        return {}
    is_guess = origin.is_guess or [False] * len(origin.labels)
    labels = dict(zip(origin.digests, map(Label, origin.labels, is_guess), strict=True))
    if holdout := origin.holdout:
        labels |= {digest: Label(name, False) for digest, name in zip(holdout.digests, holdout.labels, strict=True)}
    return labels
