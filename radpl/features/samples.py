"""Labelled samples on their way to a classifier."""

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
    #: The shape of the image that a row is, if it is one.
    picture_shape: tuple[int, ...] | None = None
    #: The stage that gave the rows, if they are named blocks side by side.
    candidates: Candidates | None = None
    #: Whether images keep their colour when they are flattened.
    colour: bool = False
    #: What every split keeps together, and the split that the set came with, as ``Dataset`` has them.
    groups: np.ndarray | None = None
    parts: np.ndarray | None = None
    #: How the images were scaled when they were read, if they are plain arrays by now.
    scale: Scale | None = None
    #: For the model to keep.
    origin: TrainingSet | None = None
    #: For each sample, the first of its near-copies in the raw set. None if they have not been looked for.
    copies: np.ndarray | None = None
    #: Whether each label is a model's guess, as ``Dataset`` has it.
    is_guess: np.ndarray | None = None

    def arrays(self) -> dict[str, Any]:
        """Return those of the fields in ``PER_SAMPLE`` that are not None, by name."""
        return {name: getattr(self, name) for name in PER_SAMPLE if getattr(self, name) is not None}

    def subset(self, rows: np.ndarray) -> "Samples":
        """Return what is known of these rows, without their values. ``copies`` keeps the whole set's numbers."""
        return replace(self, values=None, **{name: array[rows] for name, array in self.arrays().items()})
