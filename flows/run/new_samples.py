"""Reading a user's files as a model takes them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any, Self

from flows._utils.console import say
from radpl.datasets import Dataset, load_unlabelled
from radpl.datasets.encoded_images import image_files
from radpl.datasets.load import load_pile, sample_names, unlabelled_parts
from radpl.datasets.members import Member
from radpl.errors import RadplError, at
from radpl.images.intake import Intake
from radpl.model import Model
from radpl.solvers.pile.learning import PILE_SAMPLES
from radpl.storage.training_set import column_order


@dataclass(frozen=True)
class Form:
    """What new samples have to be like."""

    #: That of an image, or the width of a row.
    shape: tuple[int, ...]
    columns: list[str] | None
    intake: Intake | None = None

    @classmethod
    def of_model(cls, model: Model) -> Self:
        return cls(model.input_shape, model.columns, model.intake)

    @classmethod
    def of_training_set(cls, dataset: Dataset) -> Self:
        return cls(dataset.image_shape or dataset.data.shape[1:], dataset.columns)

    def samples(self, dataset: Dataset) -> Any:
        if self.columns and dataset.columns:
            return dataset.data[:, column_order(dataset.columns, self.columns)]
        if len(self.shape) > 1 and dataset.images is not None:
            return self.intake.from_file(dataset.images) if self.intake else dataset.images
        if dataset.data.shape[1] != (width := prod(self.shape)):
            wanted = f"images, or rows of {width} pixels" if len(self.shape) > 1 else f"rows of {width} features"
            raise RadplError(f"its samples have {dataset.data.shape[1]} values, but the model takes {wanted}")
        return dataset.data


@dataclass(frozen=True)
class Part:
    names: list[str]
    samples: Any
    #: None if the samples are no files of their own.
    files: list[Member] | None

    def image_files(self, flag: str) -> list[Member]:
        if self.files is None:
            raise RadplError(f"{flag} copies image files, and these samples are the rows of an array or a table")
        return self.files


def read_for(model: Model, path: Path, part_images: int, options: dict[str, Any]) -> Iterator[Part]:
    """The samples at ``path``. Image files come a part at a time."""
    form = Form.of_model(model)
    datasets: Iterable[Dataset]
    if model.intake:
        datasets = unlabelled_parts(path, prod(form.shape), part_images, **options)
    else:  # a model of rows has no size or scale for images, so the whole set has to settle them
        datasets = [load_unlabelled(path, prod(form.shape), **options)]
    for dataset in datasets:
        _name_skipped(path, dataset)
        if len(dataset):  # a part may be nothing but damaged files
            yield _part(path, dataset, form, options)


def read_pile(path: Path, form: Form | None, limit: int, options: dict[str, Any]) -> Part:
    """Of more than ``limit`` samples, that many are used."""
    dataset, n_samples = load_pile(path, prod(form.shape) if form else None, limit, **options)
    _name_skipped(path, dataset)
    if n_samples > limit:
        say(f"{path}: using a random {limit} of its {n_samples} samples")
    return _part(path, dataset, form, options)


def read_pile_for(labelled: Dataset, path: Path, options: dict[str, Any]) -> Any:
    """The samples to learn from beside a set that was read with these options."""
    # The pile has no labels or groups for those options to find.
    reading = {name: value for name, value in options.items() if not name.startswith(("label_", "groups"))}
    return read_pile(path, Form.of_training_set(labelled), PILE_SAMPLES, reading).samples


def _part(path: Path, dataset: Dataset, form: Form | None, options: dict[str, Any]) -> Part:
    if form and len(form.shape) > 1 and dataset.images is None and dataset.data.shape[1] == prod(form.shape):
        # A few samples may be too few to show their shape, on which a MATLAB file's pixel order depends.
        dataset = load_unlabelled(path, prod(form.shape), **{"image_shape": form.shape} | options)
    with at(path):
        samples = form.samples(dataset) if form else dataset.samples
    return Part(sample_names(path, dataset), samples, image_files(dataset))


def _name_skipped(path: Path, dataset: Dataset) -> None:
    for name, reason in dataset.skipped_files:
        if reason != "hidden files":
            say(f"{path}: skipped {name} ({reason})")
    if hidden := dataset.skipped.get("hidden files"):
        say(f"{path}: skipped {hidden} hidden files")
