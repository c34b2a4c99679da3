"""A second kernel pair, from the labelled samples and a pile's guesses, and the test that it has to pass."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from radpl._utils.values import Value
from radpl.solvers.copies import unlabelled_copies
from radpl.solvers.grouping import Grouped
from radpl.solvers.kernel.gaussians import Kernel
from radpl.solvers.kernel.pair import KernelPair
from radpl.solvers.kernel.spans import choose_landmarks
from radpl.solvers.pile.guesses import guess_labels
from radpl.solvers.scores.held_out import HeldOut, refitted_residuals

#: The work is cubic, so at most this many samples of a pile are used, and as many labelled ones guess.
PILE_SAMPLES = 2000
#: A pile is dropped if it spoils more held-out answers than it mends, by this many standard deviations.
HARM = 1.5
#: Stored models rely on it.
PILE_WEIGHT = 0.4

#: Given samples, and the class sizes of the fit that they stand for.
FitPair = Callable[[Grouped, np.ndarray, np.random.RandomState], KernelPair]


@dataclass(frozen=True)
class Pile(Value):
    """What a fit made of its unlabelled samples."""

    n_samples: int
    #: Those that were near-copies of a labelled sample or of one another, and so were passed over.
    n_copies: int
    #: How many were taken for each class.
    counts: np.ndarray
    #: How many held-out labelled samples it turned from wrong to right, and from right to wrong.
    n_mended: int
    n_spoiled: int
    #: None if the pile is not used.
    pair: KernelPair | None

    @property
    def does_harm(self) -> bool:
        return self.n_spoiled - self.n_mended > HARM * (self.n_spoiled + self.n_mended) ** 0.5


def blended(residuals: Any, with_pile: Any) -> Any:
    """The labelled samples' own pair keeps most of the say, which limits what wrong guesses can do."""
    return (1 - PILE_WEIGHT) * residuals + PILE_WEIGHT * with_pile


def learn_from_pile(
    data: Grouped, pile: np.ndarray, held_out: HeldOut, kernel: Kernel, fit_pair: FitPair, rng: np.random.RandomState
) -> tuple[Pile, HeldOut]:
    """Also returns the held-out residuals of the model that results.

    Each fold guesses anew. A held-out sample would otherwise be recognised by the guesses that its own label made.
    """
    fresh = _without_copies(pile, data, kernel, rng)
    unused = Pile(len(pile), len(pile) - len(fresh), np.zeros(data.labels.max() + 1, int), 0, 0, None)
    if len(fresh) == 0:
        return unused, held_out
    fresh_points = kernel.points(fresh)
    fresh_matrix = kernel(fresh_points, fresh_points)

    def with_guesses(labelled: Grouped, rng: np.random.RandomState) -> Grouped:
        rows = _guessers(labelled, rng)
        points = kernel.points(labelled.samples[rows])
        across = kernel(points, fresh_points)
        matrix = np.block([[kernel(points, points), across], [across.T, fresh_matrix]])
        labels = np.concatenate([labelled.labels, guess_labels(matrix, labelled.labels[rows])])
        return Grouped.of(np.concatenate([labelled.samples, fresh]), labels)

    enlarged = with_guesses(data, rng)
    sizes = np.bincount(enlarged.labels)
    with_pile = refitted_residuals(data, lambda fold, rng: fit_pair(with_guesses(fold, rng), sizes, rng), rng)
    rows, ours, theirs = np.intersect1d(held_out.rows, with_pile.rows, return_indices=True)
    answered = HeldOut.of(data, rows, blended(held_out.residuals[ours], with_pile.residuals[theirs]))
    was_right = held_out.residuals[ours].argmin(axis=1) == answered.labels
    is_right = answered.residuals.argmin(axis=1) == answered.labels
    judged = replace(unused, n_mended=int(np.sum(is_right & ~was_right)), n_spoiled=int(np.sum(was_right & ~is_right)))
    if judged.does_harm:
        return judged, held_out
    return replace(judged, counts=sizes - np.bincount(data.labels), pair=fit_pair(enlarged, sizes, rng)), answered


def _guessers(data: Grouped, rng: np.random.RandomState) -> np.ndarray:
    by_class = np.argsort(data.labels, kind="stable")
    return by_class[choose_landmarks(data.labels[by_class], PILE_SAMPLES, rng)]


def _without_copies(pile: np.ndarray, data: Grouped, kernel: Kernel, rng: np.random.RandomState) -> np.ndarray:
    """A pile often still holds the labelled samples, and near-copies would vouch for each other's guesses."""
    labelled = _guessers(data, rng)
    groups = unlabelled_copies(kernel.points(np.concatenate([data.samples[labelled], pile])), data.labels[labelled])
    is_first = groups == np.arange(len(groups))
    return pile[is_first[len(labelled) :]]
