"""Finding defects from good images alone."""

import warnings
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OutlierMixin
from sklearn.utils.validation import check_is_fitted

from radpl._utils.checks import check_flag, check_jobs, check_number
from radpl._utils.detector_labels import ANOMALOUS, NORMAL
from radpl._utils.parallel import map_threads, single_blas_thread
from radpl._utils.progress import track
from radpl.base import checked_groups
from radpl.errors import CalibrationWarning, RadplError
from radpl.features.near_copies import raw_copies
from radpl.features.network_user import NetworkUser
from radpl.features.networks.catalog import NetworkSetting, check_network, find_network
from radpl.features.networks.dinov2 import Dinov2
from radpl.features.patches import PatchBank
from radpl.features.regions import resampled
from radpl.images.given import any_images, as_images, holds_images, refuse_one_array
from radpl.images.intake import Intake
from radpl.images.sequence import Images
from radpl.solvers.anomaly.dictionary import Patches
from radpl.solvers.anomaly.good_scores import images_needed
from radpl.solvers.anomaly.learning import PatchSource, learn_dictionary
from radpl.solvers.copies import merged

Result = TypeVar("Result")

MIN_ATOMS = 16
#: Attention takes memory in the square of the number of patches, and 400 MB for each thread at this many.
MAX_PATCHES = 4096
#: Heat maps are drawn from the peak of a typical good image's map up to this many times that.
HOTTEST = 2.0
#: A mirrored stand-in is also shifted by this share of its sides, so that it differs even from a symmetric image.
STAND_IN_SHIFT = 0.02


