"""Choosing a classifier's settings by cross-validation inside its training set."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import ParameterGrid, StratifiedKFold
from sklearn.utils.validation import has_fit_parameter

from radpl._utils.checks import check_number
from radpl.base import Grid
from radpl.errors import RadplError
from radpl.estimators.pair import DictionaryPair
from radpl.solvers.pair.rules import RULES
from radpl.solvers.scores.folds import Fold, group_folds
from radpl.solvers.scores.held_out import FoldInputs

Settings = dict[str, Any]
#: Takes the training rows and the held-out rows of a fold, and yields each candidate's predictions.
FoldRunner = Callable[[np.ndarray, np.ndarray], Iterable[np.ndarray | None]]
#: A ``FoldRunner`` that also takes the indices of the candidates to run.
PartialFoldRunner = Callable[[np.ndarray, np.ndarray, np.ndarray], Iterable[np.ndarray | None]]
#: Halving stops at this many candidates.
FINALISTS = 3


def grid_points(estimator: BaseEstimator, grid: Grid | None) -> list[Settings]:
    """Return each combination of settings in ``grid``, or by default in the estimator's own ``tuning_grid``.

    A dictionary pair whose rule is not set tries each point of its own grid under every rule, which takes no more fits.
    """
    chosen = grid or getattr(estimator, "tuning_grid", None)
    if not chosen:
        raise RadplError(f"{type(estimator).__name__} has no tuning grid of its own; list the values to try")
    try:
        points = list(ParameterGrid(chosen))
    except (TypeError, ValueError) as error:
        raise RadplError(f"a tuning grid maps each setting to a list of values, got {chosen!r}") from error
    if not grid and isinstance(estimator, DictionaryPair) and estimator.rule is None:
        return [point | {"rule": rule} for point in points for rule in RULES]
    return points


def tuning_folds(labels: np.ndarray, n_folds: int, seed: int, groups: np.ndarray | None = None) -> list[Fold]:
    """Return stratified folds. Each of the ``groups`` is held out whole, unless no class has two groups."""
    check_number("cv", n_folds, minimum=2, integer=True)
    indices = np.unique(labels, return_inverse=True)[1]
    if groups is not None and len(np.unique(groups)) < len(groups):
        by_group = list(group_folds(indices, groups, n_folds, np.random.RandomState(seed)))
        if by_group:
            return by_group
    sizes = np.bincount(indices)
    # The only sample of a class is always in training, so that every fold knows every class.
    shared = np.flatnonzero(sizes[indices] > 1)
    if len(shared) == 0:
        raise RadplError("tuning needs a class of at least two samples")
    splitter = StratifiedKFold(min(n_folds, sizes.max()), shuffle=True, random_state=seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The least populated class")
        folds = [shared[held_out] for _, held_out in splitter.split(shared, indices[shared])]
    return [(np.setdiff1d(np.arange(len(labels)), held_out), held_out) for held_out in folds]


def _count_correct(predictions: Iterable[np.ndarray | None], labels: np.ndarray) -> list[float]:
    return [np.nan if predicted is None else int(np.count_nonzero(predicted == labels)) for predicted in predictions]


def _refuse_all_failed(accuracy: np.ndarray) -> None:
    if np.isnan(accuracy).all():
        raise RadplError("tuning failed: none of the candidate settings could be fitted")


def cross_validated_accuracy(labels: np.ndarray, folds: list[Fold], run_fold: FoldRunner) -> np.ndarray:
    """Return each candidate's accuracy over all folds, or NaN for a candidate that fails on any fold."""
    n_correct = [_count_correct(run_fold(train, held_out), labels[held_out]) for train, held_out in folds]
    accuracy = np.sum(n_correct, axis=0) / sum(len(held_out) for _, held_out in folds)
    _refuse_all_failed(accuracy)
    return accuracy


def halving_accuracy(
    labels: np.ndarray, folds: list[Fold], run_fold: PartialFoldRunner, n_candidates: int
) -> tuple[np.ndarray, np.ndarray]:
    """Drop the worse half of the candidates after each fold. Return each one's accuracy and number of folds.

    The first candidate runs every fold, so that no other wins without beating it on all the samples.
    """
    n_correct, tested, folds_run = np.zeros(n_candidates), np.zeros(n_candidates), np.zeros(n_candidates, dtype=int)
    running = np.arange(n_candidates)
    for train, held_out in folds:
        n_correct[running] += _count_correct(run_fold(train, held_out, running), labels[held_out])
        tested[running] += len(held_out)
        folds_run[running] += 1
        others = running[1:][np.argsort(-n_correct[running[1:]], kind="stable")]
        running = np.union1d([0], others[: max(len(running) // 2, FINALISTS) - 1])
    _refuse_all_failed(n_correct)
    return n_correct / tested, folds_run


def best_settings(
    estimator: BaseEstimator,
    X: Any,
    y: np.ndarray,
    options: Sequence[Settings],
    n_folds: int,
    seed: int,
    fold_inputs: FoldInputs | None = None,
    groups: np.ndarray | None = None,
) -> Settings:
    """Return the first of the ``options`` that has the highest cross-validated accuracy."""

    def run_fold(train: np.ndarray, held_out: np.ndarray) -> Iterator[np.ndarray | None]:
        X_train, X_held_out = fold_inputs(train, held_out) if fold_inputs else (X[train], X[held_out])
        own_groups = None if groups is None else groups[train]
        last: Any = None
        for settings in options:
            candidate = clone(estimator).set_params(**settings)
            try:
                if _differs_only_in_rule(candidate, last):
                    last.pair_ = replace(last.pair_, rule=candidate.rule)
                else:
                    last = fit_with_groups(candidate, X_train, y[train], own_groups)
                yield last.predict(X_held_out)
            except RadplError:
                yield None

    accuracies = cross_validated_accuracy(y, tuning_folds(y, n_folds, seed, groups), run_fold)
    return options[int(np.nanargmax(accuracies))]


def _differs_only_in_rule(candidate: Any, fitted: Any) -> bool:
    """Return whether the fitted estimator's pair serves the candidate too. Class offsets would depend on the rule."""
    if not isinstance(fitted, DictionaryPair) or candidate.rule is None or candidate.class_weight:
        return False
    return candidate.get_params() == fitted.get_params() | {"rule": candidate.rule}


def fit_with_groups(estimator: BaseEstimator, X: Any, y: np.ndarray, groups: np.ndarray | None, **others: Any) -> Any:
    """Fit the estimator, and pass it the ``groups`` only if its ``fit`` takes them, as most classifiers' do not."""
    if groups is not None and has_fit_parameter(estimator, "groups"):
        others["groups"] = groups
    return estimator.fit(X, y, **others)
