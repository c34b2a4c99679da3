"""The rounds of RA-DPL over all classes, and the choice of a path for each linear system."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from radpl._utils.gram import Gram
from radpl._utils.parallel import map_threads
from radpl.errors import RadplError
from radpl.solvers import filters, steps
from radpl.solvers.batches import make_batches, per_class
from radpl.solvers.filters import Preconditioner
from radpl.solvers.grouping import Grouped
from radpl.solvers.solution import Solution, add_terms, has_settled
from radpl.solvers.start import starting_factors
from radpl.solvers.steps import State, Weights

#: A reconstruction this many times as long as its class's samples means that the λ term has taken over.
MAX_OVERSHOOT = 1.2
#: A new shared inverse pays for itself once the typical h is this factor away from the shift in use.
MAX_SHIFT_DRIFT = 2.0
#: Multiplications in one product with the shared inverse, below which float32 saves nothing worth having.
MIN_FLOAT32_WORK = 8e7


class Problem:
    """What fits with different weights share: the batches, the Gram matrix, the start and the inverses."""

    def __init__(
        self,
        data: Grouped,
        n_atoms: int,
        rng: np.random.RandomState,
        n_jobs: int | None,
        *,
        keep_inverses: bool = False,
    ) -> None:
        self.n_jobs = n_jobs
        self.batches = make_batches(data, n_jobs)
        draws = rng.random_sample(len(data.samples))
        # The Gram matrix is a product that frees the GIL, so it runs beside the starts' small steps.
        work: list[Callable[[], Any]] = [partial(Gram.of, data.samples, n_jobs)]
        work += [
            partial(starting_factors, batch.coordinates, n_atoms, draws[batch.rows].reshape(-1, batch.size))
            for batch in self.batches
        ]
        done = map_threads(lambda piece: piece(), work, n_jobs)
        self.gram: Gram = done[0]
        self.starts: list[tuple[np.ndarray, np.ndarray]] = done[1:]
        self._keep_inverses = keep_inverses
        self._shared: dict[tuple[float, type], list[Preconditioner | None]] = {}

    def preconditioners(self, shift: float, dtype: type) -> list[Preconditioner | None]:
        """One for each batch of small classes."""
        if not any(batch.is_small for batch in self.batches):
            return [None] * len(self.batches)
        if (shift, dtype) not in self._shared:
            if not self._keep_inverses:
                self._shared.clear()
            inverse = self.gram.inverse(shift, dtype)
            self._shared[shift, dtype] = map_threads(
                lambda batch: Preconditioner.of(inverse, batch) if batch.is_small else None,
                self.batches,
                self.n_jobs,
            )
        return self._shared[shift, dtype]


def solve_radpl(problem: Problem, weights: Weights, max_iter: int, tol: float, *, direct: bool = False) -> Solution:
    """Minimise the smoothed Eq. 9 until a round lowers it by less than the share ``tol``."""
    batches = problem.batches
    states = [State.start(batch, *start, weights) for batch, start in zip(batches, problem.starts, strict=True)]
    history: list[dict[str, float]] = []
    shift, dtype = weights.atom_length, _inverse_precision(problem, weights)
    while len(history) < max_iter and not has_settled(history, tol):
        shift = _next_shift(states, shift)
        shared = [None] * len(states) if direct or weights.alpha == 0 else problem.preconditioners(shift, dtype)
        advance = partial(_advance, gram=problem.gram, weights=weights)
        history.append(add_terms(map_threads(advance, zip(states, shared, strict=True), problem.n_jobs)))
        del shared  # so that the next inverse does not have to fit in memory beside this one

    atoms = map_threads(lambda state: state.batch.in_features(state.atoms), states, problem.n_jobs)
    return Solution(
        atoms=per_class(batches, atoms),
        filters=per_class(batches, (state.filters for state in states)),
        codes=per_class(batches, (state.codes for state in states)),
        history=history,
        neighbour_kernels=per_class(batches, (state.neighbours.kernel for state in states)),
    )


def _advance(work: tuple[State, Preconditioner | None], gram: Gram, weights: Weights) -> dict[str, float]:
    state, shared = work
    system = steps.filter_system(state, weights)
    if weights.alpha == 0:
        new_filters = filters.solve_in_span(system)
    elif shared is None:
        new_filters = filters.solve_directly(system, gram)
    elif state.delta is None:
        new_filters = filters.solve_first_round(system, shared)
    else:
        new_filters = filters.solve_iteratively(system, shared, state.filters, state.filters_gram, state.projections)
    steps.set_filters(state, new_filters, gram, (shared or state.batch).samples.dtype.type)
    steps.update_codes(state)
    steps.update_atoms(state, weights)
    if state.delta is not None:
        _refuse_runaway(state, weights)
    steps.update_norm_weights(state, weights)
    steps.update_neighbours(state)
    return steps.objective_terms(state, weights)


def _refuse_runaway(state: State, weights: Weights) -> None:
    size = state.batch.size
    lam = weights.lam_for(size, state.batch.n_others)
    if lam > 0 and not steps.overshoot(state) < MAX_OVERSHOOT:
        raise RadplError(
            f"the objective is running away: lam={lam:g} is too large for a class of {size} samples, as the term "
            f"it weighs is unbounded below; try lam={min(lam / 10, 1e-3 / size):.1g} or 0, and keep normalize=True"
        )


def _inverse_precision(problem: Problem, weights: Weights) -> type:
    """float32 where the samples are, or where it is both safe and worth it."""
    samples = problem.gram.samples
    n_filters = sum(atoms.shape[0] * atoms.shape[1] for _, atoms in problem.starts)
    is_large = n_filters * samples.shape[1] * len(problem.gram.matrix) > MIN_FLOAT32_WORK
    if samples.dtype == np.float32 or (is_large and weights.suit_float32(problem.gram.matrix.trace(), len(samples))):
        return np.float32
    return np.float64


def _next_shift(states: list[State], shift: float) -> float:
    """Keep ``shift`` while it is near the typical h. New shifts are powers of 2, which fits can share."""
    logs = np.concatenate([np.log2(state.column_weights).mean(axis=(1, 2)) for state in states])
    typical = float(np.median(logs))
    return shift if abs(typical - np.log2(shift)) <= np.log2(MAX_SHIFT_DRIFT) else 2.0 ** round(typical)
