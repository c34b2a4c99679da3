"""The model that is refitted after every action: the kernel pair of ``AutoRADPL``, on features in memory."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from radpl.estimators.heat_maps import bank_heat_maps
from radpl.estimators.kernel import KernelRADPL
from radpl.estimators.selection import SelectionSettings, chosen_texts, select_features
from radpl.evaluation.suspects import Suspects
from radpl.images.sequence import Images
from radpl.labelling.feature_store import FeatureStore
from radpl.labelling.labels import Guess, in_turns
from radpl.labelling.named_classes import prompts_of
from radpl.model.suggestions import suggest
from radpl.solvers.kernel.choice import Choice, Search
from radpl.solvers.kernel.name_prior import ClassTexts

#: These keep a refit quick. It trains on at most the first number of labels, and chooses its features on the second.
MAX_TRAINED, MAX_SEARCHED = 1500, 300
#: The features and the kernel are chosen again once the labels have grown or shrunk by this factor.
GROWTH = 1.25


class _ChosenKernelPair(KernelRADPL):
    """A ``KernelRADPL`` that is given its kernel, which saves the search."""

    def fit_with(
        self, choice: Choice, X: np.ndarray, y: np.ndarray, is_guess: np.ndarray, texts: ClassTexts | None
    ) -> Self:
        with self._fitting() as rng:
            data = self._training_data(X, y, None)
            self.choice_ = choice
            self._calibrate_scores(self._fit_dictionaries(data, None, is_guess, rng, texts))
        return self


@dataclass(frozen=True)
class LiveModel:
    store: FeatureStore
    classifier: KernelRADPL
    #: The training images, and their labels.
    rows: list[int]
    names: np.ndarray
    #: The number of labels that there were when the features were chosen.
    chosen_at: int
    #: The text of each class. It is empty if the network reads none.
    prompts: list[str]

    @classmethod
    def fit(
        cls,
        store: FeatureStore,
        labels: Mapping[int, str],
        previous: Self | None = None,
        descriptions: Mapping[str, str] | None = None,
        stand_ins: Collection[int] = (),
    ) -> Self:
        """Fit on labels of two classes or more, the oldest first. Of too many, each class keeps its newest.

        The labels of the images in ``stand_ins`` are guesses, so they are no evidence that a class's name is right.
        """
        newest_first = dict(reversed(list(labels.items())))
        rows = in_turns(newest_first)[:MAX_TRAINED]
        names = np.array([labels[row] for row in rows])
        prompts = list(prompts_of(set(names.tolist()), descriptions or {}).values()) if store.text_block else []
        embeddings = store.text_features(prompts) if prompts else None
        if previous and previous._has_choice_for(len(labels), prompts):
            choice, chosen_at = previous.classifier.choice_, previous.chosen_at
        else:
            choice, chosen_at = _choose(store, rows, names, embeddings), len(labels)
        texts = None if embeddings is None else chosen_texts(choice, store.text_block, embeddings)
        is_guess = np.array([row in stand_ins for row in rows])
        classifier = _ChosenKernelPair(class_weight="balanced", random_state=0)
        classifier.fit_with(choice, store.select(rows, list(choice.weights)), names, is_guess, texts)
        return cls(store, classifier, rows, names, chosen_at, prompts)

    def _has_choice_for(self, n_labels: int, prompts: list[str]) -> bool:
        """Return whether its features still suit. The names decide whether the block that reads them is kept."""
        return self.chosen_at / GROWTH < n_labels < self.chosen_at * GROWTH and prompts == self.prompts

    def guesses(self, rows: Sequence[int]) -> dict[int, Guess]:
        ranking, probabilities, familiarity = self.classifier.assess(self._inputs(rows))
        names = self.classifier.classes_[ranking[:, 0]].tolist()
        guesses = map(Guess, names, probabilities.max(axis=1).tolist(), familiarity.tolist())
        return dict(zip(rows, guesses, strict=True))

    def heat_maps(self, images: Images, label: str | None) -> list[np.ndarray]:
        """Return each image's map for this label, or else for its guess."""
        bank = self.store.bank(list(self.classifier.choice_.weights))
        return bank_heat_maps(self.classifier, bank, bank.intake.images(images), label)

    def informative(self, rows: Sequence[int], count: int) -> list[int]:
        """Return those of the images whose labels would help the model most, best first."""
        return [rows[index] for index in suggest(self._inputs(rows), count, self.classifier)]

    @cached_property
    def suspects(self) -> Suspects:
        """The check of each training label against the others, in the order of ``rows``."""
        classes = self.classifier.classes_
        indices = np.searchsorted(classes, self.names)
        screening = self.classifier.screen(self._inputs(self.rows), indices)
        accuracy = self.classifier.scorer_.accuracy
        return Suspects(classes, indices, screening.labels, screening.trust, None, accuracy, None)

    def _inputs(self, rows: Sequence[int]) -> np.ndarray:
        return self.store.select(rows, list(self.classifier.choice_.weights))


def _choose(store: FeatureStore, rows: list[int], names: np.ndarray, embeddings: np.ndarray | None) -> Choice:
    """Choose the blocks and their kernels on the first of the images, as ``AutoRADPL`` does."""
    blocks, labels = store.blocks(rows[:MAX_SEARCHED]), np.unique(names, return_inverse=True)[1][:MAX_SEARCHED]
    search = Search(whitening=None, gamma=None, normalize=True, n_jobs=-1)
    settings = SelectionSettings(search, KernelRADPL.ridge, None, np.random.RandomState(0))
    return select_features(blocks, blocks.names, labels, np.arange(len(labels)), settings, embeddings)[0]
