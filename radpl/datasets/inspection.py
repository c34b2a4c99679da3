"""Reading images of good and of defective parts, and telling from a class's name which of the two it holds."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from radpl._utils.detector_labels import ANOMALOUS, NORMAL
from radpl.datasets.combine import as_one
from radpl.datasets.dataset import FOLDER_NAMES, Dataset, listed
from radpl.datasets.files.listing import SetFiles
from radpl.datasets.files.parts import TRAIN
from radpl.datasets.labels.folders import Folder, place
from radpl.datasets.labels.source import Labelling, find_labels, has_other_labels
from radpl.datasets.load import read_labelled_by
from radpl.datasets.options import ReadOptions
from radpl.errors import RadplError, at

_GOOD = r"(good|normal|nominal|ok|okay|sound|pass|passed|intact|healthy)"
_DEFECTIVE = r"(defect(s|ive)?|anomal(y|ies|ous)|abnormal|bad|ng|nok|fail|failed|faulty?|damaged?)"
#: The first of these patterns that a name's words match says what it stands for.
MEANINGS = {
    rf"\b(no|non|not|without) ?{_DEFECTIVE}\b|(\b|{_DEFECTIVE})free$": NORMAL,
    rf"\b(no|non|not) ?{_GOOD}\b|\b{_DEFECTIVE}\b": ANOMALOUS,
    rf"\b{_GOOD}\b": NORMAL,
}


def meaning_of(name: str) -> str | None:
    """Return the label that a name such as `good` or `bottles/NG` stands for, or None if it says neither."""
    for folder in reversed(name.split("/")):
        words = " ".join(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", folder))).lower()
        for pattern, label in MEANINGS.items():
            if re.search(pattern, words):
                return label
    return None


def inspection_labels(classes: Any, default: str | None = None) -> np.ndarray:
    """Return ``NORMAL`` or ``ANOMALOUS`` for each sample's class.

    Beside a class of good images, one with any other name is a kind of defect. Otherwise it gets the ``default``.
    """
    names, indices = np.unique(np.asarray(classes).astype(str), return_inverse=True)
    meanings = list(map(meaning_of, names.tolist()))
    otherwise = ANOMALOUS if NORMAL in meanings else default
    if None in meanings and otherwise is None:
        raise RadplError(
            f"it is unclear which images are good, since no class is named so: there are {listed(names.tolist())}. "
            "Name the class of good images `good`, or that of the defective ones `defective` if there are only those"
        )
    return np.array([meaning or otherwise for meaning in meanings])[indices]


def trains_on_good_alone(dataset: Dataset) -> bool:
    """Return whether a set's images are all good, or those of its own training part are. Only a detector suits it."""
    classes = dataset.target[dataset.parts == TRAIN] if dataset.has_own_split else dataset.target
    meanings = {meaning_of(str(name)) for name in np.unique(classes)}
    return dataset.images is not None and meanings == {NORMAL}


def load_kinds(paths: Sequence[Path], options: dict[str, Any], say: Callable[[str], None]) -> Dataset:
    """Read the paths as one set whose classes are `good` and the kinds of defect, and ``say`` what each holds."""
    datasets = [_read_kinds(path, options) for path in paths]
    for path, dataset in zip(paths, datasets, strict=True):
        say(f"{path}: {dataset.summary()}")
    return _as_one(paths, datasets, options)


def load_inspected(
    good: Sequence[Path], defective: Sequence[Path], options: dict[str, Any], say: Callable[[str], None]
) -> Dataset:
    """Read the paths as one set with the labels ``NORMAL`` and ``ANOMALOUS``, and ``say`` what each holds.

    An image is what its path was given as, unless its folder or its label says otherwise.
    """
    paths, defaults = [*good, *defective], [NORMAL] * len(good) + [ANOMALOUS] * len(defective)
    datasets = []
    for path, default in zip(paths, defaults, strict=True):
        kinds = _read_kinds(path, options)
        with at(path):
            datasets.append(_inspected(kinds, default))
        say(f"{path}: {kinds.summary()}. {_roles(kinds.target, datasets[-1])}")
    return _as_one(paths, datasets, options)


def _inspected(kinds: Dataset, default: str) -> Dataset:
    """Return a set with a detector's labels. Guesses are left out, since they include a model's missed defects."""
    has_default = kinds.label_source == FOLDER_NAMES or kinds.n_classes == 1
    labels = inspection_labels(kinds.target, default if has_default else None)
    parts = kinds.parts if kinds.has_own_split else None  # a path that is all one part was given to be trained on
    return replace(kinds, target=labels, parts=parts, notes=[]).subset(np.flatnonzero(~kinds.guess_mask))


def _roles(kinds: np.ndarray, inspected: Dataset) -> str:
    """Return a sentence that says how many images are taken as good and as defective."""
    n_good = np.sum(inspected.target == NORMAL)
    sentence = f"Taking {n_good} as good and {len(inspected) - n_good} as defective"
    if n_guesses := len(kinds) - len(inspected):
        sentence += f", and leaving out {n_guesses} whose labels are a model's guesses"
    return sentence


def _as_one(paths: Sequence[Path], datasets: list[Dataset], options: dict[str, Any]) -> Dataset:
    return datasets[0] if len(datasets) == 1 else as_one(paths, datasets, ReadOptions.checked(options))


def _read_kinds(path: Path, options: dict[str, Any]) -> Dataset:
    dataset = read_labelled_by(_find_kinds, path, options)
    if dataset.images is None:
        raise RadplError(f"{path}: defects are found in images, and it holds rows of numbers")
    return dataset


def _find_kinds(files: SetFiles, options: ReadOptions) -> Labelling:
    """Label each image by its folder. Any tree will do, since the folders need not be classes."""
    if has_other_labels(files, options):
        return find_labels(files, options, allows_one_class=True)
    folders = [member.path.parent.parts for member in files.images]
    placed = place(set(folders), has_level=False)
    without_parts = [placed[folder][0] for folder in folders]
    n_shared = len(_shared_start(without_parts))
    kinds = ["/".join(folder[n_shared:]) for folder in without_parts]
    around = [files.root_name or "images", *_shared_start(folders), *without_parts[0][:n_shared]]
    # The folders around all the images say what they are only if no folder further in does.
    named = None if any(map(meaning_of, set(kinds))) else next(filter(meaning_of, reversed(around)), None)
    if "" in kinds and any(map(meaning_of, set(kinds))):
        loose = files.images[kinds.index("")].path
        raise RadplError(f"'{loose}' lies beside folders of good or defective images; move it into one of them")
    labels = {row: "/".join(filter(None, [named, kind])) or around[-1] for row, kind in enumerate(kinds)}
    parts = {row: part for row, folder in enumerate(folders) if (part := placed[folder][1])}
    return Labelling(labels, FOLDER_NAMES, parts=parts, is_by_folder=True)


def _shared_start(folders: list[Folder]) -> list[str]:
    return [names[0] for names in takewhile(lambda names: len(set(names)) == 1, zip(*folders, strict=False))]
