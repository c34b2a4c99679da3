"""What all of our classifiers share: input checks, scaling samples to unit length, and prediction in batches."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from math import ceil
from operator import attrgetter
from typing import Any, ClassVar, Protocol, Self, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags, check_random_state, gen_batches
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from radpl._utils.checks import check_flag, check_jobs, check_number
from radpl._utils.gram import unit_rows
from radpl._utils.parallel import map_threads, single_blas_thread
from radpl.errors import ImbalanceWarning, RadplError, SignWarning
from radpl.solvers.copies import as_groups, merged, near_copies
from radpl.solvers.grouping import Grouped, grouping_order
from radpl.solvers.margins import Margin
from radpl.solvers.robust.signs import opposed_classes
from radpl.storage.versions import Storable

CHUNK_ROWS = 320
CHUNK_VALUES = 200_000
#: A fit warns if its largest class has at least this many times the samples of its smallest.
UNEQUAL_RATIO = 10
#: The default of those fitted attributes that may be read before a fit.
UNFITTED: Any = None
ROWS_HAVE_NO_MAPS = "the model was fitted on rows of numbers, so it gives no heat maps; they need a fit on images"
#: Rows of numbers, or images for a classifier that takes images.
Inputs = ArrayLike | Sequence[np.ndarray]
Grid = dict[str, list[Any]] | list[dict[str, list[Any]]]


@runtime_checkable
class OwnEstimator(Protocol):
    """What our classifiers and the detector of defects offer, and another library's classifier does not."""

    #: Whether it takes images and extracts its own features.
    takes_images: ClassVar[bool]

    def check_settings(self) -> None:
        """Raise ``RadplError`` if a constructor argument is invalid."""

    def caveats(self) -> list[str]:
        """Return the warnings that its fit gave."""


def takes_images(estimator: BaseEstimator) -> bool:
    return isinstance(estimator, OwnEstimator) and estimator.takes_images


def fitted(path: str) -> Any:
    """Return a property that reads a nested fitted attribute, such as ``pair_.atoms``."""
    return property(attrgetter(path))


def settings_used(estimator: BaseEstimator) -> dict[str, Any]:
    """Return the arguments of any fitted classifier, with the values that its fit chose in place of those left unset.

    A value that is still None stands for "none", such as no class weights, or no limit on the atoms.
    """
    chosen = estimator._filled_in_settings() if isinstance(estimator, Classifier) else {}
    return estimator.get_params(deep=False) | chosen


def checked_groups(groups: ArrayLike | None, n_samples: int) -> np.ndarray:
    """Check ``groups``, and return for each sample the index of the first sample in its group."""
    if groups is None:
        return np.arange(n_samples)
    names = np.asarray(groups)
    if names.shape != (n_samples,):
        raise RadplError(f"there are {n_samples} samples, but groups has the shape {names.shape}")
    return as_groups(names.astype(str))


def _float_type(X: np.ndarray) -> type:
    return np.float32 if X.dtype == np.float32 else np.float64


