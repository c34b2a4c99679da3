"""A whole model. The commands, the server and ``radpl.answers`` all predict through it, so that they agree."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils.metaestimators import available_if

from radpl._utils.masked_paths import places_of
from radpl.base import ROWS_HAVE_NO_MAPS
from radpl.errors import RadplError
from radpl.estimators.heat_maps import label_heat_maps
from radpl.features import Candidates
from radpl.features.chains import describe
from radpl.features.projections import Projection
from radpl.features.stage import ImageStage
from radpl.images.intake import Intake
from radpl.model.heads import Head, head_of
from radpl.solvers.scores.label_sets import LabelSets, check_coverage
from radpl.storage.record import Record
from radpl.storage.training_set import TrainingSet, by_heading

NO_SCORES = (
    "the model was stored without a calibration, so it gives labels alone; scores need a new fit "
    "(`radpl fit`, or probability=True)"
)


class Model(Pipeline):
    """A pipeline of fitted feature stages, if there are any, and a classifier or a detector of defects.

    The first step holds the description of the inputs and the record of the training set. A classifier without stages
    therefore keeps both when it is used on its own, and a new fit drops both.
    """

    @classmethod
    def of(cls, estimator: BaseEstimator) -> Self:
        """Wrap a fitted pipeline or classifier, without copying or changing it."""
        return cls(list(_active_steps(estimator if isinstance(estimator, Pipeline) else make_pipeline(estimator))))

    @classmethod
    def assembled(cls, steps: list[BaseEstimator], trained_on: TrainingSet | None = None) -> Self:
        """Join the stages of a stored feature set and a classifier that was fitted on its rows.

        A last stage ``candidates`` is left out before an ``AutoRADPL``, which extracts its chosen sets itself.
        """
        *stages, classifier = steps
        if stages and isinstance(stages[-1], Candidates) and getattr(classifier, "intake_", None):
            stages = stages[:-1]
        return cls.of(make_pipeline(*stages, classifier)).with_training_set(trained_on)

    def with_training_set(self, trained_on: TrainingSet | None) -> Self:
        """Return this model with a record of its training set."""
        if trained_on is None:
            return self
        (name, first), *others = self.steps
        first = copy(first)  # other models may share it
        first.trained_on_ = trained_on
        return type(self)([(name, first), *others])

    def recording(self, record: Record) -> Self:
        """Return this model with a record of where it came from and how it was measured."""
        return self.with_training_set(replace(self.trained_on or TrainingSet(), record=record))

    @property
    def stages(self) -> list[Any]:
        return [step for _, step in self.steps[:-1]]

    @property
    def classifier(self) -> Any:
        return self[-1]

    @property
    def head(self) -> Head:
        """The last step, behind the interface that a classifier and a detector share."""
        return head_of(self.classifier)

    @property
    def estimator(self) -> BaseEstimator:
        """The object to give to ``save_model``: the pipeline, or the classifier alone if there are no stages."""
        return self if self.stages else self.classifier

    @property
    def trained_on(self) -> TrainingSet | None:
        # Version 1 of the model file kept a table's headings with the classifier.
        return getattr(self[0], "trained_on_", None) or getattr(self.classifier, "trained_on_", None)

    def training_places(self) -> Iterator[Path]:
        """Yield the paths to search for the training samples: the original ones, and those beside the model file."""
        near = list(filter(None, [self[0]._model_folder]))
        for source in self.trained_on.sources if self.trained_on else ():
            yield from places_of(source, near)

    @property
    def intake(self) -> Intake | None:
        """The size and scale at which the model takes images, or None if it takes rows."""
        return getattr(self[0], "intake_", None)

    @property
    def input_shape(self) -> tuple[int, ...]:
        """The shape of the training images, or the width of a row."""
        return self.intake.shape if self.intake else (self[0].n_features_in_,)

    @property
    def columns(self) -> list[str] | None:
        """The headings of the table that it was trained on, whether by a command or from a DataFrame."""
        if hasattr(self[0], "feature_names_in_"):
            return self[0].feature_names_in_.tolist()
        return self.trained_on.columns if self.trained_on else None

    @property
    def requirements(self) -> set[str]:
        """The packages that this model needs, beyond those that every model needs."""
        return {name for _, step in self.steps for name in step.requirements}

    @property
    def network(self) -> str | None:
        """The name of the network that the model runs on each image, or None if it runs none."""
        return next(filter(None, (step._network_name() for _, step in self.steps)), None)

    @property
    def has_scores(self) -> bool:
        return getattr(self.classifier, "has_scores", False)

    def own_files(self) -> dict[str, Path]:
        """Return the user's own network files that it needs, by the names that they must have beside a model file."""
        return {name: path for _, step in self.steps for name, path in step._own_files().items()}

    def labels(self, samples: Any) -> np.ndarray:
        """Return the predicted label of each sample."""
        return self.head.labels(self.inputs(samples))

    def check_scores(self) -> None:
        """Raise ``RadplError`` unless the model can give the ``score_columns`` of its head."""
        if not hasattr(self.classifier, "has_scores"):
            raise RadplError(
                f"{type(self.classifier).__name__} gives labels alone; scores need a new fit with --auto, or with the "
                "method radpl, radpl-kernel or dpl"
            )
        if not self.classifier.has_scores:
            raise RadplError(NO_SCORES)

    def score_caveats(self) -> list[str]:
        """Return the reasons, if there are any, not to rely on the scores. A model without scores has none."""
        return self.classifier.score_caveats() if self.has_scores else []

    def check_rejection(self) -> None:
        """Raise ``RadplError`` unless the model can withhold a label, or give a set of labels."""
        self.check_scores()
        self.head.check_use("rejection")

    def inputs(self, samples: Any) -> Any:
        """Run the samples through the feature stages, and return what the classifier takes."""
        return self._transformed(self._in_training_order(samples))

    def answers(self, samples: Any, reject: float = 0.0, coverage: float | None = None) -> pd.DataFrame:
        """Return the predictions with their scores, as ``radpl.answers.answers`` describes them."""
        check_level("reject", reject)
        self.check_scores()
        if reject:
            self.check_rejection()
        if coverage is not None:
            self.label_sets(coverage)  # refuse a coverage that it cannot give, before any image is read
        watched, is_blank = self._watch_for_blanks(self._in_training_order(samples))
        table = self.head.answers(self._transformed(watched), coverage)
        table["familiarity"] = np.where(is_blank, 0.0, table.familiarity)
        is_rejected = table.familiarity < reject
        table.loc[is_rejected, "label"] = None
        if coverage is not None:
            table["labels"] = [[] if rejected else own for own, rejected in zip(table.labels, is_rejected, strict=True)]
        return table

    def label_sets(self, coverage: float) -> LabelSets:
        check_coverage("coverage", coverage)
        self.check_rejection()
        return self.classifier._label_sets()

    @available_if(lambda model: hasattr(model[-1], "predict_set"))
    def predict_set(self, X: Any, coverage: float = 0.9) -> np.ndarray:
        """Return the classifier's set of labels for each sample."""
        return self.classifier.predict_set(self.inputs(X), coverage)

    def check_heat_maps(self) -> None:
        """Raise ``RadplError`` unless the model can give heat maps. This runs nothing, and loads no network."""
        if self.intake is None:
            raise RadplError(ROWS_HAVE_NO_MAPS)
        if hasattr(self.classifier, "_check_heat_maps"):
            self.classifier._check_heat_maps()
        for stage in self._row_stages:
            if not (isinstance(stage, Projection) or getattr(stage, "_has_regions", False)):
                raise RadplError(
                    f"the features {describe([stage])} cannot be traced back to regions, so the model gives no heat "
                    "maps; --auto gives them, as do the features pixels and, with its default settings, embed"
                )

    def heat_maps(self, images: Any, label: Any = None) -> list[np.ndarray]:
        """Return a map of each whole image, as ``AutoRADPL.heat_maps`` does. A margin that is cropped off is 0."""
        self.check_heat_maps()
        sizes_taken = []
        for stage in self._image_stages:
            taken = stage._images(images).sized(stage.n_jobs)
            sizes_taken.append((stage, [source.full_size() for source in taken.sources]))
            images = stage.transform(taken)
        maps = self._heat_maps_of_prepared(images, label)
        for stage, sizes in reversed(sizes_taken):
            maps = list(map(stage._on_input, maps, sizes))
        return maps

    def _heat_maps_of_prepared(self, images: Any, label: Any) -> list[np.ndarray]:
        """Return the maps of images that have been through the stages that give images."""
        if not self._row_stages:
            return self.classifier.heat_maps(images) if label is None else self.classifier.heat_maps(images, label)
        first, *projections = self._row_stages
        ready = first._ready(first._images(images))
        return label_heat_maps(self.classifier, ready, first._rows(ready), first._region_effects(), label, projections)

    @property
    def _image_stages(self) -> list[Any]:
        """The leading stages that give images."""
        return list(takewhile(lambda stage: getattr(stage, "gives_images", False), self.stages))

    @property
    def _row_stages(self) -> list[Any]:
        """The stages that give rows."""
        return self.stages[len(self._image_stages) :]

    def _transformed(self, samples: Any) -> Any:
        for stage in self.stages:
            samples = stage.transform(samples)
        return samples

    @available_if(lambda model: hasattr(model[-1], "score_samples"))
    def score_samples(self, X: Any) -> np.ndarray:
        """Return the classifier's familiarity, but 0 for a blank or noise image, which the features may not reveal."""
        samples, is_blank = self._watch_for_blanks(X)
        familiarity = super().score_samples(samples)
        return np.where(is_blank, 0.0, familiarity)

    def _watch_for_blanks(self, samples: Any) -> tuple[Any, Any]:
        """Return the samples to go on with, and whether each is blank. An ``AutoRADPL`` checks for itself."""
        first = self[0]
        if self.head.watches_for_blanks and isinstance(first, ImageStage):
            return first._watch_for_blanks(samples)
        return samples, False

    def _in_training_order(self, samples: Any) -> Any:
        """Return a table with its columns in the training order, and with headings if scikit-learn expects them."""
        rows = by_heading(samples, self.columns)
        if hasattr(self[0], "feature_names_in_") and np.shape(rows)[1:] == (self[0].n_features_in_,):
            return pd.DataFrame(np.asarray(rows), columns=self.columns)
        return rows


def _active_steps(pipeline: Pipeline) -> Iterator[tuple[str, BaseEstimator]]:
    """Yield the named steps that are not switched off, with those of an inner pipeline in its place."""
    for name, step in pipeline.steps:
        if isinstance(step, Pipeline):
            yield from ((f"{name}.{inner}", each) for inner, each in _active_steps(step))
        elif step not in (None, "passthrough"):
            yield name, step


def check_level(name: str, level: float) -> None:
    """Raise ``RadplError`` unless the option ``name`` is a valid level of familiarity."""
    if not 0 <= level <= 1:
        raise RadplError(f"{name} is a familiarity from 0 to 1, such as 0.05, not {level:g}")
