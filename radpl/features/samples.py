"""Labelled samples on their way to a classifier."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from radpl.features.candidates import Candidates
from radpl.images.scale import Scale
from radpl.training_set import TrainingSet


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
