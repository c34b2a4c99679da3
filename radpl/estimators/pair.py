"""The methods that all linear dictionary pairs share, whichever objective they were learned from."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags, check_array
from sklearn.utils.validation import check_is_fitted

from radpl.base import Inputs, fitted
from radpl.errors import RadplError
from radpl.solvers.margins import Margin, linear_margin


class DictionaryPair(ClassNamePrefixFeaturesOutMixin, TransformerMixin):
    """Mixin for a classifier with a synthesis dictionary D and an analysis dictionary P for each class.

    It predicts the class with the smallest reconstruction error, divided by ‖Py‖ to the power of ``rule_``.

    Attributes
    ----------
    synthesis_ : ndarray of shape (n_features, total atoms)
        D, one atom per column.
    analysis_ : ndarray of shape (total atoms, n_features)
        P, one filter per row.
    codes_ : list of ndarray of shape (atoms, samples of the class)
        The diagonal blocks of S, in the order of ``classes_``; samples keep their order within a class.
    rule_ : float
        The rule in use. 0 is Eq. 24 of the paper.
    """

    synthesis_ = fitted("pair_.synthesis")
    analysis_ = fitted("pair_.analysis")
    codes_ = fitted("pair_.codes")
    rule_ = fitted("pair_.rule")

    _is_sign_blind = True

    @property
    def _n_features_out(self) -> int:
        return len(self.analysis_)

    @property
    def _has_quick_path(self) -> bool:
        """Whether the pair's residuals alone decide a label. It is False for a user's subclass, which may differ."""
        is_ours = type(self).__module__.startswith("radpl.")
        is_plain = self.normalize and self.class_offsets_ is None and not getattr(self, "occlusion", False)
        return is_ours and is_plain and self.pair_.means is None and self.analysis_.dtype == np.float64

    def predict(self, X: Inputs) -> np.ndarray:
        """Predict the label of each sample of ``X``. It works in float32, and repeats close calls in float64."""
        check_is_fitted(self)
        if not self._has_quick_path:
            return super().predict(X)

        def winners(chunk: np.ndarray) -> np.ndarray:
            found, is_unsure = self.pair_.quick.winners(chunk)
            if is_unsure.any():
                found[is_unsure] = self._scores(self._scaled(chunk[is_unsure])).argmax(axis=1)
            return found

        return self.classes_[self._in_chunks(winners, X)]

    def transform(self, X: ArrayLike) -> np.ndarray:
        """Return the code Py of each scaled sample y.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        codes : ndarray of shape (n_samples, total atoms)
            ``atom_classes_`` gives the class of each column.
        """

        def codes(chunk: np.ndarray) -> np.ndarray:
            scaled = self._scaled(chunk)
            return (scaled @ self.analysis_.T).astype(scaled.dtype, copy=False)

        return self._in_chunks(codes, X)

    def reconstruct(self, X: ArrayLike, label: Any = None) -> np.ndarray:
        """Reconstruct each sample y as DPy.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        label : a label, or array-like of shape (n_samples,), optional
            Use only the atoms of this class. Give one label, or one for each sample, such as ``predict(X)``. The
            default is the paper's sum over all classes, which overshoots and so is less like the sample.

        Returns
        -------
        reconstructed : ndarray of shape (n_samples, n_features)
            The reconstructions, on the scale of ``X``.
        """
        check_is_fitted(self)
        samples = check_array(self._rows(X), dtype=[np.float64, np.float32])
        if label is None:
            return samples @ self.analysis_.T @ self.synthesis_.T
        labels, reconstructed = np.broadcast_to(label, len(samples)), np.empty_like(samples)
        for wanted in np.unique(labels):
            if wanted not in self.classes_:
                raise RadplError(f"the model has no class '{wanted}'")
            rows, atoms = labels == wanted, self.classes_[self.atom_classes_] == wanted
            reconstructed[rows] = samples[rows] @ self.analysis_[atoms].T @ self.synthesis_.T[atoms]
        return reconstructed

    def _check_heat_maps(self) -> None:
        if getattr(self, "occlusion", False):
            raise RadplError("occlusion=True gives no heat maps, since it repairs each image before it labels it")

    def _scaled_margin(self, X: np.ndarray, weights: np.ndarray) -> Margin:
        return linear_margin(self.pair_, X, weights)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
