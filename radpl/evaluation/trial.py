"""Fitting and scoring one method on one split."""

import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.metrics import precision_recall_fscore_support

from radpl.base import Grid, settings_used
from radpl.errors import RadplError, at
from radpl.estimators.pair import DictionaryPair
from radpl.estimators.tuning import grid_points
from radpl.evaluation.corruption import Corruption, wrong_labels
from radpl.evaluation.k_fold import fold_indices
from radpl.evaluation.pictures import picture_data
from radpl.evaluation.results import Result
from radpl.evaluation.scores import calibration_error, unknown_class_metrics
from radpl.evaluation.splits import (
    GivenSplit,
    Split,
    check_distinct,
    is_withheld,
    rows_labelled_by_people,
    split_indices,
    without_guesses,
)
from radpl.evaluation.tasks import Task, task_of_method
from radpl.features.chains import Step, make_stage
from radpl.features.imported import are_storable
from radpl.features.samples import Samples
from radpl.model.files import is_storable, model_to_bytes
from radpl.model.methods import find_method, make_classifier
from radpl.model.training import Recipe, takes_pile, train

MODEL_FILE, PICTURES_FILE = "model.radpl", "pictures.npz"
WITHOUT_PILE, PILE_TAKEN = "accuracy_without_pile", "pile_taken"
#: A set with fewer values than this is fitted in float64, which costs little and gives equal figures on all machines.
SMALL = 1_000_000
#: The settings that may give a value for each class, by its label.
SETTINGS_BY_CLASS = ("class_weight", "descriptions")


@dataclass(frozen=True)
class Trial:
    """The settings of one fit: the method, the split, and any corruption."""

    method: str
    settings: dict[str, Any] = field(default_factory=dict)
    #: A grid to search by cross-validation on the training samples, or True for the method's own grid.
    tune: bool | Grid = False
    atoms: int | None = None
    train_per_class: float = 0.5
    #: Whether the set's own split takes the place of a random one.
    given_split: bool = False
    #: Feature stages that are fitted on the training split.
    per_split: list[Step] = field(default_factory=list)
    corruption: Corruption | None = None
    #: The number or the share of the classes that are kept out of training, and tested as unknown classes.
    withhold: float | None = None
    #: The share of the other samples that are used without their labels, and are not tested on.
    pile: float | None = None
    seed: int = 0
    split: int = 0
    #: Whether the fit has the machine to itself, as one that is timed must.
    alone: bool = False
    pictures: bool = False
    #: Whether near-copies may fall on both sides of a random split.
    split_copies: bool = False
    #: The number of folds, if ``split`` is a fold of a cross-validation and not a random split.
    folds: int | None = None

    def rows(self, samples: Samples) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the rows to train on, the rows to use without their labels, and the rows to test on."""
        if self.given_split:
            train_rows, unused = next(GivenSplit(samples.parts).split(groups=samples.groups))
            unused = without_guesses(unused, samples.is_guess)
        else:
            train_rows, unused = self._drawn(samples)
        if not self.pile:
            return train_rows, unused[:0], unused
        with at("pile"):
            pile, test = self._divided(samples, unused, self.pile)
        return train_rows, pile, test

    def _drawn(self, samples: Samples) -> Split:
        """Return the training rows and the other rows of a fold or of a random split."""
        needed = self.folds or max(int(self.train_per_class), 1) + 1
        # A guess can repeat the label of a test sample that its model had seen, so it does not train either.
        rows = rows_labelled_by_people(samples.labels, samples.is_guess, needed)
        known = self._subset(samples, rows)
        if self.folds:
            train_rows, test = fold_indices(known, self.folds, self.seed, self.split)
            return rows[train_rows], rows[test]
        check_distinct(known.labels, self.train_per_class, known.groups, known.copies)
        return self._divided(samples, rows, self.train_per_class)

    def _divided(self, samples: Samples, rows: np.ndarray, per_class: float) -> Split:
        part = self._subset(samples, rows)
        first, second = split_indices(part.labels, per_class, self.seed, self.split, part.groups, part.copies)
        return rows[first], rows[second]

    def _subset(self, samples: Samples, rows: np.ndarray) -> Samples:
        """Return what a split needs to know of these rows, which includes their near-copies unless it may part them."""
        part = samples.subset(rows)
        return replace(part, copies=None) if self.split_copies else part

    @property
    def task(self) -> Task:
        return task_of_method(self.method)

    @property
    def is_storable(self) -> bool:
        """Whether its model can be saved without pickle."""
        return is_storable(self.classifier()) and are_storable([make_stage(step) for step in self.per_split])

    def classifier(self) -> BaseEstimator:
        """Return the unfitted classifier."""
        offered = {"n_atoms": self.atoms, "random_state": self.seed + self.split, "n_jobs": -1 if self.alone else 1}
        if self.withhold and issubclass(find_method(self.method).estimator, DictionaryPair):
            offered["probability"] = True
        return make_classifier(self.method, self.settings, offered)

    def without_classes(self, labels: np.ndarray) -> "Trial":
        """Return the trial without its settings for these classes, which the classifier would take for misspellings."""
        absent, settings = set(map(str, labels)), dict(self.settings)
        for name in SETTINGS_BY_CLASS:
            if isinstance(by_label := settings.get(name), dict):
                settings[name] = {label: value for label, value in by_label.items() if str(label) not in absent}
        return replace(self, settings=settings)

    def open_settings(self) -> list[str]:
        """Return the names of the classifier's arguments whose values are known only after the fit."""
        classifier = self.classifier()
        points = grid_points(classifier, None if self.tune is True else self.tune) if self.tune else []
        tuned = {name for point in points for name in point}
        return [name for name, value in classifier.get_params(deep=False).items() if value is None or name in tuned]


