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
from radpl.estimators.selection import chosen_texts, select_features, select_scaling
from radpl.features.bank import CandidateRows, FeatureBank
from radpl.features.descriptions import Descriptions, check_descriptions, class_prompts
from radpl.features.network_user import NetworkUser
from radpl.features.networks.catalog import NetworkSetting, check_network, find_network
from radpl.features.networks.pretrained import Pretrained
from radpl.features.networks.pytorch.devices import check_device
from radpl.features.sets import block_names, needs_network, set_names, sets_of
from radpl.features.stage import ImageReader
from radpl.images.given import as_images, holds_images
from radpl.images.sequence import Images
from radpl.solvers.copies import merged
from radpl.solvers.kernel.name_prior import TRUSTED
from radpl.solvers.margins import Margin

NO_TEXT = (
    "descriptions need images, and the set `embed` of a network that reads text, such as dinov2-small+siglip2-base"
)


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
        ``"dinov2-small"``, ``"dinov2-base"``, ``"efficientnet-lite0"``, ``"siglip2-base"``, ``"hf:owner/name"`` for
        any vision model of the Hugging Face hub, a folder with a model's files, or several of those joined by ``+``.
        The default is ``"dinov2-small"``, which is downloaded once. If that download fails, the fit uses
        ``"efficientnet-lite0"`` and gives a ``NetworkWarning``. A network that you name is never replaced.
    device : {"cpu", "cuda", "cuda:N", "mps", "torch"}, optional
        Where the network runs. By default, a network that needs PyTorch uses a GPU if there is one, and the others run
        on the processor. A model file does not keep this setting. See docs/networks.md.
    descriptions : dict or False, optional
        For a network that reads text, such as ``"siglip2-base"``: what each label means, as in
        ``{"n7": "a spider monkey"}``. A class with no entry is described by its label. False uses no text. The texts
        count only as far as they predict the labels, and less as the labels grow.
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
    name_trust_ : ndarray of shape (n_classes,) or None
        For each class, the probability that its name or description matches its images. It is None if the model uses
        no text.
    image_shape_ : tuple or None
        The most common shape of the training images. Images of this shape can also be given as rows of pixels.
    """

    candidates: Sequence[str] | None = None
    network: NetworkSetting = None
    device: str | None = None
    descriptions: Descriptions = None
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
            texts = None
            if isinstance(X, CandidateRows) or holds_images(X):
                # Extract: a feature bank computes each set of features when it is first asked for.
                blocks, names = self._extract(X)
                self.intake_, self.pretrained_ = blocks.intake, blocks.network
                y, labels, groups = self._checked_labels(y, groups, len(blocks))
                embeddings = self._name_embeddings(blocks, names)
                # Select: a kernel for each set, and then a mixture of sets, by leave-one-out.
                self.choice_, copies = select_features(blocks, names, labels, groups, settings, embeddings)
                if embeddings is not None:
                    texts = chosen_texts(self.choice_, blocks.network.text_block, embeddings)
                data = self._training_data(blocks.select(list(self.choice_.weights)), y, merged(copies, groups))
                self.near_copies_ = merged(copies, self.near_copies_)  # _training_data found those of the chosen sets
            else:
                # Rows of numbers are features already, so only their scaling and their kernel are selected.
                if self.descriptions:
                    raise RadplError(NO_TEXT)
                data = self._training_data(X, y, groups)
                self.choice_, self.standardiser_ = select_scaling(X, data, settings)
                if self.standardiser_:  # _training_data scales with it from now on
                    data = self._training_data(X, y, groups)
            # Fit a dictionary pair for each class, and calibrate the scores on the residuals of left-out samples.
            dictionaries = self._fit_dictionaries(data, unlabelled, settings.is_guess, rng, texts)
            self._calibrate_scores(dictionaries)
        return self

    def _extract(self, X: Any) -> tuple[CandidateRows, list[str]]:
        """Return the blocks of the training images, which are extracted on demand, and the names to choose among."""
        sets = set_names(self.candidates)
        if not isinstance(X, CandidateRows):
            images = as_images(X)
            bank = FeatureBank.for_images(images, sets, self.network, self.n_jobs, self.device, fall_back=True)
            return bank.blocks(images), bank.names
        if self.candidates is None:
            sets = sets_of(X.names)
        if self.network is not None and needs_network(sets):
            X = X.with_network(find_network(self.network))
        return X, block_names(sets, X.network)

    def _name_embeddings(self, blocks: CandidateRows, names: list[str]) -> np.ndarray | None:
        """Return a row for each class's name or description, or None if no text is wanted or none can be used."""
        reads_text = needs_network(names) and blocks.network.text_block in names
        if self.descriptions and not reads_text:
            raise RadplError(NO_TEXT)
        if self.descriptions is False or not reads_text:
            return None
        prompts = class_prompts(self.classes_, self.descriptions)
        return blocks.network.text_features(prompts, [], self.device or blocks.device)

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
        check_device(self.device)
        check_descriptions(self.descriptions)

    @property
    def image_shape_(self) -> tuple[int, ...] | None:
        return self.intake_.shape if self.intake_ else None

    @property
    def network_(self) -> str | None:
        tried = [entry["name"] for entry in self.candidates_]
        return self.pretrained_.name if self.pretrained_ and needs_network(tried) else None

    @property
    def name_trust_(self) -> np.ndarray | None:
        check_is_fitted(self)
        return self.name_prior_.trust if self.name_prior_ else None

    @property
    def _network_setting(self) -> NetworkSetting:
        return self.network

    @property
    def _networks_in_use(self) -> list[Pretrained]:
        return self._bank.networks if self.intake_ else []

    @property
    def _bank(self) -> FeatureBank:
        """The feature bank of a model that was fitted on images. It extracts only the chosen sets."""
        names = list(self.features_)
        return FeatureBank(names, self.intake_, self.pretrained_, self.n_jobs, self._search_paths, self.device)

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
        blocks = X.with_network(self.pretrained_) if self._networks_in_use else X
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

    def _check_heat_maps(self) -> None:
        if getattr(self, "intake_", None):  # an experiment asks before it fits
            self._bank.check_heat_maps()

    def _margin(self, rows: np.ndarray, weights: np.ndarray) -> Margin:
        if not self.standardiser_:
            return super()._margin(rows, weights)
        margin = self._scaled_margin(self._scaled(rows), weights)
        return margin.before_scaling(rows, self.standardiser_.spreads, self.standardiser_.means)

    def summary(self) -> str:
        lines = [super().summary(), names_line(self), *(network.note for network in self._networks_in_use)]
        return "\n".join(filter(None, lines))


def names_line(model: KernelRADPL) -> str | None:
    """Return a sentence that says how far the classes' names count, or None if the model uses no text."""
    if model.name_prior_ is None:
        return None
    doubted = [f"'{label}'" for label in model.classes_[model.name_prior_.trust < TRUSTED]]
    if not doubted:
        return "The classes' names agree with the labels, and help to decide"
    way_out = "describe a class with --describe LABEL=TEXT"
    if len(doubted) == len(model.classes_):
        return f"The labels do not confirm the classes' names, so those count for little; {way_out}"
    listed = ", ".join(doubted[:3]) + (f" and {len(doubted) - 3} more" if len(doubted) > 3 else "")
    return f"The classes' names help to decide, except for {listed}; {way_out}"
