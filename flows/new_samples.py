"""Reading a user's files as a fitted model takes them."""

from collections.abc import Iterable, Iterator
from math import prod
from pathlib import Path
from typing import Any

from flows.console import say
from radpl.datasets import Dataset, load_unlabelled
from radpl.datasets.load import unlabelled_parts
from radpl.errors import RadplError, at
from radpl.model import Model
from radpl.training_set import column_order


def read_for(model: Model, path: Path, part_images: int, options: dict[str, Any]) -> Iterator[tuple[list[str], Any]]:
    """The names of the samples at ``path``, and the samples. Image files come a part at a time."""
    shape = model.input_shape
    parts: Iterable[Dataset]
    if model.intake:
        parts = unlabelled_parts(path, prod(shape), part_images, **options)
    else:  # a model of rows has no size or scale for images, so the whole set has to settle them
        parts = [load_unlabelled(path, prod(shape), **options)]
    for dataset in parts:
        if len(shape) > 1 and dataset.images is None and dataset.data.shape[1] == prod(shape):
            # A few samples may be too few to show their shape, on which a MATLAB file's pixel order depends.
            dataset = load_unlabelled(path, prod(shape), **{"image_shape": shape} | options)
        _name_skipped(path, dataset)
        if len(dataset) == 0:  # a part of nothing but damaged files
            continue
        with at(path):
            samples = _samples(model, dataset)
        yield _names(path, dataset), samples


def _samples(model: Model, dataset: Dataset) -> Any:
    shape = model.input_shape
    if model.columns and dataset.columns:
        return dataset.data[:, column_order(dataset.columns, model.columns)]
    if model.intake and dataset.images is not None:
        return model.intake.from_file(dataset.images)
    if dataset.data.shape[1] != prod(shape):
        wanted = f"images, or rows of {prod(shape)} pixels" if len(shape) > 1 else f"rows of {shape[0]} features"
        raise RadplError(f"its samples have {dataset.data.shape[1]} values, but the model takes {wanted}")
    return dataset.data


def _name_skipped(path: Path, dataset: Dataset) -> None:
    for name, reason in dataset.skipped_files:
        if reason != "hidden files":
            say(f"{path}: skipped {name} ({reason})")
    if hidden := dataset.skipped.get("hidden files"):
        say(f"{path}: skipped {hidden} hidden files")


def _names(path: Path, dataset: Dataset) -> list[str]:
    if dataset.names == [path.name.lstrip(".")] and not path.is_dir():
        return [str(path)]
    if path.is_dir() and dataset.matrix is None:
        return [str(path / name) for name in dataset.names]
    return [f"{path}:{name}" for name in dataset.names]
