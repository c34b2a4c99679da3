"""Labelling what `suggest` picks against labelling at random, and the cost of `suggest` on many images."""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.common import hardware, show
from benchmarks.photographs import SPLITS, Photographs, by_set, photograph_sets, show_by_set
from radpl import suggest

PER_CLASS = (1, 2, 3, 5, 7, 10)
WAYS = ("At random", "At random, evenly by class", "Suggested at once", "Suggested in rounds")
PILE_FILES, SIDE = 50_000, 256


def curves(data: Photographs, split: int) -> np.ndarray:
    """Return the accuracy for each way of picking and each number of labels."""
    by_class, test = data.divided(split)
    pool, n_classes = np.random.RandomState(split).permutation(np.concatenate(by_class)), data.n_classes
    at_once = pool[suggest(data.rows[pool], max(PER_CLASS) * n_classes)]
    in_rounds = at_once[: 2 * n_classes]
    for _ in range(max(PER_CLASS) - 2):
        in_rounds = np.append(in_rounds, pool[suggest(data.rows[pool], n_classes, data.fitted(in_rounds))])

    def accuracy(labelled: np.ndarray) -> float:
        if len(classes := np.unique(data.labels[labelled])) == 1:  # a small random draw may be all of one class
            return 100 * np.mean(data.labels[test] == classes[0])
        return data.accuracy(data.fitted(labelled), test)

    def accuracies(count: int) -> list[float]:
        evenly, total = np.concatenate([rows[:count] for rows in by_class]), count * n_classes
        chosen = [pool[:total], evenly, at_once[:total], in_rounds[:total]]
        return list(map(accuracy, chosen))

    return np.transpose([accuracies(count) for count in PER_CLASS])


def write_pile(folder: Path) -> None:
    rng = np.random.RandomState(0)
    for number in range(PILE_FILES):
        blurred = Image.fromarray(rng.randint(256, size=(8, 8, 3), dtype=np.uint8)).resize((SIDE, SIDE))
        blurred.save(folder / f"{number}.jpg")


def large_pile() -> list[list[str]]:
    """Return the command's seconds and peak gigabytes, first with an empty cache and then with a full one."""
    rows = []
    with tempfile.TemporaryDirectory() as pile, tempfile.TemporaryDirectory() as cache:
        write_pile(Path(pile))
        for title in ("First run", "With the features cached"):
            command = ["radpl", "suggest", pile, "-n", "100"]
            process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=os.environ | {"RADPL_CACHE": cache})
            start = time.perf_counter()
            _, status, usage = os.wait4(process.pid, 0)
            if status:
                raise SystemExit("radpl suggest failed")
            rows.append([title, f"{time.perf_counter() - start:.0f}", f"{usage.ru_maxrss * 1024 / 1e9:.2f}"])
    return rows


def show_curves() -> None:
    found = by_set(curves, photograph_sets())
    means = np.mean(list(found.values()), axis=0)
    rows = [[way, *(f"{value:.1f}" for value in curve)] for way, curve in zip(WAYS, means, strict=True)]
    show(["Labels per class, on average", *map(str, PER_CLASS)], rows, f"In per cent over {SPLITS} splits.")
    at_two = {name: curve[:3, PER_CLASS.index(2)] for name, curve in found.items()}
    show_by_set(["Two labels per class", *WAYS[:3]], at_two, "In per cent.")


def main() -> None:
    note = f"100 of {PILE_FILES:,} JPEG files of {SIDE}×{SIDE}. {hardware()}."
    show(["radpl suggest", "Seconds", "Peak GB"], large_pile(), note)  # first, as a child starts with its parent's peak
    show_curves()


if __name__ == "__main__":
    main()
