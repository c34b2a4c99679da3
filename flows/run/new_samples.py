"""Reading new samples, and putting them into the form that a model takes."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import prod
from pathlib import Path, PurePosixPath
from typing import Any, Self

from flows._utils.console import say
from radpl.datasets import Dataset, load_unlabelled
from radpl.datasets.files.members import Member
from radpl.datasets.images.encoded import image_files
from radpl.datasets.load import load_unlabelled_subset, sample_names, unlabelled_batches
from radpl.errors import RadplError, at
from radpl.images.intake import Intake
from radpl.model import Model
from radpl.solvers.pile.learning import PILE_SAMPLES
from radpl.storage.training_set import column_order


@dataclass(frozen=True)
class InputSpec:
    """The form that new samples must have to match a model or its training set."""

    #: The shape of an image, or the length of a row.
    shape: tuple[int, ...]
    #: The headings of the columns, if the samples are the rows of a table.
    columns: list[str] | None
    #: How the model sizes and scales images, if it takes images.
    intake: Intake | None = None

    @classmethod
    def of_model(cls, model: Model) -> Self:
        return cls(model.input_shape, model.columns, model.intake)

    @classmethod
    def of_training_set(cls, dataset: Dataset) -> Self:
        return cls(dataset.image_shape or dataset.data.shape[1:], dataset.columns)

    def samples(self, dataset: Dataset) -> Any:
        """Return the set's samples in this form, or raise an error if they cannot have it."""
        if self.columns and dataset.columns:
            return dataset.data[:, column_order(dataset.columns, self.columns)]
        if len(self.shape) > 1 and dataset.images is not None:
            return self.intake.from_file(dataset.images) if self.intake else dataset.images
        if dataset.data.shape[1] != (width := prod(self.shape)):
            wanted = f"images, or rows of {width} pixels" if len(self.shape) > 1 else f"rows of {width} features"
            raise RadplError(f"its samples have {dataset.data.shape[1]} values, but the model takes {wanted}")
        return dataset.data


@dataclass(frozen=True)
class Batch:
    """Samples that were read together, with their names."""

    names: list[str]
    samples: Any
    #: The image files, or None if the samples are the rows of an array or a table.
    files: list[Member] | None

    def image_files(self, flag: str) -> list[Member]:
        """Return the image files, or raise an error that names the ``flag`` that needs them."""
        if self.files is None:
            raise RadplError(f"{flag} copies image files, and these samples are the rows of an array or a table")
        return self.files

    def names_within(self, path: Path) -> list[PurePosixPath]:
        """Return each sample's path within the folder or the archive at ``path``, or its name within an array."""
        if self.files:
            return [file.path for file in self.files]
        return [PurePosixPath(path.stem, name.removeprefix(f"{path}:")) for name in self.names]


def read_batches(model: Model, path: Path, batch_size: int, options: dict[str, Any]) -> Iterator[Batch]:
    """Yield the samples at ``path`` in the form that the model takes. Image files come ``batch_size`` at a time."""
    spec = InputSpec.of_model(model)
    datasets: Iterable[Dataset]
    if model.intake:
        datasets = unlabelled_batches(path, prod(spec.shape), batch_size, **options)
    else:  # a model of rows has no size or scale for images, so both are taken from the whole set
        datasets = [load_unlabelled(path, prod(spec.shape), **options)]
    for dataset in datasets:
        _report_skipped(path, dataset)
        if len(dataset):  # a batch may hold nothing but damaged files
            yield _batch(path, dataset, spec, options)


def read_unlabelled(path: Path, spec: InputSpec | None, limit: int, options: dict[str, Any]) -> Batch:
    """Return the samples at ``path``, or a random ``limit`` of them if there are more."""
    dataset, n_samples = load_unlabelled_subset(path, prod(spec.shape) if spec else None, limit, **options)
    _report_skipped(path, dataset)
    if n_samples > limit:
        say(f"{path}: using a random {limit} of its {n_samples} samples")
    return _batch(path, dataset, spec, options)


def read_unlabelled_for(labelled: Dataset, path: Path, options: dict[str, Any]) -> Any:
    """Return the unlabelled samples at ``path``, in the form of a labelled set that was read with these options."""
    # The options about labels and groups do not apply to unlabelled samples.
    reading = {name: value for name, value in options.items() if not name.startswith(("label_", "groups"))}
    return read_unlabelled(path, InputSpec.of_training_set(labelled), PILE_SAMPLES, reading).samples


def _batch(path: Path, dataset: Dataset, spec: InputSpec | None, options: dict[str, Any]) -> Batch:
    if spec and len(spec.shape) > 1 and dataset.images is None and dataset.data.shape[1] == prod(spec.shape):
        # A MATLAB file's pixel order depends on the image shape, which cannot be guessed from only a few samples.
        dataset = load_unlabelled(path, prod(spec.shape), **{"image_shape": spec.shape} | options)
    with at(path):
        samples = spec.samples(dataset) if spec else dataset.samples
    return Batch(sample_names(path, dataset), samples, image_files(dataset))


def _report_skipped(path: Path, dataset: Dataset) -> None:
    for name, reason in dataset.skipped_files:
        if reason != "hidden files":
            say(f"{path}: skipped {name} ({reason})")
    if hidden := dataset.skipped.get("hidden files"):
        say(f"{path}: skipped {hidden} hidden files")
