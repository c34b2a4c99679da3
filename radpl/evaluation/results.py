"""The result of one fit, and the results of a whole experiment or study. docs/formats.md describes their files."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from io import BytesIO
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel, Field

from radpl.errors import RadplError, check_version, damage_named
from radpl.evaluation.confusion import with_cells

VERSION = 2
Metric = Literal["accuracy", "balanced_accuracy", "macro_f1"]
#: The fields of a result that methods can be compared by, with their titles.
METRICS = {"accuracy": "Accuracy", "balanced_accuracy": "Balanced accuracy", "macro_f1": "Macro-F1"}
#: The scores of a detector of defects, with their titles.
DETECTION_TITLES = {"auroc": "AUROC", "false_alarms": "False alarms", "defects_found": "Defects found"}
StudyKind = Literal["recognition", "curve", "grid", "convergence", "timing", "pictures"]
#: The fields of a result that every row of a results file has.
IDENTITY = ("experiment", "method", "split")
#: The fields that a results file leaves out of its rows.
NOT_IN_ROWS = ("settings", "used", "candidates", "caveats", "notes", "predictions", "training_rows", "files")


@dataclass
class Result:
    """The result of one method on one split. The same record goes from the fit to MLflow, results/ and the report."""

    #: Which fit this is. Several experiments can share a fit, so the pipeline fills these in for each of them.
    experiment: str = ""
    method: str = ""
    #: The values of the settings that a study varies.
    point: dict[str, Any] = field(default_factory=dict)
    split: int = 0
    #: The protocol and the classifier's arguments, which the pipeline fills in for splits.csv.
    settings: dict[str, Any] = field(default_factory=dict)

    #: The held-out accuracy on the split's test samples. It is None if the fit failed, and ``error`` says why.
    accuracy: float | None = None
    error: str | None = None
    n_train: int = 0
    n_test: int = 0
    #: The value of the objective after each round.
    objective: list[float] = field(default_factory=list)
    #: The settings that the method chose for itself, or that tuning chose, and the labelling ``rule`` that ran.
    chosen: dict[str, Any] = field(default_factory=dict)
    #: The values that the fit used for the arguments that were left to it, or to tuning.
    used: dict[str, Any] = field(default_factory=dict)
    #: The number of atoms in the fitted dictionary, and the smallest and largest number that one class has.
    n_atoms: int = 0
    class_atoms: list[int] = field(default_factory=list)
    #: Metrics that only some fits have: the calibration error, and those for withheld classes and unlabelled samples.
    scores: dict[str, float] = field(default_factory=dict)
    train_seconds: float | None = None
    test_seconds: float | None = None

    #: The mean recall and the mean F1 score over the classes that have test samples.
    balanced_accuracy: float | None = None
    macro_f1: float | None = None
    #: The leave-one-out accuracy of each candidate that the method chose among.
    candidates: dict[str, float] = field(default_factory=dict)
    #: Warnings from the fit, and remarks from its feature stages.
    caveats: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    #: For each test sample, its ``row`` in the data set, its ``true`` label, and its predicted label under ``given``.
    predictions: dict[str, list[Any]] = field(default_factory=dict)
    training_rows: list[int] = field(default_factory=list)
    #: The saved model and the arrays for its pictures, by file name, if they were asked for.
    files: dict[str, bytes] = field(default_factory=dict)

    @classmethod
    def failed(cls, error: BaseException) -> Self:
        """Return the result of a fit that raised this error."""
        return cls(error=str(error) if isinstance(error, RadplError) else f"{type(error).__name__}: {error}")

    def reproducible(self, *, with_timings: bool, with_objective: bool, with_scores: bool) -> Self:
        """Return a copy for results/, with the timings, the objective and the scores only if they are asked for.

        The last two are rounded, because their last digits differ between processors.
        """
        return replace(
            self,
            objective=[float(f"{total:.5g}") for total in self.objective] if with_objective else [],
            scores={name: round(value, 6) for name, value in self.scores.items()} if with_scores else {},
            train_seconds=self.train_seconds if with_timings else None,
            test_seconds=self.test_seconds if with_timings else None,
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the fields that a results file stores, without those that have their default value."""
        defaults = vars(Result())
        stored = {name: value for name, value in vars(self).items() if name not in NOT_IN_ROWS}
        return {name: value for name, value in stored.items() if name in IDENTITY or value != defaults[name]}


class ExperimentInfo(BaseModel):
    """The data and the protocol of one experiment. It has only a name if its data has not been added."""

    name: str
    description: str | None = None
    #: A shorter description, for a manuscript. Earlier releases did not store it.
    brief: str | None = None
    #: The data set's name, which earlier releases did not store.
    dataset: str | None = None
    #: The number of folds, if the splits are those of a cross-validation.
    folds: int | None = None
    #: A clause for each way in which the data or the protocol differs from the paper's.
    deviations: list[str] = []

    @property
    def deviation_notes(self) -> list[str]:
        return [f"Differences from the paper: {'; '.join(self.deviations)}."] if self.deviations else []


