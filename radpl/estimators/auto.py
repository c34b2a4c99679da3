"""RA-DPL that chooses its own features."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d

from radpl.base import UNFITTED, checked_groups, fitted
from radpl.errors import NetworkWarning, RadplError
from radpl.estimators.kernel import KernelRADPL, choosing_rows, choosing_set
from radpl.features.candidates import CandidateRows, LazyCandidates, extract_sets
from radpl.features.near_copies import copies_in_blocks
from radpl.features.networks.catalog import NetworkSetting, auto_network, check_network, find_network, network_places
from radpl.features.sets import needs_network, set_names, starting_sets
from radpl.images.given import holds_images
from radpl.images.sequence import Images
from radpl.solvers.copies import merged
from radpl.solvers.grouping import Grouped
from radpl.solvers.kernel.choice import FEATURES_SEARCH_SAMPLES, better_scaling, search_rows
from radpl.solvers.kernel.leave_one_out import LeaveOneOut
from radpl.solvers.kernel.scaling import STANDARDISED_RIDGE, Standardiser


@dataclass(eq=False, repr=False, kw_only=True)
class AutoRADPL(KernelRADPL):
    """:class:`KernelRADPL` on images, which also chooses and mixes their features. See docs/auto.md.

    ``X`` is images of any sizes, in any of the forms of docs/data.md, such as a data set's ``images``. On rows of
    numbers it is :class:`KernelRADPL`, and also chooses whether to standardise the columns. The choice rests on the
    labelled samples alone, and ``summary()`` reports it.

    Parameters
    ----------
    candidates : list of str, optional
        The sets to choose among; by default all of ``embed``, ``textures``, ``parts``, ``gradients``,
        ``illumination``, ``pixels`` and ``colours``. The first three come from the network.
    network : str or path, optional
        ``"dinov2-small"``, ``"dinov2-base"``, ``"efficientnet-lite0"``, or a folder with a DINOv2's files. By default
        the first, which is downloaded once; if the hub does not answer, the last, with a ``NetworkWarning``. A network
        that is named is never replaced.
    class_weight : "balanced", dict or None, default="balanced"
        It changes nothing unless the largest class is half as large again as the smallest.

    The other arguments are those of :class:`KernelRADPL`.

    Attributes
    ----------
    features_ : dict
        The weight of each chosen set. Labelling computes these alone. Empty after a fit on rows.
    candidates_ : list of dict
        Each set at its best kernel, with the entries that :class:`KernelRADPL` has.
    network_ : str or None
        The name of the network that the fit used. None if it used none.
    image_shape_ : tuple or None
        The commonest shape of the training images, at which it also takes them as rows of pixels.
    """

    candidates: Sequence[str] | None = None
    network: NetworkSetting = None
    class_weight: str | dict[Any, float] | None = "balanced"

    takes_images = True
    _paths = ("network",)

    standardiser_ = UNFITTED
    features_ = fitted("choice_.weights")

    @property
    def image_shape_(self) -> tuple[int, ...] | None:
        return self.intake_.shape if self.intake_ else None

    @property
    def network_(self) -> str | None:
        tried = [entry["name"] for entry in self.candidates_]
        return self.pretrained_.name if needs_network(tried) else None

    @property
    def requirements(self) -> tuple[str, ...]:
        return self.pretrained_.requirements if self.pretrained_ else ()

    @property
    def _places(self) -> list[Path]:
        return network_places(self.pretrained_, self.network, self._model_folder)

    def _own_files(self) -> dict[str, Path]:
        return self.pretrained_.own_files(self._places) if needs_network(self.features_) else {}

    def _network_name(self) -> str | None:
        return self.pretrained_.name if needs_network(self.features_) else None

    def check_settings(self) -> None:
        super().check_settings()
        set_names(self.candidates)
        check_network(self.network)

    def _settled_network(self) -> NetworkSetting:
        """The one to run on images. None is downloaded for candidates that need none."""
        if self.network is not None or not needs_network(set_names(self.candidates)):
            return self.network
        name, warning = auto_network()
        if warning:
            warnings.warn(warning, NetworkWarning, stacklevel=4)
        return name

    def _choose(
        self, X: Any, y: ArrayLike, groups: ArrayLike | None, is_guess: np.ndarray | None, rng: np.random.RandomState
    ) -> Grouped:
        self.intake_: Any = None
        self.pretrained_: Any = None
        self.standardiser_ = None
        if isinstance(X, CandidateRows):
            return self._choose_blocks(X, y, groups, is_guess, rng)
        if holds_images(X):
            stage = LazyCandidates(self.candidates, network=self._settled_network(), n_jobs=self.n_jobs)
            return self._choose_blocks(stage.fit_transform(X), y, groups, is_guess, rng)
        return self._choose_scaling(X, y, groups, is_guess, rng)

    def _choose_blocks(
        self,
        X: CandidateRows,
        y: ArrayLike,
        groups: ArrayLike | None,
        is_guess: np.ndarray | None,
        rng: np.random.RandomState,
    ) -> Grouped:
        """The search may need only some of the images, and the others then get only the chosen blocks."""
        targets = column_or_1d(y, warn=True)
        if len(targets) != len(X):
            raise RadplError(f"there are {len(X)} images, but {len(targets)} labels")
        labels, given = self._class_indices(targets), checked_groups(groups, len(X))
        choosing = choosing_rows(labels, is_guess)
        searched = choosing[search_rows(labels[choosing], FEATURES_SEARCH_SAMPLES, rng)]
        names = X.names if self.candidates is None else set_names(self.candidates)
        if self.network is not None and needs_network(names):
            X = X.under(find_network(self.network))
        default, blocks = starting_sets(names, X.network), X[searched].by_name(names)
        copies = copies_in_blocks(X, labels, default, searched)
        together = merged(copies, given)
        judge = LeaveOneOut(np.unique(labels[searched], return_inverse=True)[1], together[searched], self.ridge)
        self.intake_, self.pretrained_ = X.intake, X.network
        self.choice_ = self._search.on_blocks(blocks, judge.of_pair, default)
        data = self._training_data(X.select(list(self.features_)), targets, together)
        self.near_copies_ = merged(copies, self.near_copies_)
        return data

    def _choose_scaling(
        self, X: Any, y: ArrayLike, groups: ArrayLike | None, is_guess: np.ndarray | None, rng: np.random.RandomState
    ) -> Grouped:
        """Unit rows lose a sample's length, and let a column of large numbers drown the others."""
        data = self._training_data(X, y, groups)
        searched = choosing_set(data, is_guess, rng)
        left_out = LeaveOneOut(searched.labels, searched.groups, self.ridge)
        plain = self._search.on_rows(searched.samples, left_out.of_pair)

        rows = check_array(X, dtype=[np.float64, np.float32])[searched.source_rows]
        standardiser = Standardiser.fit(rows)
        left_out = replace(left_out, ridge=self.ridge * STANDARDISED_RIDGE)
        standardised = replace(self._search, normalize=False).on_rows(standardiser(rows), left_out.of_pair)

        self.choice_ = better_scaling(plain, standardised)
        if not self.choice_.is_standardised:
            return data
        self.standardiser_ = standardiser
        return self._training_data(X, y, groups)

    def _scaled(self, X: np.ndarray) -> np.ndarray:
        return self.standardiser_(X) if self.standardiser_ else super()._scaled(X)

    def _images(self, X: Any) -> Images | None:
        """New images on the scale of training; None where ``X`` is features already."""
        check_is_fitted(self)
        if self.intake_ is None or isinstance(X, CandidateRows):
            return None
        return self.intake_.images(self._in_training_order(X))

    def _rows(self, X: Any) -> np.ndarray:
        chosen = list(self.features_)
        if images := self._images(X):
            return extract_sets(images, chosen, self.pretrained_, self._places, self.n_jobs)
        if needs_network(chosen):
            return X.under(self.pretrained_).select(chosen)
        if chosen:
            return X.select(chosen)
        if isinstance(X, CandidateRows) or holds_images(X):
            raise RadplError(f"the model was fitted on rows of {self.n_features_in_} values, so it cannot take images")
        return super()._rows(X)

    def assess(self, X: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if not (images := self._images(X)):
            return super().assess(X)
        images, is_blank = self.intake_.watched(images)
        ranking, probabilities, familiarity = super().assess(images)
        return ranking, probabilities, np.where(is_blank, 0.0, familiarity)

    def finds_blank(self, X: Any) -> np.ndarray | np.bool_:
        """Whether each image is blank or pure noise, unless the training images looked so too.

        Parameters
        ----------
        X : sequence of images, or array-like of shape (n_samples, n_pixels)

        Returns
        -------
        is_blank : ndarray of bool of shape (n_samples,)
            A single False after a fit on rows.
        """
        images = self._images(X)
        return self.intake_.finds_blank(images, self.n_jobs) if images else np.False_

    def summary(self) -> str:
        if needs_network(self.features_):
            return f"{super().summary()}\n{self.pretrained_.note}"
        return super().summary()
