"""Finding defects from 1, 4 and 20 good images, beside two published rules on the same network, and at what speed.

`python -m benchmarks.anomalies [--only accuracy|speed] [SET ...]` runs on the named folders or archives, or else on
each added set that has a class of good images. The masks of a set NAME are the images of the same names in NAME_masks.
"""

import argparse
import os
import tempfile
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePosixPath

import numpy as np
from scipy.ndimage import uniform_filter
from sklearn.metrics import roc_auc_score

from benchmarks.common import Target, hardware, show, show_targets
from benchmarks.sets import added_sets, percentages
from flows.workspace import Workspace
from radpl import AnomalyDetector, CalibrationWarning, Dataset, load_dataset
from radpl._utils.detector_labels import NORMAL
from radpl._utils.gram import unit_rows
from radpl._utils.parallel import map_threads
from radpl.datasets import load_unlabelled
from radpl.datasets.inspection import inspection_labels, meaning_of
from radpl.features.near_copies import raw_copies
from radpl.features.networks.catalog import DINOV2_SMALL
from radpl.features.patches import on_grid
from radpl.images.pixels import to_grey
from radpl.model.files import model_to_bytes

SPLITS, GOOD_COUNTS, N_DEFECTIVE = 3, (1, 4, 20), 4
#: The numbers of good images at which the speed is measured, and the number of new images that are timed.
TIMED_COUNTS, TIMED_IMAGES = (20, 500), 6
#: More atoms than any set here has patches.
ALL_ATOMS = 10**7
OURS, FULL, NEAREST, PATCHCORE = "AnomalyDetector", "With every patch as an atom", "Nearest patch", "PatchCore"
HOTTEST, FALSE_ALARMS, FOUND = "Hottest pixel on the defect", "False alarms", "Defects found"
WITHOUT, WITH = "AUROC from good images alone", f"With {N_DEFECTIVE} defective images"


def last_tokens(image: np.ndarray) -> np.ndarray:
    """Return the patches of AnomalyDINO (Damm et al., 2025): the network's output tokens, at unit length."""
    (tokens,) = DINOV2_SMALL.token_reader([], (DINOV2_SMALL.depth,))(on_grid(image, AnomalyDetector.n_patches)).patches
    return unit_rows(tokens.reshape(-1, tokens.shape[-1]))


def pooled_tokens(image: np.ndarray) -> np.ndarray:
    """Return the patches of PatchCore (Roth et al., 2022): two middle layers, averaged over 3×3 patches."""
    tokens = DINOV2_SMALL.token_reader([], (6, 9))(on_grid(image, AnomalyDetector.n_patches)).patches
    pooled = uniform_filter(tokens.mean(axis=0), (3, 3, 1), mode="nearest")
    return pooled.reshape(-1, pooled.shape[-1])


def nearest_distances(patches: np.ndarray, good: list[np.ndarray]) -> np.ndarray:
    """Return each patch's squared distance to the nearest patch of each good image, with a row for each of those."""
    closeness = [(own @ patches.T - np.vecdot(own, own)[:, None] / 2).max(axis=0) for own in good]
    return np.vecdot(patches, patches) - 2 * np.array(closeness)


def worst_hundredth(distances: np.ndarray) -> float:
    return np.sort(distances)[-max(round(len(distances) / 100), 1) :].mean()


#: The patches of each published rule, and its score of an image from their distances to the nearest good ones.
BASELINES: dict[str, tuple[Callable[[np.ndarray], np.ndarray], Callable[[np.ndarray], float]]] = {
    NEAREST: (last_tokens, worst_hundredth),
    PATCHCORE: (pooled_tokens, np.max),
}


