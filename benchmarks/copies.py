"""What keeping near-copies on one side does to the accuracy, and what finding them costs, on the workspace's sets."""

import os
import tempfile
import time
from dataclasses import replace
from functools import partial
from unittest import mock

from benchmarks.common import hardware, show
from benchmarks.networks import SMALL, SPLITS, ImageSet
from benchmarks.sets import added_sets
from radpl._utils.parallel import map_threads
from radpl.evaluation.feature_set import labels_of
from radpl.evaluation.trial import Trial, fit_trial
from radpl.features import Pixels
from radpl.features.samples import Samples
from radpl.report.tables import accuracy_cell

PER_CLASS = (10, 0.5)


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
    with tempfile.TemporaryDirectory() as empty_cache, mock.patch.dict(os.environ, RADPL_CACHE=empty_cache):
        start = time.perf_counter()
        copies = labels_of(data.dataset).copies
        seconds = time.perf_counter() - start
    assert copies is not None
    pixels = Samples(Pixels().fit_transform(data.dataset.images), data.dataset.target, copies=copies)
    candidates = replace(data.candidates(SMALL), copies=copies)
    counts = [data.name, f"{len(set(copies))} of {len(copies)}", f"{seconds:.1f}"]
    return [
        [*counts, f"{size:g}", accuracy_pair("radpl", pixels, size), accuracy_pair("radpl-auto", candidates, size)]
        for size in PER_CLASS
    ]


def main() -> None:
    sets = [ImageSet(name, dataset) for name, dataset in added_sets() if dataset.images is not None]
    rows = [row for data in sets if data.holds_photographs for row in rows_of(data)]
    if not rows:
        raise SystemExit("This benchmark needs a set of photographs: radpl data add NAME PATH")
    header = ["Set", "Distinct", "Search (s)", "Per class", "RA-DPL on pixels", f"Auto, {SMALL}"]
    show(header, rows, f"With split_copies → without, in per cent over {SPLITS} splits. {hardware()}.")


if __name__ == "__main__":
    main()
