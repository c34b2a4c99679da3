"""The real sets for the benchmarks of accuracy: scikit-learn's digits, and all that the workspace has."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.datasets import load_digits

from flows.config.params import load_params
from flows.workspace import Workspace
from radpl import Dataset, load_dataset
from radpl._utils.parallel import map_threads
from radpl.evaluation.splits import split_indices
from radpl.features import Candidates, Pixels
from radpl.features.bank import CandidateRows

SPLITS = 5
#: A larger class is reduced to this many samples, to keep the run short.
CLASS_SAMPLES = 64


@dataclass
class RealSet:
    name: str
    dataset: Dataset

    @cached_property
    def rows(self) -> np.ndarray:
        target, rng = self.dataset.target, np.random.RandomState(0)
        drawn = [rng.permutation(np.flatnonzero(target == label))[:CLASS_SAMPLES] for label in np.unique(target)]
        return np.sort(np.concatenate(drawn))

    @cached_property
    def labels(self) -> np.ndarray:
        return np.unique(self.dataset.target[self.rows], return_inverse=True)[1]

    @cached_property
    def pixels(self) -> np.ndarray:
        """The images as 32×32 pixels, or the stored rows for a set without images."""
        if self.dataset.images is None:
            return self.dataset.data[self.rows]
        return Pixels(32).fit_transform(self.dataset.subset(self.rows).images)

    @cached_property
    def candidates(self) -> CandidateRows:
        assert self.dataset.images is not None
        stage = Candidates(network="efficientnet-lite0")  # the documented figures were measured with it
        return stage.marked(stage.fit_transform(self.dataset.subset(self.rows).images))

    def features(self) -> dict[str, np.ndarray]:
        if self.dataset.images is None:
            return {"as stored": self.pixels}
        return {"pixels": self.pixels, "network": self.candidates.select(["embed"])}

    def split(self, split: int, at_most: int) -> tuple[np.ndarray, np.ndarray]:
        return split_indices(self.labels, min(at_most, np.bincount(self.labels).min() // 2), 0, split)


def real_sets() -> Iterator[RealSet]:
    X, y = load_digits(return_X_y=True)
    yield RealSet("digits", Dataset(y, list(map(str, range(len(y)))), X))
    for name, dataset in added_sets():
        yield RealSet(name, dataset)


def added_sets() -> Iterator[tuple[str, Dataset]]:
    workspace = Workspace.require()
    for name, entry in load_params(workspace.params)[0].datasets.items():
        yield name, load_dataset(workspace.data / name, **entry.read_options)


def over_splits(measure: Callable[[int], Any]) -> list[Any]:
    return map_threads(measure, range(SPLITS), -1)


def percentages(values: Any) -> list[str]:
    return [f"{100 * value:.1f}" for value in values]
