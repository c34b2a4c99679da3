"""The solver of DPL (Gu et al., 2014).

Each class minimises ‖Z − AD‖² + τ‖ZPᵀ − A‖² + λ‖X̄Pᵀ‖² + γ‖P‖² under ‖dⱼ‖ ≤ 1.
"""

import numpy as np

from radpl._utils.gram import Gram
from radpl._utils.parallel import map_threads
from radpl.solvers.batches import Batch, make_batches, per_class, squared_norm
from radpl.solvers.grouping import Grouped
from radpl.solvers.pair.filters import Preconditioner
from radpl.solvers.pair.solution import Solution, add_terms, has_settled
from radpl.solvers.sweeps import sweep_atoms


class _Pair:
    """The variables of one batch.

    P = AᵀF, where F = τZ(τZᵀZ + λX̄ᵀX̄ + γI)⁻¹ is fixed, so the rounds never have to form P.
    """

    def __init__(self, batch: Batch, solved: np.ndarray, atoms: np.ndarray, tau: float) -> None:
        self.batch, self.solved, self.tau = batch, solved, tau
        self.hat = (batch.samples @ solved.mT).astype(np.float64) if batch.is_small else None
        self.atoms = atoms / np.linalg.norm(atoms, axis=2, keepdims=True)
        self.codes = self.filter_codes = self._best_codes(0.0)

    def _best_codes(self, projections: np.ndarray | float) -> np.ndarray:
        system = self.atoms @ self.atoms.mT + self.tau * np.eye(self.atoms.shape[1])
        targets = self.batch.coordinates @ self.atoms.mT + self.tau * projections
        return np.linalg.solve(system, targets.mT).mT

    def advance(self) -> dict[str, float]:
        """Take the steps for P, D and A, and return the objective's terms."""
        coordinates = self.batch.coordinates
        self.filter_codes = codes = self.codes
        projections = coordinates @ (self.solved.mT @ codes) if self.hat is None else self.hat @ codes
        self.atoms = sweep_atoms(self.atoms, codes.mT @ codes, codes.mT @ coordinates)
        self.codes = self._best_codes(projections)
        return {
            "reconstruction": squared_norm(coordinates - self.codes @ self.atoms),
            "coding": self.tau * squared_norm(projections - self.codes),
            # At the best P for the codes A, λ‖X̄Pᵀ‖² + γ‖P‖² = τ⟨A − C, C⟩.
            "suppression": self.tau * np.vecdot(codes - projections, projections).sum(),
        }

    def filters(self) -> np.ndarray:
        return self.filter_codes.mT.astype(self.solved.dtype) @ self.solved


def solve_dpl(
    data: Grouped,
    n_atoms: int,
    *,
    tau: float,
    lam: float,
    gamma: float,
    max_iter: int,
    tol: float,
    rng: np.random.RandomState,
    n_jobs: int | None,
) -> Solution:
    batches = make_batches(data, n_jobs)
    gram = Gram.of(data.samples, n_jobs)
    inverse = gram.inverse(gamma / lam, data.samples.dtype) if any(batch.is_small for batch in batches) else None

    def solved_samples(batch: Batch) -> np.ndarray:
        if inverse is not None and batch.is_small:
            shared = Preconditioner.of(inverse, batch)
            mixture = tau * shared.sample_mixture(lam, (tau - lam) * np.eye(batch.size))
            return mixture.astype(batch.samples.dtype) @ shared.solved_samples
        samples = batch.coordinates
        system = (tau - lam) * samples.mT @ samples + lam * gram.matrix + gamma * np.eye(samples.shape[2])
        return (tau * samples @ np.linalg.inv(system)).astype(batch.samples.dtype)

    starts = [
        rng.standard_normal((len(batch.classes), min(n_atoms, batch.size), batch.coordinates.shape[2]))
        for batch in batches
    ]
    pairs = map_threads(
        lambda index: _Pair(batches[index], solved_samples(batches[index]), starts[index], tau),
        range(len(batches)),
        n_jobs,
    )
    history: list[dict[str, float]] = []
    while len(history) < max_iter and not has_settled(history, tol):
        history.append(add_terms(map_threads(_Pair.advance, pairs, n_jobs)))
    return Solution(
        atoms=per_class(batches, map_threads(lambda pair: pair.batch.in_features(pair.atoms), pairs, n_jobs)),
        filters=per_class(batches, map_threads(_Pair.filters, pairs, n_jobs)),
        codes=per_class(batches, (pair.codes for pair in pairs)),
        history=history,
    )
