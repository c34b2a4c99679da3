"""``RADPL(occlusion=True)`` on damaged test images at 32×32, with one setting for every kind and level."""

import time

import numpy as np

from benchmarks.common import hardware, show
from benchmarks.sets import SPLITS, RealSet, real_sets
from radpl import RADPL
from radpl.evaluation.corruption import damaged
from radpl.evaluation.splits import split_indices

DAMAGE = {
    "Clean": ("noise", 0.0),
    "10% noise": ("noise", 0.1),
    "40% noise": ("noise", 0.4),
    "20% under a photograph": ("photo", 0.2),
    "40% under a photograph": ("photo", 0.4),
    "40% under a block of noise": ("occlusion", 0.4),
}
FACES = ("orl", "yaleb")


def measure(data: RealSet, split: int) -> list[list[float]]:
    """Return, for each kind of damage, the accuracy without and with the option, and its seconds per image."""
    (train, test), X, y = split_indices(data.labels, 0.5, 0, split), data.pixels, data.labels
    plain, repairing = (RADPL(occlusion=flag, random_state=split).fit(X[train], y[train]) for flag in (False, True))
    images, found = X[test].round().astype(np.uint8).reshape(-1, 32, 32), []
    for kind, level in DAMAGE.values():
        rows = np.stack(damaged(images, kind, level, split)).reshape(len(test), -1)
        start = time.perf_counter()
        accuracy = repairing.score(rows, y[test])
        seconds = (time.perf_counter() - start) / len(test)
        found.append([plain.score(rows, y[test]), accuracy, seconds])
    return found


def main() -> None:
    for data in real_sets():
        if data.name in FACES and data.dataset.images is not None:
            means = np.mean([measure(data, split) for split in range(SPLITS)], axis=0) * [100, 100, 1000]
            rows = [[name, *(f"{value:.1f}" for value in row)] for name, row in zip(DAMAGE, means, strict=True)]
            show([data.name, "RADPL (%)", "occlusion=True (%)", "Its ms per image"], rows, hardware())


if __name__ == "__main__":
    main()
