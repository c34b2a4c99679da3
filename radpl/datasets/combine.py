"""Combining several labelled sets, such as the first labels and the corrected folders that a model sorted."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from radpl.datasets.dataset import Dataset
from radpl.datasets.files.parts import TRAIN
from radpl.datasets.files.safe_names import folder_names
from radpl.datasets.guesses.record import with_guesses
from radpl.datasets.load import load_dataset, sample_names
from radpl.errors import RadplError, at
from radpl.images.pixels import commonest_size
from radpl.storage.training_set import column_order

INNERMOST_FOLDER = r"([^/]+)/[^/]+$"


def load_one_of_several(path: Path, options: dict[str, Any]) -> Dataset:
    """Read a set that will be combined with others. Unlike a set on its own, it may hold a single class."""
    try:
        return load_dataset(path, **options)
    except RadplError:
        if not any(name.startswith("label_") for name in options):
            with suppress(RadplError):
                lone = load_dataset(path, **options, label_pattern=INNERMOST_FOLDER)
                if lone.n_classes == 1:
                    return replace(lone, label_source=f"its one folder, '{lone.target[0]}'")
        raise


def as_one(paths: Sequence[Path], datasets: list[Dataset]) -> Dataset:
    """Combine the sets. An image that is in several counts once, with the last label that a person gave it."""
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
        whole = _without_repeats(whole, np.repeat(np.arange(len(renamed)), list(map(len, renamed))))
    return with_guesses(whole, whole.is_guess).completed()


def _short_names(path: Path, dataset: Dataset) -> np.ndarray:
    if dataset.short_names is not None:
        return dataset.short_names
    joint = "/" if path.is_dir() else ":"
    return np.array([f"{path.expanduser().resolve().name}{joint}{name}" for name in dataset.names])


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
        rows = dataset.data
        if first.columns and dataset.columns:
            with at(path):
                rows = rows[:, column_order(dataset.columns, first.columns)]
        if rows.shape[1] != first.data.shape[1]:
            raise RadplError(f"{path} has samples of {rows.shape[1]} values, and {paths[0]} of {first.data.shape[1]}")
        alike.append(replace(dataset, matrix=rows))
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


def _without_repeats(whole: Dataset, owners: np.ndarray) -> Dataset:
    """Drop images that occur again in a later set. ``owners`` gives the number of each sample's set.

    Guesses and a person's labels are treated apart, so that a later guess never replaces a person's label.
    """
    keys = list(zip(whole.digests, whole.guess_mask.tolist(), strict=True))
    last_row = {key: row for row, key in enumerate(keys)}
    lasts = np.array([last_row[key] for key in keys])
    is_kept = owners == owners[lasts]
    if is_kept.all():
        return whole
    n_changed = np.sum(~is_kept & (whole.target != whole.target[lasts]))
    note = f"{np.sum(~is_kept)} images come again in a later path, and count once"
    if n_changed:
        note += f", {n_changed} of them with the later label"
    return replace(whole.subset(np.flatnonzero(is_kept)), notes=[note])
