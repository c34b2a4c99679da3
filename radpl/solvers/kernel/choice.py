"""Choosing a kernel, and a mixture of blocks of features, from the training samples alone."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from radpl._utils.parallel import map_threads
from radpl._utils.progress import track
from radpl._utils.values import Value
from radpl.solvers.grouping import Grouped
from radpl.solvers.kernel.distances import relative_distances
from radpl.solvers.kernel.gaussians import Term
from radpl.solvers.kernel.leave_one_out import Verdict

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
class Judged:
    whitening: float
    gamma: float
    verdict: Verdict

    def entry(self, name: str) -> dict[str, Any]:
        verdict = self.verdict
        settings = {"whitening": self.whitening, "gamma": self.gamma}
        return {"name": name, **settings, "accuracy": verdict.accuracy, "loss": verdict.loss}


@dataclass(frozen=True)
class Contest:
    """The kernels on one block of features."""

    best: Judged
    tried: list[Judged]
    #: The best one's kernel matrix.
    matrix: np.ndarray


@dataclass(frozen=True)
class Choice(Value):
    """The kernel that a search settled on: one term on whole rows, or a term for each block that is worth having."""

    terms: list[Term]
    #: The ``Judged.entry`` of each kernel, or of each block at its best kernel.
    tried: list[dict[str, Any]]
    #: By leave-one-out, on so many samples. None with one sample per class.
    accuracy: float | None
    n_judged: int
    loss: float = 0.0
    #: Whether a table's columns are standardised, in place of scaling its rows.
    is_standardised: bool = False

    @property
    def weights(self) -> dict[str, float]:
        return {term.block: term.weight for term in self.terms if term.block}

    @property
    def settings(self) -> dict[str, Any]:
        if not self.weights:
            kernel = {"whitening": self.terms[0].whitening, "gamma": self.terms[0].gamma}
            return kernel | {"scaling": "standardised"} if self.is_standardised else kernel
        # Such as "embed", "embed + colours" or "2 embed + colours".
        least = min(self.weights.values())
        names = [name if weight == least else f"{weight / least:.0f} {name}" for name, weight in self.weights.items()]
        settings: dict[str, Any] = {"features": " + ".join(names)}
        for term in self.terms:
            settings |= {f"{term.block}.whitening": term.whitening, f"{term.block}.gamma": term.gamma}
        return settings

    def __str__(self) -> str:
        texts = [f"whitening {term.whitening:g}, gamma {term.gamma:g}" for term in self.terms]
        if self.is_standardised:
            return f"standardised columns, {texts[0]}"
        if not self.weights:
            return texts[0]
        return " + ".join(
            f"{term.weight:.0%} {term.block} ({text})" for term, text in zip(self.terms, texts, strict=True)
        )


@dataclass(frozen=True)
class Search:
    """``whitening`` and ``gamma`` are fixed if given, and otherwise chosen among the same values for every method."""

    whitening: float | None
    gamma: float | None
    normalize: bool
    n_jobs: int | None

    @property
    def grid(self) -> dict[str, list[Any]]:
        return {
            "whitening": list(WHITENINGS) if self.whitening is None else [self.whitening],
            "gamma": list(GAMMAS) if self.gamma is None else [self.gamma],
        }

    def on_rows(self, samples: np.ndarray, judge: Judge) -> Choice:
        contest = self._contest(samples, judge)
        best = contest.best
        tried = [each.entry(f"whitening {each.whitening:g} gamma {each.gamma:g}") for each in contest.tried]
        term = Term(best.whitening, best.gamma, (0, samples.shape[1]))
        return Choice([term], tried, best.verdict.accuracy, len(samples), best.verdict.loss)

    def on_blocks(self, blocks: dict[str, np.ndarray], judge: Judge, default: list[str]) -> Choice:
        """``default`` names the blocks to start from. The terms' columns are the chosen blocks', side by side."""
        with track("Choosing features", len(blocks) + 1) as advance:

            def contest_on(samples: np.ndarray) -> Contest:
                contest = self._contest(samples, judge)
                advance(1)
                return contest

            contests = dict(zip(blocks, map_threads(contest_on, blocks.values(), self.n_jobs), strict=True))
            weights, verdict = _mixture(contests, default, judge, self.n_jobs)
        terms, start = [], 0
        for name, weight in weights.items():
            best, stop = contests[name].best, start + blocks[name].shape[1]
            terms.append(Term(best.whitening, best.gamma, (start, stop), weight, name))
            start = stop
        tried = [contest.best.entry(name) for name, contest in contests.items()]
        return Choice(terms, tried, verdict.accuracy, len(blocks[default[0]]), verdict.loss)

    def _contest(self, samples: np.ndarray, judge: Judge) -> Contest:
        whitenings, gammas = self.grid.values()
        distances = dict(zip(whitenings, relative_distances(samples, whitenings, self.normalize), strict=True))

        def matrix(whitening: float, gamma: float) -> np.ndarray:
            return np.exp(-gamma * distances[whitening])

        tried = map_threads(lambda pair: Judged(*pair, judge(matrix(*pair))), product(whitenings, gammas), self.n_jobs)
        best = tried[_winner([each.verdict for each in tried], KERNEL_MARGIN)]
        return Contest(best, tried, matrix(best.whitening, best.gamma))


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


def search_set(data: Grouped, rng: np.random.RandomState) -> Grouped:
    """The samples to choose a kernel on, sorted by class, with their classes numbered from 0."""
    rows = search_rows(data.labels, KERNEL_SEARCH_SAMPLES, rng)
    labels = np.unique(data.labels[rows], return_inverse=True)[1]
    return Grouped(data.samples[rows], labels, data.source_rows[rows], data.groups[rows])


def better_scaling(plain: Choice, standardised: Choice) -> Choice:
    """Of the choices on a table as it is scaled by default, and on its standardised columns."""
    tried = plain.tried + [entry | {"name": f"standardised {entry['name']}"} for entry in standardised.tried]
    if standardised.loss + KERNEL_MARGIN < plain.loss:
        return replace(standardised, tried=tried, is_standardised=True)
    return replace(plain, tried=tried)


def _mixture(
    contests: dict[str, Contest], default: list[str], judge: Judge, n_jobs: int | None
) -> tuple[dict[str, float], Verdict]:
    """The weight of each block that is worth having, and the verdict on their mixture.

    It starts from the even mixture of the ``default`` blocks, or from one block if that is clearly better, and then
    averages in whichever block's kernel helps most. A block can be taken again, which doubles its weight.
    """
    names = list(contests)
    starts = [default, *([name] for name in names)]
    verdicts = [judge(np.mean([contests[name].matrix for name in default], axis=0))]
    verdicts += [contest.best.verdict for contest in contests.values()]
    winner = _winner(verdicts, FEATURES_MARGIN)
    taken, current = list(starts[winner]), verdicts[winner]

    def with_one_more(name: str) -> Verdict:
        return judge(sum((contests[each].matrix for each in taken), contests[name].matrix) / (len(taken) + 1))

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
