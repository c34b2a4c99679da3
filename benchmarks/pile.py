"""The gain from unlabelled images, against self-training and label spreading, and the coverage of label sets."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.semi_supervised import LabelSpreading, SelfTrainingClassifier

from benchmarks.common import show
from benchmarks.photographs import SPLITS, Photographs, by_set, photograph_sets, show_by_set
from radpl import suggest
from radpl._utils.gram import unit_rows
from radpl.features.bank import CandidateRows

PER_CLASS, PILE_PER_CLASS, COVERAGE = (1, 2, 5, 10), 30, 0.9
COVERED = ("10", "3", "3 and unlabelled", "3 suggested")
KINDS = ("Even", "Ten to one", "A third from other sets", "A third of unknown classes")
GAINS_NOTE = "Mean points gained, and those of the worst set."


def drawn(
    data: Photographs, others: list[Photographs], kind: str, per_class: int, split: int
) -> tuple[np.ndarray, CandidateRows, np.ndarray]:
    """Return the labelled rows, the unlabelled images, and the test rows."""
    by_class, test = data.divided(split)
    rng = np.random.RandomState(split)
    by_class = [by_class[label] for label in rng.permutation(data.n_classes)]
    shares = np.geomspace(1, 0.1 if kind == KINDS[1] else 1, data.n_classes)
    rests = [rows[per_class : per_class + PILE_PER_CLASS] for rows in by_class]
    pile = data.rows[
        np.concatenate([rows[: round(share * len(rows))] for rows, share in zip(rests, shares, strict=True)])
    ]
    if kind == KINDS[2]:
        outsiders = others[split % len(others)].rows
        outsiders = outsiders[rng.permutation(len(outsiders))[: len(pile) // 2]]
        pile = replace(pile, blocks=pile.blocks + outsiders.blocks)
    known = by_class[round(data.n_classes / 3) :] if kind == KINDS[3] else by_class
    labelled = np.concatenate([rows[:per_class] for rows in known])
    return labelled, pile, test[np.isin(data.labels[test], data.labels[labelled])]


def self_trainers(n_pile: int) -> Iterator[BaseEstimator]:
    for weight in (10, 1000):
        probe = LogisticRegression(C=weight, max_iter=500)
        yield SelfTrainingClassifier(probe, threshold=0.75)
        yield SelfTrainingClassifier(probe, threshold=0.9)
        yield SelfTrainingClassifier(probe, criterion="k_best", k_best=n_pile // 5, max_iter=4)


def spreaders() -> Iterator[BaseEstimator]:
    for alpha in (0.2, 0.8):
        yield from (LabelSpreading("knn", n_neighbors=count, alpha=alpha) for count in (5, 10))
        yield from (LabelSpreading("rbf", gamma=gamma, alpha=alpha) for gamma in (5, 10, 20, 40))


def baseline_accuracies(data: Photographs, labelled: np.ndarray, pile: CandidateRows, test: np.ndarray) -> list[float]:
    """Return the accuracy of the probe and of each semi-supervised baseline, on ``AutoRADPL``'s default features."""
    n_known = len(labelled) + len(pile)
    together = replace(pile, blocks=data.rows[labelled].blocks + pile.blocks + data.rows[test].blocks)
    blocks = [unit_rows(block) for block in together.by_name(list(pile.network.default_mixture)).values()]
    rows = np.hstack([block / np.sqrt(block[:n_known].var(axis=0).sum()) for block in blocks])
    rows = unit_rows(PCA(min(128, n_known - 1), random_state=0).fit(rows[:n_known]).transform(rows))
    y = np.append(data.labels[labelled], np.full(len(pile), -1))
    models = [LogisticRegression(C=1000, max_iter=500).fit(rows[: len(labelled)], data.labels[labelled])]
    with warnings.catch_warnings(action="ignore"):  # about convergence, and about samples with no labelled neighbour
        models += [model.fit(rows[:n_known], y) for model in (*self_trainers(len(pile)), *spreaders())]
        return [100 * model.score(rows[n_known:], data.labels[test]) for model in models]


