"""Any scikit-learn transformer as a feature stage. It cannot be stored, as that would take pickle."""

import inspect
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.utils import get_tags

from radpl.errors import RadplError
from radpl.features.stage import ImageStage, Stage
from radpl.images.sequence import Images


@dataclass(eq=False, repr=False)
class Imported(Stage):
    """A user's transformer that takes rows, and is never given the labels."""

    path: str
    transformer: BaseEstimator

    _input = "rows without labels; if it needs them, put it in per_split, or pass --per-split"

    def _shown_settings(self) -> dict[str, Any]:
        defaults = inspect.signature(type(self.transformer)).parameters
        settings = self.transformer.get_params(deep=False).items()
        return {key: value for key, value in settings if repr(value) != repr(defaults[key].default)}

    def fit(self, X: Any, y: object = None) -> Self:
        with self._naming_the_stage_on_error():
            self.transformer_ = clone(self.transformer).fit(X, y if self.uses_labels else None)
        return self

    def transform(self, X: Any) -> Any:
        return self._transformed(X)

    def _transformed(self, X: Any) -> np.ndarray:
        with self._naming_the_stage_on_error():
            found = self.transformer_.transform(X)
            rows = np.asarray(found.toarray() if hasattr(found, "toarray") else found, np.float32)
        if rows.ndim != 2 or len(rows) != len(X):
            raise RadplError(f"the stage {self.path} has to give {len(X)} rows, not an array of shape {rows.shape}")
        if not np.isfinite(rows).all():
            raise RadplError(f"the stage {self.path} gives NaN or infinite values")
        return rows

    @contextmanager
    def _naming_the_stage_on_error(self) -> Iterator[None]:
        try:
            yield
        except (RadplError, MemoryError):
            raise
        except Exception as error:  # any transformer can be named, and may raise anything
            cause = f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"
            raise RadplError(f"the stage {self.path} failed on {self._input} ({cause})") from error


class ImportedWithLabels(Imported):
    """A user's transformer that takes rows, and is fitted with the labels."""

    uses_labels = True
    _input = "rows"


@dataclass(eq=False, repr=False)
class ImportedOnImages(ImageStage, Imported):
    """A user's transformer that takes grey or colour images, each at its own size.

    It runs on one thread, since it may not be thread-safe.
    """

    n_jobs: int | None = 1

    _input = "images; put `pixels` before it if it takes rows"

    @property
    def _channels(self) -> None:
        return None

    def _fit(self, images: Images) -> None:
        Imported.fit(self, images)

    def _features(self, images: Sequence[np.ndarray]) -> np.ndarray:
        return self._transformed(list(images))


def imported_stage(path: str, transformer: BaseEstimator, *, on_images: bool) -> Imported:
    """Wrap a transformer as a stage.

    scikit-learn's own transformers get rows, and so does any that needs labels. Others get images if the chain still
    has images at that point.
    """
    labels = list(inspect.signature(transformer.fit).parameters.values())[1:2]
    if get_tags(transformer).target_tags.required or any(each.default is each.empty for each in labels):
        return ImportedWithLabels(path, transformer)
    if on_images and not type(transformer).__module__.startswith("sklearn."):
        return ImportedOnImages(path, transformer)
    return Imported(path, transformer)


def with_labels_passed(stage: Stage) -> Stage:
    """Return the stage as it runs inside a training split, where a transformer of rows is given the labels.

    This is what a ``Pipeline`` does. The stage then counts as one that uses labels.
    """
    if type(stage) is Imported:
        return ImportedWithLabels(stage.path, stage.transformer)
    return stage


def are_storable(stages: Sequence[object]) -> bool:
    return not any(isinstance(stage, Imported) for stage in stages)
