"""Combining several labelled sets, such as the first labels and the corrected folders that a model sorted."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from radpl._utils.links import resolve_folders
from radpl.datasets.dataset import Dataset, listed
from radpl.datasets.files.parts import TRAIN, part_named
from radpl.datasets.files.safe_names import folder_names
from radpl.datasets.guesses.record import with_guesses
from radpl.datasets.labels.conflicts import without_conflicts
from radpl.datasets.labels.source import OWN_NAME
from radpl.datasets.load import read_labelled, sample_names
from radpl.datasets.options import ReadOptions, option
from radpl.errors import RadplError, at
from radpl.images.pixels import commonest_size


def load_paths(
    paths: Sequence[Path], options: dict[str, Any], say: Callable[[str], None], classes: Collection[str] = ()
) -> Dataset:
    """Read the paths as one labelled set, and ``say`` what each holds.

    Each of several paths may be a single class. So may a lone path, if ``classes`` gives those of a model.
    """
    allows_one_class = len(paths) > 1 or len(classes) > 0
    datasets = [read_labelled(path, options, allows_one_class=allows_one_class) for path in paths]
    checked = ReadOptions.checked(options)
    if not checked.label_level:
        _check_own_names(paths, datasets, classes)
    for path, dataset in zip(paths, datasets, strict=True):
        say(f"{path}: {dataset.summary()}")
    if len(datasets) == 1:
        return datasets[0]
    whole = as_one(paths, datasets, checked)
    say(f"Together: {whole.summary()}")
    return whole


def for_training(dataset: Dataset, options: dict[str, Any], say: Callable[[str], None]) -> Dataset:
    """Prepare a set whose parts are trained on together, by leaving out the images whose label differs among them."""
    merged = without_conflicts(dataset, ReadOptions.checked(options))
    if len(merged) == len(dataset):
        return dataset
    say(f"warning: {merged.notes[-1]}")
    return merged


def _check_own_names(paths: Sequence[Path], datasets: list[Dataset], classes: Collection[str]) -> None:
    """Refuse a path that is labelled by its own name, if it may as well be unlabelled images or a part of a split.

    Its name is taken for a class if that class is known from elsewhere, or if there is a path for each class.
    """
    known = set(classes)
    for dataset in datasets:
        if dataset.label_source != OWN_NAME:
            known.update(dataset.target.astype(str).tolist())
    labels = [str(dataset.target[0]) for dataset in datasets]
    are_parts = all(part_named(label)[0] for label in labels)
    if len(paths) > 1 and all(dataset.n_classes == 1 for dataset in datasets) and not are_parts:
        return
    for path, dataset, label in zip(paths, datasets, labels, strict=True):
        if dataset.label_source == OWN_NAME and label not in known:
            raise RadplError(
                f"{path}: its images are in one folder, and '{label}' is no known class. If it is a class, give "
                f"{option('label_level')} as -1. Otherwise make a folder for each class, or give "
                f"{option('label_table')} or {option('label_pattern')}"
            )


def as_one(paths: Sequence[Path], datasets: list[Dataset], options: ReadOptions) -> Dataset:
    """Combine the sets. An image that is in several counts once, with the last label that a person gave it.

    If each set is one class, they are read like the folders of one set, and none corrects another.
    """
    datasets = _with_one_kind(paths, datasets)
    has_split = any(each.has_own_split for each in datasets)
    renamed = [
        replace(
            dataset,
            names=sample_names(path, dataset) if dataset.was_read_from(path) else dataset.names,
            short_names=_short_names(path, dataset),
            target=target,
            parts=_parts(dataset) if has_split else None,
            is_test=None,
        )
        for path, dataset, target in zip(paths, datasets, _targets(datasets), strict=True)
    ]
    whole = replace(
        Dataset.joined(renamed),
        sources=tuple(source for each in datasets for source in each.sources),
        label_source="",
        notes=[],
        skipped_files=[],
    )
    if whole.images is not None:
        shapes = [each.image_shape or () for each in datasets for _ in each.names]
        whole.image_shape = (*commonest_size(shape[:2] for shape in shapes), *shapes[0][2:])
        owners = np.repeat(np.arange(len(renamed)), list(map(len, renamed)))
        whole = _without_repeats(whole, owners, corrects=any(each.n_classes > 1 for each in datasets))
    return without_conflicts(with_guesses(whole, whole.is_guess), options, within_parts=True).completed()


def _short_names(path: Path, dataset: Dataset) -> np.ndarray:
    if dataset.short_names is not None:
        return dataset.short_names
    joint = "/" if path.is_dir() else ":"
    return np.array([f"{resolve_folders(path.expanduser()).name}{joint}{name}" for name in dataset.names])


def _with_one_kind(paths: Sequence[Path], datasets: list[Dataset]) -> list[Dataset]:
    """Bring the sets to one form: all as images, or all as rows with the columns of the first set."""
    if all(each.images is not None for each in datasets):
        if len({None if each.matrix is None else each.image_shape for each in datasets}) == 1:
            return datasets
        return [replace(each, matrix=None) for each in datasets]
    first, alike = datasets[0], []
    for path, dataset in zip(paths, datasets, strict=True):
        if (dataset.images is None) != (first.images is None):
            raise RadplError(f"cannot combine {paths[0]} and {path}: one holds images and the other rows of numbers")
        with at(path):
            rows = dataset.with_columns_of(first).data
        if rows.shape[1] != first.data.shape[1]:
            raise RadplError(f"{path} has samples of {rows.shape[1]} values, and {paths[0]} of {first.data.shape[1]}")
        alike.append(replace(dataset, matrix=rows, columns=first.columns))
    return alike


def _targets(datasets: list[Dataset]) -> list[np.ndarray]:
    """Return each set's labels, all of one type.

    A label that was too long for a folder's name was shortened in sorting, and is restored here.
    """
    if all(each.target.dtype.kind != "U" for each in datasets):
        return [each.target for each in datasets]
    texts = [each.target.astype(str) for each in datasets]
    meant = {
        name: label
        for own in texts
        for label, name in folder_names(np.unique(own)).items()
        if name != label and name not in own
    }
    return [np.array([meant.get(label, label) for label in own]) for own in texts]


def _parts(dataset: Dataset) -> np.ndarray:
    return np.full(len(dataset), TRAIN) if dataset.parts is None else dataset.parts


def _without_repeats(whole: Dataset, owners: np.ndarray, *, corrects: bool) -> Dataset:
    """Drop images that occur again in a later set. ``owners`` gives the number of each sample's set.

    Unless a later set ``corrects`` an earlier one, an image is dropped only if it has the same label there. Guesses
    and a person's labels are treated apart, so that a later guess never replaces a person's label.
    """
    labels = [None] * len(whole) if corrects else whole.target.tolist()
    keys = list(zip(whole.digests, whole.guess_mask.tolist(), labels, strict=True))
    last_row = {key: row for row, key in enumerate(keys)}
    lasts = np.array([last_row[key] for key in keys])
    is_kept = owners == owners[lasts]
    if is_kept.all():
        return whole
    changed = [whole.names[row] for row in lasts[~is_kept & (whole.target != whole.target[lasts])]]
    note = f"{np.sum(~is_kept)} images come again in a later path, and count once"
    if changed:
        note += f", {len(changed)} of them with the later label, as the same image is in two classes: {listed(changed)}"
    return replace(whole.subset(np.flatnonzero(is_kept)), notes=[note])
