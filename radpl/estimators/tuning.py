"""Choosing a classifier's settings by cross-validation inside its training set."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import ParameterGrid, StratifiedKFold
from sklearn.utils.validation import has_fit_parameter

from radpl._utils.checks import check_number
from radpl.base import Grid
from radpl.errors import RadplError
from radpl.solvers.scores.folds import Fold, group_folds
from radpl.solvers.scores.held_out import FoldInputs

Settings = dict[str, Any]
#: Given the training rows and the held-out rows of a fold, yields each candidate's predictions.
FoldRunner = Callable[[np.ndarray, np.ndarray], Iterable[np.ndarray | None]]
#: The same, for the candidates with the given indices.
PartialFoldRunner = Callable[[np.ndarray, np.ndarray, np.ndarray], Iterable[np.ndarray | None]]
#: Halving stops at this many candidates.
FINALISTS = 3


def grid_points(estimator: BaseEstimator, grid: Grid | None) -> list[Settings]:
    """The settings of ``grid``, or else of the estimator's own ``tuning_grid``."""
    grid = grid or getattr(estimator, "tuning_grid", None)
    if not grid:
        raise RadplError(f"{type(estimator).__name__} has no tuning grid of its own; list the values to try")
    try:
        return list(ParameterGrid(grid))
    except (TypeError, ValueError) as error:
        raise RadplError(f"a tuning grid maps each setting to a list of values, got {grid!r}") from error


def tuning_folds(labels: np.ndarray, n_folds: int, seed: int, groups: np.ndarray | None = None) -> list[Fold]:
    """Stratified folds that hold each of the ``groups`` out whole, unless no class spans two of them."""
    check_number("cv", n_folds, minimum=2, integer=True)
    indices = np.unique(labels, return_inverse=True)[1]
    if groups is not None and len(np.unique(groups)) < len(groups):
        unparted = list(group_folds(indices, groups, n_folds, np.random.RandomState(seed)))
        if unparted:
            return unparted
    sizes = np.bincount(indices)
    # A lone sample always trains, so that every fold knows every class.
    shared = np.flatnonzero(sizes[indices] > 1)
    if len(shared) == 0:
        raise RadplError("tuning needs a class of at least two samples")
    splitter = StratifiedKFold(min(n_folds, sizes.max()), shuffle=True, random_state=seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The least populated class")
        folds = [shared[held_out] for _, held_out in splitter.split(shared, indices[shared])]
    return [(np.setdiff1d(np.arange(len(labels)), held_out), held_out) for held_out in folds]


def _hits(predictions: Iterable[np.ndarray | None], labels: np.ndarray) -> list[float]:
    return [np.nan if predicted is None else int(np.count_nonzero(predicted == labels)) for predicted in predictions]


def _refuse_all_failed(accuracy: np.ndarray) -> None:
    if np.isnan(accuracy).all():
        raise RadplError("tuning failed: none of the candidate settings could be fitted")


def cross_validated_accuracy(labels: np.ndarray, folds: list[Fold], run_fold: FoldRunner) -> np.ndarray:
    """The share of held-out samples that each candidate gets right; NaN if it fails on any fold."""
    hits = [_hits(run_fold(train, held_out), labels[held_out]) for train, held_out in folds]
    accuracy = np.sum(hits, axis=0) / sum(len(held_out) for _, held_out in folds)
    _refuse_all_failed(accuracy)
    return accuracy


def halving_accuracy(
    labels: np.ndarray, folds: list[Fold], run_fold: PartialFoldRunner, n_candidates: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each candidate's accuracy, and the number of folds that it ran, when each fold ends the worse half.

    The first candidate runs every fold, so that no other wins without beating it on all the samples.
    """
    hits, tested, folds_run = np.zeros(n_candidates), np.zeros(n_candidates), np.zeros(n_candidates, dtype=int)
    running = np.arange(n_candidates)
    for train, held_out in folds:
        hits[running] += _hits(run_fold(train, held_out, running), labels[held_out])
        tested[running] += len(held_out)
        folds_run[running] += 1
        rivals = running[1:][np.argsort(-hits[running[1:]], kind="stable")]
        running = np.union1d([0], rivals[: max(len(running) // 2, FINALISTS) - 1])
    _refuse_all_failed(hits)
    return hits / tested, folds_run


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
    """The first of ``options`` with the highest cross-validated accuracy."""

    def run_fold(train: np.ndarray, held_out: np.ndarray) -> Iterator[np.ndarray | None]:
        X_train, X_held_out = fold_inputs(train, held_out) if fold_inputs else (X[train], X[held_out])
        own_groups = None if groups is None else groups[train]
        for settings in options:
            candidate = clone(estimator).set_params(**settings)
            try:
                yield fit_with_groups(candidate, X_train, y[train], own_groups).predict(X_held_out)
            except RadplError:
                yield None

    accuracies = cross_validated_accuracy(y, tuning_folds(y, n_folds, seed, groups), run_fold)
    return options[int(np.nanargmax(accuracies))]


def fit_with_groups(estimator: BaseEstimator, X: Any, y: np.ndarray, groups: np.ndarray | None, **others: Any) -> Any:
    """Any classifier can be named, and most take no groups."""
    if groups is not None and has_fit_parameter(estimator, "groups"):
        others["groups"] = groups
    return estimator.fit(X, y, **others)
