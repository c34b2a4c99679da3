"""A data set after its feature stages: what every split of an experiment is drawn from."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from math import prod
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
from sklearn.pipeline import make_pipeline

from radpl._utils.atomic import atomic_write, write_text
from radpl._utils.digest import array_digest
from radpl.datasets import Dataset
from radpl.datasets.previews import Previews
from radpl.errors import RadplError, check_version
from radpl.evaluation.corruption import damaged
from radpl.features import Candidates, Stage
from radpl.features.recipes import Step, apply_stages, candidates_stage, describe, fit_stages, parts, picture_shape
from radpl.features.stage import is_flat
from radpl.model_file import load_model, save_model

VERSION = 1
PREVIEWS_FILE = "previews.npz"


@dataclass(frozen=True)
class Samples:
    #: Rows or images.
    values: Any
    labels: np.ndarray
    #: The shape of the image that a row is, if it is one.
    picture_shape: tuple[int, ...] | None = None
    #: The stage that gave the rows, if they are the sets of features that ``AutoRADPL`` chooses among.
    candidates: Candidates | None = None
    #: Whether images keep their colour when they are flattened.
    colour: bool = False
    #: What every split keeps together, and the split that the set came with, as ``Dataset`` has them.
    groups: np.ndarray | None = None
    parts: np.ndarray | None = None


@dataclass(frozen=True)
class Provenance:
    dataset: str
    summary: str
    #: Of the raw files.
    data_digest: str
    #: The precision of the rows that ``load_dataset`` gives, which a served model expects.
    input_dtype: str
    features: str
    #: The stages that learned from every sample, test samples included (though never from their labels).
    fitted_on_whole_set: list[str]
    notes: list[str]
    #: The data set's own; earlier releases did not store them.
    image_shape: list[int] | None = None
    columns: list[str] | None = None
    #: The steps as params.yaml spelled them.
    steps: list[Step] | None = None
    is_grouped: bool = False


@dataclass(frozen=True, eq=False)
class FeatureSet:
    samples: Samples
    stages: list[Stage]
    provenance: Provenance
    #: Reads the raw set again, for corruptions.
    read_raw: Callable[[], Dataset]
    #: Where it was loaded from.
    folder: Path | None = None

    @classmethod
    def extract(cls, name: str, data_digest: str, dataset: Dataset, steps: list[Step]) -> "FeatureSet":
        stages, values = fit_stages(steps, dataset.samples, to_rows=False, colour=dataset.is_colour)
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
        )
        samples = _samples(_held(values), dataset.target, stages, provenance)
        return cls(replace(samples, groups=dataset.groups, parts=dataset.parts), stages, provenance, lambda: dataset)

    @cached_property
    def digest(self) -> str:
        values = self.samples.values
        divisions = [each for each in (self.samples.groups, self.samples.parts) if each is not None]
        return array_digest([self.samples.labels, *divisions, *([values] if is_flat(values) else values)])

    @cached_property
    def _raw(self) -> Dataset:
        return self.read_raw()

    @cached_property
    def previews(self) -> Previews:
        if self.folder and (self.folder / PREVIEWS_FILE).exists():  # an earlier release did not store them
            with _reading(self.folder):
                return Previews.load(self.folder / PREVIEWS_FILE)
        return Previews.of(self._raw)

    def damaged(self, kind: str, level: float, seed: int) -> Any:
        """The features of every sample after damage to its raw image."""
        return _held(apply_stages(self.stages, damaged(self._raw.samples, kind, level, seed)))

    def save(self, folder: Path) -> None:
        values, shapes = self.samples.values, None
        if not is_flat(values):
            values, shapes = np.concatenate([image.ravel() for image in values]), [image.shape for image in values]
        arrays = {"samples": values} | {name: getattr(self.samples, name) for name in ("labels", "groups", "parts")}
        for name, array in arrays.items():
            if array is None:
                (folder / f"{name}.npy").unlink(missing_ok=True)
                continue
            with atomic_write(folder / f"{name}.npy") as stream:
                np.save(stream, array, allow_pickle=False)
        self.previews.save(folder / PREVIEWS_FILE)
        if self.stages:
            save_model(make_pipeline(*self.stages), folder / "stages.radpl")
        else:
            (folder / "stages.radpl").unlink(missing_ok=True)
        index = {
            "version": VERSION,
            "provenance": asdict(self.provenance),
            "n_stages": len(self.stages),
            "image_shapes": shapes,
        }
        write_text(folder / "features.json", json.dumps(index) + "\n")

    @classmethod
    def load(cls, folder: Path, read_raw: Callable[[], Dataset]) -> "FeatureSet":
        with _reading(folder):
            index = json.loads((folder / "features.json").read_bytes())
            check_version(index["version"], VERSION)
            values, known = np.load(folder / "samples.npy"), stored_labels(folder)
        if shapes := index["image_shapes"]:
            pieces = np.split(values, np.cumsum([prod(shape) for shape in shapes[:-1]]))
            values = [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]
        stages = parts(load_model(folder / "stages.radpl")) if index["n_stages"] else []
        provenance = Provenance(**index["provenance"])
        samples = replace(_samples(values, known.labels, stages, provenance), groups=known.groups, parts=known.parts)
        return cls(samples, stages, provenance, read_raw, folder)


def stored_labels(folder: Path) -> Samples:
    """All that a split depends on, without the values."""
    with _reading(folder):
        groups, parts = (
            np.load(path) if path.exists() else None for path in (folder / "groups.npy", folder / "parts.npy")
        )
        return Samples(None, np.load(folder / "labels.npy"), groups=groups, parts=parts)


@contextmanager
def _reading(folder: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, EOFError, BadZipFile) as error:
        raise RadplError(f"{folder}: cannot read the features ({error}); `dvc repro` makes them") from error


def _samples(values: Any, labels: np.ndarray, stages: list[Stage], source: Provenance) -> Samples:
    colour = getattr(stages[-1], "colour", False) if stages else len(source.image_shape or ()) == 3
    return Samples(values, labels, picture_shape(stages), candidates_stage(stages), colour)


def _held(values: Any) -> Any:
    return values if is_flat(values) else list(values)
