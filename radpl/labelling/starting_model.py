"""A model that was trained earlier, whose guesses stand in for labels until the person has given enough."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import expit

from radpl.errors import RadplError
from radpl.features.chains import Step
from radpl.features.crop import SIDES, Crop
from radpl.images.sequence import Images
from radpl.labelling.labels import UNKNOWN_FAMILIARITY, Guess
from radpl.model import Model

#: Each class is filled up to this many training images with the model's surest guesses.
STAND_INS = 20
#: A class that the person does not use is dropped once this many of its guesses have been given other labels.
REFUSALS = 3


class StartingModel:
    def __init__(self, model: Model) -> None:
        if model.intake is None:
            raise RadplError("the model was trained on rows of numbers, so it cannot label images")
        self.model = model
        self._crops = [stage for stage in model.stages if isinstance(stage, Crop)]
        #: The guess for each image that has been read. It is replaced, and never changed, as other threads read it.
        self.guesses: Mapping[int, Guess] = {}

    @property
    def crop_steps(self) -> list[Step]:
        """The feature steps that cut off what this model does, so that a new model does not learn from that margin."""
        return [{"crop": {side: getattr(crop, side) for side in SIDES}} for crop in self._crops]

    @property
    def descriptions(self) -> dict[str, str]:
        """The texts that the model was given for its classes."""
        given = getattr(self.model.classifier, "descriptions", None) or {}
        return {str(label): text for label, text in given.items()}

    def cropped(self, images: Images) -> Images:
        """Return the images without the margin that the model cuts off."""
        for crop in self._crops:
            images = crop.transform(images)
        return images

    def predict(self, rows: Sequence[int], images: Images) -> None:
        """Make and keep the guesses for some images."""
        found = self._scored_guesses(images) if self.model.has_scores else self._guesses_by_margin(images)
        self.guesses = {**self.guesses, **dict(zip(rows, found, strict=True))}

    def _scored_guesses(self, images: Images) -> list[Guess]:
        table = self.model.answers(images)
        return list(map(Guess, map(str, table.label), self.model.head.confidence(table).tolist(), table.familiarity))

    def _guesses_by_margin(self, images: Images) -> list[Guess]:
        """Guess with a classifier that has no probabilities. It is surer the more its best class leads the second."""
        scores = self.model.classifier.decision_function(self.model.inputs(images))
        if scores.ndim == 1:  # with two classes, it is the second one's lead
            scores = np.column_stack([np.zeros(len(scores)), scores])
        second, best = np.sort(scores, axis=1)[:, -2:].T
        names, confidence = self.model.classes_[scores.argmax(axis=1)], expit(best - second).tolist()
        return [Guess(str(name), own, UNKNOWN_FAMILIARITY) for name, own in zip(names, confidence, strict=True)]

    def classes(self, labels: Mapping[int, str]) -> list[str]:
        """Return the model's classes, without those that the person has renamed, merged or kept refusing."""
        guesses, used = self.guesses, set(labels.values())
        n_judged = Counter(guesses[row].name for row in labels if row in guesses)
        return [name for name in map(str, self.model.classes_) if name in used or n_judged[name] < REFUSALS]

    def stand_ins(self, labels: Mapping[int, str], open_rows: Sequence[int]) -> dict[int, str]:
        """Return the surest guesses among ``open_rows``, for the classes that the person has few labels in."""
        guesses, sizes, by_class = self.guesses, Counter(labels.values()), defaultdict(list)
        for row in sorted(open_rows, key=lambda row: -guesses[row].probability):
            by_class[guesses[row].name].append(row)
        return {row: name for name in self.classes(labels) for row in by_class[name][: max(STAND_INS - sizes[name], 0)]}
