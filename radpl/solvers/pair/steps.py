"""The steps of one round of RA-DPL on one batch of classes.

No step increases the smoothed objective, which docs/method.md gives.
"""

from dataclasses import dataclass

import numpy as np

from radpl._utils.gram import Gram
from radpl.solvers.batches import Batch, row_dots, squared_norm
from radpl.solvers.pair.filters import Filters, FilterSystem
from radpl.solvers.pair.neighbours import Neighbours
from radpl.solvers.pair.start import Start
from radpl.solvers.sweeps import sweep_atoms, sweep_codes


@dataclass(frozen=True)
class Weights:
    alpha: float
    beta: float
    lam: float
    #: ρ and ε.
    atom_length: float
    smoothing: float
    #: δ as a multiple of the RMS column length of the first P. If it is None, δ is 1 / (2·``first_ridge``).
    filter_smoothing: float | None
    ridge: float | None = None

    @property
    def first_ridge(self) -> float:
        """The value of h in the first round."""
        return self.ridge or self.atom_length

    def suit_float32(self, energy: float, n_samples: int) -> bool:
        """Return whether the systems for P are conditioned well enough for float32.

        ``energy`` is the total squared length of the samples.
        """
        largest = self.alpha * energy + self.atom_length / (2 * self.smoothing) * 30 * energy / n_samples
        return bool(0 < largest < 3e6 * self.alpha * self.first_ridge)


@dataclass
class State:
    """The variables of one batch. Arrays with an axis of n are in the samples' precision, and the rest in float64."""

    batch: Batch
    atoms: np.ndarray  # Dᵀ in coordinates, (classes, k, r)
    codes: np.ndarray  # Sᵀ, (classes, m, k)
    neighbours: Neighbours  # W
    sample_neighbours: Neighbours | None  # as in ``Start``
    filters: Filters  # P
    projections: np.ndarray  # Cᵀ = ZPᵀ, (classes, m, k)
    others_code: np.ndarray  # P times the mean of the other classes, (classes, 1, k)
    fit_weights: np.ndarray  # v, (classes, m, 1)
    code_weights: np.ndarray  # u, (classes, m, 1)
    column_weights: np.ndarray  # h, (classes, 1, n)
    delta: np.ndarray | None = None

    @classmethod
    def start(cls, batch: Batch, start: Start, gram: Gram, weights: Weights) -> "State":
        codes, atoms = start.codes, start.atoms
        n_classes, size, n_features = batch.samples.shape
        rho, dtype = weights.atom_length, batch.samples.dtype
        return cls(
            batch,
            atoms=atoms * rho,
            codes=codes / rho,
            neighbours=Neighbours.zero(n_classes, size),
            sample_neighbours=start.neighbours,
            filters=Filters(np.zeros((n_classes, atoms.shape[1], n_features), dtype), gram),
            projections=np.zeros_like(codes),
            others_code=np.zeros_like(codes[:, :1]),
            fit_weights=np.ones((n_classes, size, 1)),
            code_weights=np.full((n_classes, size, 1), rho / (2 * weights.smoothing)),
            column_weights=np.full((n_classes, 1, n_features), weights.first_ridge, dtype),
        )


def filter_system(state: State, weights: Weights) -> FilterSystem:
    """Return Eq. 11 as a linear system in P, with the concave half of the λ term linearised at the current P."""
    separation = weights.lam * state.batch.size * (state.projections - state.others_code)
    pull = state.code_weights * state.codes + separation
    push = separation.sum(axis=1, keepdims=True)
    return FilterSystem(
        state.batch,
        weights.alpha,
        weights.beta,
        weights.lam,
        state.column_weights,
        state.code_weights,
        state.neighbours,
        pull,
        push,
    )


def set_filters(state: State, filters: Filters) -> None:
    """Store a new P in the state, together with the codes that it gives."""
    state.filters = filters
    state.projections = (state.batch.samples @ filters.rows.mT).astype(np.float64)
    state.others_code = (state.batch.others_mean @ filters.rows.mT).astype(np.float64)


