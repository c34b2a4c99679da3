"""The algorithm in Table I of the paper exactly as printed, for comparison.

It does not decrease Eq. 9, and docs/method.md says why. There are only two additions, which keep it finite: τ is added
to every denominator, and a class that diverges stays at its last bounded iterate. In this file, samples are columns, as
in the paper.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from radpl._utils.parallel import map_threads
from radpl.solvers.batches import squared_norm
from radpl.solvers.grouping import Grouped
from radpl.solvers.pair.solution import Solution, add_terms, has_settled
from radpl.solvers.pair.steps import Weights

TAU = 1e-8
BOUND = 1e15


@dataclass(frozen=True)
class Iterate:
    D: np.ndarray
    P: np.ndarray
    S: np.ndarray
    W: np.ndarray
    h: np.ndarray
    u: np.ndarray
    v: np.ndarray


@dataclass(frozen=True)
class ClassData:
    #: The samples of all classes, and the columns that belong to this class.
    everything: np.ndarray
    columns: slice
    #: The n×n Gram matrix of ``everything``, or None if the system is solved in its N×N form.
    gram: np.ndarray | None

    @cached_property
    def X(self) -> np.ndarray:
        return self.everything[:, self.columns]

    @cached_property
    def n_others(self) -> int:
        return self.everything.shape[1] - self.X.shape[1]

    @cached_property
    def others_mean(self) -> np.ndarray:
        return (self.everything.sum(axis=1) - self.X.sum(axis=1))[:, None] / self.n_others


def random_iterate(n_features: int, n_atoms: int, size: int, rng: np.random.RandomState) -> Iterate:
    """Return the start (step 1): random matrices of unit Frobenius norm, and identity weights."""
    shapes = [(n_features, n_atoms), (n_atoms, n_features), (n_atoms, size), (size, size)]
    D, P, S, W = (matrix / np.linalg.norm(matrix) for matrix in map(rng.random_sample, shapes))
    return Iterate(D, P, S, W, np.ones(n_features), np.ones(size), np.ones(size))


def printed_round(data: ClassData, old: Iterate, weights: Weights) -> Iterate:
    """Run one round (steps 4 to 8), which applies Eqs. 12, 17, 19, 20 and 22."""
    X, size = data.X, data.X.shape[1]
    alpha, beta, lam = weights.alpha, weights.beta, weights.lam
    identity = np.eye(size)

    own_code, others_code = old.P @ X.mean(axis=1, keepdims=True), old.P @ data.others_mean
    target = 4 * old.S * old.u + 2 * lam * own_code - 2 * lam * size * others_code
    Q = (identity - old.W) @ (identity - old.W).T
    own = 4 * np.diag(old.u) + 2 * beta * Q + (2 * lam * (size - 1) - 2 * alpha) * identity
    P = _filters(data, target, own, 2 * alpha, 4 * alpha * old.h + TAU)

    C = P @ X
    S = old.S * (old.D.T @ X * old.v + C * old.u) / _nonzero(old.D.T @ old.D @ old.S * old.v + old.S * old.u)
    D = np.linalg.solve(S * old.v @ S.T + TAU * np.eye(len(S)), S * old.v @ X.T).T
    D = D / _nonzero(D.sum(axis=0))
    h, u, v = (1 / (2 * np.linalg.norm(matrix, axis=0) + TAU) for matrix in (P, S - C, X - D @ S))
    similarity = X.T @ X + C.T @ C
    W = np.linalg.solve(similarity + identity, similarity) * (1 - identity)
    return Iterate(D, P, S, W, h, u, v)


def _filters(data: ClassData, target: np.ndarray, own: np.ndarray, weight: float, diagonal: np.ndarray) -> np.ndarray:
    """Return target·Xᵀ(X·own·Xᵀ + weight·AAᵀ + Δ)⁻¹, where A is all the samples and Δ = diag(``diagonal``)."""
    X, A = data.X, data.everything
    if data.gram is not None:
        system = X @ own @ X.T + weight * data.gram
        system[np.diag_indices_from(system)] += diagonal
        return np.linalg.solve(system, X @ target.T).T
    # The system is Δ + AMAᵀ, and (Δ + AMAᵀ)⁻¹A = Δ⁻¹A(I + MAᵀΔ⁻¹A)⁻¹.
    scaled = A / np.sqrt(diagonal)[:, None]
    kernel = scaled.T @ scaled
    system = weight * kernel + np.eye(len(kernel))
    system[data.columns] += own @ kernel[data.columns]
    padded = np.zeros((len(kernel), len(target)))
    padded[data.columns] = target.T
    return (A @ np.linalg.solve(system, padded)).T / diagonal


def objective_terms(data: ClassData, iterate: Iterate, weights: Weights) -> dict[str, float]:
    """Return the terms of Eq. 6, the objective that the paper's stopping rule uses."""
    X, P, W, size = data.X, iterate.P, iterate.W, data.X.shape[1]
    C = P @ X
    scatter = squared_norm(C - C.mean(axis=1, keepdims=True))
    return {
        "reconstruction": np.linalg.norm(X - iterate.D @ C, axis=0).sum(),
        "suppression": weights.alpha * (squared_norm(P @ data.everything) - squared_norm(C)),
        "sparsity": weights.alpha * np.linalg.norm(P, axis=0).sum(),
        "locality": weights.beta * (squared_norm(X - X @ W) + squared_norm(C - C @ W) + squared_norm(W)),
        "discrimination": weights.lam * (scatter - size * squared_norm(C - P @ data.others_mean)),
    }


def solve_as_printed(
    data: Grouped,
    n_atoms: int,
    weights: Weights,
    max_iter: int,
    tol: float,
    rng: np.random.RandomState,
    n_jobs: int | None,
) -> Solution:
    """Repeat Table I until Eq. 6 changes by less than ``tol``."""
    samples = data.samples.astype(np.float64, copy=False)
    n_features = samples.shape[1]
    gram = None if 2 * len(samples) < n_features else samples.T @ samples
    classes = [ClassData(samples.T, rows, gram) for rows in data.slices]
    sizes = np.bincount(data.labels)
    iterates = [random_iterate(n_features, min(n_atoms, size), size, rng) for size in sizes]

    def advance(index: int) -> dict[str, float]:
        iterates[index] = _bounded_round(classes[index], iterates[index], weights)
        return objective_terms(classes[index], iterates[index], weights)

    history: list[dict[str, float]] = []
    while len(history) < max_iter and not has_settled(history, tol, relative=False):
        history.append(add_terms(map_threads(advance, range(len(classes)), n_jobs)))
    return Solution(
        atoms=[iterate.D.T for iterate in iterates],
        filters=[iterate.P for iterate in iterates],
        codes=[iterate.S.T for iterate in iterates],
        history=history,
        # ``Neighbours`` turns the kernel (I − W)ᵀ, whose diagonal is 1, back into W.
        neighbour_kernels=[np.eye(len(iterate.W)) - iterate.W.T for iterate in iterates],
    )


def _bounded_round(data: ClassData, old: Iterate, weights: Weights) -> Iterate:
    """Run one round, but return the old iterate if the new one diverges."""
    try:
        with np.errstate(all="ignore"):
            new = printed_round(data, old, weights)
    except np.linalg.LinAlgError:
        return old
    return new if all((np.abs(matrix) < BOUND).all() for matrix in vars(new).values()) else old


def _nonzero(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) < TAU, TAU, values)
