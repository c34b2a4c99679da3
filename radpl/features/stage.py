"""The bases of the feature stages."""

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
from radpl.images.given import any_images, as_images, holds_images
from radpl.images.intake import Intake
from radpl.images.pixels import to_colour, to_grey
from radpl.images.sequence import Images
from radpl.storage.training_set import TrainingSet, headings_of
from radpl.storage.versions import Storable

#: Stages that work on small copies still read a JPEG at this side or more, so that all but the largest
#: photographs are read in full.
FINE_SIDE = 1024
CHUNK_IMAGES = 64


class Stage(Storable, TransformerMixin, BaseEstimator):
    """Base of the feature stages. As in a classifier, fitted state is in attributes that end in an underscore."""

    #: Whether ``fit`` learns from the samples, and whether from their labels too.
    learns: ClassVar[bool] = True
    uses_labels: ClassVar[bool] = False
    gives_images: ClassVar[bool] = False
    #: Settings that must be whole numbers from 1.
    _counts: ClassVar[tuple[str, ...]] = ()

    def check_settings(self) -> None:
        """Raise ``RadplError`` for a bad constructor argument. Needs no data."""
        for name in self._counts:
            check_number(name, getattr(self, name), minimum=1, integer=True)
        if hasattr(self, "random_state"):
            check_number("random_state", self.random_state, integer=True)

    def _shown_settings(self) -> dict[str, Any]:
        """Those that matter to its features, defaults included."""
        settings = self.get_params(deep=False).items()
        return {key: value for key, value in settings if key != "n_jobs" and value is not None and value is not False}

    def _derive(self) -> None:
        """Precompute what ``transform`` needs from the fitted state, after a fit and after loading."""

    def notes(self) -> list[str]:
        """Where the fitted stage had to depart from its settings.

        Returns
        -------
        messages : list of str
        """
        return []


class ImageReader:
    """Mixin for the estimators that take images, which can tell whether an image is blank."""

    intake_: Any
    n_jobs: int | None

    def _images(self, X: Any) -> Images | None:
        """Return new samples as images on the scale of the training images, or None if they are features already."""
        raise NotImplementedError

    def finds_blank(self, X: Any) -> np.ndarray | np.bool_:
        """Return whether each image is blank or pure noise. None counts as such if the training images looked so too.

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
        if holds_images(X):
            images = self._images(X)
            return (X, np.False_) if images is None else self.intake_.watched(images)
        return X, self.finds_blank(X)


@dataclass(eq=False, repr=False, kw_only=True)
class ImageStage(ImageReader, Stage):
    """Base of the stages that take images. They read them a chunk at a time, in any form of docs/data.md.

    Parameters
    ----------
    colour : bool, default=False
        Keep the colour channels.
    image_shape : tuple, optional
        That of the images behind rows of pixels. Needed unless they are square, or the stage was fitted on images of
        their size.
    n_jobs : int, default=-1
        Threads; -1 is one per core. The features do not depend on it.
    """

    colour: bool = False
    image_shape: tuple[int, ...] | None = None
    n_jobs: int | None = -1

    #: A linear stage gives its features on the scale of its training images, whichever that is.
    _is_linear: ClassVar[bool] = False

    @property
    def _side_needed(self) -> int | None:
        """The shorter side at which an image has all that the stage uses; None if it uses every pixel."""
        return None

    @property
    def _channels(self) -> Literal[1, 3] | None:
        """How many every image is given; None leaves each its own."""
        return 3 if self.colour else 1

    @property
    def image_shape_(self) -> tuple[int, ...]:
        return self.intake_.shape

    def check_settings(self) -> None:
        super().check_settings()
        check_flag("colour", self.colour)
        check_jobs(self.n_jobs)

    def fit(self, X: Any, y: object = None) -> Self:
        """Note the commonest size and the scale of the images, and learn from them if the stage learns.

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
        """``fit`` and then ``transform``, of ``X`` that may be a generator. ``y`` is ignored."""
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
                # Read on access, so that one full-size image at a time is in memory.
                features = self._features(images[np.arange(rows.start, rows.stop)])
                advance(len(features))
                return features.astype(np.float32, copy=False)

            return np.concatenate(map_threads(run, gen_batches(len(images), CHUNK_IMAGES), self.n_jobs))

    @available_if(lambda stage: not stage.gives_images)
    def get_feature_names_out(self, input_features: object = None) -> np.ndarray:
        """Name the features by the stage and a number.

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
        """That of the images behind the rows of a training set."""
        return self.image_shape

    def _images(self, X: Any) -> Images:
        check_is_fitted(self)
        return self.intake_.images(self._in_training_order(X), self.image_shape)

    def _ready(self, images: Images) -> Images:
        """At the size and with the channels that the stage uses."""
        images = images.reduced(self._side_needed)
        if self._channels is None:
            return images
        return images.map(to_colour if self._channels == 3 else to_grey)

    def _fit(self, images: Images) -> None:
        pass

    def _prepare(self) -> None:
        """Load whatever the threads will share."""

    def _features(self, images: Sequence[np.ndarray]) -> np.ndarray:
        raise NotImplementedError


def sides(size: Any) -> tuple[Any, ...]:
    """A setting that is one side or (height, width), as the latter."""
    return tuple(size) if isinstance(size, list | tuple) else (size, size)


def check_size(size: Any) -> None:
    if len(sides(size)) != 2:
        raise RadplError(f"size must be a side or [height, width], got {size!r}")
    for side in sides(size):
        check_number("size", side, minimum=1, integer=True)
    check_array("a hundred images of that size", (*sides(size), 100), np.float32)
