"""Predicting held-out samples under many candidate weights, without building a model for any of them."""

from collections import ChainMap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from radpl._utils.gram import flat_product
from radpl._utils.parallel import map_threads
from radpl.errors import RadplError
from radpl.solvers.pair.problem import Problem
from radpl.solvers.pair.radpl import run_rounds
from radpl.solvers.pair.rules import under_rule
from radpl.solvers.pair.steps import Weights


class Candidate(NamedTuple):
    weights: Weights
    max_iter: int
    rule: float


def held_out_classes(
    problem: Problem, candidates: Sequence[Candidate], held_out: np.ndarray, tol: float
) -> list[np.ndarray | None]:
    """Return, for each candidate, the predicted class index of each held-out sample, or None if its fit fails.

    Candidates that differ only in their rule share one fit.
    """
    held_out = held_out.astype(problem.gram.samples.dtype, copy=False)
    # Atoms are kept in their class's coordinates, so the held-out samples are projected to those.
    coordinates = [batch.in_coordinates(held_out).mT.astype(held_out.dtype) for batch in problem.batches]
    classes = np.concatenate([batch.classes for batch in problem.batches])
    energies = np.vecdot(held_out, held_out)

    def label(sharing: list[Candidate]) -> dict[Candidate, np.ndarray]:
        """Return the predictions of candidates that share a fit, or none if it fails."""
        weights, max_iter, _ = sharing[0]
        try:
            states, _ = run_rounds(problem, weights, max_iter, tol, n_jobs=1, pair_only=True)
        except RadplError:
            return {}
        fits = []
        for state, points in zip(states, coordinates, strict=True):
            codes, atoms = flat_product(state.filters.rows, held_out.T), state.atoms.astype(held_out.dtype)
            gains = (codes * (2 * atoms @ points - atoms @ atoms.mT @ codes)).sum(axis=1)
            fits.append([energies - gains, np.einsum("ckq,ckq->cq", codes, codes)])
        residuals, code_energies = np.concatenate(fits, axis=1)[:, np.argsort(classes)]
        if not np.isfinite(residuals).all():
            return {}
        return {each: under_rule(residuals, code_energies, each.rule).argmin(axis=0) for each in sharing}

    by_fit: dict[tuple[Weights, int], list[Candidate]] = {}
    for candidate in candidates:
        by_fit.setdefault((candidate.weights, candidate.max_iter), []).append(candidate)
    # Each fit gets its own thread, since the threads within one fit wait for each other after every round.
    predictions = ChainMap(*map_threads(label, by_fit.values(), problem.n_jobs))
    return [predictions.get(candidate) for candidate in candidates]
