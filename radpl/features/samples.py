"""Labelled samples, with everything about them that splitting and training need."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from radpl.features.candidates import Candidates
from radpl.images.scale import Scale
from radpl.storage.training_set import TrainingSet

#: The fields, beside the values, that have an entry for each sample. Splits depend on these alone.
PER_SAMPLE = ("labels", "groups", "parts", "copies", "is_guess")


@dataclass(frozen=True)
class Samples:
    #: Rows or images.
    values: Any
    labels: np.ndarray
    #: The shape of the image, if a row is the pixels of one.
    picture_shape: tuple[int, ...] | None = None
    #: The stage that gave the rows, if they are named blocks side by side.
    candidates: Candidates | None = None
    #: Whether images keep their colour when they are flattened.
    colour: bool = False
    #: The groups that every split keeps together, and the train, validation or test part of each sample.
    groups: np.ndarray | None = None
    parts: np.ndarray | None = None
    #: How the images were scaled when they were read, if they are plain arrays by now.
    scale: Scale | None = None
    #: The record of the training set, which the model keeps.
    origin: TrainingSet | None = None
    #: A group number for each sample, shared by near-copies in the raw set. None if they have not been looked for.
    copies: np.ndarray | None = None
    #: Whether each label is a model's guess.
    is_guess: np.ndarray | None = None

    def arrays(self) -> dict[str, Any]:
        """Return those of the fields in ``PER_SAMPLE`` that are not None, by name."""
        return {name: getattr(self, name) for name in PER_SAMPLE if getattr(self, name) is not None}

    def subset(self, rows: np.ndarray) -> "Samples":
        """Return the labels and other fields of these rows, without their values.

        ``copies`` still holds indices in the whole set.
        """
        return replace(self, values=None, **{name: array[rows] for name, array in self.arrays().items()})
