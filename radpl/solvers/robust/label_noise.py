"""Find wrong labels for the kernel models, from how the other samples would label each one.

Several leave-one-out classifiers vote. Their weights and the share of wrong labels are those that make the given
labels likeliest, so that the set itself decides between a subspace's view of it and its neighbours'.
"""

from collections.abc import Callable, Iterator
from itertools import product
from math import ceil

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, softmax

from radpl._utils.parallel import map_threads
from radpl.solvers.copies import can_be_judged, shared_groups
from radpl.solvers.kernel.leave_one_out import left_out_coefficients
from radpl.solvers.robust.screening import Screening, anchored, misjudged

GAMMA, RIDGES = 0.4, (0.03, 0.3, 3.0)
#: Neighbours vote with their distance to the power of minus these.
NEIGHBOUR_POWERS = (2, 8)
PASSES = 2
#: The priors: a ridge on the voters' weights, and so many imagined sound labels.
WEIGHT_PRIOR, SOUND_PRIOR = 0.3, 4.0
#: A set with one wrong label is nearly clean, so a share without a floor would excuse even a blatant one.
FAULT_SHARES = (0.03, 0.49)
#: An outlier is this many robust standard deviations further from its nearest sample than the others are.
OUTLIER_GAP = 4.0
#: The work is cubic, so a large set is screened in blocks, which a class enters in runs of at least this many.
BLOCK_SAMPLES, RUN_SAMPLES = 2500, 30

#: Given some rows, returns their squared distances over the mean: first as they are, then after whitening.
Distances = Callable[[np.ndarray], list[np.ndarray]]


def screen_labels(
    distances: Distances, labels: np.ndarray, groups: np.ndarray, rng: np.random.RandomState, n_jobs: int | None
) -> Screening:
    trust, believed = np.ones(len(labels)), labels.copy()
    for rows in _blocks(labels, rng):
        classes, own = np.unique(labels[rows], return_inverse=True)
        if len(classes) == 1 or len(np.unique(groups[rows])) == 1:
            continue
        views = distances(rows)
        posterior = _true_classes(views, own, groups[rows], n_jobs)
        # A class that is one group of several has nobody else to speak for it.
        is_alone = ~can_be_judged(own, groups[rows]) & (np.bincount(own)[own] > 1)
        posterior[is_alone] = np.eye(len(classes))[own[is_alone]]
        posterior *= _ordinariness(views[0])[:, None]
        trust[rows] = posterior[np.arange(len(rows)), own]
        believed[rows] = np.where(posterior.max(axis=1) > 0.5, classes[posterior.argmax(axis=1)], -1)
    return anchored(labels, np.where(misjudged(labels, believed != labels), labels, believed), trust)


def _blocks(labels: np.ndarray, rng: np.random.RandomState) -> Iterator[np.ndarray]:
    count = ceil(len(labels) / BLOCK_SAMPLES)
    runs = []
    for label in range(labels.max() + 1):
        rows = rng.permutation(np.flatnonzero(labels == label))
        runs += np.array_split(rows, int(np.clip(len(rows) // RUN_SAMPLES, 1, count)))
    for block in range(min(count, len(runs))):
        yield np.sort(np.concatenate(runs[block::count]))


def _true_classes(views: list[np.ndarray], labels: np.ndarray, groups: np.ndarray, n_jobs: int | None) -> np.ndarray:
    """The probability that each sample is of each class, given its label and the samples outside its group."""
    shared = shared_groups(groups)

    def regression(setting: tuple[np.ndarray, float]) -> np.ndarray:
        view, ridge = setting
        return left_out_coefficients(np.exp(-GAMMA * view), ridge, shared)

    regressions = map_threads(regression, product(views, RIDGES), n_jobs)
    is_apart = groups[:, None] != groups
    nearness = [is_apart * (views[0] + 0.02) ** -power for power in NEIGHBOUR_POWERS]
    targets = given = np.eye(labels.max() + 1)[labels]
    for _ in range(PASSES):
        votes = [coefficients @ (targets - targets.mean(axis=0)) for coefficients in regressions]
        votes += [_neighbour_votes(weights, targets) for weights in nearness]
        posterior = _posterior(np.stack(votes), labels)
        targets = given * posterior
    return posterior


def _neighbour_votes(nearness: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The log of the mean nearness to each class, with a tenth of an average sample in it in case it is empty."""
    others = targets.sum(axis=0) - targets
    return np.log((nearness @ targets + 0.1 * nearness.mean(axis=1, keepdims=True)) / (others + 0.1))


def _posterior(votes: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The true class is softmax(weights·votes), and its label is swapped for any other at one unknown rate."""
    votes = votes - votes.mean(axis=2, keepdims=True)
    votes /= votes.std(axis=2).mean(axis=1)[:, None, None] + 1e-12
    samples, n_rivals = np.arange(len(labels)), votes.shape[2] - 1

    def loss_and_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
        weights, share = point[:-1], point[-1]
        prior = softmax(np.tensordot(weights, votes, 1), axis=1)
        own = prior[samples, labels]
        likelihood = (1 - share) * own + share * (1 - own) / n_rivals
        pulls = votes[:, samples, labels] - np.vecdot(votes, prior)
        by_weights = pulls @ ((1 - share - share / n_rivals) * own / likelihood) - WEIGHT_PRIOR * weights
        by_share = (((1 - own) / n_rivals - own) / likelihood).sum() - SOUND_PRIOR / (1 - share)
        gain = np.log(likelihood).sum() - WEIGHT_PRIOR * weights @ weights / 2 + SOUND_PRIOR * np.log(1 - share)
        return -gain, -np.append(by_weights, by_share)

    start, bounds = [1 / len(votes)] * len(votes) + [0.1], [(0, None)] * len(votes) + [FAULT_SHARES]
    *weights, share = minimize(loss_and_gradient, start, jac=True, bounds=bounds).x
    joint = softmax(np.tensordot(weights, votes, 1), axis=1)
    joint[samples, labels] *= (1 - share) / share * n_rivals
    return joint / joint.sum(axis=1, keepdims=True)


def _ordinariness(distances: np.ndarray) -> np.ndarray:
    """Near 1, but for a sample that is far from all the others."""
    # A copy of a sample says nothing of how usual it is.
    gaps = np.where(distances > 1e-6, distances, np.inf).min(axis=1)
    if not np.isfinite(gaps).all():
        return np.ones(len(gaps))
    excess = np.log(gaps) - np.median(np.log(gaps))
    spread = max(1.48 * float(np.median(np.abs(excess))), 0.1)
    return expit(3 * (OUTLIER_GAP - excess / spread))
