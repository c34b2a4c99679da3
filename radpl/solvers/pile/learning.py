"""Self-training: a second kernel pair that also learns from pseudo-labels, and the checks that limit its harm."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from radpl._utils.values import Value
from radpl.solvers.copies import unlabelled_copies
from radpl.solvers.grouping import Grouped
from radpl.solvers.kernel.gaussians import Kernel
from radpl.solvers.kernel.name_prior import NamePrior
from radpl.solvers.kernel.pair import KernelPair
from radpl.solvers.kernel.spans import choose_landmarks
from radpl.solvers.pile.clustering import earned_weight, neighbour_agreement
from radpl.solvers.pile.pseudo_labels import PseudoLabels, predict_pseudo_labels
from radpl.solvers.scores.held_out import HeldOut, refitted_residuals

#: The cost is cubic, so at most this many unlabelled samples are used, and at most as many labelled ones label them.
PILE_SAMPLES = 2000
#: The unlabelled samples are not used if they turn more cross-validated predictions wrong than right, by this many
#: standard deviations.
HARM = 1.5

#: A function that fits a kernel pair, given samples and the class sizes of the full fit.
FitPair = Callable[[Grouped, np.ndarray, np.random.RandomState], KernelPair]


@dataclass(frozen=True)
class Pile(Value):
    """What a fit learned from its unlabelled samples."""

    n_samples: int
    #: How many were skipped as near-copies of a labelled sample or of one another.
    n_copies: int
    #: How many got a pseudo-label of each class.
    counts: np.ndarray
    #: How many cross-validated predictions of labelled samples turned from wrong to right, and from right to wrong.
    n_mended: int
    n_spoiled: int
    #: The second pair, or None if the unlabelled samples are not used.
    pair: KernelPair | None
    #: The weight of the second pair's residuals. Models that were stored without it were all fitted with the default.
    weight: float = 0.4

    @property
    def does_harm(self) -> bool:
        return self.n_spoiled - self.n_mended > HARM * (self.n_spoiled + self.n_mended) ** 0.5

    @property
    def fails_to_cluster(self) -> bool:
        """Whether there were new samples, but they cluster too little by class to be used."""
        return self.n_copies < self.n_samples and self.pair is None and not self.does_harm


def blended(residuals: Any, with_pile: Any, weight: float) -> Any:
    """Return the weighted mean of the two pairs' residuals, given the weight of the second."""
    return (1 - weight) * residuals + weight * with_pile


def learn_from_pile(
    data: Grouped,
    pile: np.ndarray,
    held_out: HeldOut,
    pair: KernelPair,
    prior: NamePrior | None,
    fit_pair: FitPair,
    rng: np.random.RandomState,
) -> tuple[Pile, HeldOut]:
    """Return what was learned from the unlabelled samples in ``pile``, and the resulting model's held-out residuals.

    Each fold makes its own pseudo-labels. Otherwise a held-out sample would be recognised through the pseudo-labels
    that its own label had produced. The ``prior`` of the classes' names takes part in the pseudo-labels.
    """
    kernel = pair.kernel
    fresh = _without_copies(pile, data, kernel, rng)
    n_classes = data.labels.max() + 1
    unused = Pile(len(pile), len(pile) - len(fresh), np.zeros(n_classes, int), 0, 0, pair=None, weight=0.0)
    if len(fresh) == 0:
        return unused, held_out
    fresh_points = kernel.points(fresh)
    fresh_matrix = kernel(fresh_points, fresh_points)
    penalties = prior.penalties(pair, fresh) if prior else 0

    def pseudo_labels(labelled: Grouped, rng: np.random.RandomState) -> PseudoLabels:
        rows = _labelled_subset(labelled, rng)
        points = kernel.points(labelled.samples[rows])
        across = kernel(points, fresh_points)
        matrix = np.block([[kernel(points, points), across], [across.T, fresh_matrix]])
        return predict_pseudo_labels(matrix, labelled.labels[rows], penalties)

    def joined(labelled: Grouped, found: PseudoLabels) -> Grouped:
        return Grouped.of(np.concatenate([labelled.samples, fresh]), np.concatenate([labelled.labels, found.accepted]))

    found = pseudo_labels(data, rng)
    weight = earned_weight(neighbour_agreement(fresh_matrix, found.predicted), n_classes)
    if weight == 0:
        return unused, held_out
    enlarged = joined(data, found)
    sizes = np.bincount(enlarged.labels)

    def fit_fold(fold: Grouped, rng: np.random.RandomState) -> KernelPair:
        return fit_pair(joined(fold, pseudo_labels(fold, rng)), sizes, rng)

    with_pile = refitted_residuals(data, fit_fold, rng)
    rows, before, after = np.intersect1d(held_out.rows, with_pile.rows, return_indices=True)
    combined = HeldOut.of(data, rows, blended(held_out.residuals[before], with_pile.residuals[after], weight))
    was_right = held_out.residuals[before].argmin(axis=1) == combined.labels
    is_right = combined.residuals.argmin(axis=1) == combined.labels
    checked = replace(unused, n_mended=int(np.sum(is_right & ~was_right)), n_spoiled=int(np.sum(was_right & ~is_right)))
    if checked.does_harm:
        return checked, held_out
    counts = sizes - np.bincount(data.labels)
    return replace(checked, counts=counts, pair=fit_pair(enlarged, sizes, rng), weight=weight), combined


def _labelled_subset(data: Grouped, rng: np.random.RandomState) -> np.ndarray:
    """Return the rows of at most ``PILE_SAMPLES`` labelled samples, drawn evenly from the classes."""
    by_class = np.argsort(data.labels, kind="stable")
    return by_class[choose_landmarks(data.labels[by_class], PILE_SAMPLES, rng)]


def _without_copies(pile: np.ndarray, data: Grouped, kernel: Kernel, rng: np.random.RandomState) -> np.ndarray:
    """Return the unlabelled samples without near-copies of a labelled sample or of one another.

    An unlabelled set often still holds the labelled samples, and near-copies would support each other's pseudo-labels.
    """
    labelled = _labelled_subset(data, rng)
    groups = unlabelled_copies(kernel.points(np.concatenate([data.samples[labelled], pile])), data.labels[labelled])
    is_first = groups == np.arange(len(groups))
    return pile[is_first[len(labelled) :]]