def fit_trial(trial: Trial, samples: Samples, damaged: Any = None, *, keep_model: bool = False) -> Result:
    """Fit the method on the split's training samples, and score it on its test samples.

    If the trial has a corruption, ``damaged`` holds the corrupted form of every sample.
    """
    train_rows, unlabelled, test = trial.rows(samples)  # by the set's own classes, as for every other method
    samples = replace(samples, labels=trial.task.labels_for(samples.labels))
    is_unknown = is_withheld(samples.labels, trial.withhold, trial.seed, trial.split)
    train_rows, unknown, test = train_rows[~is_unknown[train_rows]], test[is_unknown[test]], test[~is_unknown[test]]
    if trial.withhold and not (len(unknown) and len(test)):
        raise RadplError("the withheld classes or the others have no test sample, as each has only one sample")
    labels, is_damaged = _corrupted(trial, samples.labels, is_unknown, train_rows, test, unknown)

    def take(rows: np.ndarray) -> Any:
        values = [(damaged if is_damaged[row] else samples.values)[row] for row in rows]
        if values[0].ndim > 1:
            return values
        return np.stack(values, dtype=np.float64 if len(labels) * len(values[0]) < SMALL else None)

    unfitted = trial.without_classes(samples.labels[is_unknown]).classifier()
    recipe = Recipe(unfitted, trial.per_split, trial.tune, trial.seed + trial.split)
    labelled = replace(samples.subset(train_rows), values=take(train_rows), labels=labels[train_rows])
    if trial.split_copies:
        labelled = replace(labelled, copies=np.arange(len(train_rows)))
    has_pile = bool(trial.pile) and takes_pile(recipe.classifier)
    training = train(labelled, recipe, take(unlabelled) if has_pile else None)
    model, X_test = training.model, training.to_inputs.transform(take(test))
    classifier = model.classifier

    start = time.perf_counter()
    predicted, task_metrics = trial.task.tested(classifier, X_test, labels[test])
    test_seconds = time.perf_counter() - start

    tested = np.unique(labels[test])
    _, recall, f1, _ = precision_recall_fscore_support(
        labels[test], predicted, labels=tested, average="macro", zero_division=0
    )
    used = settings_used(classifier)
    result = Result(
        method=trial.method,
        split=trial.split,
        accuracy=float(np.mean(predicted == labels[test])),
        balanced_accuracy=float(recall),
        macro_f1=float(f1),
        n_train=len(train_rows),
        n_test=len(test),
        train_seconds=training.seconds,
        test_seconds=test_seconds,
        scores=task_metrics,
        objective=np.ravel(getattr(classifier, "objective_", [])).astype(float).tolist(),
        chosen=_rule_among(used) | training.choices,
        used={name: used.get(name) for name in trial.open_settings()},
        caveats=training.caveats(),
        notes=[note for stage in model.stages for note in stage.notes()],
        predictions={"row": test.tolist(), "true": list(map(str, labels[test])), "given": list(map(str, predicted))},
        training_rows=train_rows.tolist(),
    )
    n_untested = len(np.unique(labels[train_rows])) - len(tested)
    if samples.groups is not None and n_untested > 0:
        result.caveats.append(f"{n_untested} classes have no test sample in a split, as they span too few groups")
    result.n_atoms, result.class_atoms = _atoms_used(classifier)
    if trial.withhold:
        result.scores |= unknown_class_metrics(classifier, X_test, training.to_inputs.transform(take(unknown)))
    if hasattr(classifier, "predict_proba") and (model.has_scores or trial.withhold):
        confidence = classifier.predict_proba(X_test).max(axis=1)
        result.scores["calibration_error"] = calibration_error(confidence, predicted == labels[test])
    if has_pile:
        result.scores[WITHOUT_PILE] = float(train(labelled, recipe).model.classifier.score(X_test, labels[test]))
        result.scores[PILE_TAKEN] = float(classifier.pile_.counts.sum())
    if training.chooser:
        result.candidates = training.chooser.candidate_accuracies()
    if trial.pictures:
        result.files[PICTURES_FILE] = picture_data(classifier, X_test, labels[test], predicted, training.picture_shape)
    if keep_model and trial.is_storable:
        if "n_jobs" not in trial.settings:  # it was fitted on one core, but may use them all once it is loaded
            model.set_params(**{name: -1 for name in model.get_params() if name.endswith("__n_jobs")})
        result.files[MODEL_FILE] = model_to_bytes(model.estimator)
    return result


