"""Predicting held-out samples under many candidate weights, without building a model for any of them."""

from collections.abc import Sequence

import numpy as np

from radpl._utils.gram import flat_product
from radpl._utils.parallel import map_threads
from radpl.errors import RadplError
from radpl.solvers.pair.problem import Problem
from radpl.solvers.pair.radpl import run_rounds
from radpl.solvers.pair.steps import Weights


def held_out_classes(
    problem: Problem, candidates: Sequence[Weights], held_out: np.ndarray, max_iter: int, tol: float
) -> list[np.ndarray | None]:
    """Return, for each candidate, the predicted class index of each held-out sample, or None if its fit fails."""
    held_out = held_out.astype(problem.gram.samples.dtype, copy=False)
    # Atoms are kept in their class's coordinates, so the held-out samples are projected to those.
    coordinates = [batch.in_coordinates(held_out).mT.astype(held_out.dtype) for batch in problem.batches]
    classes = np.concatenate([batch.classes for batch in problem.batches])

    def label(weights: Weights) -> np.ndarray | None:
        try:
            states, _ = run_rounds(problem, weights, max_iter, tol, n_jobs=1, pair_only=True)
        except RadplError:
            return None
        gains = []
        for state, points in zip(states, coordinates, strict=True):
            codes, atoms = flat_product(state.filters.rows, held_out.T), state.atoms.astype(held_out.dtype)
            # ‖y‖² − ‖y − DPy‖²
            gains.append((codes * (2 * atoms @ points - atoms @ atoms.mT @ codes)).sum(axis=1))
        by_class = np.concatenate(gains)[np.argsort(classes)]
        return by_class.argmax(axis=0) if np.isfinite(by_class).all() else None

    # Each candidate gets its own thread, since the threads within one fit wait for each other after every round.
    return map_threads(label, candidates, problem.n_jobs)
