"""The recall of a rare class, and the balanced accuracy, with and without ``class_weight="balanced"``."""

import warnings
from functools import partial
from typing import Any

import numpy as np
from sklearn.metrics import recall_score

from benchmarks.common import show
from benchmarks.sets import percentages, real_sets
from radpl import RADPL, ImbalanceWarning, KernelRADPL
from radpl._utils.parallel import map_threads
from radpl.baselines import NearestNeighbour
from radpl.evaluation.splits import split_indices

MODELS: dict[str, Any] = {
    "Nearest neighbour": NearestNeighbour,
    "RADPL": RADPL,
    "RADPL, balanced": partial(RADPL, class_weight="balanced"),
    "KernelRADPL": KernelRADPL,
    "KernelRADPL, balanced": partial(KernelRADPL, class_weight="balanced"),
}
SPLITS, MAX_CLASSES = 10, 40


def recalls(X: np.ndarray, y: np.ndarray, common: int, rare: int, split: int) -> list[list[float]]:
    """Measure each model on one split. Each split makes a different class the rare one."""
    (train, test), small = split_indices(y, common, 0, split), split % (y.max() + 1)
    train = np.setdiff1d(train, np.random.RandomState(split).permutation(train[y[train] == small])[rare:])
    models = [make(random_state=split, n_jobs=1).fit(X[train], y[train]) for make in MODELS.values()]
    by_class = [recall_score(y[test], model.predict(X[test]), average=None) for model in models]
    return [[each[small], each.mean()] for each in by_class]


def row(name: str, X: np.ndarray, y: np.ndarray, common: int, rare: int) -> list[str]:
    means = np.mean(map_threads(partial(recalls, X, y, common, rare), range(SPLITS), -1), axis=0)
    return [f"{name}, {rare} among {common}", *(" / ".join(percentages(pair)) for pair in means)]


def main() -> None:
    warnings.filterwarnings("ignore", category=ImbalanceWarning)
    digits, *others = real_sets()
    rows = [row("digits", digits.dataset.data, digits.dataset.target, 120, 6)]
    for data in others:
        if np.bincount(data.labels).min() > 40 and data.labels.max() < MAX_CLASSES:
            rows += [row(f"{data.name}, {kind}", X, data.labels, 30, 3) for kind, X in data.features().items()]
    show(["Set", *MODELS], rows, "The rare class's recall / the balanced accuracy, in per cent.")


if __name__ == "__main__":
    main()