class Results(BaseModel):
    """The results of all the fits of one experiment or study, with the titles and settings that the report shows."""

    version: int = VERSION
    name: str
    kind: StudyKind | Literal["experiment"]
    title: str
    #: The number of the paper's table to show beside ours.
    published: str | None = None
    #: The metric that the tables lead with, and the method that the others are compared with, if one was named.
    metric: Metric = "accuracy"
    reference: str | None = None
    settings: list[ExperimentInfo]
    #: The title of each method, in order.
    titles: dict[str, str]
    #: The constructor arguments of each method of an experiment, as text.
    arguments: dict[str, dict[str, str]] = {}
    #: The names of the arguments that differ from the method's defaults. Earlier releases did not store them.
    changed_arguments: dict[str, list[str]] = {}
    rows: list[Result] = Field(exclude=True)
    #: The content of the files of pictures and predictions, by their paths within results/.
    files: dict[str, bytes] = Field(default_factory=dict, exclude=True)

    def to_json(self) -> str:
        content = {"version": self.version} | self.model_dump(exclude_defaults=True)
        content["rows"] = [row.to_dict() for row in self.rows]
        return json.dumps(content, indent=1, ensure_ascii=False) + "\n"

    @property
    def file_name(self) -> str:
        return f"rows/{self.slug}.json"

    def pictures_file(self, row: Result) -> str:
        return f"pictures/{self.slug}/{row.experiment}.{row.method}.npz"

    def review_file(self, method: str) -> str:
        return f"predictions/{self.slug}/{method}.npz"

    def predictions_file(self, method: str) -> str:
        return f"predictions/{self.slug}/{method}.csv"

    def arrays(self, file: str) -> dict[str, np.ndarray]:
        """Return the arrays in one of the .npz files."""
        try:
            with damage_named("a file of arrays"), np.load(BytesIO(self.files[file])) as arrays:
                return with_cells(arrays)
        except RadplError as error:
            raise RadplError(f"results/{file}: {error}; `dvc repro` writes it again") from error

    def setting(self, experiment: str) -> ExperimentInfo:
        return next(setting for setting in self.settings if setting.name == experiment)

    @property
    def reference_method(self) -> str:
        return self.reference or default_reference(list(self.titles))

    @property
    def best_method(self) -> str | None:
        means = self.frame().groupby("method", sort=False).score.mean().dropna()
        return str(means.idxmax()) if len(means) else None

    @property
    def slug(self) -> str:
        """The name used in file names, which differs between an experiment and a study that are called the same."""
        return self.name if self.kind == "experiment" else f"study.{self.name}"

    def frame(self) -> pd.DataFrame:
        """Return a row for each fit, with a text column ``point.KEY`` for each varied setting.

        The column ``score`` repeats that of the chosen metric. It is NaN for a failed fit.
        """
        columns = [each.name for each in fields(Result) if each.name not in NOT_IN_ROWS]
        frame = pd.DataFrame([vars(row) for row in self.rows], columns=columns)
        points = pd.DataFrame(list(frame.point), dtype=object).map(str).add_prefix("point.")
        numbers = dict.fromkeys((*METRICS, "train_seconds", "test_seconds"), float)
        frame = frame.drop(columns="point").astype(numbers)
        return frame.assign(score=frame[self.metric]).join(points)

    @property
    def full_name(self) -> str:
        return self.name if self.kind == "experiment" else f"study {self.name}"

    @property
    def measured(self) -> list[str]:
        """The names of the experiments that have results."""
        return distinct(row.experiment for row in self.rows)


def load_results(folder: Path) -> list[Results]:
    """Read the folder results/. Experiments come first and then studies, each in the order of params.yaml."""
    index = folder / "index.json"
    if not index.exists():
        raise RadplError(f"{folder} holds no results yet; run `dvc repro` first")
    found, path = [], index
    try:
        for name in json.loads(index.read_bytes()):
            path = folder / name
            content = json.loads(path.read_bytes())
            check_version(content["version"], VERSION)
            results = Results(**content)
            results.files = _read_files(folder, results)
            found.append(results)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise RadplError(f"{path}: cannot read the results ({error})") from error
    return found


def _read_files(folder: Path, results: Results) -> dict[str, bytes]:
    """Read the files of pictures and predictions that belong to these results."""
    names = [name for name in distinct(map(results.pictures_file, results.rows)) if (folder / name).exists()]
    for method in results.titles:
        if (folder / results.review_file(method)).exists():
            names += [results.review_file(method), results.predictions_file(method)]
    return {name: (folder / name).read_bytes() for name in names}


def default_reference(methods: list[str]) -> str:
    """Return the method that the others are compared with if none is named: RA-DPL, or else the first one."""
    return "radpl" if "radpl" in methods else methods[0]


def distinct(values: Iterable[Any]) -> list[Any]:
    """Return the values in order, without repeats. They need not be hashable."""
    found: list[Any] = []
    for value in values:
        if value not in found:
            found.append(value)
    return found


def is_detection(scores: Mapping[str, float]) -> bool:
    """Return whether a fit's scores are a detector's. A classifier has an AUROC too, if classes were withheld."""
    return "false_alarms" in scores or "defects_found" in scores


def accuracy_summary(accuracies: Iterable[float | None], metric: str = "accuracy") -> dict[str, float]:
    """Return the mean, the sample standard deviation and the best of a metric, over the splits that finished."""
    values = np.array([accuracy for accuracy in accuracies if pd.notna(accuracy)])
    if not len(values):
        return {}
    std = values.std(ddof=1) if len(values) > 1 else 0.0
    return {f"{metric}_mean": float(values.mean()), f"{metric}_std": float(std), f"{metric}_best": float(values.max())}


def mean_curve(curves: Iterable[list[float]]) -> list[float]:
    """Return the mean of the curves at each round. A fit that stopped early keeps its last value."""
    curves = [curve for curve in curves if curve]
    rounds = max(map(len, curves), default=0)
    return [float(np.mean([curve[min(index, len(curve) - 1)] for curve in curves])) for index in range(rounds)]