@dataclass(eq=False, repr=False, kw_only=True)
class Classifier(Storable, ClassifierMixin, BaseEstimator):
    """Base class of the classifiers. A subclass implements ``_fit`` and ``_scores``.

    The fields of the dataclass are the constructor's arguments. Fitted attributes end in an underscore, and a model
    file stores exactly these. They may hold arrays, numbers, text, or lists and dictionaries of those.

    Parameters
    ----------
    normalize : bool, default=True
        Scale each sample to unit length.
    n_jobs : int, default=-1
        The number of threads; -1 means one per core. The model does not depend on it.
    random_state : int or RandomState, optional

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels, sorted.
    class_sizes_ : ndarray of shape (n_classes,)
        The number of training samples in each class.
    near_copies_ : ndarray of shape (n_samples,) or None
        A group number for each training sample. Near-copies share a number, which is the index of the first of them,
        and any other sample has its own index. The attribute is None after a fit that needed no cross-validation.
    """

    normalize: bool = True
    n_jobs: int | None = -1
    random_state: int | np.random.RandomState | None = None

    #: The settings that ``tune`` tries, as a scikit-learn parameter grid.
    tuning_grid: ClassVar[Grid] = {}
    #: Whether the classifier takes images and extracts its own features.
    takes_images: ClassVar[bool] = False

    #: The settings that must be whole numbers of at least 1, numbers above 0, and numbers of at least 0.
    #: A setting whose default is None may also be None.
    _counts: ClassVar[tuple[str, ...]] = ()
    _positive: ClassVar[tuple[str, ...]] = ()
    _non_negative: ClassVar[tuple[str, ...]] = ()
    #: Settings that must be true or false.
    _flags: ClassVar[tuple[str, ...]] = ()
    #: Whether a sample and its negative get the same scores, as in every method that models a class as a subspace.
    _is_sign_blind: ClassVar[bool] = False

    class_sizes_ = opposed_classes_ = near_copies_ = UNFITTED

    @property
    def _holds_out(self) -> bool:
        """Whether a fit uses cross-validation, and so has to find the near-copies that must be left out together."""
        return bool(self.own_search())

    def check_settings(self) -> None:
        """Raise ``RadplError`` if a constructor argument is invalid. This needs no data."""
        for name in self._counts + self._positive + self._non_negative:
            value = getattr(self, name)
            if value is None and getattr(type(self), name, 0) is None:
                continue
            if name in self._counts:
                check_number(name, value, minimum=1, integer=True)
            else:
                check_number(name, value, strict=name in self._positive)
        for name in ("normalize", *self._flags):
            check_flag(name, getattr(self, name))
        if isinstance(self.random_state, str | float):
            raise RadplError(f"random_state must be a whole number, got {self.random_state!r}")
        check_jobs(self.n_jobs)

    def fit(self, X: Inputs, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Learn from labelled samples. A fit that fails leaves the model as it was.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            One sample per row. ``AutoRADPL`` also takes a sequence of images. float32 is kept; other types become
            float64.
        y : array-like of shape (n_samples,)
            Numbers or text, in at least two classes.
        groups : array-like of shape (n_samples,), optional
            The subject, video or patient of each sample. Cross-validation inside the fit keeps each group on one side
            of a fold, as it does near-copies.

        Returns
        -------
        self
        """
        with self._fitting() as rng:
            data = self._training_data(X, y, groups)
            if self._is_sign_blind and (opposed := opposed_classes(data)):
                self.opposed_classes_ = self.classes_[list(opposed)].tolist()
            self._fit(data, rng)
        return self

    @contextmanager
    def _fitting(self) -> Iterator[np.random.RandomState]:
        """Check the settings and yield the random generator of a fit. If the fit fails, restore the old state."""
        before = dict(vars(self))
        try:
            with single_blas_thread():
                self.check_settings()
                self.trained_on_ = None
                yield check_random_state(self.random_state)
                self._derive()
            for category, message in self._caveats().items():
                warnings.warn(message, category, stacklevel=4)
        except BaseException:
            # A failed fit must not leave new labels beside an old dictionary.
            self.__dict__ = before
            raise

    def own_search(self) -> dict[str, list[Any]]:
        """Return the values that ``fit`` itself chooses among, by setting, with the default first.

        The result is empty for most methods.
        """
        return {}

    def _filled_in_settings(self) -> dict[str, Any]:
        """Return the values that the fit used for the settings that it can choose."""
        return getattr(self, "best_params_", {})

    def caveats(self) -> list[str]:
        """Return a message for each weakness of the method that affects this training set.

        ``fit`` has already given each of them as a warning.

        Returns
        -------
        messages : list of str
        """
        return list(self._caveats().values())

    def _caveats(self) -> dict[type[Warning], str]:
        found: dict[type[Warning], str] = {}
        if opposed := self.opposed_classes_:
            found[SignWarning] = (
                f"{type(self).__name__} cannot tell a sample from its negative, and the classes '{opposed[0]}' and "
                f"'{opposed[1]}' lie on opposite sides of the origin, as after centring or LDA. It may confuse them; "
                "use KernelRADPL (the method radpl-kernel), or leave the features uncentred"
            )
        sizes = self.class_sizes_
        if sizes is not None and sizes.max() >= UNEQUAL_RATIO * sizes.min() and not getattr(self, "class_weight", None):
            way_out = "set" if hasattr(self, "class_weight") else "use RADPL or KernelRADPL with"
            found[ImbalanceWarning] = (
                f"the classes are unequal: '{self.classes_[sizes.argmax()]}' has {sizes.max()} training samples and "
                f"'{self.classes_[sizes.argmin()]}' has {sizes.min()}, so {type(self).__name__} will often miss the "
                f"small ones; {way_out} class_weight='balanced' (--set class_weight=balanced), or use --auto"
            )
        return found

    def _fit(self, data: Grouped, rng: np.random.RandomState) -> None:
        raise NotImplementedError

    def _scores(self, X: np.ndarray) -> np.ndarray:
        """Return the score of each scaled sample for each class, with shape (samples, classes). The largest wins."""
        raise NotImplementedError

    def _derive(self) -> None:
        """Precompute what prediction needs from the fitted state, after a fit and after loading."""

    def _training_data(self, X: Any, y: ArrayLike, groups: ArrayLike | None) -> Grouped:
        """Check the data, set ``classes_``, and return one scaled copy, grouped by class."""
        samples, labels = validate_data(self, X, y)
        indices = self._class_indices(labels)
        order = grouping_order(indices)
        grouped = np.empty(samples.shape, _float_type(samples))

        def fill(rows: slice) -> None:
            grouped[rows] = self._scaled(samples[order[rows]])

        # Scaling passes over a chunk several times, so each should fit in the processor's cache.
        chunk_rows = ceil(CHUNK_VALUES / samples.shape[1])
        map_threads(fill, gen_batches(len(samples), chunk_rows), self.n_jobs)
        given = checked_groups(groups, len(order))[order]
        self.near_copies_ = None
        if not self._holds_out:
            return Grouped(grouped, indices[order], order, given)
        copies = near_copies(grouped, indices[order])
        self.near_copies_ = as_groups(copies[np.argsort(order)])
        return Grouped(grouped, indices[order], order, merged(copies, given), given)

    def _class_indices(self, labels: np.ndarray) -> np.ndarray:
        """Set ``classes_`` and ``class_sizes_``, and return each label's index in them."""
        check_classification_targets(labels)
        self.opposed_classes_ = None
        self.classes_, indices, self.class_sizes_ = np.unique(labels, return_inverse=True, return_counts=True)
        if len(self.classes_) < 2:
            raise RadplError(f"training needs at least two classes, but y holds one class ({self.classes_[0]})")
        return indices

    def _scaled(self, X: np.ndarray) -> np.ndarray:
        X = np.asarray(X, dtype=_float_type(X), order="C")
        return unit_rows(X) if self.normalize else X

    def _rows(self, X: Any) -> np.ndarray:
        """Check new samples and return them as rows, not yet scaled."""
        return validate_data(self, self._in_training_order(X), reset=False)

    def _in_chunks(self, function: Callable[[np.ndarray], np.ndarray], X: Inputs) -> np.ndarray:
        """Apply ``function`` to chunks of rows, so that working memory does not grow with ``X``."""
        check_is_fitted(self)
        samples = self._rows(X)
        count = ceil(len(samples) / CHUNK_ROWS)
        # An even count keeps two cores equally busy.
        chunks = np.array_split(samples, count + count % 2 if count > 1 else 1)
        return np.concatenate(map_threads(function, chunks, self.n_jobs))

    def decision_function(self, X: Inputs) -> np.ndarray:
        """Score each sample against each class. The largest score wins.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            One sample per row. ``AutoRADPL`` also takes a sequence of images.

        Returns
        -------
        scores : ndarray of shape (n_samples, n_classes)
            The columns follow ``classes_``. With two classes the shape is (n_samples,), and each value is the second
            class's score minus the first's.
        """
        scores = self._in_chunks(lambda chunk: self._scores(self._scaled(chunk)), X)
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, X: Inputs) -> np.ndarray:
        """Predict the label of each sample.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            One sample per row. ``AutoRADPL`` also takes a sequence of images.

        Returns
        -------
        labels : ndarray of shape (n_samples,)
            Values of ``classes_``.
        """
        scores = self.decision_function(X)
        winners = scores.argmax(axis=1) if scores.ndim == 2 else (scores > 0).astype(int)
        return self.classes_[winners]

    def heat_maps(self, images: Any, label: Any = None) -> list[np.ndarray]:
        """Raise ``RadplError``, since a classifier that was fitted on rows does not know where they came from.

        ``AutoRADPL`` gives heat maps of ``images`` for a ``label``, and so does a loaded model with feature stages.
        """
        raise RadplError(ROWS_HAVE_NO_MAPS)

    def _check_heat_maps(self) -> None:
        """Raise ``RadplError`` unless the method can say what each of its features adds to a label's margin."""
        raise RadplError(
            f"{type(self).__name__} gives no heat maps; they need a new fit with --auto, or with the method radpl, "
            "radpl-kernel or dpl"
        )

    def _margin(self, rows: np.ndarray, weights: np.ndarray) -> Margin:
        """Return a weighted sum of the classes' costs as a sum over the features of rows that are not yet scaled."""
        margin = self._scaled_margin(self._scaled(rows), weights)
        return margin.before_unit_length(rows) if self.normalize else margin

    def _scaled_margin(self, X: np.ndarray, weights: np.ndarray) -> Margin:
        raise NotImplementedError

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # A class is a subspace here, and scikit-learn's score check uses blobs in a plane.
        tags.classifier_tags.poor_score = True
        return tags
