"""RA-DPL against DPL and ridge, with their defaults and tuned, on the same splits of every set of rows."""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.common import Target, hardware, show, show_targets
from benchmarks.sets import RealSet, over_splits, percentages, real_sets
from radpl import RADPL
from radpl.baselines import DPL, Ridge
from radpl.features import RandomFaces
from radpl.features.samples import Samples
from radpl.model.training import Recipe, train

#: The training samples per class. A set with small classes trains on half of each instead.
TRAINING_SIZES = (3, 15)
RANDOM_FACES = 256
METHODS = {"RA-DPL": RADPL, "DPL": DPL, "Ridge": Ridge}
#: The columns: each method with its defaults, then each tuned on its own 24 settings, and RA-DPL with fixed weights.
RECIPES: dict[str, tuple[Callable[..., Any], bool]] = {
    **{name: (method, False) for name, method in METHODS.items()},
    **{f"{name}, tuned": (method, True) for name, method in METHODS.items()},
    "RA-DPL, fixed weights": (partial(RADPL, alpha=4e-3), False),
}


def sets_of_rows() -> Iterator[tuple[str, RealSet, np.ndarray]]:
    for data in real_sets():
        if data.dataset.images is None:
            yield data.name, data, data.pixels
            continue
        yield f"{data.name}, pixels", data, data.pixels
        faces = RandomFaces(RANDOM_FACES).fit_transform(data.dataset.subset(data.rows).images)
        yield f"{data.name}, random faces", data, faces


def measured(data: RealSet, X: np.ndarray, size: int, split: int) -> list[tuple[float, float]]:
    """Return each recipe's accuracy on one split, and the processor's seconds for its training."""
    training_rows, test = data.split(split, size)
    samples, results = Samples(X[training_rows].astype(np.float64), data.labels[training_rows]), []
    for method, tune in RECIPES.values():
        start = time.thread_time()
        model = train(samples, Recipe(method(random_state=split, n_jobs=1), [], tune, split)).model
        seconds = time.thread_time() - start
        results.append((model.score(X[test], data.labels[test]), seconds))
    return results


def main() -> None:
    warnings.filterwarnings("ignore", module="radpl")
    results = {}
    for name, data, X in sets_of_rows():
        for size in sorted({min(size, np.bincount(data.labels).min() // 2) for size in TRAINING_SIZES}):
            results[f"{name}, {size}"] = np.mean(over_splits(partial(measured, data, X, size)), axis=0)
    accuracies, seconds = np.transpose(list(results.values()), (2, 0, 1))
    columns = list(RECIPES)
    leads = 100 * (accuracies - accuracies[:, [columns.index("DPL")]])

    rows = [[name, *percentages(row)] for name, row in zip(results, accuracies, strict=True)]
    rows.append(["Mean", *percentages(accuracies.mean(axis=0))])
    rows.append(["Mean difference from DPL", *(f"{lead:+.1f}" for lead in leads.mean(axis=0))])
    rows.append(["Worst difference from DPL", *(f"{lead:+.1f}" for lead in leads.min(axis=0))])
    rows.append(["Seconds for all rows", *(f"{total:.1f}" for total in seconds.sum(axis=0))])
    show(["Set, and training samples per class", *columns], rows, f"Accuracy in per cent. {hardware()}.")
    ours, fixed = columns.index("RA-DPL"), columns.index("RA-DPL, fixed weights")
    show_targets(
        Target("RA-DPL less DPL, mean", leads[:, ours].mean(), at_least=0.5),
        Target("RA-DPL less DPL, worst", leads[:, ours].min(), at_least=-0.7),
        Target("Its time against fixed weights", seconds[:, ours].sum() / seconds[:, fixed].sum(), at_most=1.5),
    )


if __name__ == "__main__":
    main()
