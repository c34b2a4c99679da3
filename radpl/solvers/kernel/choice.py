"""Choosing a kernel, and a mixture of blocks of features, from the training samples alone."""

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
from radpl.solvers.kernel.leave_one_out import LeaveOneOutScore

#: The candidate settings, which are the same for every data set. The first of each is the default.
WHITENINGS, GAMMAS = (0.0, 0.25), (0.4, 0.15, 1.0, 2.5)
#: With few samples, some candidate always looks better by chance. To replace the default, another kernel must lower the
#: summed log loss by the first margin, and another set of features by the second.
KERNEL_MARGIN, FEATURES_MARGIN = 2.0, 4.0
MAX_ADDITIONS = 2
#: The cost of a search is cubic in its samples. A large set is subsampled to about the first number for choosing a
#: kernel, and to about the second for choosing features.
KERNEL_SEARCH_SAMPLES, FEATURES_SEARCH_SAMPLES = 640, 1250
#: The best kernel depends on how densely the classes are sampled and on how many there are. So subsampling leaves each
#: class the first number of samples, and drops whole classes only once the total exceeds the second.
MIN_CLASS_SAMPLES, MAX_SEARCH_SAMPLES = 30, 2500

#: A function that scores a kernel matrix of the training samples, by leave-one-out.
Scorer = Callable[[np.ndarray], LeaveOneOutScore]


@dataclass(frozen=True)
class MixtureRules:
    """Where the search for a mixture of blocks starts, and what it may change."""

    start: dict[str, float]
    #: By how much a change must lower the loss.
    margin: float = FEATURES_MARGIN
    #: A block of ``start`` that has to stay in the mixture.
    required: str | None = None


@dataclass(frozen=True)
class ScoredKernel:
    """The settings of one candidate kernel, and its score."""

    whitening: float
    gamma: float
    verdict: LeaveOneOutScore

    def entry(self, name: str) -> dict[str, Any]:
        verdict = self.verdict
        settings = {"whitening": self.whitening, "gamma": self.gamma}
        return {"name": name, **settings, "accuracy": verdict.accuracy, "loss": verdict.loss}


@dataclass(frozen=True)
class TriedKernels:
    """The result of trying every candidate kernel on one block of features."""

    best: ScoredKernel
    tried: list[ScoredKernel]
    #: The kernel matrix of the best candidate.
    matrix: np.ndarray


@dataclass(frozen=True)
class Choice(Value):
    """The kernel that a search chose: one term on all the columns, or one term for each chosen block of features."""

    terms: list[Term]
    #: The name, settings, accuracy and loss of each kernel that was tried, or of each block with its best kernel.
    tried: list[dict[str, Any]]
    #: The leave-one-out accuracy, and the number of samples searched. The accuracy is None with one sample per class.
    accuracy: float | None
    n_judged: int
    loss: float = 0.0
    #: Whether a table's columns are standardised, instead of its rows being scaled to unit length.
    is_standardised: bool = False

    @property
    def weights(self) -> dict[str, float]:
        return {term.block: term.weight for term in self.terms if term.block}

    @property
    def settings(self) -> dict[str, Any]:
        if not self.weights:
            kernel = {"whitening": self.terms[0].whitening, "gamma": self.terms[0].gamma}
            return kernel | {"scaling": "standardised"} if self.is_standardised else kernel
        # The features are named like "embed", "embed + colours" or "2 embed + colours".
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
    """A search for a kernel. ``whitening`` and ``gamma`` are fixed if given, and are otherwise chosen from a grid.

    The grid is the same for every method.
    """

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

    def on_rows(self, samples: np.ndarray, scorer: Scorer) -> Choice:
        """Choose one kernel on all the columns of the samples."""
        kernels = self._try_kernels(samples, scorer)
        best = kernels.best
        tried = [each.entry(f"whitening {each.whitening:g} gamma {each.gamma:g}") for each in kernels.tried]
        term = Term(best.whitening, best.gamma, (0, samples.shape[1]))
        return Choice([term], tried, best.verdict.accuracy, len(samples), best.verdict.loss)

    def on_blocks(self, blocks: dict[str, np.ndarray], scorer: Scorer, rules: MixtureRules) -> Choice:
        """Choose a kernel for each block, and a mixture of blocks.

        The columns of the resulting terms refer to the chosen blocks laid side by side.
        """
        with track("Choosing features", len(blocks) + 1) as advance:

            def try_on(samples: np.ndarray) -> TriedKernels:
                kernels = self._try_kernels(samples, scorer)
                advance(1)
                return kernels

            by_block = dict(zip(blocks, map_threads(try_on, blocks.values(), self.n_jobs), strict=True))
            weights, verdict = _mixture(by_block, rules, scorer, self.n_jobs)
        terms, start = [], 0
        for name, weight in weights.items():
            best, stop = by_block[name].best, start + blocks[name].shape[1]
            terms.append(Term(best.whitening, best.gamma, (start, stop), weight, name))
            start = stop
        tried = [kernels.best.entry(name) for name, kernels in by_block.items()]
        return Choice(terms, tried, verdict.accuracy, len(next(iter(blocks.values()))), verdict.loss)

    def _try_kernels(self, samples: np.ndarray, scorer: Scorer) -> TriedKernels:
        whitenings, gammas = self.grid.values()
        distances = dict(zip(whitenings, relative_distances(samples, whitenings, self.normalize), strict=True))

        def matrix(whitening: float, gamma: float) -> np.ndarray:
            return np.exp(-gamma * distances[whitening])

        tried = map_threads(
            lambda pair: ScoredKernel(*pair, scorer(matrix(*pair))), product(whitenings, gammas), self.n_jobs
        )
        best = tried[_winner([each.verdict for each in tried], KERNEL_MARGIN)]
        return TriedKernels(best, tried, matrix(best.whitening, best.gamma))


