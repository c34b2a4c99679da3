"""The stored results of one experiment or study. docs/formats.md describes the file."""

import json
from collections.abc import Iterable
from io import BytesIO
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel

from radpl.errors import RadplError, check_version, damage_named

VERSION = 1
StudyKind = Literal["recognition", "curve", "grid", "convergence", "timing", "pictures"]


class Row(BaseModel):
    """One method on one split."""

    experiment: str
    method: str
    #: The values of the settings that a study varies.
    point: dict[str, Any] = {}
    split: int
    accuracy: float | None = None
    error: str | None = None
    n_train: int = 0
    n_test: int = 0
    objective: list[float] = []
    chosen: dict[str, Any] = {}
    #: The atoms of the fitted dictionary, and the fewest and the most that a class has of its own.
    n_atoms: int = 0
    class_atoms: list[int] = []
    #: Only where classes were withheld.
    scores: dict[str, float] = {}
    #: Only in timing studies: elsewhere they would make every rerun differ. MLflow has them all.
    train_seconds: float | None = None
    test_seconds: float | None = None


class Setting(BaseModel):
    """The data and protocol of one experiment; only the name if its data has not been added."""

    name: str
    description: str | None = None
    #: Earlier releases did not store it.
    dataset: str | None = None


class Results(BaseModel):
    version: int = VERSION
    name: str
    kind: StudyKind | Literal["experiment"]
    title: str
    #: The number of the paper's table to show beside ours.
    published: str | None = None
    settings: list[Setting]
    #: The title of each method, in order.
    titles: dict[str, str]
    #: The constructor arguments of each method of an experiment, as text.
    arguments: dict[str, dict[str, str]] = {}
    #: The names of those that are not the method's defaults. Earlier releases did not store them.
    changed_arguments: dict[str, list[str]] = {}
    rows: list[Row]

    def to_json(self) -> str:
        content = {"version": self.version} | self.model_dump(exclude_defaults=True)
        return json.dumps(content, indent=1, ensure_ascii=False) + "\n"

    @property
    def file_name(self) -> str:
        return f"rows/{self.slug}.json"

    def pictures_path(self, folder: Path, row: Row) -> Path:
        return folder / "pictures" / self.slug / f"{row.experiment}.{row.method}.npz"

    def review_path(self, folder: Path, method: str) -> Path:
        """Beside it, as .csv, are the predictions that it sums up."""
        return folder / "predictions" / self.slug / f"{method}.npz"

    @property
    def best_method(self) -> str | None:
        means = self.frame().groupby("method", sort=False).accuracy.mean().dropna()
        return str(means.idxmax()) if len(means) else None

    @property
    def slug(self) -> str:
        """A file name that an experiment and a study of one name do not share."""
        return self.name if self.kind == "experiment" else f"study.{self.name}"

    def frame(self) -> pd.DataFrame:
        """The rows, with NaN for a failed fit's accuracy, and a text column ``point.KEY`` for each varied setting."""
        frame = pd.DataFrame([dict(row) for row in self.rows], columns=list(Row.model_fields))
        points = pd.DataFrame(list(frame.point), dtype=object).map(str).add_prefix("point.")
        numbers = dict.fromkeys(("accuracy", "train_seconds", "test_seconds"), float)
        return frame.drop(columns="point").astype(numbers).join(points)

    @property
    def full_name(self) -> str:
        return self.name if self.kind == "experiment" else f"study {self.name}"

    @property
    def measured(self) -> list[str]:
        return distinct(row.experiment for row in self.rows)


def load_results(folder: Path) -> list[Results]:
    """Experiments first, then studies, each in the order in which they were declared."""
    index = folder / "index.json"
    if not index.exists():
        raise RadplError(f"{folder} holds no results yet; run `dvc repro` first")
    found, path = [], index
    try:
        for name in json.loads(index.read_bytes()):
            content = json.loads((path := folder / name).read_bytes())
            check_version(content["version"], VERSION)
            found.append(Results(**content))
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise RadplError(f"{path}: cannot read the results ({error})") from error
    return found


def load_arrays(path: Path) -> dict[str, np.ndarray]:
    """One of the .npz files among the results."""
    try:
        with damage_named("a file of arrays"), np.load(BytesIO(path.read_bytes())) as arrays:
            return dict(arrays)
    except RadplError as error:
        raise RadplError(f"{path}: {error}; `dvc repro` writes it again") from error


def distinct(values: Iterable[Any]) -> list[Any]:
    found: list[Any] = []
    for value in values:
        if value not in found:
            found.append(value)
    return found


def accuracy_summary(accuracies: Iterable[float | None]) -> dict[str, float]:
    """Mean, sample standard deviation and best of the splits that finished; empty if none did."""
    values = np.array([accuracy for accuracy in accuracies if pd.notna(accuracy)])
    if not len(values):
        return {}
    spread = values.std(ddof=1) if len(values) > 1 else 0.0
    return {"accuracy_mean": float(values.mean()), "accuracy_std": float(spread), "accuracy_best": float(values.max())}


def mean_curve(curves: Iterable[list[float]]) -> list[float]:
    """The mean by round. A fit that stopped early keeps its last value."""
    curves = [curve for curve in curves if curve]
    rounds = max(map(len, curves), default=0)
    return [float(np.mean([curve[min(index, len(curve) - 1)] for curve in curves])) for index in range(rounds)]
