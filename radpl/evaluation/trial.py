"""One method on one split: plain settings in, a plain result out."""

import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from radpl._utils.gram import unit_rows
from radpl.base import Classifier, Grid
from radpl.errors import RadplError
from radpl.estimators.kernel import KernelRADPL
from radpl.evaluation.corruption import Corruption, wrong_labels
from radpl.evaluation.fitting import as_input, fit_classifier, takes_images
from radpl.evaluation.pictures import picture_data
from radpl.evaluation.splits import split_indices
from radpl.features import Candidates
from radpl.features.recipes import Step, apply_stages, candidates_stage, fit_stages, joined, picture_shape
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


@dataclass(frozen=True)
class Samples:
    #: Rows or images.
    values: Any
    labels: np.ndarray
    #: The shape of the image that a row is, if it is one.
    picture_shape: tuple[int, ...] | None = None
    #: The stage that gave the rows, if they are the sets of features that ``AutoRADPL`` chooses among.
    candidates: Candidates | None = None


@dataclass
class Outcome:
    accuracy: float | None = None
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


def run_trial(trial: Trial, samples: Samples, damaged: Any = None, *, keep_model: bool = False) -> Outcome:
    """``damaged`` holds the corrupted form of every sample. A method that fails gives an outcome that says why."""
    try:
        return _run(trial, samples, damaged, keep_model)
    except RadplError as error:
        return Outcome(error=str(error))
    except Exception as error:  # any classifier can be named, and may raise anything
        return Outcome(error=f"{type(error).__name__}: {error}")


def _run(trial: Trial, samples: Samples, damaged: Any, keep_model: bool) -> Outcome:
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

    classifier = trial.classifier()
    stages, X_train = fit_stages(trial.per_split, take(train), labels[train], to_rows=not takes_images(classifier))
    source = candidates_stage(stages) if stages else samples.candidates
    X_train, X_test = (as_input(classifier, source, X) for X in (X_train, apply_stages(stages, take(test))))
    if not isinstance(classifier, Classifier):  # this package's classifiers scale their samples themselves
        X_train, X_test = unit_rows(X_train), unit_rows(X_test)
    start = time.perf_counter()
    classifier, chosen = fit_classifier(classifier, X_train, labels[train], trial.tune, trial.seed + trial.split)
    fitted = time.perf_counter()
    predicted = classifier.predict(X_test)
    outcome = Outcome(
        accuracy=float(np.mean(predicted == labels[test])),
        n_train=len(train),
        n_test=len(test),
        train_seconds=fitted - start,
        test_seconds=time.perf_counter() - fitted,
        objective=np.ravel(getattr(classifier, "objective_", [])).astype(float).tolist(),
        chosen=chosen,
        notes=[note for stage in stages for note in stage.notes()],
    )
    if isinstance(classifier, Classifier):
        outcome.chosen = chosen | getattr(classifier, "best_params_", {})
        outcome.caveats = classifier.caveats()
    if isinstance(classifier, KernelRADPL):
        outcome.candidates = classifier.candidate_accuracies()
    if keep_model and is_storable(classifier):
        outcome.files[MODEL_FILE] = model_to_bytes(joined(stages, classifier))
    if trial.pictures:
        shape = picture_shape(stages) if stages else samples.picture_shape
        outcome.files[PICTURES_FILE] = picture_data(classifier, X_test, labels[test], predicted, shape)
    return outcome
