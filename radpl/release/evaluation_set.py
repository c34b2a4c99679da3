"""An evaluation set: labelled samples on which a model is measured."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from typing import Any, Self

import numpy as np
import pandas as pd

from radpl.images.given import as_images, holds_images
from radpl.images.sequence import Images, Source
from radpl.images.subsets import subset
from radpl.model import Model
from radpl.storage.record import Holdout, Measurement

#: Images or rows, by their digests.
SamplesByDigest = Mapping[str, Source | np.ndarray]


@dataclass(frozen=True)
class EvaluationSet:
    holdout: Holdout
    #: Its images or rows.
    samples: Any
    #: What a message calls the samples.
    title: str

    @classmethod
    def of_earlier(cls, holdout: Holdout | None, available: SamplesByDigest) -> Self | None:
        """Return what is still available of an earlier holdout, with the labels that it had then."""
        rows = [row for row, digest in enumerate(holdout.digests if holdout else []) if digest in available]
        if holdout is None or not rows:
            return None
        holdout = holdout.subset(rows)
        found: list[Any] = [available[digest] for digest in holdout.digests]
        samples = Images(found) if isinstance(found[0], Source) else np.stack(found)
        return cls(holdout, samples, "held-out samples with their earlier labels")

    def by_digest(self) -> SamplesByDigest:
        samples = as_images(self.samples).sources if holds_images(self.samples) else self.samples
        return dict(zip(self.holdout.digests, samples, strict=True))

    def suits(self, model: Model) -> bool:
        """Return whether the model takes samples of this kind."""
        if not self.holdout.digests:
            return False
        if holds_images(self.samples):
            return model.intake is not None
        if self.holdout.columns and model.columns:
            return set(map(str.casefold, model.columns)) <= set(map(str.casefold, self.holdout.columns))
        return self.samples.shape[1] == prod(model.input_shape)

    def is_fair_to(self, model: Model) -> np.ndarray:
        """Return for each sample whether the model knows its class, and is known not to have seen it."""
        origin = model.trained_on
        if not (origin and origin.digests and self.suits(model)):
            return np.zeros(len(self.holdout.digests), bool)
        seen = origin.digests + (origin.record.pile_digests if origin.record else [])
        return np.isin(self.holdout.labels, model.classes_.astype(str)) & ~np.isin(self.holdout.digests, seen)

    def fair_to(self, *models: Model) -> Self | None:
        """Return the samples that are fair to all these models, or None if there are none."""
        rows = np.flatnonzero(np.all([self.is_fair_to(model) for model in models], axis=0))
        return self.subset(rows) if len(rows) else None

    def subset(self, rows: np.ndarray) -> Self:
        return type(self)(self.holdout.subset(rows), subset(self.samples, rows), self.title)

    def predictions(self, model: Model) -> np.ndarray:
        """Return the model's label for each sample, as text."""
        samples = self.samples
        if self.holdout.columns and model.columns:
            samples = pd.DataFrame(samples, columns=self.holdout.columns)
        return model.labels(samples).astype(str)

    def is_right(self, model: Model) -> np.ndarray:
        """Return for each sample whether the model gives it its label."""
        return self.predictions(model) == np.array(self.holdout.labels)

    def measurement(self, is_right: np.ndarray) -> Measurement:
        return Measurement(float(is_right.mean()), len(is_right), len(set(self.holdout.groups)), self.title)

    def measure(self, model: Model) -> Measurement | None:
        """Return the model's accuracy on the samples that are fair to it."""
        fair = self.fair_to(model)
        return fair.measurement(fair.is_right(model)) if fair else None
