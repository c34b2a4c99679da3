"""The residuals of training samples under the fitted kernel pair, each with its group left out, in closed form."""

from itertools import groupby
from math import ceil

import numpy as np

from radpl._utils.parallel import map_threads
from radpl.solvers.copies import can_be_judged, rows_by_value
from radpl.solvers.grouping import Grouped
from radpl.solvers.kernel.pair import KernelPair, KernelProblem
from radpl.solvers.kernel.spans import DualSpan
from radpl.solvers.scores.folds import ENOUGH_HELD_OUT
from radpl.solvers.scores.held_out import HeldOut

BATCH_ROWS = 256


def left_out_residuals(data: Grouped, problem: KernelProblem, pair: KernelPair, n_jobs: int | None) -> HeldOut | None:
    """For a pair with an atom per landmark. None if too few groups consist of landmarks alone: only refits will do."""
    span = problem.span
    if not isinstance(span, DualSpan):
        return None
    by_class = np.argsort(data.labels, kind="stable")
    landmark_rows = by_class[span.landmark_rows]
    groups = data.groups[landmark_rows]
    is_judged = can_be_judged(data.labels, data.groups)
    is_whole = ~np.isin(groups, data.groups[by_class[span.other_rows]])
    if np.sum(is_whole & is_judged[landmark_rows]) < min(ENOUGH_HELD_OUT, is_judged.sum() / 2) or not is_whole.any():
        return None

    def residuals(landmarks: np.ndarray) -> np.ndarray:
        return pair.residuals_of(np.concatenate(span.left_out_rows(landmarks)))

    batches = _batches([landmarks for landmarks in rows_by_value(groups) if is_whole[landmarks[0]]])
    found = np.concatenate(map_threads(residuals, batches, n_jobs))
    rows = landmark_rows[np.concatenate([batch.ravel() for batch in batches])]
    kept = np.flatnonzero(is_judged[rows])
    kept = kept[np.argsort(rows[kept])]
    return HeldOut.of(data, rows[kept], found[kept])


def _batches(groups: list[np.ndarray]) -> list[np.ndarray]:
    """Stacks of groups of one size."""
    batches = []
    for _, alike in groupby(sorted(groups, key=len), len):
        stack = np.stack(list(alike))
        batches += np.array_split(stack, min(ceil(stack.size / BATCH_ROWS), len(stack)))
    return batches