@dataclass(eq=False, repr=False)
class AnomalyDetector(NetworkUser, OutlierMixin, BaseEstimator):
    """Find defects from images of good parts, with a dictionary of their patches. See docs/defects.md.

    Each patch of a new image is coded from its nearest atoms, and what they cannot reconstruct is unusual. Images may
    have any sizes, in any of the forms of docs/data.md, and keep their proportions.

    Parameters
    ----------
    false_alarms : float, default=0.05
        The share of new good images that ``predict`` should call anomalous. It can be changed after a fit.
    network : str or path, optional
        ``"dinov2-small"`` (the default, which is downloaded once), ``"dinov2-base"``, or a folder with a DINOv2's
        files.
    n_patches : int, default=784
        About how many patches of 14×14 pixels each image is resized to. More find smaller defects, and take longer.
    max_atoms : int, default=8192
        The most patches that the dictionary keeps. This bounds the model's size, and the time for each new image.
    use_defective : bool, default=True
        False ignores any defective images, so that an experiment can measure what the good ones alone give.
    n_jobs : int, default=-1
        The number of threads; -1 means one per core. The model does not depend on it.

    Attributes
    ----------
    offset_ : float
        The threshold: an image is anomalous if its ``score_samples`` is below this.
    held_out_scores_ : ndarray of shape (n_good_images,)
        The ``score_samples`` of each good image by a dictionary that left it out. Check the lowest for defects.
    n_independent_ : int
        The number of good images, if near-copies and the images of one group count once.
    network_ : str
        The name of the network.
    """

    false_alarms: float = 0.05
    _: KW_ONLY
    network: NetworkSetting = None
    n_patches: int = 784
    max_atoms: int = 8192
    use_defective: bool = True
    n_jobs: int | None = -1

    has_scores = True
    takes_images = True
    _paths = ("network",)

    def check_settings(self) -> None:
        """Raise ``RadplError`` if a constructor argument is invalid. This needs no data."""
        check_false_alarms("false_alarms", self.false_alarms)
        check_number("max_atoms", self.max_atoms, minimum=MIN_ATOMS, integer=True)
        check_number("n_patches", self.n_patches, minimum=1, integer=True)
        if self.n_patches > MAX_PATCHES:
            raise RadplError(f"n_patches must be at most {MAX_PATCHES}, got {self.n_patches}")
        check_flag("use_defective", self.use_defective)
        check_network(self.network)
        check_jobs(self.n_jobs)

    def fit(self, X: Any, defective: Any = None, groups: ArrayLike | None = None) -> Self:
        """Learn from good images, and set the threshold on each of them as it is held out.

        A ``CalibrationWarning`` says if they are too few for ``false_alarms``. A fit that fails changes nothing.

        Parameters
        ----------
        X : sequence of images
            The good images.
        defective : sequence of images, optional
            Images with defects, which need no masks. A few make defects of their kinds easier to find.
        groups : array-like of shape (n_good_images,), optional
            The part, batch or video that each good image is from. A group is held out as a whole, as near-copies are.

        Returns
        -------
        self
        """
        self.check_settings()
        good = _training_images("X", X).surveyed(self.n_jobs)
        intake = Intake.fit(good, None, self.n_jobs, scales_arrays=True)
        good = replace(good, scale=intake.scale)
        flawed = _defective_images(defective if self.use_defective else None, intake)
        good_groups = checked_groups(groups, len(good))
        bank = PatchBank(self._dinov2(), self.n_patches, self.n_jobs, [])

        # Each image is read for the atoms, and to be scored without them. A good one is then compared with any defects.
        with track("Learning", (3 if flawed else 2) * len(good) + 2 * len(flawed)) as advance, single_blas_thread():

            def source(images: Images, together: np.ndarray) -> PatchSource:
                return PatchSource(lambda rows: bank.batches(images[rows], advance), together)

            good_groups = merged(_copies(good), good_groups)
            dictionary = learn_dictionary(
                good=source(good, good_groups),
                stand_ins=source(good.map(_stand_in), good_groups),
                defective=source(flawed, _copies(flawed)) if flawed else None,
                n_atoms=self.max_atoms,
                n_jobs=self.n_jobs,
            )
        self.dictionary_, self.intake_ = dictionary, intake
        self.pretrained_, self.n_patches_ = bank.network, bank.n_patches
        self.classes_, self.class_sizes_ = np.array([ANOMALOUS, NORMAL]), np.array([len(flawed), len(good)])
        self.trained_on_ = None
        for message in self.caveats():
            warnings.warn(message, CalibrationWarning, stacklevel=2)
        return self

    def _dinov2(self) -> Dinov2:
        network = find_network(self.network)
        if not isinstance(network, Dinov2):
            raise RadplError(
                f"defects are found in the patches of a DINOv2 that needs no PyTorch, so {network.name} cannot be "
                "used; name dinov2-small, dinov2-base, or a folder with such a network"
            )
        return network

    def _derive(self) -> None:
        """Check a loaded state."""
        if self.dictionary_.good.patches.shape[1:] != (self.pretrained_.width,) or self.n_patches_ > MAX_PATCHES:
            raise ValueError("its atoms do not match its network")

    @property
    def offset_(self) -> float:
        check_false_alarms("false_alarms", self.false_alarms)
        return -self.dictionary_.good_scores.threshold(self.false_alarms)

    @property
    def held_out_scores_(self) -> np.ndarray:
        return -self.dictionary_.good_scores.scores

    @property
    def n_independent_(self) -> int:
        return self.dictionary_.good_scores.n_independent

    @property
    def network_(self) -> str:
        return self.pretrained_.name

    @property
    def heat_range_(self) -> tuple[float, float]:
        """The coldest and the hottest value at which heat maps are drawn."""
        return self.dictionary_.usual_peak, HOTTEST * self.dictionary_.usual_peak

    @property
    def _network_setting(self) -> NetworkSetting:
        return self.network

    def caveats(self) -> list[str]:
        """Return the warnings that ``fit`` gave, which are the ``score_caveats``.

        Returns
        -------
        messages : list of str
        """
        return self.score_caveats()

    def score_caveats(self) -> list[str]:
        """Return a message if the good images were too few to hold the rate of false alarms.

        Returns
        -------
        messages : list of str
        """
        n_images, count, needed = len(self.held_out_scores_), self.n_independent_, images_needed(self.false_alarms)
        if count >= max(needed, 2):
            return []
        images = "1 good image is" if n_images == 1 else f"{n_images} good images are"
        if count < n_images:
            images += f" only {count} once near-copies and groups count as one, which is"
        basis = "a guess" if count == 1 else "extrapolated from the spread of their scores"
        return [
            f"{images} too few for a false-alarm rate of {100 * self.false_alarms:g}%, which needs at least "
            f"{max(needed, 2)}; the threshold is {basis}, so the true rate may be far from that"
        ]

    def score_samples(self, X: Any) -> np.ndarray:
        """Score each image. Higher is more normal.

        Parameters
        ----------
        X : sequence of images

        Returns
        -------
        scores : ndarray of shape (n_samples,)
        """
        images = self._images(X)
        return -np.array(self._for_each(self.dictionary_.score, images))

    def decision_function(self, X: Any) -> np.ndarray:
        """Return ``score_samples`` less ``offset_``, which is negative for an anomalous image.

        Parameters
        ----------
        X : sequence of images

        Returns
        -------
        margins : ndarray of shape (n_samples,)
        """
        return self.score_samples(X) - self.offset_

    def predict(self, X: Any) -> np.ndarray:
        """Return 1 for each normal image, and -1 for each anomalous one.

        Parameters
        ----------
        X : sequence of images

        Returns
        -------
        signs : ndarray of int of shape (n_samples,)
        """
        return np.where(self.decision_function(X) < 0, -1, 1)

    def answers(self, X: Any) -> pd.DataFrame:
        """Return the labels with their scores, as the commands give them.

        Parameters
        ----------
        X : sequence of images

        Returns
        -------
        table : DataFrame
            The ``label`` is "normal" or "anomalous". The ``anomaly_score`` is above 1 for an anomalous image. The
            ``familiarity`` is the share of new good images that are expected to be more unusual.
        """
        return self._table(self.score_samples(X))

    def _table(self, scores: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "label": pd.Series(np.where(scores < self.offset_, ANOMALOUS, NORMAL), dtype=object),
                "anomaly_score": np.exp(self.offset_ - scores),
                "familiarity": self.dictionary_.good_scores.share_above(-scores),
            }
        )

    def heat_maps(self, images: Any, label: Any = None) -> list[np.ndarray]:
        """Show where each image is unlike the good ones.

        Parameters
        ----------
        images : sequence of images
        label
            Ignored, since one map explains both labels.

        Returns
        -------
        maps : list of ndarray of float32
            One for each image, of its height and width. Higher is more unusual, on one scale for all images.
        """
        sized = self._images(images).sized(self.n_jobs)
        grids = self._for_each(lambda image: self.dictionary_.misfit(image).heat, sized)
        return [resampled(grid, each.full_size()).clip(0) for grid, each in zip(grids, sized.sources, strict=True)]

    def _images(self, X: Any) -> Images:
        check_is_fitted(self)
        return self.intake_.images(X)

    def _for_each(self, function: Callable[[Patches], Result], images: Images) -> list[Result]:
        bank = PatchBank(self.pretrained_, self.n_patches_, self.n_jobs, self._search_paths)
        with track("Inspecting", len(images)) as advance:
            return [
                each for batch in bank.batches(images, advance) for each in map_threads(function, batch, self.n_jobs)
            ]


