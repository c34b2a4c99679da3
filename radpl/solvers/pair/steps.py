"""One round of RA-DPL on one batch of classes. No step raises the smoothed objective (docs/method.md)."""

from dataclasses import dataclass

import numpy as np

from radpl._utils.gram import Gram
from radpl.solvers.batches import Batch, row_dots, squared_norm
from radpl.solvers.pair.filters import Filters, FilterSystem
from radpl.solvers.pair.neighbours import Neighbours
from radpl.solvers.pair.start import Start
from radpl.solvers.sweeps import sweep_atoms, sweep_codes

DEFAULT_LAM = 4e-5
#: The λ term pushes on a sample with λm, and only the other classes' samples hold it back. The default keeps
#: λm below this, and lower still if there are fewer than OTHERS_NEEDED other samples for each of the class's.
MAX_DEFAULT_PUSH, OTHERS_NEEDED = 2e-3, 8


@dataclass(frozen=True)
class Weights:
    alpha: float
    beta: float
    lam: float | None
    #: ρ, ε, and δ as a multiple of the RMS column length of the first P.
    atom_length: float
    smoothing: float
    filter_smoothing: float

    def lam_for(self, size: int, n_others: int) -> float:
        if self.lam is not None:
            return self.lam
        return min(DEFAULT_LAM, MAX_DEFAULT_PUSH * min(1, n_others / (OTHERS_NEEDED * size)) / size)

    def suit_float32(self, energy: float, n_samples: int) -> bool:
        """Whether the systems for P are conditioned well enough, for samples of this total squared length."""
        largest = self.alpha * energy + self.atom_length / (2 * self.smoothing) * 30 * energy / n_samples
        return bool(0 < largest < 3e6 * self.alpha * self.atom_length)


@dataclass
class State:
    """The variables of one batch. Arrays of length n are in the samples' precision, the rest in float64."""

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
            column_weights=np.full((n_classes, 1, n_features), rho, dtype),
        )


def filter_system(state: State, weights: Weights) -> FilterSystem:
    """Eq. 11 as a linear system in P, with the concave half of the λ term linearised at the current P."""
    size = state.batch.size
    lam = weights.lam_for(size, state.batch.n_others)
    separation = lam * size * (state.projections - state.others_code)
    pull = state.code_weights * state.codes + separation
    push = separation.sum(axis=1, keepdims=True)
    return FilterSystem(
        state.batch,
        weights.alpha,
        weights.beta,
        lam,
        state.column_weights,
        state.code_weights,
        state.neighbours,
        pull,
        push,
    )


def set_filters(state: State, filters: Filters) -> None:
    state.filters = filters
    state.projections = (state.batch.samples @ filters.rows.mT).astype(np.float64)
    state.others_code = (state.batch.others_mean @ filters.rows.mT).astype(np.float64)


def update_codes(state: State) -> None:
    """Eq. 13: lower Σᵢ vᵢ‖zᵢ − Dsᵢ‖² + uᵢ‖sᵢ − cᵢ‖² under S ≥ 0."""
    ridge = state.code_weights / state.fit_weights
    targets = state.batch.coordinates @ state.atoms.mT + ridge * state.projections
    state.codes = sweep_codes(state.codes, state.atoms @ state.atoms.mT, targets, ridge)


def update_atoms(state: State, weights: Weights) -> None:
    """Eq. 18: lower Σᵢ vᵢ‖zᵢ − Dsᵢ‖² under ‖dⱼ‖ ≤ ρ."""
    weighted = (state.fit_weights * state.codes).mT
    usage, targets = weighted @ state.codes, weighted @ state.batch.coordinates
    state.atoms = sweep_atoms(state.atoms, usage, targets, weights.atom_length)


def update_norm_weights(state: State, weights: Weights) -> None:
    """Eq. 20 with smoothing: v, u and h become 1 / (2⟨·⟩), where ⟨x⟩ₑ = √(‖x‖² + e²)."""
    errors = state.batch.coordinates - state.codes @ state.atoms
    gaps = state.codes - state.projections
    columns = state.filters.column_energies
    if state.delta is None:
        # A class of all-zero samples has P = 0, and needs a δ all the same.
        typical = np.sqrt(columns.mean(axis=2, keepdims=True))
        state.delta = weights.filter_smoothing * np.where(typical > 1e-12, typical, 1)
    state.fit_weights = 0.5 / np.sqrt(row_dots(errors, errors) + weights.smoothing**2)
    state.code_weights = 0.5 / np.sqrt(row_dots(gaps, gaps) + (weights.smoothing / weights.atom_length) ** 2)
    state.column_weights = 0.5 / np.sqrt(columns + state.delta**2)


def update_neighbours(state: State) -> None:
    batch = state.batch
    if state.sample_neighbours:
        state.neighbours = state.sample_neighbours.with_columns(state.projections)
    else:
        state.neighbours = Neighbours.fit(np.concatenate([batch.coordinates, state.projections], axis=2))


def objective_terms(state: State, weights: Weights) -> dict[str, float]:
    """The smoothed Eq. 9. The norm weights and W must be current, as their terms are read off them."""
    size, projections = state.batch.size, state.projections
    everyone = state.filters.gram.energy(state.filters.rows, state.filters.image)
    spread = squared_norm(projections - projections.mean(axis=1, keepdims=True))
    separation = squared_norm(projections - state.others_code)
    return {
        "reconstruction": (0.5 / state.fit_weights).sum(),
        "coding": (0.5 / state.code_weights).sum(),
        "suppression": weights.alpha * (everyone - squared_norm(projections)),
        "sparsity": weights.alpha * (0.5 / state.column_weights).sum(dtype=np.float64),
        "locality": weights.beta * state.neighbours.loss(),
        "discrimination": weights.lam_for(size, state.batch.n_others) * (spread - size * separation),
    }


def overshoot(state: State) -> float:
    """The largest ratio, over the classes, of the length of DPZ to that of Z. A sound fit stays near 1."""
    rebuilt = state.projections @ state.atoms
    lengths = [np.linalg.norm(stack, axis=(1, 2)) for stack in (rebuilt, state.batch.coordinates)]
    return float((lengths[0] / np.maximum(lengths[1], 1e-30)).max())
