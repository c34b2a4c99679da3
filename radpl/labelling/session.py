"""One person's work on one folder: the current grid, the actions on it, and their undoing."""

import threading
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from radpl.datasets.files.members import natural_key
from radpl.errors import RadplError
from radpl.labelling.class_names import class_name
from radpl.labelling.estimate import Estimate, estimate_errors
from radpl.labelling.feature_store import FeatureStore
from radpl.labelling.grids import Aim, Grid, guessed_grid, naming_grid, single_class_grid
from radpl.labelling.label_file import LabelFile
from radpl.labelling.labels import SKIPPED, Guess, Label
from radpl.labelling.named_classes import ClassStatus, NamedClasses
from radpl.labelling.starting_model import StartingModel


class StaleActionError(RadplError):
    """An action was meant for labels that have changed since."""


@dataclass(frozen=True)
class _Before:
    """What an action replaced."""

    labels: dict[int, Label | None]
    guesses: dict[int, Guess]
    grid: Grid | None
    named: NamedClasses


class Session:
    """The state that the page and the learner share. Other threads may be at work, so callers hold ``lock``.

    No method waits for the model. A ``Learner`` hands in its guesses and its picks whenever they are ready.
    """

    def __init__(
        self,
        file: LabelFile,
        store: FeatureStore,
        start: StartingModel | None = None,
        seed: int | None = None,
        descriptions: Mapping[str, str] | None = None,
    ) -> None:
        self.file = file
        self.store = store
        self.start = start
        self.lock = threading.RLock()
        self.aim = Aim.SORT
        #: The images that are most worth labelling, or None until the learner has first chosen some.
        self.picks: list[int] | None = None
        #: The classes that the learner has looked for by name, in the guesses that it has handed in.
        self.searched: list[str] = []
        #: Why the reading or the learning has failed, by the name of that work.
        self.problems: dict[str, str] = {}
        #: This changes whenever the labels or the grid do.
        self.revision = uuid.uuid4().hex
        self._grid: Grid | None = None
        self._history: list[_Before] = []
        #: Every class that there has been, in the order of the keys on the page.
        self._class_order: list[str] = []
        self._rng = np.random.default_rng(seed)
        self._named = NamedClasses.at_start(file, start, descriptions or {})

    def labelled(self) -> dict[int, str]:
        """Return the class of each image that the person has labelled, the oldest first."""
        return {row: label.name for row, label in self.file.labels.items() if label.name != SKIPPED}

    def open_rows(self) -> list[int]:
        """Return the images that are neither labelled, nor skipped, nor known to be damaged."""
        is_open = ~self.store.is_damaged
        is_open[list(self.file.labels)] = False
        return np.flatnonzero(is_open).tolist()

    def class_status(self) -> ClassStatus:
        """Return the classes by what is known of them. Names count only once the network is known to read text."""
        labelled = self.labelled()
        with_examples = {*labelled.values(), *(self.start.classes(labelled) if self.start else ())}
        return ClassStatus(with_examples, self._named if self.store.text_block else NamedClasses())

    def classes(self) -> list[str]:
        """Return the classes. Each keeps its place, so that its key stays the same."""
        names = self.class_status().classes
        self._class_order += sorted(names.difference(self._class_order), key=natural_key)
        return [name for name in self._class_order if name in names]

    def awaited(self) -> list[str]:
        """Return the sought classes that the learner has yet to look for."""
        return [name for name in self.class_status().sought if name not in self.searched]

    def open_guesses(self) -> dict[int, Guess]:
        """Return the guesses for the open images, except those of a class that has just ceased to be guessed."""
        guesses, classes = self.file.guesses, self.class_status().guessed
        return {row: guesses[row] for row in self.open_rows() if row in guesses and guesses[row].name in classes}

    def grid(self) -> Grid | None:
        """Return the grid to show. It is None if no image is left, or if the first guesses or picks are not ready."""
        if self._grid is None and (grid := self._next_grid()):
            self._show(grid)
        return self._grid

    def estimate(self) -> Estimate | None:
        """Return the estimate of the errors. A single class has none, since few of its images have a guess."""
        if len(self.class_status().guessed) < 2:
            return None
        labels = [label for label in self.file.labels.values() if label.name != SKIPPED]
        probabilities = [guess.probability for guess in self.open_guesses().values()]
        return estimate_errors(labels, probabilities, len(self.open_rows()))

    @property
    def can_undo(self) -> bool:
        return bool(self._history)

    def refresh(self) -> None:
        """Take over any edits that another program has made to the file. Undoing must not overwrite those."""
        if self.file.reload_if_edited():
            self._history.clear()
            self._show(None)

    @contextmanager
    def at_revision(self, revision: str) -> Iterator[None]:
        """Hold the lock for an action, unless the labels have changed since the page that asks for it saw them."""
        with self.lock:
            self.refresh()
            if revision != self.revision:
                raise StaleActionError(
                    "That was not saved, because the labels were changed in another tab or program. Please look again."
                )
            yield

    def label(self, rows: Sequence[int], typed: str) -> None:
        """Put images into a class, which may be a new one."""
        name, labels = class_name(typed, self.classes()), self.file.labels
        self._apply({row: Label(name, labels[row].check if row in labels else None) for row in rows}, self._grid)

    def add_class(self, typed: str) -> None:
        """Start a class with no image, whose name is to find some. A name that was refused is tried again."""
        if not self.store.text_block:
            raise RadplError("Finding a class by name needs a network that reads text, such as siglip2-base.")
        name, class_status = class_name(typed, self.classes()), self.class_status()
        if name in class_status.with_examples and len(class_status.guessed) > 1:
            raise RadplError(f"The model knows “{name}” already.")
        self._apply({}, self._begun_grid(), named=self._named.added([name]))

    def remove_class(self, name: str) -> None:
        """Remove a class that has no labels, with its guesses."""
        if name not in self.class_status().only_named:
            raise RadplError("Only a class with no labels can be removed. Merge this one into another instead.")
        guesses = dict.fromkeys(row for row, guess in self.file.guesses.items() if guess.name == name)
        is_shown = self._grid and name in self._grid.guesses.values()
        self._apply({}, None if is_shown else self._grid, guesses, self._named.without(name))

    def skip(self, rows: Sequence[int]) -> None:
        self._apply(dict.fromkeys(rows, Label(SKIPPED)), self._grid)

    def accept(self) -> None:
        """Finish the grid. An image that the person has left alone gets its guess, or is skipped if it has none.

        The checks and the refusals are recorded only now. Corrections come first, so until now only the wrong guesses
        would count.
        """
        if (grid := self._grid) is None:
            return
        changes = {}
        for row in grid.rows:
            label = self.file.labels.get(row) or Label(grid.guesses.get(row, SKIPPED))
            changes[row] = label if label.name == SKIPPED else Label(label.name, grid.checks.get(row))
        self._apply(changes, None, named=self._named.judged(grid, changes))

    def rename(self, old: str, typed: str) -> None:
        """Rename a class. If another class has that name, the two are merged."""
        is_only_named = old in self.class_status().only_named
        if not (is_only_named or old in self.labelled().values()):
            raise RadplError("Label an image of this class first.")
        others = [name for name in self.classes() if name != old]
        new = class_name(typed, others)
        renamed = {row: label.renamed({old: new}) for row, label in self.file.labels.items()}
        labels = {row: label for row, label in renamed.items() if label != self.file.labels[row]}
        guesses = {row: replace(guess, name=new) for row, guess in self.file.guesses.items() if guess.name == old}
        named = self._named.without(old) if new in others else self._named.renamed(old, new)
        grid = self._begun_grid() if is_only_named else self._grid  # another name finds other images
        self._apply(labels, grid and grid.renamed({old: new}), guesses, named)
        if new not in self._class_order:
            self._class_order.insert(self._class_order.index(old), new)

    def undo(self) -> None:
        """Take back the last action. Its grid returns with the guesses that it had, so its checks stay valid."""
        if not self._history:
            return
        before = self._history[-1]
        self.file.update(before.labels, before.guesses)
        self._history.pop()
        self._named = before.named
        self._show(before.grid)

    def set_aim(self, aim: Aim) -> None:
        """Change the aim, and replace a grid of guesses by one that suits it."""
        if aim is not self.aim:
            self.aim = aim
            self._show(None if self._grid and self._grid.guesses else self._grid)

    def save_guesses(self, guesses: Mapping[int, Guess | None]) -> None:
        """Replace the guesses for some images. The grid on the page keeps those that it was made with."""
        self.refresh()
        if changed := {row: guess for row, guess in guesses.items() if guess != self.file.guesses.get(row)}:
            self.file.update({}, changed)

    def _apply(
        self,
        labels: Mapping[int, Label],
        grid: Grid | None,
        guesses: Mapping[int, Guess | None] | None = None,
        named: NamedClasses | None = None,
    ) -> None:
        """Save an action's changes, remember what they replace, and show ``grid``."""
        if not all(0 <= row < len(self.file.samples) for row in labels):
            raise RadplError("There is no such image.")
        earlier_labels = {row: self.file.labels.get(row) for row in labels}
        earlier_guesses = {row: self.file.guesses[row] for row in guesses or ()}
        self.file.update(labels, guesses or {})
        self._history.append(_Before(earlier_labels, earlier_guesses, self._grid, self._named))
        self._named = named or self._named
        self._show(grid)

    def _show(self, grid: Grid | None) -> None:
        self._grid = grid
        self.revision = uuid.uuid4().hex

    def _begun_grid(self) -> Grid | None:
        """Return the grid if the person has begun to label it. Any other can be replaced without wasting work."""
        is_begun = self._grid and any(row in self.file.labels for row in self._grid.rows)
        return self._grid if is_begun else None

    def _next_grid(self) -> Grid | None:
        if self.awaited() and not self.problems:
            return None
        labelled, class_status = self.labelled(), self.class_status()
        if guesses := self.open_guesses():
            if len(class_status.guessed) == 1:
                return single_class_grid(guesses)
            return guessed_grid(guesses, self.aim, self.picks or [], class_status.sought, len(labelled), self._rng)
        n_classes = len({name for row, name in labelled.items() if not self.store.is_damaged[row]})
        is_help_coming = (self.picks is None or n_classes > 1) and not self.problems
        rows = self.open_rows()
        if is_help_coming or not rows:
            return None
        return naming_grid(rows, self.picks or [], self._rng)