def search_rows(labels: np.ndarray, wanted: int, rng: np.random.RandomState) -> np.ndarray:
    """Return the rows to search on, sorted by class: all of a small set, or a random subset of a large one."""
    classes = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    if len(labels) <= wanted:
        return np.concatenate(classes)
    quota = max(wanted // len(classes), MIN_CLASS_SAMPLES)
    drawn = [rng.permutation(rows)[:quota] for rows in classes]
    order = rng.permutation(len(classes))
    fits = np.cumsum([len(drawn[index]) for index in order]) <= MAX_SEARCH_SAMPLES
    return np.concatenate([drawn[index] for index in np.sort(order[fits])])


def search_set(data: Grouped, rng: np.random.RandomState) -> Grouped:
    """Return the samples to choose a kernel on, sorted by class, with their classes renumbered from 0."""
    rows = search_rows(data.labels, KERNEL_SEARCH_SAMPLES, rng)
    labels = np.unique(data.labels[rows], return_inverse=True)[1]
    return Grouped(data.samples[rows], labels, data.source_rows[rows], data.groups[rows])


def better_scaling(plain: Choice, standardised: Choice) -> Choice:
    """Return the choice made on standardised columns if it is clearly better, and otherwise the plain choice."""
    tried = plain.tried + [entry | {"name": f"standardised {entry['name']}"} for entry in standardised.tried]
    if standardised.loss + KERNEL_MARGIN < plain.loss:
        return replace(standardised, tried=tried, is_standardised=True)
    return replace(plain, tried=tried)


def _mixture(
    by_block: dict[str, TriedKernels], rules: MixtureRules, scorer: Scorer, n_jobs: int | None
) -> tuple[dict[str, float], LeaveOneOutScore]:
    """Return the weight of each chosen block, and the score of their mixture.

    The search starts from the rules' mixture, or from a single block if that is clearly better. It then greedily
    averages in the kernel of whichever block helps most, with the largest weight that a block started with. A block can
    be added again.
    """

    def score(weights: dict[str, float]) -> LeaveOneOutScore:
        total: Any = sum(weight * by_block[name].matrix for name, weight in weights.items())
        return scorer(total / sum(weights.values()))

    default = {name: weight / max(rules.start.values()) for name, weight in rules.start.items()}
    alone = [rules.required] if rules.required else list(by_block)
    starts = [default, *({name: 1.0} for name in alone)]
    verdicts = [score(default), *(by_block[name].best.verdict for name in alone)]
    winner = _winner(verdicts, rules.margin)
    taken, current = starts[winner], verdicts[winner]
    for _ in range(MAX_ADDITIONS):
        larger = [taken | {name: taken.get(name, 0) + 1} for name in by_block]
        verdicts = [current, *map_threads(score, larger, n_jobs)]
        if (winner := _winner(verdicts, rules.margin)) == 0:
            break
        taken, current = larger[winner - 1], verdicts[winner]
    heaviest_first = sorted(taken, key=lambda name: -taken[name])
    return {name: taken[name] / sum(taken.values()) for name in heaviest_first}, current


def _winner(verdicts: list[LeaveOneOutScore], margin: float) -> int:
    """Return the index of the lowest loss if it beats the first loss by more than ``margin``, and otherwise 0."""
    best = int(np.argmin([verdict.loss for verdict in verdicts]))
    return best if verdicts[best].loss + margin < verdicts[0].loss else 0
