"""One method on one split: plain settings in, a plain result out."""

import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.metrics import precision_recall_fscore_support

from radpl.base import Classifier, Grid
from radpl.errors import RadplError
from radpl.evaluation.corruption import Corruption, wrong_labels
from radpl.evaluation.feature_set import Samples
from radpl.evaluation.fitting import fit_model
from radpl.evaluation.pictures import picture_data
from radpl.evaluation.splits import split_indices
from radpl.features.recipes import Step, joined, picture_shape
from radpl.methods import make_classifier
from radpl.model_file import is_storable, model_to_bytes

MODEL_FILE, PICTURES_FILE = "model.radpl", "pictures.npz"
#: Fewer values than this are fitted in float64: it costs nothing, and keeps figures equal across machines.
SMALL = 1_000_000


@dataclass(frozen=True)
class Trial:
    method: str
    settings: dict[str, Any] = field(default_factory=dict)
    #: True for the method's own grid, or a grid; searched by cross-validation inside the training split.
    tune: bool | Grid = False
    atoms: int | None = None
    train_per_class: float = 0.5
    #: Feature stages that are fitted on the training split.
    per_split: list[Step] = field(default_factory=list)
    corruption: Corruption | None = None
    seed: int = 0
    split: int = 0
    #: Whether the fit has the machine to itself, as one that is timed must.
    alone: bool = False
    pictures: bool = False

    def classifier(self) -> BaseEstimator:
        offered = {"n_atoms": self.atoms, "random_state": self.seed + self.split, "n_jobs": -1 if self.alone else 1}
        return make_classifier(self.method, self.settings, offered)


@dataclass
class Outcome:
    accuracy: float | None = None
    #: Means over the classes that have test samples.
    balanced_accuracy: float | None = None
    macro_f1: float | None = None
    error: str | None = None
    n_train: int = 0
    n_test: int = 0
    train_seconds: float = 0.0
    test_seconds: float = 0.0
    objective: list[float] = field(default_factory=list)
    chosen: dict[str, Any] = field(default_factory=dict)
    #: The leave-one-out accuracy of each candidate that the method chose among.
    candidates: dict[str, float] = field(default_factory=dict)
    caveats: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    files: dict[str, bytes] = field(default_factory=dict)

    @classmethod
    def failed(cls, error: BaseException) -> "Outcome":
        return cls(error=str(error) if isinstance(error, RadplError) else f"{type(error).__name__}: {error}")


def run_trial(trial: Trial, samples: Samples, damaged: Any = None, *, keep_model: bool = False) -> Outcome:
    """Like ``fit_trial``, but a method that fails gives an outcome that says why."""
    try:
        return fit_trial(trial, samples, damaged, keep_model=keep_model)
    except Exception as error:  # any classifier can be named, and may raise anything
        return Outcome.failed(error)


def fit_trial(trial: Trial, samples: Samples, damaged: Any = None, *, keep_model: bool = False) -> Outcome:
    """Fit and score. ``damaged`` holds the corrupted form of every sample."""
    labels, is_damaged = samples.labels, np.zeros(len(samples.labels), dtype=bool)
    train, test = split_indices(labels, trial.train_per_class, trial.seed, trial.split)
    if corruption := trial.corruption:
        rng = np.random.RandomState([trial.seed, trial.split, 1])
        hit = corruption.hit(train if corruption.side == "train" else test, rng)
        if corruption.kind == "labels":
            labels = wrong_labels(labels, hit, rng)
        else:
            is_damaged[hit] = True

    def take(rows: np.ndarray) -> Any:
        values = [(damaged if is_damaged[row] else samples.values)[row] for row in rows]
        if values[0].ndim > 1:
            return values
        return np.stack(values, dtype=np.float64 if len(labels) * len(values[0]) < SMALL else None)

    training = replace(samples, values=take(train), labels=labels[train])
    model = fit_model(trial.classifier(), trial.per_split, training, trial.tune, trial.seed + trial.split)
    stages, classifier, X_test = model.stages, model.classifier, model.inputs(take(test))
    start = time.perf_counter()
    predicted = classifier.predict(X_test)
    test_seconds, tested = time.perf_counter() - start, np.unique(labels[test])
    _, recall, f1, _ = precision_recall_fscore_support(
        labels[test], predicted, labels=tested, average="macro", zero_division=0
    )
    outcome = Outcome(
        accuracy=float(np.mean(predicted == labels[test])),
        balanced_accuracy=float(recall),
        macro_f1=float(f1),
        n_train=len(train),
        n_test=len(test),
        train_seconds=model.seconds,
        test_seconds=test_seconds,
        objective=np.ravel(getattr(classifier, "objective_", [])).astype(float).tolist(),
        chosen=model.chosen,
        notes=[note for stage in stages for note in stage.notes()],
    )
    if isinstance(classifier, Classifier):
        outcome.chosen = model.chosen | getattr(classifier, "best_params_", {})
        outcome.caveats = classifier.caveats()
    if model.chooser:
        outcome.candidates = model.chooser.candidate_accuracies()
    if keep_model and is_storable(classifier):
        outcome.files[MODEL_FILE] = model_to_bytes(joined(stages, classifier))
    if trial.pictures:
        shape = picture_shape(stages) if stages else samples.picture_shape
        outcome.files[PICTURES_FILE] = picture_data(classifier, X_test, labels[test], predicted, shape)
    return outcome
