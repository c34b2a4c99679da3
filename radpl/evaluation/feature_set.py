"""The features of a whole data set, from which every split of an experiment is drawn."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import cached_property, lru_cache
from math import prod
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
from sklearn.pipeline import make_pipeline

from radpl._utils.atomic import atomic_write, write_text
from radpl._utils.digest import array_digest
from radpl.datasets import Dataset
from radpl.datasets.images.previews import Previews
from radpl.errors import RadplError, check_version
from radpl.evaluation.corruption import damaged
from radpl.features import Candidates, Stage, find_stage_class
from radpl.features.chains import Step, describe, make_chain, picture_shape, piped
from radpl.features.imported import are_storable
from radpl.features.near_copies import raw_copies
from radpl.features.samples import PER_SAMPLE, Samples
from radpl.images.given import holds_images
from radpl.images.scale import Scale
from radpl.images.sequence import Images
from radpl.solvers.copies import merged
from radpl.storage.archive import read_archive, write_archive
from radpl.storage.training_set import TrainingSet

VERSION = 4
STAGES_FILE = "stages.radpl"
PREVIEWS_FILE = "previews.npz"


@dataclass(frozen=True)
class Provenance:
    """Where a feature set came from, and how it was made."""

    dataset: str
    summary: str
    #: The digest of the raw files.
    data_digest: str
    #: The precision of the rows that ``load_dataset`` gives, which a served model expects.
    input_dtype: str
    features: str
    #: The stages that learned from every sample, test samples included (though never from their labels).
    fitted_on_whole_set: list[str]
    notes: list[str]
    #: The data set's image shape and column names, which earlier releases did not store.
    image_shape: list[int] | None = None
    columns: list[str] | None = None
    #: The steps as params.yaml spelled them.
    steps: list[Step] | None = None
    is_grouped: bool = False
    has_own_split: bool = False
    #: The pixel value that stands for white, for each kind of image with more than 8 bits.
    whites: dict[str, float] | None = None
    #: False if a stage is named by import path. Then no stage is stored, and no model can be made of them.
    is_storable: bool = True
    #: The pixel value that stands for black, for images whose values span a narrow range.
    blacks: dict[str, float] | None = None


@dataclass(frozen=True, eq=False)
class FeatureSet:
    """The samples of a data set after its feature stages, with those fitted stages."""

    samples: Samples
    stages: list[Stage]
    provenance: Provenance
    #: A function that reads the raw set again, which corruptions and heat maps need.
    read_raw: Callable[[], Dataset]
    #: The folder that it was loaded from, if any.
    folder: Path | None = None

    @classmethod
    def extract(cls, name: str, data_digest: str, dataset: Dataset, steps: list[Step]) -> "FeatureSet":
        """Fit the stages on the whole data set, without its labels, and return the features."""
        stages = make_chain(steps, from_images=dataset.images is not None, to_rows=False, colour=dataset.is_colour)
        values = piped(*stages).fit_transform(dataset.samples)
        scale = dataset.images.scale if isinstance(dataset.images, Images) else None
        provenance = Provenance(
            name,
            dataset.summary(),
            data_digest,
            dataset.dtype,
            describe(stages),
            [describe([stage]).partition("(")[0] for stage in stages if stage.learns],
            [note for stage in stages for note in stage.notes()],
            list(dataset.image_shape) if dataset.image_shape else None,
            dataset.columns,
            is_grouped=dataset.groups is not None,
            has_own_split=dataset.has_own_split,
            whites=scale.whites if scale else None,
            blacks=scale.blacks if scale else None,
            is_storable=are_storable(stages),
        )
        samples = _samples(_held(values), dataset.target, stages, provenance)
        return cls(replace(samples, **labels_of(dataset).arrays()), stages, provenance, lambda: dataset)

    @cached_property
    def digest(self) -> str:
        values = self.samples.values
        return array_digest([*self.samples.arrays().values(), *(values if holds_images(values) else [values])])

    @cached_property
    def raw(self) -> Dataset:
        return self.read_raw()

    @cached_property
    def previews(self) -> Previews:
        if self.folder and (self.folder / PREVIEWS_FILE).exists():  # an earlier release did not store them
            with _reading(self.folder):
                return Previews.load(self.folder / PREVIEWS_FILE)
        return Previews.of(self.raw)

    def training_set(self, rows: list[int]) -> TrainingSet:
        """Return the description of its training set that a model trained on these rows stores."""
        source, previews = self.provenance, self.previews
        names = [previews.names[row] for row in rows]
        digests = [previews.digests[row] for row in rows] if previews.digests else []
        shape = tuple(source.image_shape) if source.image_shape else None
        labels = self.samples.labels[rows].astype(str).tolist()
        return TrainingSet(names, digests, source.columns, source.input_dtype, shape, labels=labels)

    def damaged(self, kind: str, level: float, seed: int) -> Any:
        """Corrupt every raw sample, and return the features of the corrupted samples."""
        return _held(piped(*self._fitted_stages).transform(damaged(self.raw.samples, kind, level, seed)))

    @cached_property
    def _fitted_stages(self) -> list[Stage]:
        """The fitted stages. Stages that could not be stored are fitted again."""
        source = self.provenance
        if self.stages or source.is_storable:
            return self.stages
        again = self.extract(source.dataset, source.data_digest, self.raw, source.steps or [])
        if again.digest != self.digest:
            raise RadplError(
                f"a corruption needs the stages {source.features} fitted again, and they then give other features; "
                "set their random_state, or move them to per_split"
            )
        return again.stages

    def save(self, folder: Path) -> None:
        values, shapes = self.samples.values, None
        if holds_images(values):
            values, shapes = np.concatenate([image.ravel() for image in values]), [image.shape for image in values]
        arrays = {"samples": values} | {name: getattr(self.samples, name) for name in PER_SAMPLE}
        for name, array in arrays.items():
            if array is None:
                (folder / f"{name}.npy").unlink(missing_ok=True)
                continue
            with atomic_write(folder / f"{name}.npy") as stream:
                np.save(stream, array, allow_pickle=False)
        self.previews.save(folder / PREVIEWS_FILE)
        stages = self.stages if self.provenance.is_storable else []
        if stages:
            with atomic_write(folder / STAGES_FILE) as stream:
                write_archive(make_pipeline(*stages), stream, find_stage_class)
        else:
            (folder / STAGES_FILE).unlink(missing_ok=True)
        index = {
            "version": VERSION,
            "provenance": asdict(self.provenance),
            "n_stages": len(stages),
            "image_shapes": shapes,
        }
        write_text(folder / "features.json", json.dumps(index) + "\n")

    @classmethod
    def load(cls, folder: Path, read_raw: Callable[[], Dataset]) -> "FeatureSet":
        with _reading(folder):
            index = json.loads((folder / "features.json").read_bytes())
            check_version(index["version"], VERSION)
            values = np.load(folder / "samples.npy")
            stages = _stored_stages(folder) if index["n_stages"] else []
        if shapes := index["image_shapes"]:
            pieces = np.split(values, np.cumsum([prod(shape) for shape in shapes[:-1]]))
            values = [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]
        provenance = Provenance(**index["provenance"])
        known = stored_labels(folder, read_raw)
        samples = replace(_samples(values, known.labels, stages, provenance), **known.arrays())
        return cls(samples, stages, provenance, read_raw, folder)


@lru_cache(maxsize=1)  # an evaluation checks its splits first, and may then extract several feature sets
def labels_of(dataset: Dataset) -> Samples:
    """Return the labels, groups and near-copies that a split depends on. They do not depend on the features."""
    digests = np.array(dataset.as_training_set.digests)  # identical samples are copies under any labels
    copies = merged(raw_copies(dataset.samples, dataset.target), digests).astype(np.int64)
    return Samples(
        None, dataset.target, groups=dataset.groups, parts=dataset.parts, copies=copies, is_guess=dataset.is_guess
    )


def stored_labels(folder: Path, read_raw: Callable[[], Dataset]) -> Samples:
    """Return what ``labels_of`` does, from a stored feature set.

    Before format version 4 the near-copies were not stored, so for such a set the raw data is read.
    """
    with _reading(folder):
        labels = np.load(folder / "labels.npy")
        paths = {name: folder / f"{name}.npy" for name in PER_SAMPLE}
        arrays = {name: np.load(path) for name, path in paths.items() if path.exists()}
    if "copies" in arrays:
        return Samples(None, **arrays)
    raw = labels_of(read_raw())
    if not np.array_equal(raw.labels, labels):
        raise RadplError(f"{folder}: the data set has changed since these features were made; `dvc repro` makes them")
    return raw


def _stored_stages(folder: Path) -> list[Stage]:
    with (folder / STAGES_FILE).open("rb") as stream:
        return [stage for _, stage in read_archive(stream, find_stage_class).steps]


@contextmanager
def _reading(folder: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, EOFError, BadZipFile) as error:
        raise RadplError(f"{folder}: cannot read the features ({error}); `dvc repro` makes them") from error


def _samples(values: Any, labels: np.ndarray, stages: list[Stage], source: Provenance) -> Samples:
    if not stages:
        scale = Scale(source.whites, blacks=source.blacks or {}) if source.whites and holds_images(values) else None
        return Samples(values, labels, colour=len(source.image_shape or ()) == 3, scale=scale)
    last = stages[-1]
    candidates = last if isinstance(last, Candidates) else None
    return Samples(values, labels, picture_shape(stages), candidates, getattr(last, "colour", False))


def _held(values: Any) -> Any:
    """Return images as a list in memory, and rows as they are."""
    return list(values) if holds_images(values) else values
