"""RA-DPL's main loop over all classes, and the choice of a method for each linear system."""

from functools import partial

import numpy as np

from radpl._utils.parallel import map_threads
from radpl.errors import RadplError
from radpl.solvers.batches import per_class
from radpl.solvers.pair import filters, steps, wide_filters
from radpl.solvers.pair.filters import Filters, Preconditioner
from radpl.solvers.pair.problem import Problem, Shared
from radpl.solvers.pair.solution import Solution, add_terms, has_settled
from radpl.solvers.pair.steps import State, Weights

#: If a class's reconstruction is this many times as long as its samples, the λ term has made the fit diverge.
MAX_OVERSHOOT = 1.2
#: A new shared inverse is worth computing once the typical h differs from the current shift by this factor.
MAX_SHIFT_DRIFT = 2.0


def solve_radpl(problem: Problem, weights: Weights, max_iter: int, tol: float) -> Solution:
    """Minimise the smoothed Eq. 9, until a round lowers it by less than the fraction ``tol``."""
    states, history = run_rounds(problem, weights, max_iter, tol, problem.n_jobs)
    atoms = map_threads(lambda state: state.batch.in_features(state.atoms), states, problem.n_jobs)
    batches = problem.batches
    return Solution(
        atoms=per_class(batches, atoms),
        filters=per_class(batches, (state.filters.rows for state in states)),
        codes=per_class(batches, (state.codes for state in states)),
        history=history,
        neighbour_kernels=per_class(batches, (state.neighbours.kernel for state in states)),
    )


def run_rounds(
    problem: Problem, weights: Weights, max_iter: int, tol: float, n_jobs: int | None, *, pair_only: bool = False
) -> tuple[list[State], list[dict[str, float]]]:
    """Run the rounds, and return the final state of each batch and the objective's terms after each round.

    With ``pair_only``, the last round stops as soon as D and P are known.
    """
    starts = zip(problem.batches, problem.starts, strict=True)
    states = [State.start(batch, start, problem.gram, weights) for batch, start in starts]
    history: list[dict[str, float]] = []
    shift = weights.first_ridge
    while len(history) < max_iter and not has_settled(history, tol):
        shift = _next_shift(states, shift)
        is_cut_short = pair_only and len(history) == max_iter - 1
        advance = partial(_advance, problem=problem, weights=weights, shift=shift, is_cut_short=is_cut_short)
        # The inverse gets no variable, so that it is freed before the next one is computed.
        history.append(
            add_terms(map_threads(advance, zip(states, problem.shared(shift, weights), strict=True), n_jobs))
        )
    return states, history


def _advance(
    work: tuple[State, Shared], problem: Problem, weights: Weights, shift: float, is_cut_short: bool
) -> dict[str, float]:
    """Run one round on one batch, and return the objective's terms."""
    state, shared = work
    steps.set_filters(state, _better_filters(state, shared, problem, weights, shift))
    steps.update_codes(state)
    steps.update_atoms(state, weights)
    if state.delta is not None:
        _refuse_runaway(state, weights)
    if is_cut_short:
        return {}
    steps.update_norm_weights(state, weights)
    steps.update_neighbours(state)
    return steps.objective_terms(state, weights)


def _better_filters(state: State, shared: Shared, problem: Problem, weights: Weights, shift: float) -> Filters:
    """Take the step for P, by the method that suits this batch and this round."""
    system, gram, is_first = steps.filter_system(state, weights), problem.gram, state.delta is None
    if weights.alpha == 0:
        return Filters(filters.solve_in_span(system), gram)
    if shared is None:
        return Filters(filters.solve_directly(system, gram), gram)
    if isinstance(shared, Preconditioner):
        if is_first:
            return filters.solve_first_round(system, gram, shared)
        return Filters(filters.solve_iteratively(system, shared, state.filters, state.projections), gram)
    if is_first:
        return wide_filters.solve_first_round(system, gram, shared, shift)
    return wide_filters.solve_iteratively(system, gram, shared, shift, state.filters)


def _refuse_runaway(state: State, weights: Weights) -> None:
    """Raise an error if the λ term, which is unbounded below, has made the fit diverge."""
    size, lam = state.batch.size, weights.lam
    if lam > 0 and not steps.overshoot(state) < MAX_OVERSHOOT:
        raise RadplError(
            f"the objective is running away: lam={lam:g} is too large for a class of {size} samples, as the term "
            f"it weighs is unbounded below; try lam={min(lam / 10, 1e-3 / size):.1g} or 0, and keep normalize=True"
        )


def _next_shift(states: list[State], shift: float) -> float:
    """Return ``shift`` while it is near the typical h, and otherwise the power of 2 that is nearest to that.

    Powers of 2 let several fits share their inverses.
    """
    logs = np.concatenate([np.log2(state.column_weights).mean(axis=(1, 2)) for state in states])
    typical = float(np.median(logs))
    return shift if abs(typical - np.log2(shift)) <= np.log2(MAX_SHIFT_DRIFT) else 2.0 ** round(typical)
