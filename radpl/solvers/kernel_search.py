"""Choosing a kernel, and a mixture of feature sets, from the training samples alone."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from radpl._utils.parallel import map_threads
from radpl.solvers.grouping import Grouped
from radpl.solvers.kernels import Recipe, Whitener, mean_squared_distance, squared_distances
from radpl.solvers.leave_one_out import Verdict

#: The candidates, the same for every data set. The first of each is the default.
WHITENINGS, GAMMAS = (0.0, 0.25), (0.4, 0.15, 1.0, 2.5)
#: With few samples some candidate looks better by luck. So another kernel has to lower the summed log loss by
#: the first margin, and another set of features by the second.
KERNEL_MARGIN, FEATURES_MARGIN = 2.0, 4.0
MAX_ADDITIONS = 2
#: A search costs the cube of its samples, so a large set is thinned to about this many for a kernel or for features.
KERNEL_SEARCH_SAMPLES, FEATURES_SEARCH_SAMPLES = 640, 1250
#: The best kernel depends on how densely the classes are sampled and on how many there are. So a class keeps
#: the first number of samples, and whole classes go only once the total passes the second.
MIN_CLASS_SAMPLES, MAX_SEARCH_SAMPLES = 30, 2500

#: Scores a kernel matrix on the samples that it was made from.
Judge = Callable[[np.ndarray], Verdict]


@dataclass(frozen=True)
class Candidate:
    whitening: float
    gamma: float
    verdict: Verdict


@dataclass(frozen=True)
class KernelChoice:
    best: Candidate
    tried: list[Candidate]
    #: The best one's kernel matrix.
    matrix: np.ndarray


def search_rows(labels: np.ndarray, wanted: int, rng: np.random.RandomState) -> np.ndarray:
    """The rows to choose on, class by class: all of a small set, and a random part of a large one."""
    classes = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    if len(labels) <= wanted:
        return np.concatenate(classes)
    quota = max(wanted // len(classes), MIN_CLASS_SAMPLES)
    drawn = [rng.permutation(rows)[:quota] for rows in classes]
    order = rng.permutation(len(classes))
    fits = np.cumsum([len(drawn[index]) for index in order]) <= MAX_SEARCH_SAMPLES
    return np.concatenate([drawn[index] for index in np.sort(order[fits])])


def search_set(data: Grouped, rng: np.random.RandomState) -> tuple[np.ndarray, np.ndarray]:
    """The samples to choose a kernel on, sorted by class, and their classes numbered from 0."""
    rows = search_rows(data.labels, KERNEL_SEARCH_SAMPLES, rng)
    return data.samples[rows], np.unique(data.labels[rows], return_inverse=True)[1]


def relative_distances(samples: np.ndarray, whitening: float, normalize: bool) -> np.ndarray:
    """The squared distances between the whitened samples, over their mean."""
    points = Whitener.fit(samples, whitening, normalize)(samples)
    points = (points - points.mean(axis=0)) / np.sqrt(mean_squared_distance(points))
    return squared_distances(points, points)


def mixed_distances(samples: np.ndarray, recipes: list[Recipe], whitening: float, normalize: bool) -> np.ndarray:
    """``relative_distances`` in each recipe's columns, averaged by the recipes' weights."""
    distances = [relative_distances(samples[:, slice(*each.columns)], whitening, normalize) for each in recipes]
    return np.average(distances, axis=0, weights=[each.weight for each in recipes])


def choose_kernel(
    samples: np.ndarray,
    judge: Judge,
    whitenings: Sequence[float],
    gammas: Sequence[float],
    normalize: bool,
    n_jobs: int | None,
) -> KernelChoice:
    """The best of all pairs of a whitening and a γ."""
    measure = partial(relative_distances, samples, normalize=normalize)
    distances = dict(zip(whitenings, map_threads(measure, whitenings, n_jobs), strict=True))

    def matrix(whitening: float, gamma: float) -> np.ndarray:
        return np.exp(-gamma * distances[whitening])

    pairs = [(whitening, gamma) for whitening in whitenings for gamma in gammas]
    tried = map_threads(lambda pair: Candidate(*pair, judge(matrix(*pair))), pairs, n_jobs)
    best = tried[_winner([candidate.verdict for candidate in tried], KERNEL_MARGIN)]
    return KernelChoice(best, tried, matrix(best.whitening, best.gamma))


def choose_mixture(
    choices: dict[str, KernelChoice], judge: Judge, n_jobs: int | None
) -> tuple[dict[str, float], Verdict]:
    """The weight of each set of features that is worth having, and the verdict on their mixture.

    It starts from the best set, the first one being the default, and then averages in whichever set's kernel
    helps most. A set can be taken again, which doubles its weight.
    """
    names = list(choices)
    taken = [names[_winner([choice.best.verdict for choice in choices.values()], FEATURES_MARGIN)]]
    current = choices[taken[0]].best.verdict

    def with_one_more(name: str) -> Verdict:
        return judge(sum((choices[each].matrix for each in taken), choices[name].matrix) / (len(taken) + 1))

    for _ in range(MAX_ADDITIONS):
        verdicts = [current, *map_threads(with_one_more, names, n_jobs)]
        if (winner := _winner(verdicts, FEATURES_MARGIN)) == 0:
            break
        taken.append(names[winner - 1])
        current = verdicts[winner]
    return {name: count / len(taken) for name, count in Counter(taken).most_common()}, current


def _winner(verdicts: list[Verdict], margin: float) -> int:
    """The index of the lowest loss, if that is more than ``margin`` under the first one; otherwise 0."""
    best = int(np.argmin([verdict.loss for verdict in verdicts]))
    return best if verdicts[best].loss + margin < verdicts[0].loss else 0