@dataclass
class InspectionSet:
    name: str
    dataset: Dataset
    masks_path: Path

    @cached_property
    def images(self) -> list[np.ndarray]:
        return list(self.dataset.images or [])

    @cached_property
    def is_good(self) -> np.ndarray:
        return inspection_labels(self.dataset.target) == NORMAL

    @cached_property
    def copies(self) -> np.ndarray:
        return raw_copies(self.images, self.is_good)

    @cached_property
    def masks(self) -> dict[int, np.ndarray]:
        """The mask of each defective image that has one, by the image's row."""
        if not self.masks_path.exists():
            return {}
        masks = load_unlabelled(self.masks_path)
        by_name = dict(zip(map(_folder_and_stem, masks.names), masks.images or [], strict=True))
        names = {row: _folder_and_stem(self.dataset.names[row]) for row in np.flatnonzero(~self.is_good).tolist()}
        return {row: to_grey(by_name[name]) > 0 for row, name in names.items() if name in by_name}

    @cached_property
    def baseline_patches(self) -> dict[str, list[np.ndarray]]:
        return {name: map_threads(extract, self.images, -1) for name, (extract, _) in BASELINES.items()}

    def take(self, rows: np.ndarray) -> list[np.ndarray]:
        return [self.images[row] for row in rows]

    def apart_from(self, rows: np.ndarray, training: np.ndarray) -> np.ndarray:
        """Return the rows that are neither training images nor near-copies of those."""
        return rows[~np.isin(self.copies[rows], self.copies[training])]

    def auroc(self, rows: np.ndarray, normality: np.ndarray) -> float:
        return roc_auc_score(self.is_good[rows], normality)


def _folder_and_stem(name: str) -> tuple[str, str]:
    return PurePosixPath(name).parent.name, PurePosixPath(name).stem


def measure_split(each: InspectionSet, split: int) -> Iterator[tuple[int, str, float]]:
    """Yield each figure of one split, after the number of good images and the figure's name."""
    rng = np.random.RandomState(split)
    good = rng.permutation(np.flatnonzero(each.is_good))[: max(GOOD_COUNTS)]
    test = each.apart_from(np.arange(len(each.images)), good)
    for name, (_, pooled) in BASELINES.items():
        patches = each.baseline_patches[name]
        distances = [nearest_distances(patches[row], [patches[own] for own in good]) for row in test]
        for count in GOOD_COUNTS:
            yield count, name, each.auroc(test, -np.array([pooled(own[:count].min(axis=0)) for own in distances]))

    for count in GOOD_COUNTS:
        detector = AnomalyDetector().fit(each.take(good[:count]))
        margins = detector.decision_function(each.take(test))
        yield count, OURS, each.auroc(test, margins)
        yield count, FALSE_ALARMS, np.mean(margins[each.is_good[test]] < 0)
        yield count, FOUND, np.mean(margins[~each.is_good[test]] < 0)
        if each.masks:
            maps = zip(detector.heat_maps(each.take(np.array(list(each.masks)))), each.masks.values(), strict=True)
            yield count, HOTTEST, np.mean([mask.flat[heat.argmax()] for heat, mask in maps])

    full = AnomalyDetector(max_atoms=ALL_ATOMS).fit(each.take(good))
    yield count, FULL, each.auroc(test, full.score_samples(each.take(test)))
    defective = rng.permutation(np.flatnonzero(~each.is_good))[:N_DEFECTIVE]
    others = each.apart_from(test, defective)
    helped = AnomalyDetector().fit(each.take(good), each.take(defective)).decision_function(each.take(others))
    yield count, WITHOUT, each.auroc(others, margins[np.isin(test, others)])
    yield count, WITH, each.auroc(others, helped)
    yield count, f"{FALSE_ALARMS} with those", np.mean(helped[each.is_good[others]] < 0)


def accuracy(sets: list[InspectionSet]) -> None:
    figures: dict[tuple[str, int, str], list[float]] = defaultdict(list)
    for each in sets:
        for split in range(SPLITS):
            for count, name, figure in measure_split(each, split):
                figures[each.name, count, name].append(figure)
                figures["Mean", count, name].append(figure)

    def mean(where: str, count: int, name: str) -> float:
        return float(np.mean(figures.get((where, count, name), np.nan)))

    def table(counts: tuple[int, ...], columns: list[str], note: str) -> None:
        keys = [(where, count) for where in [*(each.name for each in sets), "Mean"] for count in counts]
        rows = [
            [where, str(count), *percentages(mean(where, count, name) for name in columns)] for where, count in keys
        ]
        show(["Set", "Good images", *columns], rows, f"{note}, in %, over {SPLITS} splits.")

    most = max(GOOD_COUNTS)
    table(GOOD_COUNTS, [OURS, NEAREST, PATCHCORE], "AUROC")
    table(GOOD_COUNTS, [HOTTEST, FALSE_ALARMS, FOUND], "At a stated 5% of false alarms")
    table((most,), [OURS, FULL, WITHOUT, WITH, f"{FALSE_ALARMS} with those"], "AUROC, and false alarms")
    ours, nearest, full, hottest = (100 * mean("Mean", most, name) for name in (OURS, NEAREST, FULL, HOTTEST))
    show_targets(
        Target("Points ahead of the nearest patch", ours - nearest, at_least=1),
        Target("Points behind the full dictionary", full - ours, at_most=0.5),
        Target(f"{HOTTEST} (%)", hottest, at_least=60),
    )


