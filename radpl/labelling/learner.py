"""Keeping a session's guesses and picks up to date, in steps that each take a moment."""

from collections.abc import Mapping

import numpy as np

from radpl.labelling.grids import SMALL, Aim
from radpl.labelling.labels import Guess
from radpl.labelling.live_model import LiveModel
from radpl.labelling.name_search import NameSearch, stand_ins
from radpl.labelling.named_classes import prompts_of
from radpl.labelling.session import Session
from radpl.model.suggestions import suggest

#: One step predicts at most this many images, and picks among at most this many.
STEP_IMAGES = 1000
#: There are picks for more than one grid, in case the person is quicker than the learner.
N_PICKS = 2 * SMALL


class Learner:
    """It holds the session's lock only to look and to hand in, so the page never waits for a fit."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self.model: LiveModel | None = None
        #: The stand-ins and the labels that the model was fitted on, and the number of fits so far.
        self._fitted_on: tuple[dict[int, str], ...] = ({}, {})
        self._n_fits = 0
        self._search = NameSearch(session.store)
        #: The guesses from the classes' names alone. They are made only while some class is sought.
        self._by_name: dict[int, Guess] = {}
        #: For each image, the number of the fit that last predicted it.
        self._predicted_by = np.full(len(session.store.is_read), -1)
        #: What the latest picks were made for.
        self._picked_for: tuple[object, ...] = ()
        self._rng = np.random.default_rng(0)

    def step(self) -> bool:
        """Do the most urgent work, and return whether there was any."""
        session = self.session
        with session.lock:
            session.refresh()
            is_read = session.store.is_read.copy()
            labels = {row: name for row, name in session.labelled().items() if is_read[row]}
            rows = [row for row in session.open_rows() if is_read[row]]
            occasion = (session.revision, session.aim)
            class_status = session.class_status()
        sought, descriptions = class_status.sought, class_status.named.descriptions
        by_name = self._search.guesses(prompts_of(class_status.guessed, descriptions), rows) if sought and rows else {}
        finds = stand_ins(by_name, sought)
        guessed = self._stand_ins(labels, finds, rows)

        if is_refitted := (guessed, labels) != self._fitted_on:
            self._refit(guessed, labels, descriptions)
        if self.model is None and by_name != self._by_name:
            self._n_fits += 1
        self._by_name = by_name
        outdated = [row for row in rows if self._is_outdated(row)]
        self._predict(self._most_urgent(outdated, finds))
        session.searched = sought if rows else []
        needs_picks = self.model is None or session.aim is Aim.TRAIN or session.picks is None
        if is_picking := bool(rows) and needs_picks and occasion != self._picked_for:
            self._pick(rows, is_read)
            self._picked_for = occasion
        return is_refitted or bool(outdated) or is_picking

    def catch_up(self) -> None:
        """Work until nothing is left to do."""
        while self.step():
            pass

    def _stand_ins(self, labels: dict[int, str], finds: dict[int, str], rows: list[int]) -> dict[int, str]:
        """Return the guesses to train on. There are none while the names or a starting model can guess alone."""
        if (start := self.session.start) and (labels or finds):
            return start.stand_ins(labels, rows) | finds
        return finds if labels else {}

    def _refit(self, guessed: dict[int, str], labels: dict[int, str], descriptions: Mapping[str, str]) -> None:
        store, training = self.session.store, guessed | labels
        has_classes = len(set(training.values())) > 1
        self.model = LiveModel.fit(store, training, self.model, descriptions, guessed) if has_classes else None
        self._fitted_on = (guessed, labels)
        self._n_fits += 1

    def _is_outdated(self, row: int) -> bool:
        """Return whether an image's guess is from an earlier fit, or has been deleted from the file."""
        can_guess = bool(self.model or self.session.start) or row in self._by_name
        is_missing = can_guess and row not in self.session.file.guesses
        return is_missing or self._predicted_by[row] < self._n_fits

    def _most_urgent(self, rows: list[int], finds: Mapping[int, str]) -> list[int]:
        """Return the names' finds and the surest images, which may be shown next, and then the oldest guesses."""
        guesses = self.session.file.guesses
        surest = sorted((row for row in rows if row in guesses), key=lambda row: -guesses[row].probability)
        oldest = sorted(rows, key=self._predicted_by.__getitem__)
        found = [row for row in rows if row in finds]
        return list(dict.fromkeys(found + surest[: STEP_IMAGES // 4] + oldest))[:STEP_IMAGES]

    def _predict(self, rows: list[int]) -> None:
        if not rows:
            return
        guesses: dict[int, Guess | None] = dict.fromkeys(rows)
        if self.model:
            guesses |= self.model.guesses(rows)
        elif start := self.session.start:
            guesses |= {row: start.guesses[row] for row in rows}
        else:
            guesses |= {row: self._by_name.get(row) for row in rows}
        with self.session.lock:
            self.session.save_guesses(guesses)
        self._predicted_by[rows] = self._n_fits

    def _pick(self, open_rows: list[int], is_read: np.ndarray) -> None:
        if self.model:
            picks = self.model.informative(self._rng.permutation(open_rows)[:STEP_IMAGES].tolist(), N_PICKS)
            self._predict([row for row in picks if self._is_outdated(row)])
        else:
            # The labelled images take part, so that later picks cover what the earlier ones have left out.
            rows = np.random.default_rng(0).permutation(np.flatnonzero(is_read))[:STEP_IMAGES]
            count = len(self.session.file.labels) + N_PICKS
            picks = rows[suggest(self.session.store.blocks(rows.tolist()), count)].tolist()
        self.session.picks = picks
