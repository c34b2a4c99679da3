"""Linear maps of feature vectors: PCA, partial whitening and LDA."""

import warnings
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.utils import Tags
from sklearn.utils.extmath import svd_flip
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from radpl._utils.checks import check_flag, check_number
from radpl._utils.gram import Gram
from radpl.errors import RadplError
from radpl.features.stage import Stage
from radpl.solvers.margins import Margin

FLOATS = [np.float64, np.float32]


class Projection(ClassNamePrefixFeaturesOutMixin, Stage):
    """Base class of the stages that take rows, and map a row x to (x − ``mean_``)·``components_``ᵀ."""

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the directions.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        y : array-like of shape (n_samples,), optional
            Only ``LDA`` uses the labels.

        Returns
        -------
        self
        """
        self.check_settings()
        if self.uses_labels:
            X, y = validate_data(self, X, y, dtype=FLOATS, ensure_min_samples=2)
        else:
            X = validate_data(self, X, dtype=FLOATS, ensure_min_samples=2)
        self.mean_, self.components_ = (np.ascontiguousarray(part, X.dtype) for part in self._learn(X, y))
        self.trained_on_ = None
        return self

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def _learn(self, X: np.ndarray, y: Any) -> tuple[np.ndarray, np.ndarray]:
        raise NotImplementedError

    def transform(self, X: Any) -> np.ndarray:
        """Project the samples.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        projected : ndarray of shape (n_samples, n_components)
        """
        check_is_fitted(self)
        X = validate_data(self, self._in_training_order(X), dtype=FLOATS, reset=False)
        return ((X - self.mean_) @ self.components_.T).astype(X.dtype, copy=False)

    def _margin_before(self, rows: np.ndarray, margin: Margin) -> Margin:
        """Return a margin in terms of these rows, given that in terms of their projections."""
        return margin.before_projection(rows, self.mean_, self.components_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = self.uses_labels
        return tags


def leading_directions(X: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return up to ``count`` singular values and right singular vectors of ``X``, omitting rounding noise.

    They come from the smaller Gram matrix. For 4485 × 17,000 that is several times quicker than scikit-learn's
    PCA, whose Gram solver handles only tall matrices.
    """
    is_wide = len(X) < X.shape[1]
    energies, vectors = np.linalg.eigh(Gram.of(X, -1).matrix)
    rank = np.count_nonzero(energies > max(np.finfo(X.dtype).eps, 1e-11) * energies[-1])
    if rank == 0:
        raise RadplError("the samples do not vary, so they have no principal directions")
    values, vectors = np.sqrt(energies[::-1][: min(count, rank)]), vectors.T[::-1][: min(count, rank)]
    axes = (vectors / values[:, None]).astype(X.dtype) @ X if is_wide else vectors
    return values, svd_flip(None, axes, u_based_decision=False)[1]


@dataclass(eq=False, repr=False)
class PCA(Projection):
    """Project rows on their leading principal components.

    Parameters
    ----------
    n_components : int, default=3000
        Fewer are kept if the samples allow no more.
    centre : bool, default=False
        Subtract the mean. A class dictionary is a cone through the origin, and loses accuracy when the origin lies in
        the middle of the samples.
    """

    n_components: int = 3000
    _: KW_ONLY
    centre: bool = False

    _counts = ("n_components",)

    def check_settings(self) -> None:
        super().check_settings()
        check_flag("centre", self.centre)

    def _learn(self, X: np.ndarray, y: Any) -> tuple[np.ndarray, np.ndarray]:
        mean = X.mean(axis=0) * self.centre
        return mean, leading_directions(X - mean if self.centre else X, self.n_components)[1]

    def notes(self) -> list[str]:
        kept = len(self.components_)
        if kept == self.n_components:
            return []
        return [f"PCA keeps {kept} components, not {self.n_components}: the data allows no more"]


@dataclass(eq=False, repr=False)
class Whitening(Projection):
    """Divide each principal direction by a power of its energy, the mean square of the samples along it.

    The mean is not subtracted, so that a brighter copy of an image keeps the same direction.

    Parameters
    ----------
    power : float, default=0.25
        0.5 whitens fully.
    """

    power: float = 0.25

    def check_settings(self) -> None:
        check_number("power", self.power)

    def _learn(self, X: np.ndarray, y: Any) -> tuple[np.ndarray, np.ndarray]:
        values, axes = leading_directions(X.astype(np.float64), X.shape[1])
        return np.zeros(X.shape[1]), axes * (values[:, None] / values[0]) ** (-2 * self.power)


@dataclass(eq=False, repr=False)
class LDA(Projection):
    """Project rows on Fisher's linear discriminants, of which there is one fewer than there are classes.

    It uses the labels, so fit it on training samples only.

    Parameters
    ----------
    shrinkage : float, default=0.5
        How far the within-class scatter is pulled towards a multiple of the identity. It is above 0 and at most 1.
    """

    shrinkage: float = 0.5

    uses_labels = True

    def check_settings(self) -> None:
        check_number("shrinkage", self.shrinkage, strict=True)
        if self.shrinkage > 1:
            raise RadplError(f"shrinkage must be at most 1, got {self.shrinkage}")

    def _learn(self, X: np.ndarray, y: Any) -> tuple[np.ndarray, np.ndarray]:
        check_classification_targets(y)
        if not 1 < len(np.unique(y)) < len(y):
            raise RadplError("LDA needs more than one class, and more than one sample in one of them")
        # The span of the samples holds every discriminant, and is far smaller than a wide feature space.
        mean = X.mean(axis=0, dtype=np.float64)
        _, span = leading_directions(X - mean, X.shape[1])
        discriminants = LinearDiscriminantAnalysis(solver="eigen", shrinkage=self.shrinkage)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Only one sample available")
                scalings = discriminants.fit((X - mean) @ span.T, y).scalings_
        except np.linalg.LinAlgError as error:
            raise RadplError("LDA needs samples that vary within their classes") from error
        return mean, scalings[:, : len(discriminants.classes_) - 1].T @ span
