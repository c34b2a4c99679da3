"""One method on one split: plain settings in, a plain result out."""

import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.metrics import precision_recall_fscore_support

from radpl.base import Grid
from radpl.errors import RadplError, at
from radpl.estimators.pair import DictionaryPair
from radpl.evaluation.corruption import Corruption, wrong_labels
from radpl.evaluation.pictures import picture_data
from radpl.evaluation.scores import calibration_error, stranger_metrics
from radpl.evaluation.splits import (
    GivenSplit,
    Split,
    check_distinct,
    is_withheld,
    rows_labelled_by_people,
    split_indices,
    without_guesses,
)
from radpl.features.chains import Step, make_stage
from radpl.features.imported import are_storable
from radpl.features.samples import Samples
from radpl.model.files import is_storable, model_to_bytes
from radpl.model.methods import find_method, make_classifier
from radpl.model.training import Recipe, takes_pile, train

MODEL_FILE, PICTURES_FILE = "model.radpl", "pictures.npz"
WITHOUT_PILE, PILE_TAKEN = "accuracy_without_pile", "pile_taken"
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
    #: Whether the set's own split takes the place of a random one.
    given_split: bool = False
    #: Feature stages that are fitted on the training split.
    per_split: list[Step] = field(default_factory=list)
    corruption: Corruption | None = None
    #: The number or the share of the classes that are kept out of training, and tested as strangers.
    withhold: float | None = None
    #: The share of the other samples that make an unlabelled pile, and are not tested on.
    pile: float | None = None
    seed: int = 0
    split: int = 0
    #: Whether the fit has the machine to itself, as one that is timed must.
    alone: bool = False
    pictures: bool = False
    #: Whether near-copies may fall on both sides of a random split.
    split_copies: bool = False

    def rows(self, samples: Samples) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the rows to train on, those of the pile, and those to test."""
        if self.given_split:
            seen, unused = next(GivenSplit(samples.parts).split(groups=samples.groups))
            unused = without_guesses(unused, samples.is_guess)
        else:
            # A guess can repeat the label of a test sample that its model had seen, so it does not train either.
            rows = rows_labelled_by_people(samples.labels, samples.is_guess, self.train_per_class)
            known = samples.subset(rows)
            check_distinct(known.labels, self.train_per_class, known.groups, self._copies(known))
            seen, unused = self._divided(samples, rows, self.train_per_class)
        if not self.pile:
            return seen, unused[:0], unused
        with at("pile"):
            pile, test = self._divided(samples, unused, self.pile)
        return seen, pile, test

    def _divided(self, samples: Samples, rows: np.ndarray, per_class: float) -> Split:
        part = samples.subset(rows)
        first, second = split_indices(part.labels, per_class, self.seed, self.split, part.groups, self._copies(part))
        return rows[first], rows[second]

    def _copies(self, samples: Samples) -> np.ndarray | None:
        return None if self.split_copies else samples.copies

    @property
    def is_storable(self) -> bool:
        """Whether its model can be saved without pickle."""
        return is_storable(self.classifier()) and are_storable([make_stage(step) for step in self.per_split])

    def classifier(self) -> BaseEstimator:
        offered = {"n_atoms": self.atoms, "random_state": self.seed + self.split, "n_jobs": -1 if self.alone else 1}
        if self.withhold and issubclass(find_method(self.method).estimator, DictionaryPair):
            offered["probability"] = True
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
    #: The calibration error, and the figures for withheld classes and a pile, where the method and the trial have them.
    scores: dict[str, float] = field(default_factory=dict)
    #: For each test sample, its ``row`` in the data set, its ``true`` label and the ``given`` one, as text.
    predictions: dict[str, list[Any]] = field(default_factory=dict)
    training_rows: list[int] = field(default_factory=list)
    #: The atoms of the fitted dictionary, and the fewest and the most that a class has of its own.
    n_atoms: int = 0
    class_atoms: list[int] = field(default_factory=list)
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
    seen, pile, test = trial.rows(samples)
    is_stranger = is_withheld(labels, trial.withhold, trial.seed, trial.split)
    seen, strangers, test = seen[~is_stranger[seen]], test[is_stranger[test]], test[~is_stranger[test]]
    if trial.withhold and not (len(strangers) and len(test)):
        raise RadplError("the withheld classes or the others have no test sample, as each has only one sample")
    if corruption := trial.corruption:
        rng = np.random.RandomState([trial.seed, trial.split, 1])
        hit = corruption.hit(seen if corruption.side == "train" else test, rng)
        if corruption.kind == "labels":
            known, labels = np.flatnonzero(~is_stranger), labels.copy()
            labels[known] = wrong_labels(labels[known], np.searchsorted(known, hit), rng)
        else:
            is_damaged[hit] = True
            if corruption.side == "test":  # or the damage itself would tell the strangers from the others
                is_damaged[corruption.hit(strangers, rng)] = True

    def take(rows: np.ndarray) -> Any:
        values = [(damaged if is_damaged[row] else samples.values)[row] for row in rows]
        if values[0].ndim > 1:
            return values
        return np.stack(values, dtype=np.float64 if len(labels) * len(values[0]) < SMALL else None)

    recipe = Recipe(trial.classifier(), trial.per_split, trial.tune, trial.seed + trial.split)
    labelled = replace(samples.subset(seen), values=take(seen), labels=labels[seen])
    has_pile = bool(trial.pile) and takes_pile(recipe.classifier)
    training = train(labelled, recipe, take(pile) if has_pile else None)
    model, X_test = training.model, training.to_inputs.transform(take(test))
    classifier = model.classifier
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
        n_train=len(seen),
        n_test=len(test),
        train_seconds=training.seconds,
        test_seconds=test_seconds,
        objective=np.ravel(getattr(classifier, "objective_", [])).astype(float).tolist(),
        chosen=training.choices,
        caveats=training.caveats(),
        notes=[note for stage in model.stages for note in stage.notes()],
        predictions={"row": test.tolist(), "true": list(map(str, labels[test])), "given": list(map(str, predicted))},
    )
    if samples.groups is not None and (untested := len(np.unique(labels[seen])) - len(tested)) > 0:
        outcome.caveats.append(f"{untested} classes have no test sample in a split, as they span too few groups")
    outcome.training_rows = seen.tolist()
    outcome.n_atoms, outcome.class_atoms = _atoms_used(classifier)
    if trial.withhold:
        outcome.scores = stranger_metrics(classifier, X_test, training.to_inputs.transform(take(strangers)))
    if getattr(classifier, "has_scores", False) or (trial.withhold and hasattr(classifier, "predict_proba")):
        confidence = classifier.predict_proba(X_test).max(axis=1)
        outcome.scores["calibration_error"] = calibration_error(confidence, predicted == labels[test])
    if has_pile:
        outcome.scores[WITHOUT_PILE] = float(train(labelled, recipe).model.classifier.score(X_test, labels[test]))
        outcome.scores[PILE_TAKEN] = float(classifier.pile_.counts.sum())
    if training.chooser:
        outcome.candidates = training.chooser.candidate_accuracies()
    if trial.pictures:
        outcome.files[PICTURES_FILE] = picture_data(classifier, X_test, labels[test], predicted, training.picture_shape)
    if keep_model and trial.is_storable:
        if "n_jobs" not in trial.settings:  # it had one core among other fits, but will have the machine to itself
            model.set_params(**{name: -1 for name in model.get_params() if name.endswith("__n_jobs")})
        outcome.files[MODEL_FILE] = model_to_bytes(model.estimator)
    return outcome


def _atoms_used(classifier: BaseEstimator) -> tuple[int, list[int]]:
    owners = getattr(classifier, "atom_classes_", None)
    if owners is None:
        return classifier.synthesis_.shape[1] if hasattr(classifier, "synthesis_") else 0, []
    counts = np.bincount(owners[owners >= 0])  # an atom that all classes share has no owner
    return len(owners), [int(counts.min()), int(counts.max())]
