"""A dictionary of the patches of good images, and how far an image lies from it. docs/defects.md gives the rules."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.ndimage import gaussian_filter

from radpl._utils.values import Value
from radpl.solvers.anomaly.coreset import farthest_first
from radpl.solvers.anomaly.local_code import TINY, local_residuals, nearest_residuals

#: An image's score comes from this share of its patches, those with the largest residuals.
WORST_SHARE = 0.01
#: The weight of the whole image's distance in the score. It shows what no patch does, such as a missing label.
WHOLE_WEIGHT = 0.3
#: Once defects are known, a residual is still multiplied by at least the root of this. All patches that are unlike
#: those defects are thus reduced alike, and keep their order.
LEAST_LIKENESS = 0.3
#: A defective image gives at most this many atoms: its patches with the largest residuals.
DEFECT_ATOMS = 8
#: A dictionary keeps the class tokens of at most this many images.
MAX_WHOLES = 256
#: The standard deviation, in patches, by which a heat map is smoothed.
SMOOTHING = 0.7


class Patches(NamedTuple):
    """One image's features, which are unit vectors."""

    #: Of shape (patches down, patches across, width).
    grid: np.ndarray
    #: The class token, which describes the whole image.
    whole: np.ndarray

    @property
    def rows(self) -> np.ndarray:
        return self.grid.reshape(-1, self.grid.shape[-1])


@dataclass(frozen=True)
class PatchAtoms(Value):
    """Patches and class tokens in rows. They are stored in float16, which moves a residual by about 0.0001."""

    patches: np.ndarray
    wholes: np.ndarray

    @classmethod
    def of(cls, patches: np.ndarray, whole: np.ndarray) -> Self:
        return cls(patches.astype(np.float16), whole[None].astype(np.float16))

    @classmethod
    def covering(cls, parts: Iterable[Self], n_atoms: int) -> Self:
        """Return at most ``n_atoms`` patches of the parts, chosen so that no other patch is far from all of them."""
        patches, wholes = zip(*((part.patches, part.wholes) for part in parts), strict=True)
        return cls(_coreset(np.concatenate(patches), n_atoms), _coreset(np.concatenate(wholes), MAX_WHOLES))

    @cached_property
    def _exact_patches(self) -> np.ndarray:
        return self.patches.astype(np.float32)

    def residuals(self, image: Patches) -> np.ndarray:
        """Return the residual of each patch, in the shape of the image's grid."""
        return local_residuals(image.rows, self._exact_patches).reshape(image.grid.shape[:2])

    def whole_distance(self, image: Patches) -> float:
        """Return the squared distance from the image's class token to the nearest one."""
        return float(np.square(self.wholes - image.whole).sum(axis=1).min())

    def worst_of(self, image: Patches, floor: float) -> Self:
        """Return the patches of a defective image that these atoms reconstruct worst, with its class token.

        Other than the very worst, a patch needs a residual above ``floor``, or it may well be no part of the defect.
        """
        residuals = self.residuals(image).ravel()
        count = np.clip(np.sum(residuals > floor), 1, DEFECT_ATOMS)
        return self.of(image.rows[np.argsort(-residuals, kind="stable")[:count]], image.whole)


def _coreset(rows: np.ndarray, count: int) -> np.ndarray:
    return rows[farthest_first(rows.astype(np.float32), count)]


def _discounted(to_good: Any, to_defective: Any, least_likeness: float = 0) -> Any:
    """Return a distance to the good atoms, reduced as far as the defective ones are distant too.

    Without the root, a defect of a kind that has not been seen would count for too little.
    """
    return to_good * np.sqrt(np.maximum(to_good / (to_good + to_defective), least_likeness))


class Misfit(NamedTuple):
    """How far one image lies from the good atoms."""

    #: For each patch, in the shape of the grid.
    residuals: np.ndarray
    #: The squared distances of its class token to the nearest good one, and to the nearest defective one if any.
    to_good: float
    to_defective: float | None

    @classmethod
    def of(cls, image: Patches, good: PatchAtoms) -> Self:
        return cls(good.residuals(image), good.whole_distance(image), None)

    def beside(self, image: Patches, defective: PatchAtoms, least_likeness: float = LEAST_LIKENESS) -> "Misfit":
        """Return the misfit once defects are known. A residual counts for less the farther its patch is from those."""
        to_defects = nearest_residuals(image.rows, defective.patches.astype(np.float32)).reshape(self.residuals.shape)
        residuals = _discounted(self.residuals, to_defects, least_likeness)
        return Misfit(residuals, self.to_good, defective.whole_distance(image))

    @property
    def worst(self) -> float:
        """The mean of the largest residuals."""
        count = max(round(WORST_SHARE * self.residuals.size), 1)
        return float(np.sort(self.residuals, axis=None)[-count:].mean())

    def terms(self, usual_distance: float) -> np.ndarray:
        """Return the two terms of the score: that of the worst patches, and that of the whole image.

        ``usual_distance`` is the ``to_good`` of a typical good image. It is added, so that an image that is very like
        a good one as a whole cannot hide a small defect.
        """
        whole = self.to_good + usual_distance + TINY
        if self.to_defective is not None:
            whole = _discounted(whole, self.to_defective)
        return np.log([self.worst, whole])

    def score(self, usual_distance: float, whole_weight: float = WHOLE_WEIGHT) -> float:
        """Return the anomaly score, which is higher for a more unusual image."""
        patch_term, whole_term = self.terms(usual_distance)
        return float(patch_term + whole_weight * whole_term)

    @property
    def heat(self) -> np.ndarray:
        return gaussian_filter(self.residuals, SMOOTHING, mode="nearest")