def _corrupted(
    trial: Trial,
    labels: np.ndarray,
    is_unknown: np.ndarray,
    train_rows: np.ndarray,
    test: np.ndarray,
    unknown: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the labels after the trial's corruption, and a mask of the samples whose values it damages."""
    corruption, is_damaged = trial.corruption, np.zeros(len(labels), dtype=bool)
    if not corruption:
        return labels, is_damaged
    rng = np.random.RandomState([trial.seed, trial.split, 1])
    hit = corruption.hit(train_rows if corruption.side == "train" else test, rng)
    if corruption.kind == "labels":
        known, labels = np.flatnonzero(~is_unknown), labels.copy()
        labels[known] = wrong_labels(labels[known], np.searchsorted(known, hit), rng)
        return labels, is_damaged
    is_damaged[hit] = True
    if corruption.side == "test":  # otherwise the damage itself would tell the known classes from the unknown ones
        is_damaged[corruption.hit(unknown, rng)] = True
    return labels, is_damaged


def _rule_among(settings: dict[str, Any]) -> dict[str, Any]:
    """Return the setting ``rule`` of a method that has one, so that every result says which labelling rule ran."""
    return {"rule": settings["rule"]} if isinstance(settings.get("rule"), str | int | float) else {}


def _atoms_used(classifier: BaseEstimator) -> tuple[int, list[int]]:
    """Return the number of atoms, and the smallest and largest number that one class has."""
    owners = getattr(classifier, "atom_classes_", None)
    if owners is None:
        return classifier.synthesis_.shape[1] if hasattr(classifier, "synthesis_") else 0, []
    counts = np.bincount(owners[owners >= 0])  # an atom that all classes share has no owner
    return len(owners), [int(counts.min()), int(counts.max())]
