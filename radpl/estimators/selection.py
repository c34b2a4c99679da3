"""Selecting the features, the scaling and the kernel, by leave-one-out on the training samples.

Each function returns its choice and changes no estimator. Labels that a model guessed take no part in a choice, unless
a person gave too few labels to choose on.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.utils.validation import check_array

from radpl.features.bank import CandidateRows
from radpl.features.near_copies import copies_in_blocks
from radpl.features.sets import starting_mixture
from radpl.solvers.copies import merged
from radpl.solvers.grouping import Grouped
from radpl.solvers.guessed_labels import has_enough_labels
from radpl.solvers.kernel.choice import (
    FEATURES_MARGIN,
    FEATURES_SEARCH_SAMPLES,
    Choice,
    MixtureRules,
    Search,
    better_scaling,
    search_rows,
    search_set,
)
from radpl.solvers.kernel.leave_one_out import LeaveOneOut
from radpl.solvers.kernel.name_prior import TRUSTED, ClassTexts, cosines, name_trust
from radpl.solvers.kernel.scaling import STANDARDISED_RIDGE, Standardiser


@dataclass(frozen=True)
class SelectionSettings:
    #: The kernels to try.
    search: Search
    ridge: float
    #: Whether each label is a model's guess, in the order of the caller's samples. None if no label is.
    is_guess: np.ndarray | None
    #: Draws the samples to choose on, from a set that is too large to search whole.
    rng: np.random.RandomState


def select_features(
    blocks: CandidateRows,
    names: list[str],
    labels: np.ndarray,
    groups: np.ndarray,
    settings: SelectionSettings,
    name_embeddings: np.ndarray | None = None,
) -> tuple[Choice, np.ndarray]:
    """Return the best mixture of the named blocks, each with its kernel, and the groups of near-copies.

    Those are given as the index of the first image of each image's group. Only a sample of a large set is searched, so
    the other images never need the blocks that were not chosen. ``name_embeddings`` has a row for each class. If those
    predict the labels, the block that they are compared with stays in the mixture.
    """
    eligible = _eligible_rows(labels, settings.is_guess)
    searched = eligible[search_rows(labels[eligible], FEATURES_SEARCH_SAMPLES, settings.rng)]
    matrices = blocks[searched].by_name(names)
    start = starting_mixture(names, blocks.network)
    copies = copies_in_blocks(blocks, labels, list(start), searched)
    searched_labels = np.unique(labels[searched], return_inverse=True)[1]
    leave_one_out = LeaveOneOut(searched_labels, merged(copies, groups)[searched], settings.ridge)
    # Each further network brings more candidates, of which one may look better by chance.
    rules = MixtureRules(start, FEATURES_MARGIN * len(blocks.network.members))
    if name_embeddings is not None and (text_block := blocks.network.text_block) in start:
        trust = name_trust(cosines(matrices[text_block], name_embeddings), labels[searched])
        rules = replace(rules, required=text_block if trust.mean() > TRUSTED else None)
    choice = settings.search.on_blocks(matrices, leave_one_out.score_pair, rules)
    return _without_false_accuracies(choice, labels, settings.is_guess), copies


def chosen_texts(choice: Choice, text_block: str | None, name_embeddings: np.ndarray) -> ClassTexts | None:
    """Return the classes' names with the columns to compare them with, or None if that block was not chosen."""
    columns = [term.columns for term in choice.terms if term.block == text_block]
    return ClassTexts(name_embeddings, columns[0]) if columns else None


def select_kernel(data: Grouped, settings: SelectionSettings) -> Choice:
    """Return the best kernel for these scaled rows."""
    searched = _search_set(data, settings)
    leave_one_out = LeaveOneOut(searched.labels, searched.groups, settings.ridge)
    choice = settings.search.on_rows(searched.samples, leave_one_out.score_pair)
    return _without_false_accuracies(choice, data.in_source_order(data.labels), settings.is_guess)


def select_scaling(X: Any, data: Grouped, settings: SelectionSettings) -> tuple[Choice, Standardiser | None]:
    """Return the best kernel for a table, and a standardiser if standardised columns beat the default scaling.

    ``X`` is the table as it was given, and ``data`` is the same table with the default scaling. Rows of unit length
    lose the length of each sample, and let a column of large numbers drown the others.
    """
    searched = _search_set(data, settings)
    leave_one_out = LeaveOneOut(searched.labels, searched.groups, settings.ridge)
    plain = settings.search.on_rows(searched.samples, leave_one_out.score_pair)

    rows = check_array(X, dtype=[np.float64, np.float32])[searched.source_rows]
    standardiser = Standardiser.fit(rows)
    leave_one_out = replace(leave_one_out, ridge=settings.ridge * STANDARDISED_RIDGE)
    standardised = replace(settings.search, normalize=False).on_rows(standardiser(rows), leave_one_out.score_pair)

    choice = better_scaling(plain, standardised)
    choice = _without_false_accuracies(choice, data.in_source_order(data.labels), settings.is_guess)
    return choice, standardiser if choice.is_standardised else None


def _eligible_rows(labels: np.ndarray, is_guess: np.ndarray | None) -> np.ndarray:
    """Return the rows to choose on: those that a person labelled, or all rows if those are too few."""
    if is_guess is None or not _has_enough_labels(labels, is_guess):
        return np.arange(len(labels))
    return np.flatnonzero(~is_guess)


def _search_set(data: Grouped, settings: SelectionSettings) -> Grouped:
    """Return the samples to choose a kernel on."""
    if settings.is_guess is not None:
        rows = _eligible_rows(data.labels, settings.is_guess[data.source_rows])
        data = Grouped(data.samples[rows], data.labels[rows], data.source_rows[rows], data.groups[rows])
    return search_set(data, settings.rng)


def _without_false_accuracies(choice: Choice, labels: np.ndarray, is_guess: np.ndarray | None) -> Choice:
    """Remove the accuracies from a choice that had to be made on guessed labels, because they measure nothing."""
    if is_guess is None or _has_enough_labels(labels, is_guess):
        return choice
    return replace(choice, tried=[entry | {"accuracy": None} for entry in choice.tried], accuracy=None)


def _has_enough_labels(labels: np.ndarray, is_guess: np.ndarray) -> bool:
    return has_enough_labels(labels, np.arange(len(labels)), is_guess)