def shifted_copies(images: list[np.ndarray], count: int, rng: np.random.RandomState) -> list[np.ndarray]:
    """Return ``count`` images, each one of the given ones with up to 20 pixels cut off each side."""
    margins = rng.randint(1, 21, (count, 4))
    return [
        images[row % len(images)][top:-bottom, left:-right] for row, (top, bottom, left, right) in enumerate(margins)
    ]


def rates(score: Callable[[list[np.ndarray]], object], images: list[np.ndarray]) -> tuple[float, float]:
    """Return the images per second, and per second of one core's time. The first image only loads the network."""
    score(images[:1])
    start, start_of_cores = time.perf_counter(), time.process_time()
    score(images[1:])
    count = len(images) - 1
    return count / (time.perf_counter() - start), count / (time.process_time() - start_of_cores)


def speed(each: InspectionSet) -> None:
    good, rng = each.take(np.flatnonzero(each.is_good)), np.random.RandomState(0)
    some_patches, rows = map_threads(last_tokens, good[: min(TIMED_COUNTS)], -1), []
    for count in TIMED_COUNTS:
        start = time.perf_counter()
        detector = AnomalyDetector().fit(shifted_copies(good, count, rng))
        fit_seconds = time.perf_counter() - start
        # The time of an exact search depends only on the number of patches, so those of a few images are repeated.
        bank = [some_patches[row % len(some_patches)].copy() for row in range(count)]

        def search(images: list[np.ndarray], bank: list[np.ndarray] = bank) -> object:
            return map_threads(lambda image: nearest_distances(last_tokens(image), bank).min(axis=0), images, -1)

        ours = rates(detector.score_samples, shifted_copies(good, 1 + 8 * TIMED_IMAGES, rng))
        exact = rates(search, shifted_copies(good, 1 + TIMED_IMAGES, rng))
        sizes = len(model_to_bytes(detector)), sum(patches.nbytes for patches in bank)
        for name, own, size, fit in zip((OURS, NEAREST), (ours, exact), sizes, (f"{fit_seconds:.0f}", ""), strict=True):
            rows.append([str(count), name, *(f"{rate:.2f}" for rate in own), f"{size / 1e6:.1f}", fit])
    header = ["Good images", "Method", "Images/s", "Images/s of one core's time", "Size (MB)", "Fit (s)"]
    show(header, rows, f"Shifted copies of {each.name}, none of them in the cache, on {hardware()}.")
    show_targets(Target(f"Times as fast as the exact search, at {count} images", ours[0] / exact[0], at_least=8))


def inspection_sets(paths: list[Path]) -> Iterator[InspectionSet]:
    for path in paths:
        yield InspectionSet(path.stem, load_dataset(path), path.with_stem(f"{path.stem}_masks"))
    for name, dataset in () if paths else added_sets():
        n_good = sum(meaning_of(str(label)) == NORMAL for label in dataset.target)
        if dataset.images is not None and n_good >= 2 * max(GOOD_COUNTS) and not name.endswith("_masks"):
            yield InspectionSet(name, dataset, Workspace.require().data / f"{name}_masks")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, metavar="SET")
    parser.add_argument("--only", choices=["accuracy", "speed"])
    arguments = parser.parse_args()
    if not (sets := list(inspection_sets(arguments.paths))):
        print(f"Defects: no set has been added that has a class `good` of {2 * max(GOOD_COUNTS)} images or more")
        return
    warnings.simplefilter("ignore", CalibrationWarning)
    if arguments.only != "speed":
        accuracy(sets)
    if arguments.only != "accuracy":
        with tempfile.TemporaryDirectory() as empty_cache:
            os.environ["RADPL_CACHE"] = empty_cache
            speed(sets[0])


if __name__ == "__main__":
    main()
