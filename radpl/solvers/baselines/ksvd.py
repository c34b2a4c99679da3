"""Orthogonal matching pursuit and K-SVD: min ‖X − SD‖² with unit atoms and few non-zeros in a row of S."""

import numpy as np
from sklearn.utils import gen_batches

from radpl._utils.parallel import map_threads
from radpl.solvers.batches import squared_norm

# The samples in one block of the pursuit. Its working array, samples × sparsity × atoms, should fit in the CPU's cache.
PURSUIT_ROWS = 48


def omp(overlaps: np.ndarray, correlations: np.ndarray, sparsity: int, n_jobs: int | None = None) -> np.ndarray:
    """Return the codes that orthogonal matching pursuit finds, given DDᵀ (``overlaps``) and XDᵀ (``correlations``).

    scikit-learn's solver gives the same codes, but it takes one sample at a time and is far slower.
    """
    blocks = [correlations[rows] for rows in gen_batches(len(correlations), PURSUIT_ROWS)]
    sparsity = min(sparsity, len(overlaps))
    return np.concatenate(map_threads(lambda block: _pursue(overlaps, block, sparsity), blocks, n_jobs))


def _pursue(overlaps: np.ndarray, correlations: np.ndarray, sparsity: int) -> np.ndarray:
    count, dtype = len(correlations), overlaps.dtype
    samples, remaining = np.arange(count), correlations.astype(dtype)
    resolution = 100 * np.finfo(dtype).eps
    negligible = resolution * np.abs(remaining).max(axis=1)
    # Row t holds each atom's product with the t-th vector of an orthonormal basis of the chosen atoms.
    basis = np.zeros((count, sparsity, len(overlaps)), dtype)
    chosen, gains = np.zeros((count, sparsity), dtype=int), np.zeros((count, sparsity), dtype)
    factor = np.zeros((count, sparsity, sparsity), dtype)
    for step in range(sparsity):
        chosen[:, step] = pick = np.abs(remaining).argmax(axis=1)
        known = basis[samples, :step, pick]
        novel = overlaps[pick] - (known[:, None] @ basis[:, :step])[:, 0]
        square, correlation = novel[samples, pick], remaining[samples, pick]
        is_useful = (square > resolution) & (np.abs(correlation) > negligible)
        length = np.sqrt(np.where(is_useful, square, 1))
        basis[:, step] = novel * (is_useful / length)[:, None]
        gains[:, step] = np.where(is_useful, correlation, 0) / length
        factor[:, :step, step], factor[:, step, step] = known, length
        remaining -= gains[:, step, None] * basis[:, step]
        remaining[samples, pick] = 0
    codes = np.zeros_like(remaining)
    np.add.at(codes, (samples[:, None], chosen), np.linalg.solve(factor, gains[..., None])[..., 0])
    return codes


def ksvd(
    X: np.ndarray, atoms: np.ndarray, sparsity: int, rounds: int, n_jobs: int | None = None
) -> tuple[np.ndarray, list[float]]:
    """Refine ``atoms`` by K-SVD, and return them together with ‖X − SD‖² after each round.

    Each atom's rank-one update is one power iteration, as in Rubinstein's approximate K-SVD.
    """
    atoms, errors, history = atoms.copy(), X.copy(), []
    codes = np.zeros((len(X), len(atoms)), X.dtype)
    for _ in range(rounds):
        found = omp(atoms @ atoms.T, X @ atoms.T, sparsity, n_jobs)
        found_errors = X - found @ atoms
        # The pursuit is greedy and can do worse than the last round's code.
        is_better = np.vecdot(found_errors, found_errors) < np.vecdot(errors, errors)
        codes[is_better], errors[is_better] = found[is_better], found_errors[is_better]
        for atom, is_used in enumerate(np.ascontiguousarray(codes.T != 0)):
            users = np.flatnonzero(is_used)
            unexplained = errors[users] + codes[users, atom, None] * atoms[atom]
            direction = codes[users, atom] @ unexplained
            if length := np.linalg.norm(direction):
                atoms[atom] = direction / length
                codes[users, atom] = weights = unexplained @ atoms[atom]
                errors[users] = unexplained - weights[:, None] * atoms[atom]
        history.append(squared_norm(errors))
    return atoms, history