def accuracies(sets: list[Photographs], kind: str, per_class: int, data: Photographs, split: int) -> list[float]:
    """Return our accuracy without and with unlabelled images. At two labels per class, add the baselines'."""
    others = [each for each in sets if each.name != data.name] or sets
    labelled, pile, test = drawn(data, others, kind, per_class, split)
    ours = [data.accuracy(data.fitted(labelled, given), test) for given in (None, pile)]
    return ours + baseline_accuracies(data, labelled, pile, test) if per_class == 2 else ours


def mean_and_worst(gains: np.ndarray) -> str:
    return f"{gains.mean():+.1f} ({gains.min():+.1f})"


def show_gains(sets: list[Photographs]) -> None:
    found = {}
    for kind, count in product(KINDS, PER_CLASS):
        means = by_set(partial(accuracies, sets, kind, count), sets, 2 * SPLITS if count == 2 else SPLITS)
        found[kind, count] = np.array(list(means.values()))
    gains = {case: each[:, 1] - each[:, 0] for case, each in found.items()}
    at_two = np.column_stack([found[KINDS[0], 2][:, 0], *(gains[kind, 2] for kind in KINDS)])
    names = [data.name for data in sets]
    show_by_set(
        ["Two labels per class", "Labels only (%)", *KINDS], dict(zip(names, at_two, strict=True)), "Points gained."
    )
    rows = [[kind, *(mean_and_worst(gains[kind, count]) for count in PER_CLASS)] for kind in KINDS]
    show(["Labels per class", *map(str, PER_CLASS)], rows, GAINS_NOTE)
    first_spreader, rows = 3 + len(list(self_trainers(5))), []
    for kind in KINDS:
        means = found[kind, 2].mean(axis=0)
        best = [means[3:first_spreader].max(), means[first_spreader:].max()]
        rows.append([kind, *(f"{value:.1f}" for value in (*means[:3], *best))])
    header = ["Two labels per class", "Auto", "Auto with unlabelled", "Probe", "Self-training", "Label spreading"]
    show(header, rows, "Mean per cent. The last two are each at the setting that did best on the test samples.")


def two_class_gains(kind: str, data: Photographs, split: int) -> list[float]:
    """Return the points gained on two random classes of a set, for each number of labels in ``PER_CLASS``."""
    classes = np.random.RandomState(split).choice(data.n_classes, 2, replace=False)
    rows = np.flatnonzero(np.isin(data.labels, classes))
    two = Photographs(data.name, data.rows[rows], np.unique(data.labels[rows], return_inverse=True)[1])
    gains = []
    for per_class in PER_CLASS:
        labelled, pile, test = drawn(two, [], kind, per_class, split)
        gains.append(two.accuracy(two.fitted(labelled, pile), test) - two.accuracy(two.fitted(labelled), test))
    return gains


def show_two_class_gains(sets: list[Photographs]) -> None:
    rows = []
    for kind in KINDS[:2]:
        gains = np.array(list(by_set(partial(two_class_gains, kind), sets, 2 * SPLITS).values()))
        rows.append([f"Two classes, {kind.lower()}", *map(mean_and_worst, gains.T)])
    show(["Labels per class", *map(str, PER_CLASS)], rows, GAINS_NOTE)


def coverage(data: Photographs, split: int) -> list[float]:
    """Return, for each case of ``COVERED``, the share of sets that hold the true label, and their mean size."""
    few, pile, test = drawn(data, [], KINDS[0], 3, split)
    many, pool = drawn(data, [], KINDS[0], 10, split)[0], np.concatenate(data.divided(split)[0])
    picked = pool[suggest(data.rows[pool], len(few))]
    found = []
    for model in (data.fitted(many), data.fitted(few), data.fitted(few, pile), data.fitted(picked)):
        members = model.predict_set(data.rows[test], COVERAGE)
        is_covered = (members & (model.classes_ == data.labels[test, None])).any(axis=1)
        found += [100 * is_covered.mean(), members.sum(axis=1).mean()]
    return found


def main() -> None:
    sets = photograph_sets()
    header = [f"{title}: {figure}" for title in COVERED for figure in ("covered (%)", "size")]
    show_by_set(["Labels per class", *header], by_set(coverage, sets), f"Asked for {COVERAGE:.0%}.")
    show_gains(sets)
    show_two_class_gains(sets)


if __name__ == "__main__":
    main()
