"""The solver of ADDL. With G = XᵀX + γI, S̄ the other classes' codes and h the class's indicator, each class minimises

‖Z − SD‖² + α‖S̄D‖² + τ(‖ZPᵀ − S‖² + ‖X̄Pᵀ‖² + γ‖P‖² + Σ_atoms ‖codes of the atom‖)
    + λ(‖h − XPᵀw‖² + γ‖Pᵀw‖²)
"""

from dataclasses import dataclass

import numpy as np

from radpl._utils.gram import Gram, unit_rows
from radpl.solvers.batches import squared_norm
from radpl.solvers.grouping import Grouped
from radpl.solvers.sweeps import sweep_atoms

#: Smooths the l2,1 norm where an atom's codes vanish.
SMOOTHING = 1e-4


@dataclass(frozen=True)
class AnalysisWeights:
    alpha: float
    tau: float
    lam: float
    gamma: float


class AnalysisClass:
    """The variables of one class. P is always a combination of the rows of ZG⁻¹, which avoids any n×n product."""

    def __init__(self, samples: np.ndarray, solved: np.ndarray, atoms: np.ndarray) -> None:
        self.samples, self.solved, self.atoms = samples, solved, atoms
        self.codes = self.projections = np.zeros((len(samples), len(atoms)))
        self.filters = np.zeros_like(atoms)
        self.vote = np.zeros(len(atoms))
        self.row_weights = np.ones(len(atoms))
        self.filter_energy = np.zeros((len(atoms), len(atoms)))

    def update_codes(self, all_overlaps: np.ndarray, weights: AnalysisWeights) -> None:
        """Take the step for S. It includes the other classes' incoherence terms, or the objective could rise."""
        overlaps = self.atoms @ self.atoms.T
        system = overlaps + weights.alpha * (all_overlaps - overlaps) + weights.tau * np.diag(1 + self.row_weights)
        self.codes = np.linalg.solve(system, self.atoms @ self.samples.T + weights.tau * self.projections.T).T
        self.row_weights = 0.5 / np.sqrt(np.vecdot(self.codes.T, self.codes.T) + SMOOTHING**2)

    def update_filters_and_vote(self, weights: AnalysisWeights) -> None:
        """Take the steps for P and for the classifier's weights w."""
        system = weights.tau * np.eye(len(self.vote)) + weights.lam * np.outer(self.vote, self.vote)
        mixture = np.linalg.solve(system, weights.tau * self.codes.T + weights.lam * self.vote[:, None])
        self.filters = mixture @ self.solved
        self.projections = self.samples @ self.filters.T
        self.filter_energy = mixture @ self.projections  # PGPᵀ
        self.vote = np.linalg.lstsq(self.filter_energy, self.projections.sum(axis=0), rcond=1e-10)[0]

    def update_atoms(self, all_usage: np.ndarray, weights: AnalysisWeights) -> float:
        """Take the step for D, and return this class's share of the objective."""
        usage = self.codes.T @ self.codes
        foreign = weights.alpha * (all_usage - usage)
        self.atoms = sweep_atoms(self.atoms, usage + foreign, self.codes.T @ self.samples)
        coding = self.filter_energy.trace() - 2 * np.vdot(self.projections, self.codes) + usage.trace()
        labelling = self.vote @ self.filter_energy @ self.vote - 2 * (self.projections @ self.vote).sum()
        return (
            squared_norm(self.samples - self.codes @ self.atoms)
            + np.vdot(foreign @ self.atoms, self.atoms)
            + weights.tau * (coding + (0.5 / self.row_weights).sum())
            + weights.lam * (labelling + len(self.samples))
        )


def solve_addl(
    data: Grouped,
    n_atoms: int,
    weights: AnalysisWeights,
    rounds: int,
    rng: np.random.RandomState,
    n_jobs: int | None,
) -> tuple[list[AnalysisClass], list[float]]:
    """Fit ADDL, and return the variables of each class and the objective after each round."""
    samples = data.samples.astype(np.float64, copy=False)
    inverse = Gram.of(samples, n_jobs).inverse(weights.gamma, np.float64)
    count = min(n_atoms, np.bincount(data.labels).max())
    classes = [
        AnalysisClass(
            samples[rows],
            inverse.times_samples(rows),
            unit_rows(rng.standard_normal((count, samples.shape[1]))),
        )
        for rows in data.slices
    ]
    history = []
    for _ in range(rounds):
        all_overlaps = np.sum([part.atoms @ part.atoms.T for part in classes], axis=0)
        for part in classes:
            part.update_codes(all_overlaps, weights)
            part.update_filters_and_vote(weights)
        all_usage = np.sum([part.codes.T @ part.codes for part in classes], axis=0)
        history.append(float(sum(part.update_atoms(all_usage, weights) for part in classes)))
    return classes, history
