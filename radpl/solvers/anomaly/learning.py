"""Learning the atoms of good and defective images, and scoring each image with atoms that its group had no part in."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from radpl._utils.parallel import map_threads
from radpl._utils.values import Value
from radpl.solvers.anomaly.dictionary import LEAST_LIKENESS, WHOLE_WEIGHT, Misfit, PatchAtoms, Patches
from radpl.solvers.anomaly.good_scores import GoodScores
from radpl.solvers.copies import rows_by_value

#: Images are held out in at least the first number of folds, and in more while that times the number of groups stays
#: within the second. A small set thus loses few images to a fold, and a large one takes few dictionaries.
MIN_FOLDS, FOLD_BUDGET = 5, 200
#: The defective images may have this share of the number of good atoms.
DEFECT_SHARE = 0.25
#: A patch is taken for a defect if its residual is this many times the largest ones of a typical good image.
DEFECT_FACTOR = 1.15
#: This is added to how far the defective images exceed the good ones in each term, so that small gaps decide little.
PRIOR_GAP = 0.3
#: The whole image never outweighs the patches, which have to find the small defects of kinds that were not given.
MAX_WHOLE_WEIGHT = 1.0


class PatchSource(NamedTuple):
    """Images whose patches are read again whenever they are needed, so that they need not fit in memory."""

    #: A function from the rows of some images to their patches, in batches.
    batches: Callable[[np.ndarray], Iterable[list[Patches]]]
    #: A number for each image. Those with the same number are held out together.
    groups: np.ndarray

    def folds(self) -> list[np.ndarray]:
        """Return the rows of each fold. The groups are dealt out in turn, the largest first."""
        groups = sorted(rows_by_value(self.groups), key=len, reverse=True)
        count = min(len(groups), max(MIN_FOLDS, FOLD_BUDGET // len(groups)))
        return [np.sort(np.concatenate(groups[start::count])) for start in range(count)]


@dataclass(frozen=True)
class PatchDictionary(Value):
    """The atoms of a detector, and what they made of the training images when those were held out."""

    good: PatchAtoms
    defective: PatchAtoms | None
    #: For a typical held-out good image: the distance of its class token, and the peak of its heat map.
    usual_distance: float
    usual_peak: float
    good_scores: GoodScores
    #: The held-out score of each defective image. It is empty unless they are in two groups or more.
    defective_scores: np.ndarray
    #: The settings of the score. The defaults are those of the stored detectors that lack them.
    whole_weight: float = WHOLE_WEIGHT
    least_likeness: float = 0.0

    def misfit(self, image: Patches) -> Misfit:
        return _misfit(image, self.good, self.defective, self.least_likeness)

    def score(self, image: Patches) -> float:
        return self.misfit(image).score(self.usual_distance, self.whole_weight)


def learn_dictionary(
    good: PatchSource, stand_ins: PatchSource, defective: PatchSource | None, n_atoms: int, n_jobs: int | None
) -> PatchDictionary:
    """Learn the atoms, and score the training images.

    ``stand_ins`` has an altered version of each good image. Those are scored if no good image can be held out.
    """
    folds = good.folds()
    fold_atoms = [_streamed(good.batches(rows), _all_of, n_atoms, n_jobs) for rows in folds]
    good_atoms = PatchAtoms.covering(fold_atoms, n_atoms)
    if len(folds) == 1:
        scored, held_out = stand_ins, zip(folds, [good_atoms], strict=True)
    else:
        scored, held_out = good, zip(folds, _without_each(fold_atoms, n_atoms), strict=True)
    misfits = _in_order(folds, [_misfits(scored.batches(rows), own, None, n_jobs) for rows, own in held_out])

    defect_atoms, defective_misfits = None, list[Misfit]()
    if defective is not None:
        floor = DEFECT_FACTOR * float(np.median([misfit.worst for misfit in misfits]))
        defect_atoms, defective_misfits = _learn_defects(defective, good_atoms, floor, n_atoms, n_jobs)
        images = chain.from_iterable(scored.batches(np.arange(len(misfits))))
        misfits = [misfit.beside(image, defect_atoms) for image, misfit in zip(images, misfits, strict=True)]

    usual_distance = float(np.median([misfit.to_good for misfit in misfits]))
    whole_weight = _whole_weight(misfits, defective_misfits, usual_distance)

    def scores(misfits: list[Misfit]) -> np.ndarray:
        return np.array([misfit.score(usual_distance, whole_weight) for misfit in misfits])

    return PatchDictionary(
        good=good_atoms,
        defective=defect_atoms,
        usual_distance=usual_distance,
        usual_peak=float(np.median([misfit.heat.max() for misfit in misfits])),
        good_scores=GoodScores(scores(misfits), good.groups),
        defective_scores=scores(defective_misfits),
        whole_weight=whole_weight,
        least_likeness=LEAST_LIKENESS,
    )


def _whole_weight(good: list[Misfit], defective: list[Misfit], usual_distance: float) -> float:
    """Return the weight of the whole image in the score, from the term that sets held-out defective images apart.

    The weight stays as it is if their gap to the good images is twice as wide in the patches as in the whole image.
    """
    if not defective:
        return WHOLE_WEIGHT

    def mean_terms(misfits: list[Misfit]) -> np.ndarray:
        return np.mean([misfit.terms(usual_distance) for misfit in misfits], axis=0)

    patch_gap, whole_gap = (mean_terms(defective) - mean_terms(good)).clip(0)
    weight = WHOLE_WEIGHT * (PRIOR_GAP + 2 * whole_gap) / (PRIOR_GAP + patch_gap)
    return min(float(weight), MAX_WHOLE_WEIGHT)


def _learn_defects(
    defective: PatchSource, good_atoms: PatchAtoms, floor: float, n_good_atoms: int, n_jobs: int | None
) -> tuple[PatchAtoms, list[Misfit]]:
    """Return the defective atoms, and each defective image's misfit when its fold is held out, if it can be."""
    folds, n_atoms = defective.folds(), int(DEFECT_SHARE * n_good_atoms)
    worst_of = partial(good_atoms.worst_of, floor=floor)
    fold_atoms = [_streamed(defective.batches(rows), worst_of, n_atoms, n_jobs) for rows in folds]
    if len(folds) == 1:
        return fold_atoms[0], []
    held_out = zip(folds, _without_each(fold_atoms, n_atoms), strict=True)
    misfits = [_misfits(defective.batches(rows), good_atoms, own, n_jobs) for rows, own in held_out]
    return PatchAtoms.covering(fold_atoms, n_atoms), _in_order(folds, misfits)


