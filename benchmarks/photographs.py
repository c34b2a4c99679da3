"""The workspace's sets of photographs, each divided into a pool to label or learn from, and test images."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from benchmarks.common import show
from benchmarks.networks import SMALL, ImageSet
from benchmarks.sets import RealSet, added_sets
from radpl import AutoRADPL
from radpl.evaluation.splits import split_indices
from radpl.features import Candidates
from radpl.features.bank import CandidateRows

SPLITS, POOL_SHARE = 10, 2 / 3


@dataclass(frozen=True)
class Photographs:
    name: str
    rows: CandidateRows
    labels: np.ndarray

    @property
    def n_classes(self) -> int:
        return int(self.labels.max()) + 1

    def divided(self, split: int) -> tuple[list[np.ndarray], np.ndarray]:
        """Return the pool's rows of each class in a random order, and the test rows."""
        pool, test = split_indices(self.labels, POOL_SHARE, 0, split)
        pool = np.random.RandomState(split).permutation(pool)
        return [pool[self.labels[pool] == label] for label in range(self.n_classes)], test

    def fitted(self, labelled: np.ndarray, pile: CandidateRows | None = None) -> AutoRADPL:
        return AutoRADPL(random_state=0, n_jobs=1).fit(self.rows[labelled], self.labels[labelled], unlabelled=pile)

    def accuracy(self, model: AutoRADPL, test: np.ndarray) -> float:
        return 100 * model.score(self.rows[test], self.labels[test])


def photograph_sets() -> list[Photographs]:
    found = []
    for name, dataset in added_sets():
        if dataset.images is not None and ImageSet(name, dataset).holds_photographs:
            thinned, stage = RealSet(name, dataset), Candidates(network=SMALL)
            rows = stage.marked(stage.fit_transform(dataset.subset(thinned.rows).images))
            found.append(Photographs(name, rows, thinned.labels))
    if not found:
        raise SystemExit("This benchmark needs a set of photographs: radpl data add NAME PATH")
    return found


def by_set(
    measure: Callable[[Photographs, int], Any], sets: list[Photographs], splits: int = SPLITS
) -> dict[str, np.ndarray]:
    """Return the mean of ``measure`` over each set's splits. They run in processes, as small fits hold the GIL."""
    means = Parallel(n_jobs=-1)(delayed(_mean)(measure, data, splits) for data in sets)
    return {data.name: mean for data, mean in zip(sets, means, strict=True)}


def _mean(measure: Callable[[Photographs, int], Any], data: Photographs, splits: int) -> np.ndarray:
    return np.mean([measure(data, split) for split in range(splits)], axis=0)


def show_by_set(header: list[str], rows: dict[str, np.ndarray], note: str) -> None:
    rows = rows | {"Mean": np.mean(list(rows.values()), axis=0)}
    show(header, [[name, *(f"{value:.1f}" for value in values)] for name, values in rows.items()], note)