def check_false_alarms(name: str, rate: Any) -> None:
    """Raise ``RadplError`` unless the option ``name`` is a valid rate of false alarms."""
    if not (isinstance(rate, float | np.floating) and 0 < rate < 1):
        raise RadplError(f"{name} is a share above 0 and below 1, such as 0.05, not {rate!r}")


def _training_images(name: str, X: Any) -> Images:
    if not holds_images(X) and np.size(X):
        raise RadplError(f"{name} must be a list of images, not an array of shape {np.shape(X)}")
    refuse_one_array(X, (0, 0), has_colour=False)
    return any_images(X, None)


def _defective_images(defective: Any, intake: Intake) -> Images:
    if defective is None or not (holds_images(defective) or np.size(defective)):
        return Images([])
    if not holds_images(defective):
        raise RadplError("defective must be a list of images; a detector takes its good images first, and no labels")
    refuse_one_array(defective, intake.shape, has_colour=intake.has_colour)
    return replace(as_images(defective), scale=intake.scale)


def _copies(images: Images) -> np.ndarray:
    return raw_copies(images, np.zeros(len(images), int))


def _stand_in(image: np.ndarray) -> np.ndarray:
    """Return an image mirrored and shifted, to stand in for a new good image where none can be held out."""
    down, across = (round(STAND_IN_SHIFT * side) for side in image.shape[:2])
    padding = [(down, 0), (across, 0), (0, 0)][: image.ndim]
    return np.pad(image[:, ::-1], padding, mode="reflect")[: image.shape[0], : image.shape[1]]