def _all_of(image: Patches) -> PatchAtoms:
    return PatchAtoms.of(image.rows, image.whole)


def _streamed(
    batches: Iterable[list[Patches]], atoms_of: Callable[[Patches], PatchAtoms], n_atoms: int, n_jobs: int | None
) -> PatchAtoms:
    """Return atoms that cover those of all the images. Each batch is merged with the atoms that were kept so far."""
    kept: list[PatchAtoms] = []
    for batch in batches:
        kept = [PatchAtoms.covering(kept + map_threads(atoms_of, batch, n_jobs), n_atoms)]
    return kept[0]


def _without_each(fold_atoms: list[PatchAtoms], n_atoms: int) -> Iterator[PatchAtoms]:
    """Yield for each fold the atoms of all the others.

    They are chosen anew. To drop a fold's atoms from the whole would leave gaps that other images would have filled.
    """
    for fold in range(len(fold_atoms)):
        yield PatchAtoms.covering(fold_atoms[:fold] + fold_atoms[fold + 1 :], n_atoms)


def _misfit(image: Patches, good: PatchAtoms, defective: PatchAtoms | None, least_likeness: float) -> Misfit:
    misfit = Misfit.of(image, good)
    return misfit if defective is None else misfit.beside(image, defective, least_likeness)


def _misfits(
    batches: Iterable[list[Patches]], good: PatchAtoms, defective: PatchAtoms | None, n_jobs: int | None
) -> list[Misfit]:
    measure = partial(_misfit, good=good, defective=defective, least_likeness=LEAST_LIKENESS)
    return [misfit for batch in batches for misfit in map_threads(measure, batch, n_jobs)]


def _in_order(folds: list[np.ndarray], by_fold: list[list[Misfit]]) -> list[Misfit]:
    misfits = [misfit for own in by_fold for misfit in own]
    return [misfits[position] for position in np.argsort(np.concatenate(folds))]
