"""What keeping near-copies on one side does to the accuracy, and what finding them costs, on the workspace's sets."""

import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.common import hardware, seconds, show
from benchmarks.networks import SMALL, SPLITS, ImageSet
from benchmarks.sets import added_sets
from radpl import AutoRADPL, Dataset
from radpl._utils.parallel import map_threads
from radpl.estimators import selection
from radpl.evaluation.feature_set import labels_of
from radpl.evaluation.trial import Trial, fit_trial
from radpl.features import Pixels
from radpl.features.near_copies import copies_in_blocks, thumbnails_of
from radpl.features.samples import Samples
from radpl.report.cells import accuracy_cell

PER_CLASS = (5, 0.5)
SIZES = (600, 6000)


def accuracy_pair(method: str, samples: Samples, per_class: float) -> str:
    """Return the accuracy with ``split_copies``, and the accuracy without it."""
    cells = []
    for split_copies in (True, False):
        trial = Trial(method, train_per_class=per_class, split_copies=split_copies)
        trials = [replace(trial, split=split) for split in range(SPLITS)]
        outcomes = map_threads(partial(fit_trial, samples=samples), trials, -1)
        cells.append(accuracy_cell(outcome.accuracy for outcome in outcomes))
    return " → ".join(cells)


def rows_of(data: ImageSet) -> list[list[str]]:
    copies = labels_of(data.dataset).copies
    assert copies is not None
    pixels = Samples(Pixels().fit_transform(data.dataset.images), data.dataset.target, copies=copies)
    candidates = replace(data.candidates(SMALL), copies=copies)
    counts = [data.name, f"{len(set(copies))} of {len(copies)}"]
    return [
        [*counts, f"{size:g}", accuracy_pair("radpl", pixels, size), accuracy_pair("radpl-auto", candidates, size)]
        for size in PER_CLASS
    ]


def cost_row(pooled: Dataset, size: int) -> list[str]:
    """Time the fit of `radpl fit --auto` on that many images, and the part of it that looks for near-copies.

    The fit makes most thumbnails along with its features. They are made again here, and counted as part of the search.
    """
    dataset = pooled.subset(np.sort(np.random.RandomState(0).permutation(len(pooled))[:size]))
    searches = []

    def timed_search(*arguments: Any) -> np.ndarray:
        start = time.perf_counter()
        copies = copies_in_blocks(*arguments)
        searches.append(time.perf_counter() - start)
        return copies

    with empty_cache(), mock.patch.object(selection, "copies_in_blocks", timed_search):
        whole = seconds(lambda: AutoRADPL(network=SMALL).fit(dataset.images, dataset.target))
    with empty_cache():
        search = sum(searches) + seconds(lambda: thumbnails_of(dataset.images))
    return [str(len(dataset)), f"{whole:.1f}", f"{search:.1f}", f"{search / (whole - search):.0%}"]


@contextmanager
def empty_cache() -> Iterator[None]:
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, RADPL_CACHE=folder):
        yield


def main() -> None:
    sets = [ImageSet(name, dataset) for name, dataset in added_sets() if dataset.images is not None]
    sets = [data for data in sets if data.holds_photographs]
    if not sets:
        raise SystemExit("This benchmark needs a set of photographs: radpl data add NAME PATH")
    pooled = Dataset.joined([replace(data.dataset, parts=None, is_test=None) for data in sets])
    costs = [cost_row(pooled, size) for size in SIZES]
    show(["Images", "Fit (s)", "Search (s)", "Added"], costs, f"With an empty feature cache. {hardware()}.")
    header = ["Set", "Distinct", "Per class", "RA-DPL on pixels", f"Auto, {SMALL}"]
    rows = [row for data in sets for row in rows_of(data)]
    show(header, rows, f"With split_copies → without, in per cent over {SPLITS} splits.")


if __name__ == "__main__":
    main()
