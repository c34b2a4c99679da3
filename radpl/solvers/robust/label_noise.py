"""Finding wrong labels and outliers for the kernel models. ``screening`` does the same for the linear pair.

Several leave-one-out classifiers vote on each sample. Their weights and the rate of wrong labels are fitted by
maximising the likelihood of the training labels, so the data decides how far to trust regression or nearest neighbours.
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
#: A neighbour's vote is its distance raised to minus one of these powers.
NEIGHBOUR_POWERS = (2, 8)
PASSES = 2
#: The priors: a ridge on the classifiers' weights, and a pseudo-count of correct labels.
WEIGHT_PRIOR, CORRECT_PRIOR = 0.3, 4.0
#: The bounds on the rate of wrong labels. Without a lower bound, a nearly clean set would excuse even an obvious one.
FAULT_SHARES = (0.03, 0.49)
#: An outlier is this many robust standard deviations farther from its nearest neighbour than the typical sample is.
OUTLIER_GAP = 4.0
#: The cost is cubic, so a large set is screened in blocks of about the first number of samples. A class is split among
#: the blocks in runs of at least the second number.
BLOCK_SAMPLES, RUN_SAMPLES = 2500, 30

#: A function that returns the squared distances between some rows, divided by their mean: first without whitening, and
#: then with it.
Distances = Callable[[np.ndarray], list[np.ndarray]]


def screen_labels(
    distances: Distances, labels: np.ndarray, groups: np.ndarray, rng: np.random.RandomState, n_jobs: int | None
) -> Screening:
    """Return how far each sample's label is trusted, and the class to train it under."""
    trust, believed = np.ones(len(labels)), labels.copy()
    for rows in _blocks(labels, rng):
        classes, own = np.unique(labels[rows], return_inverse=True)
        if len(classes) == 1 or len(np.unique(groups[rows])) == 1:
            continue
        views = distances(rows)
        posterior = _true_classes(views, own, groups[rows], n_jobs)
        # A class whose samples all lie in one group cannot be checked against anything else, so its labels stand.
        is_alone = ~can_be_judged(own, groups[rows]) & (np.bincount(own)[own] > 1)
        posterior[is_alone] = np.eye(len(classes))[own[is_alone]]
        posterior *= _ordinariness(views[0])[:, None]
        trust[rows] = posterior[np.arange(len(rows)), own]
        believed[rows] = np.where(posterior.max(axis=1) > 0.5, classes[posterior.argmax(axis=1)], -1)
    is_exempt = misjudged(labels, believed != labels)
    return anchored(labels, np.where(is_exempt, labels, believed), trust)


def _blocks(labels: np.ndarray, rng: np.random.RandomState) -> Iterator[np.ndarray]:
    """Yield the rows of each block of samples that is screened together."""
    count = ceil(len(labels) / BLOCK_SAMPLES)
    runs = []
    for label in range(labels.max() + 1):
        rows = rng.permutation(np.flatnonzero(labels == label))
        runs += np.array_split(rows, int(np.clip(len(rows) // RUN_SAMPLES, 1, count)))
    for block in range(min(count, len(runs))):
        yield np.sort(np.concatenate(runs[block::count]))


def _true_classes(views: list[np.ndarray], labels: np.ndarray, groups: np.ndarray, n_jobs: int | None) -> np.ndarray:
    """Return the probability that each sample is of each class, given its label and the samples outside its group."""
    shared = shared_groups(groups)

    def regression(setting: tuple[np.ndarray, float]) -> np.ndarray:
        view, ridge = setting
        return left_out_coefficients(np.exp(-GAMMA * view), ridge, shared)

    regressions = map_threads(regression, product(views, RIDGES), n_jobs)
    is_apart = groups[:, None] != groups
    nearness = [is_apart * (views[0] + 0.02) ** -power for power in NEIGHBOUR_POWERS]
    targets = one_hot = np.eye(labels.max() + 1)[labels]
    for _ in range(PASSES):
        votes = [coefficients @ (targets - targets.mean(axis=0)) for coefficients in regressions]
        votes += [_neighbour_votes(weights, targets) for weights in nearness]
        posterior = _posterior(np.stack(votes), labels)
        targets = one_hot * posterior
    return posterior


def _neighbour_votes(nearness: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return the log of each sample's mean nearness to each class.

    Each class is padded with a tenth of an average sample, in case it is empty.
    """
    others = targets.sum(axis=0) - targets
    return np.log((nearness @ targets + 0.1 * nearness.mean(axis=1, keepdims=True)) / (others + 0.1))


def _posterior(votes: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return the posterior probability of each sample's true class, under a fitted model of label noise.

    The true class is drawn from softmax(weights·votes), and its label is swapped for any other at one unknown rate.
    """
    votes = votes - votes.mean(axis=2, keepdims=True)
    votes /= votes.std(axis=2).mean(axis=1)[:, None, None] + 1e-12
    samples, n_other_classes = np.arange(len(labels)), votes.shape[2] - 1

    def loss_and_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
        weights, share = point[:-1], point[-1]
        prior = softmax(np.tensordot(weights, votes, 1), axis=1)
        own = prior[samples, labels]
        likelihood = (1 - share) * own + share * (1 - own) / n_other_classes
        pulls = votes[:, samples, labels] - np.vecdot(votes, prior)
        by_weights = pulls @ ((1 - share - share / n_other_classes) * own / likelihood) - WEIGHT_PRIOR * weights
        by_share = (((1 - own) / n_other_classes - own) / likelihood).sum() - CORRECT_PRIOR / (1 - share)
        gain = np.log(likelihood).sum() - WEIGHT_PRIOR * weights @ weights / 2 + CORRECT_PRIOR * np.log(1 - share)
        return -gain, -np.append(by_weights, by_share)

    start, bounds = [1 / len(votes)] * len(votes) + [0.1], [(0, None)] * len(votes) + [FAULT_SHARES]
    *weights, share = minimize(loss_and_gradient, start, jac=True, bounds=bounds).x
    joint = softmax(np.tensordot(weights, votes, 1), axis=1)
    joint[samples, labels] *= (1 - share) / share * n_other_classes
    return joint / joint.sum(axis=1, keepdims=True)


def _ordinariness(distances: np.ndarray) -> np.ndarray:
    """Return a weight for each sample that is near 1, unless the sample is far from all the others."""
    # Exact copies are ignored, since having one does not make a sample typical.
    gaps = np.where(distances > 1e-6, distances, np.inf).min(axis=1)
    if not np.isfinite(gaps).all():
        return np.ones(len(gaps))
    excess = np.log(gaps) - np.median(np.log(gaps))
    deviation = max(1.48 * float(np.median(np.abs(excess))), 0.1)
    return expit(3 * (OUTLIER_GAP - excess / deviation))
