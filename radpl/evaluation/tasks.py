"""The two questions that a method can answer, each with the way that its data is read and its answers are measured."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator

from radpl._utils.detector_labels import ANOMALOUS
from radpl.datasets import Dataset
from radpl.datasets.combine import load_paths
from radpl.datasets.inspection import inspection_labels, load_inspected, load_kinds
from radpl.errors import RadplError
from radpl.estimators.anomaly import AnomalyDetector
from radpl.evaluation.correctness import Correctness
from radpl.evaluation.detection import Detection, detection_metrics
from radpl.evaluation.detector_findings import DetectorFindings
from radpl.evaluation.findings import Findings
from radpl.features.chains import Step
from radpl.model import Model
from radpl.model.detector_training import check_detector_recipe
from radpl.model.methods import find_method
from radpl.model.trained import Training

Say = Callable[[str], None]


class Task(ABC):
    """What the commands, the experiments and the releases need to know of the question that a method answers."""

    #: Whether a set's own test part is held out even if nobody asks for that.
    keeps_test_part: ClassVar[bool]
    #: Whether ``tested`` gives metrics of its own, which the results then have to keep.
    has_metrics: ClassVar[bool]

    @abstractmethod
    def check_plan(self, steps: list[Step], *, is_tuned: bool, withholds_classes: bool = False) -> None:
        """Raise ``RadplError`` unless its methods can be trained and tested like this. This needs no data."""

    @abstractmethod
    def labels_for(self, classes: np.ndarray) -> np.ndarray:
        """Return the label that a model should give each sample, from the sample's class in its set."""

    @abstractmethod
    def read_to_train(
        self, paths: Sequence[Path], options: dict[str, Any], say: Say, defective: Sequence[Path] = ()
    ) -> Dataset:
        """Read the paths as one set that has a model's labels. Only a detector is given ``defective`` paths."""

    @abstractmethod
    def read_to_score(self, model: Model, paths: Sequence[Path], options: dict[str, Any], say: Say) -> Dataset:
        """Read the paths as one set for ``score``."""

    @abstractmethod
    def score(
        self, model: Model, samples: Any, dataset: Dataset, training_paths: Sequence[Path]
    ) -> Correctness | Detection:
        """Measure a saved model on a set, whose ``samples`` are given in the form that the model takes."""

    @abstractmethod
    def findings(self, training: Training) -> Findings:
        """Return what a training showed."""

    @abstractmethod
    def tested(self, estimator: Any, inputs: Any, labels: np.ndarray) -> tuple[np.ndarray, dict[str, float]]:
        """Return the predicted labels of test samples, and the task's own metrics on them."""

    @abstractmethod
    def holdout_warnings(self, labels: Sequence[str]) -> list[str]:
        """Say what a holdout with these labels cannot show."""

    @abstractmethod
    def training_note(self, estimator: Any) -> str | None:
        """Say what an unfitted estimator will learn from, unless that is simply the labelled samples."""


class Classification(Task):
    """The task of predicting a sample's class."""

    keeps_test_part = False
    has_metrics = False

    def check_plan(self, steps: list[Step], *, is_tuned: bool, withholds_classes: bool = False) -> None:
        """Accept every plan."""

    def labels_for(self, classes: np.ndarray) -> np.ndarray:
        return classes

    def read_to_train(
        self, paths: Sequence[Path], options: dict[str, Any], say: Say, defective: Sequence[Path] = ()
    ) -> Dataset:
        return load_paths(paths, options, say)

    def read_to_score(self, model: Model, paths: Sequence[Path], options: dict[str, Any], say: Say) -> Dataset:
        return load_paths(paths, options, say, model.classes_.astype(str).tolist())

    def score(self, model: Model, samples: Any, dataset: Dataset, training_paths: Sequence[Path]) -> Correctness:
        return Correctness.of(model, samples, dataset.as_training_set, training_paths)

    def findings(self, training: Training) -> Findings:
        return Findings.of(training)

    def tested(self, estimator: Any, inputs: Any, labels: np.ndarray) -> tuple[np.ndarray, dict[str, float]]:
        return estimator.predict(inputs), {}

    def holdout_warnings(self, labels: Sequence[str]) -> list[str]:
        return []

    def training_note(self, estimator: Any) -> None:
        return None


class DefectDetection(Task):
    """The task of deciding whether an image is like the good ones."""

    keeps_test_part = True  # a detector would learn the defects in it
    has_metrics = True

    def check_plan(self, steps: list[Step], *, is_tuned: bool, withholds_classes: bool = False) -> None:
        check_detector_recipe(steps, is_tuned=is_tuned)
        if withholds_classes:
            raise RadplError("radpl-anomaly cannot go with withhold, as it tells no kinds of defect apart")

    def labels_for(self, classes: np.ndarray) -> np.ndarray:
        return inspection_labels(classes)

    def read_to_train(
        self, paths: Sequence[Path], options: dict[str, Any], say: Say, defective: Sequence[Path] = ()
    ) -> Dataset:
        return load_inspected(paths, defective, options, say)

    def read_to_score(self, model: Model, paths: Sequence[Path], options: dict[str, Any], say: Say) -> Dataset:
        return load_kinds(paths, options, say)

    def score(self, model: Model, samples: Any, dataset: Dataset, training_paths: Sequence[Path]) -> Detection:
        return Detection.of(model, samples, dataset, training_paths)

    def findings(self, training: Training) -> Findings:
        return DetectorFindings.of(training)

    def tested(self, estimator: Any, inputs: Any, labels: np.ndarray) -> tuple[np.ndarray, dict[str, float]]:
        answers = estimator.answers(inputs)
        return answers.label.to_numpy(str), detection_metrics(labels, answers.anomaly_score)

    def holdout_warnings(self, labels: Sequence[str]) -> list[str]:
        if ANOMALOUS in labels:
            return []
        return ["no defective image is held out, so nothing shows that it finds defects; add some to its holdout"]

    def training_note(self, estimator: Any) -> str:
        images = "the good and any defective" if estimator.use_defective else "only the good"
        return f"It learned from the patches of {images} training images, and its labels are normal and anomalous"


CLASSIFICATION, DEFECT_DETECTION = Classification(), DefectDetection()


def task_of(estimator: BaseEstimator) -> Task:
    return _task_of_class(type(estimator))


def task_of_method(name: str) -> Task:
    return _task_of_class(find_method(name).estimator)


def _task_of_class(estimator_class: type[BaseEstimator]) -> Task:
    return DEFECT_DETECTION if issubclass(estimator_class, AnomalyDetector) else CLASSIFICATION