def update_codes(state: State) -> None:
    """Take the step for S (Eq. 13), which lowers Σᵢ vᵢ‖zᵢ − Dsᵢ‖² + uᵢ‖sᵢ − cᵢ‖² under S ≥ 0."""
    ridge = state.code_weights / state.fit_weights
    targets = state.batch.coordinates @ state.atoms.mT + ridge * state.projections
    state.codes = sweep_codes(state.codes, state.atoms @ state.atoms.mT, targets, ridge)


def update_atoms(state: State, weights: Weights) -> None:
    """Take the step for D (Eq. 18), which lowers Σᵢ vᵢ‖zᵢ − Dsᵢ‖² under ‖dⱼ‖ ≤ ρ."""
    weighted = (state.fit_weights * state.codes).mT
    usage, targets = weighted @ state.codes, weighted @ state.batch.coordinates
    state.atoms = sweep_atoms(state.atoms, usage, targets, weights.atom_length)


def update_norm_weights(state: State, weights: Weights) -> None:
    """Set the weights v, u and h to 1 / (2⟨·⟩), where ⟨x⟩ₑ = √(‖x‖² + e²). This is Eq. 20 with smoothing."""
    errors = state.batch.coordinates - state.codes @ state.atoms
    gaps = state.codes - state.projections
    columns = state.filters.column_energies
    if state.delta is None:
        state.delta = _filter_smoothing(columns, weights)
    state.fit_weights = 0.5 / np.sqrt(row_dots(errors, errors) + weights.smoothing**2)
    state.code_weights = 0.5 / np.sqrt(row_dots(gaps, gaps) + (weights.smoothing / weights.atom_length) ** 2)
    state.column_weights = 0.5 / np.sqrt(columns + state.delta**2)


def _filter_smoothing(columns: np.ndarray, weights: Weights) -> np.ndarray:
    """Return each class's δ, given the squared lengths of the columns of its first P."""
    typical = np.sqrt(columns.mean(axis=2, keepdims=True))
    if weights.filter_smoothing is None:
        return np.full_like(typical, 0.5 / weights.first_ridge)
    # A class of all-zero samples has P = 0, but still needs a positive δ.
    return weights.filter_smoothing * np.where(typical > 1e-12, typical, 1)


def update_neighbours(state: State) -> None:
    """Take the step for W (Eq. 21)."""
    batch = state.batch
    if state.sample_neighbours:
        state.neighbours = state.sample_neighbours.with_columns(state.projections)
    else:
        state.neighbours = Neighbours.fit(np.concatenate([batch.coordinates, state.projections], axis=2))


def objective_terms(state: State, weights: Weights) -> dict[str, float]:
    """Return the terms of the smoothed Eq. 9. Some are computed from v, u, h and W, so those must be up to date."""
    size, projections = state.batch.size, state.projections
    everyone = state.filters.gram.energy(state.filters.rows, state.filters.image)
    scatter = squared_norm(projections - projections.mean(axis=1, keepdims=True))
    separation = squared_norm(projections - state.others_code)
    return {
        "reconstruction": (0.5 / state.fit_weights).sum(),
        "coding": (0.5 / state.code_weights).sum(),
        "suppression": weights.alpha * (everyone - squared_norm(projections)),
        "sparsity": weights.alpha * (0.5 / state.column_weights).sum(dtype=np.float64),
        "locality": weights.beta * state.neighbours.loss(),
        "discrimination": weights.lam * (scatter - size * separation),
    }


def overshoot(state: State) -> float:
    """Return the largest ratio, over the classes, of the norm of DPZ to that of Z. A good fit stays near 1."""
    reconstructed = state.projections @ state.atoms
    lengths = [np.linalg.norm(stack, axis=(1, 2)) for stack in (reconstructed, state.batch.coordinates)]
    return float((lengths[0] / np.maximum(lengths[1], 1e-30)).max())
