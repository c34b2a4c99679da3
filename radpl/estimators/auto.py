"""RA-DPL that chooses its own features."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted, column_or_1d

from radpl.base import ROWS_HAVE_NO_MAPS, UNFITTED, checked_groups, fitted
from radpl.errors import RadplError
from radpl.estimators.heat_maps import bank_heat_maps
from radpl.estimators.kernel import KernelRADPL
from radpl.estimators.selection import select_features, select_scaling
from radpl.features.bank import CandidateRows, FeatureBank
from radpl.features.network_user import NetworkUser
from radpl.features.networks.catalog import NetworkSetting, check_network, find_network
from radpl.features.networks.pretrained import Pretrained
from radpl.features.sets import needs_network, set_names
from radpl.features.stage import ImageReader
from radpl.images.given import as_images, holds_images
from radpl.images.sequence import Images
from radpl.solvers.copies import merged
from radpl.solvers.margins import Margin


@dataclass(eq=False, repr=False, kw_only=True)
class AutoRADPL(NetworkUser, ImageReader, KernelRADPL):
    """A :class:`KernelRADPL` that takes images, and chooses and mixes their features itself. See docs/auto.md.

    ``X`` holds images of any sizes, in any of the forms of docs/data.md, such as a data set's ``images``. ``X`` may
    also be rows of numbers, and the fit then chooses whether to standardise the columns. Only the labelled samples
    take part in the choice, and ``summary()`` reports it.

    Parameters
    ----------
    candidates : list of str, optional
        The sets of features to choose among. By default these are ``embed``, ``textures``, ``parts``, ``gradients``,
        ``illumination``, ``pixels`` and ``colours``. The first three come from the network.
    network : str or path, optional
        ``"dinov2-small"``, ``"dinov2-base"``, ``"efficientnet-lite0"``, or a folder with a DINOv2's files. The default
        is ``"dinov2-small"``, which is downloaded once. If that download fails, the fit uses ``"efficientnet-lite0"``
        and gives a ``NetworkWarning``. A network that you name is never replaced.
    class_weight : "balanced", dict or None, default="balanced"
        "balanced" has no effect unless the largest class has at least 1.5 times the samples of the smallest.

    The other arguments are those of :class:`KernelRADPL`.

    Attributes
    ----------
    features_ : dict
        The weight of each chosen set. Prediction extracts only these sets. It is empty after a fit on rows.
    candidates_ : list of dict
        An entry for each set with its best kernel. The keys are the same as in :class:`KernelRADPL`.
    network_ : str or None
        The name of the network that the fit used, or None if it used none.
    image_shape_ : tuple or None
        The most common shape of the training images. Images of this shape can also be given as rows of pixels.
    """

    candidates: Sequence[str] | None = None
    network: NetworkSetting = None
    class_weight: str | dict[Any, float] | None = "balanced"

    takes_images = True
    _paths = ("network",)

    standardiser_ = UNFITTED
    features_ = fitted("choice_.weights")

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        unlabelled: Any = None,
        *,
        is_guess: ArrayLike | None = None,
    ) -> Self:
        with self._fitting() as rng:
            settings = self._selection_settings(is_guess, rng)
            self.intake_ = self.pretrained_ = self.standardiser_ = None
            if isinstance(X, CandidateRows) or holds_images(X):
                # Extract: a feature bank computes each set of features when it is first asked for.
                blocks, names = self._extract(X)
                self.intake_, self.pretrained_ = blocks.intake, blocks.network
                y, labels, groups = self._checked_labels(y, groups, len(blocks))
                # Select: a kernel for each set, and then a mixture of sets, by leave-one-out.
                self.choice_, copies = select_features(blocks, names, labels, groups, settings)
                data = self._training_data(blocks.select(list(self.choice_.weights)), y, merged(copies, groups))
                self.near_copies_ = merged(copies, self.near_copies_)  # _training_data found those of the chosen sets
            else:
                # Rows of numbers are features already, so only their scaling and their kernel are selected.
                data = self._training_data(X, y, groups)
                self.choice_, self.standardiser_ = select_scaling(X, data, settings)
                if self.standardiser_:  # _training_data scales with it from now on
                    data = self._training_data(X, y, groups)
            # Fit a dictionary pair for each class, and calibrate the scores on the residuals of left-out samples.
            dictionaries = self._fit_dictionaries(data, unlabelled, settings.is_guess, rng)
            self._calibrate_scores(dictionaries)
        return self

    def _extract(self, X: Any) -> tuple[CandidateRows, list[str]]:
        """Return the blocks of the training images, which are extracted on demand, and the names to choose among."""
        names = set_names(self.candidates)
        if not isinstance(X, CandidateRows):
            images = as_images(X)
            bank = FeatureBank.for_images(images, names, self.network, self.n_jobs, fall_back=True)
            return bank.blocks(images), names
        if self.candidates is None:
            names = X.names
        if self.network is not None and needs_network(names):
            return X.with_network(find_network(self.network)), names
        return X, names

    def _checked_labels(
        self, y: ArrayLike, groups: ArrayLike | None, n_images: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the labels as a vector, their indices in ``classes_``, and the group of each image."""
        vector = column_or_1d(y, warn=True)
        if len(vector) != n_images:
            raise RadplError(f"there are {n_images} images, but {len(vector)} labels")
        return vector, self._class_indices(vector), checked_groups(groups, n_images)

    def check_settings(self) -> None:
        super().check_settings()
        set_names(self.candidates)
        check_network(self.network)

    @property
    def image_shape_(self) -> tuple[int, ...] | None:
        return self.intake_.shape if self.intake_ else None

    @property
    def network_(self) -> str | None:
        tried = [entry["name"] for entry in self.candidates_]
        return self.pretrained_.name if needs_network(tried) else None

    @property
    def _network_setting(self) -> NetworkSetting:
        return self.network

    @property
    def _network_in_use(self) -> Pretrained | None:
        return self.pretrained_ if needs_network(self.features_) else None

    @property
    def _bank(self) -> FeatureBank:
        """The feature bank of a model that was fitted on images. It extracts only the chosen sets."""
        return FeatureBank(list(self.features_), self.intake_, self.pretrained_, self.n_jobs, self._search_paths)

    def _scaled(self, X: np.ndarray) -> np.ndarray:
        return self.standardiser_(X) if self.standardiser_ else super()._scaled(X)

    def _images(self, X: Any) -> Images | None:
        check_is_fitted(self)
        if self.intake_ is None or isinstance(X, CandidateRows):
            return None
        return self.intake_.images(self._in_training_order(X))

    def _rows(self, X: Any) -> np.ndarray:
        if self.intake_ is None:
            if isinstance(X, CandidateRows) or holds_images(X):
                width = self.n_features_in_
                raise RadplError(f"the model was fitted on rows of {width} values, so it cannot take images")
            return super()._rows(X)
        if (images := self._images(X)) is not None:
            return self._bank.rows(images)
        blocks = X.with_network(self.pretrained_) if self._network_in_use else X
        return blocks.select(list(self.features_))

    def assess(self, X: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        samples, is_blank = self._watch_for_blanks(X)
        ranking, probabilities, familiarity = super().assess(samples)
        return ranking, probabilities, np.where(is_blank, 0.0, familiarity)

    def heat_maps(self, images: Any, label: Any = None) -> list[np.ndarray]:
        """Return a map of the regions of each image that speak for a label. See docs/heat-maps.md.

        Parameters
        ----------
        images : sequence of images
        label : a label, or array-like of shape (n_images,), optional
            One label for all the images, or one for each. The default is each image's predicted label.

        Returns
        -------
        maps : list of ndarray of float32 of shape (height, width)
            Each has the size of its image. A positive value speaks for the label, and a negative value against it.
        """
        if (taken := self._images(images)) is None:
            raise RadplError(ROWS_HAVE_NO_MAPS if self.intake_ is None else "heat maps need images, not their features")
        return bank_heat_maps(self, self._bank, taken, label)

    def _margin(self, rows: np.ndarray, weights: np.ndarray) -> Margin:
        if not self.standardiser_:
            return super()._margin(rows, weights)
        margin = self._scaled_margin(self._scaled(rows), weights)
        return margin.before_scaling(rows, self.standardiser_.spreads, self.standardiser_.means)

    def summary(self) -> str:
        if network := self._network_in_use:
            return f"{super().summary()}\n{network.note}"
        return super().summary()
