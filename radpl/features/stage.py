"""The base classes of the feature stages."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import gen_batches
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from radpl._utils.checks import check_flag, check_jobs, check_number
from radpl._utils.limits import check_array
from radpl._utils.parallel import map_threads
from radpl._utils.progress import track
from radpl.errors import RadplError
from radpl.features.regions import RegionEffects
from radpl.images.given import any_images, as_images, holds_images
from radpl.images.intake import Intake
from radpl.images.pixels import to_colour, to_grey
from radpl.images.sequence import Images
from radpl.storage.training_set import TrainingSet, headings_of
from radpl.storage.versions import Storable

#: A stage that shrinks its images still decodes a JPEG with a shorter side of at least this many pixels. So only the
#: largest photographs are decoded at a reduced size.
FINE_SIDE = 1024
CHUNK_IMAGES = 64


class Stage(Storable, TransformerMixin, BaseEstimator):
    """Base class of the feature stages. As in a classifier, fitted attributes end in an underscore."""

    #: Whether ``fit`` learns from the samples, whether it also uses their labels, and whether the output is images.
    learns: ClassVar[bool] = True
    uses_labels: ClassVar[bool] = False
    gives_images: ClassVar[bool] = False
    #: Settings that must be whole numbers of at least 1.
    _counts: ClassVar[tuple[str, ...]] = ()

    def check_settings(self) -> None:
        """Raise ``RadplError`` if a constructor argument is invalid. This needs no data."""
        for name in self._counts:
            check_number(name, getattr(self, name), minimum=1, integer=True)
        if hasattr(self, "random_state"):
            check_number("random_state", self.random_state, integer=True)

    def _shown_settings(self) -> dict[str, Any]:
        """Return the settings that affect the features, including those left at their defaults."""
        settings = self.get_params(deep=False).items()
        return {
            key: value
            for key, value in settings
            if key not in ("n_jobs", "device") and value is not None and value is not False
        }

    def _derive(self) -> None:
        """Precompute what ``transform`` needs from the fitted state, after a fit and after loading."""

    def notes(self) -> list[str]:
        """Return messages about the fit, such as where the stage could not follow its settings."""
        return []


class ImageReader:
    """Mixin for the estimators that take images, which can tell whether an image is blank."""

    intake_: Any
    n_jobs: int | None

    def _images(self, X: Any) -> Images | None:
        """Return new samples as images on the scale of the training images, or None if they are features already."""
        raise NotImplementedError

    def finds_blank(self, X: Any) -> np.ndarray | np.bool_:
        """Return whether each image is blank or pure noise.

        No image is flagged if the training images looked like noise too.

        Parameters
        ----------
        X : sequence of images, or array-like of shape (n_samples, n_pixels)

        Returns
        -------
        is_blank : ndarray of bool of shape (n_samples,)
            An ``AutoRADPL`` that was fitted on rows returns a single False.
        """
        images = self._images(X)
        return np.False_ if images is None else self.intake_.finds_blank(images, self.n_jobs)

    def _watch_for_blanks(self, X: Any) -> tuple[Any, np.ndarray | np.bool_]:
        """Return the samples to go on with, and whether each is blank.

        Images are checked while their features are extracted, so that each is read only once. The second result is
        therefore complete only after that.
        """
        if (images := self._images(X)) is None:
            return X, np.False_
        if holds_images(X):
            return self.intake_.watched(images)
        return X, self.intake_.finds_blank(images, self.n_jobs)


@dataclass(eq=False, repr=False, kw_only=True)
class ImageStage(ImageReader, Stage):
    """Base class of the stages that take images, in any form of docs/data.md. They read a batch at a time.

    Parameters
    ----------
    colour : bool, default=False
        Keep the colour channels.
    image_shape : tuple, optional
        The shape of the images, when they are given as rows of pixels. It is not needed if they are square, or if the
        stage was fitted on images of that size.
    n_jobs : int, default=-1
        The number of threads; -1 means one per core. The features do not depend on it.
    """

    colour: bool = False
    image_shape: tuple[int, ...] | None = None
    n_jobs: int | None = -1

    #: A linear stage keeps the scale of its training images, such as 0 to 1. Other stages work on 0 to 255.
    _is_linear: ClassVar[bool] = False

    @property
    def _side_needed(self) -> int | None:
        """The shorter side to which an image may be reduced without loss, or None if the stage uses every pixel."""
        return None

    @property
    def _channels(self) -> Literal[1, 3] | None:
        """The number of channels that every image is converted to, or None if each image keeps its own."""
        return 3 if self.colour else 1

    @property
    def image_shape_(self) -> tuple[int, ...]:
        return self.intake_.shape

    def check_settings(self) -> None:
        super().check_settings()
        check_flag("colour", self.colour)
        check_jobs(self.n_jobs)

    def fit(self, X: Any, y: object = None) -> Self:
        """Record the most common size and the scale of the images, and learn from them if the stage learns.

        Parameters
        ----------
        X : sequence of images, or array-like of shape (n_samples, n_pixels)
        y
            Ignored.

        Returns
        -------
        self
        """
        self.check_settings()
        images, headings = any_images(X, self._row_shape(X)), headings_of(X)
        self.intake_ = Intake.fit(images, self._channels, self.n_jobs, scales_arrays=not self._is_linear)
        self.trained_on_ = TrainingSet(columns=headings) if headings else None
        self._fit(self._ready(replace(images, scale=self.intake_.scale)))
        self._derive()
        return self

    def fit_transform(self, X: Any, y: object = None) -> Any:
        """Fit on ``X`` and return its features. ``X`` may be a generator, and ``y`` is ignored."""
        given = as_images(X) if holds_images(X) else X
        return self.fit(given).transform(given)

    def transform(self, X: Any) -> Any:
        """Compute the features.

        Parameters
        ----------
        X : sequence of images, or array-like of shape (n_samples, n_pixels)

        Returns
        -------
        features : ndarray of float32 of shape (n_samples, n_features)
        """
        return self._rows(self._ready(self._images(X)))

    def _rows(self, images: Images) -> np.ndarray:
        self._prepare()
        with track(type(self).__name__, len(images)) as advance:

            def run(rows: slice) -> np.ndarray:
                # Images are read on access, so that a thread holds only one full-size image at a time.
                features = self._features(images[np.arange(rows.start, rows.stop)])
                advance(len(features))
                return features.astype(np.float32, copy=False)

            return np.concatenate(map_threads(run, gen_batches(len(images), CHUNK_IMAGES), self.n_jobs))

    @available_if(lambda stage: not stage.gives_images)
    def get_feature_names_out(self, input_features: object = None) -> np.ndarray:
        """Return a name for each feature, made of the stage's name and a number.

        Parameters
        ----------
        input_features
            Ignored.

        Returns
        -------
        names : ndarray of str of shape (n_features,)
        """
        check_is_fitted(self)
        width = self._rows(self._ready(as_images([np.zeros(self.image_shape_, np.uint8)]))).shape[1]
        return np.array([f"{type(self).__name__.lower()}{index}" for index in range(width)], object)

    def _row_shape(self, X: Any) -> tuple[int, ...] | None:
        """Return the shape of the training images if they are given as rows of pixels, or None to infer it."""
        return self.image_shape

    def _images(self, X: Any) -> Images:
        check_is_fitted(self)
        return self.intake_.images(self._in_training_order(X), self.image_shape)

    def _ready(self, images: Images) -> Images:
        """Return the images at the size and with the channels that the stage uses."""
        images = images.reduced(self._side_needed)
        if self._channels is None:
            return images
        return images.map(to_colour if self._channels == 3 else to_grey)

    def _fit(self, images: Images) -> None:
        pass

    def _prepare(self) -> None:
        """Load whatever the threads will share."""

    @property
    def _has_regions(self) -> bool:
        """Whether ``_region_effects`` can trace the stage's features back to the regions of an image."""
        return False

    def _region_effects(self) -> RegionEffects:
        raise NotImplementedError

    def _on_input(self, heat: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
        """Lay the heat map of an image that the stage gave over the image of this size that it took."""
        return heat

    def _features(self, images: Sequence[np.ndarray]) -> np.ndarray:
        raise NotImplementedError


def sides(size: Any) -> tuple[Any, ...]:
    """Return a size as (height, width). A single number means a square."""
    return tuple(size) if isinstance(size, list | tuple) else (size, size)


def check_size(size: Any) -> None:
    if len(sides(size)) != 2:
        raise RadplError(f"size must be a side or [height, width], got {size!r}")
    for side in sides(size):
        check_number("size", side, minimum=1, integer=True)
    check_array("a hundred images of that size", (*sides(size), 100), np.float32)


class ImageToImageStage(ImageStage):
    """Base class of the stages that change each image and learn nothing, such as a crop."""

    learns = False
    gives_images = True

    def set_output(self, *, transform: str | None = None) -> Self:
        """Ignore ``transform``, since images stay arrays. This lets a pipeline set the output of its other steps."""
        return self
