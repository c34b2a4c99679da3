"""Predicting held-out samples under many candidate weights, without building a model for any of them."""

from collections.abc import Sequence

import numpy as np

from radpl._utils.gram import flat_product
from radpl._utils.parallel import map_threads
from radpl.errors import RadplError
from radpl.solvers.pair.problem import Problem
from radpl.solvers.pair.radpl import run_rounds
from radpl.solvers.pair.rules import under_rule
from radpl.solvers.pair.steps import Weights


def held_out_classes(
    problem: Problem, candidates: Sequence[tuple[Weights, float]], held_out: np.ndarray, max_iter: int, tol: float
) -> list[np.ndarray | None]:
    """Return, for each candidate, the predicted class index of each held-out sample, or None if its fit fails.

    A candidate is a pair of weights and a rule. Candidates with the same weights share one fit.
    """
    held_out = held_out.astype(problem.gram.samples.dtype, copy=False)
    # Atoms are kept in their class's coordinates, so the held-out samples are projected to those.
    coordinates = [batch.in_coordinates(held_out).mT.astype(held_out.dtype) for batch in problem.batches]
    classes = np.concatenate([batch.classes for batch in problem.batches])
    energies = np.vecdot(held_out, held_out)

    def label(weights: Weights) -> dict[float, np.ndarray]:
        """Return the predictions under each rule that goes with these weights, or none if the fit fails."""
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
        rules = [rule for other, rule in candidates if other == weights]
        return {rule: under_rule(residuals, code_energies, rule).argmin(axis=0) for rule in rules}

    # Each fit gets its own thread, since the threads within one fit wait for each other after every round.
    distinct = list(dict.fromkeys(weights for weights, _ in candidates))
    predictions = dict(zip(distinct, map_threads(label, distinct, problem.n_jobs), strict=True))
    return [predictions[weights].get(rule) for weights, rule in candidates]
