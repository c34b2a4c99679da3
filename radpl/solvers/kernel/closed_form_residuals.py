"""The residuals that a fitted kernel pair would give each training sample if its group had been left out.

They come from a closed form, so no refit is needed. The probabilities and the familiarity are calibrated on them.
"""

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
    """Return the held-out residuals of a pair that has an atom per landmark.

    Return None if the closed form does not apply, as when too few groups consist entirely of landmarks. The caller must
    then refit the pair on folds.
    """
    span = problem.span
    if not isinstance(span, DualSpan):
        return None
    by_class = np.argsort(data.labels, kind="stable")
    landmark_rows = by_class[span.landmark_rows]
    groups = data.groups[landmark_rows]
    is_judged = can_be_judged(data.labels, data.groups)
    is_whole = ~np.isin(groups, data.groups[by_class[span.other_rows]])
    n_usable = np.sum(is_whole & is_judged[landmark_rows])
    if n_usable < min(ENOUGH_HELD_OUT, is_judged.sum() / 2) or not is_whole.any():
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
    """Stack groups of equal size into batches of about ``BATCH_ROWS`` rows."""
    batches = []
    for _, alike in groupby(sorted(groups, key=len), len):
        stack = np.stack(list(alike))
        batches += np.array_split(stack, min(ceil(stack.size / BATCH_ROWS), len(stack)))
    return batches
