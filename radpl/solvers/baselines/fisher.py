"""FDDL and LRSDL. One solver serves both: FDDL is LRSDL with no shared atoms.

With Y = X − S⁰D⁰, the objective is
    ½Σ_c (‖Y_c − S_cD‖² + ‖Y_c − S_c^c D_c‖² + Σ_{j≠c}‖S_c^j D_j‖²) + λ₁(‖S‖₁ + ‖S⁰‖₁)
    + (λ₂/2)(within-class scatter − between-class scatter + ‖S‖² + ‖S⁰ − mean‖²) + η‖D⁰‖_*.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from radpl._utils.parallel import map_threads
from radpl.solvers.baselines.class_dictionaries import (
    CODE_STEPS,
    ClassDictionaries,
    improve_codes,
    padded_codes,
    start_dictionaries,
)
from radpl.solvers.baselines.proximal import ArrayMap, fista_l1, top_eigenvalue
from radpl.solvers.batches import squared_norm
from radpl.solvers.sweeps import sweep_atoms

LOW_RANK_STEPS = 20


@dataclass(frozen=True)
class FisherWeights:
    lam: float
    fisher: float
    eta: float


def solve_fisher(
    classes: list[np.ndarray],
    n_atoms: int,
    n_shared: int,
    weights: FisherWeights,
    rounds: int,
    rng: np.random.RandomState,
    n_jobs: int | None,
) -> ClassDictionaries:
    """Fit FDDL, or LRSDL if ``n_shared`` is positive. The codes in the result are [S, S⁰]."""
    model = start_dictionaries(classes, n_atoms, n_shared, weights.lam, rng, n_jobs)
    X = np.concatenate(classes)
    shared_codes = np.zeros((len(X), len(model.shared)), X.dtype)
    ends = np.cumsum([len(samples) for samples in classes])[:-1]
    model.codes = padded_codes(model)
    for _ in range(rounds):
        rests = np.split(X - shared_codes @ model.shared, ends)
        _update_codes(model, rests, weights, n_jobs)
        doubled = _own_doubled(model)
        _update_atoms(model, doubled.T @ np.concatenate(rests))
        if n_shared:
            unexplained = X - doubled @ np.concatenate(model.atoms) / 2
            shared_codes = _shared_codes(unexplained, shared_codes, model.shared, weights)
            model.shared = _low_rank_atoms(unexplained, shared_codes, model.shared, weights.eta)
        model.history.append(_objective(model, np.split(X - shared_codes @ model.shared, ends), shared_codes, weights))
    model.codes = [np.hstack(pair) for pair in zip(model.codes, np.split(shared_codes, ends), strict=True)]
    return model


def _by_block(codes: np.ndarray, count: int) -> np.ndarray:
    """Reshape codes from (samples, classes·k) to (classes, samples, k)."""
    return codes.reshape(len(codes), -1, count).swapaxes(0, 1)


def _own_doubled(model: ClassDictionaries) -> np.ndarray:
    """Return all the codes, with each sample's code on its own class's atoms doubled."""
    count = model.atoms.shape[1]
    own = [_by_block(codes, count)[index] for index, codes in enumerate(model.codes)]
    return np.concatenate(model.codes) + block_diag(*own)


def _update_codes(
    model: ClassDictionaries, rests: list[np.ndarray], weights: FisherWeights, n_jobs: int | None
) -> None:
    """Take the step for S.

    The classes are coupled only through the mean of all codes. Bounding that term by Jensen's inequality decouples
    them.
    """
    atoms, count = np.concatenate(model.atoms), model.atoms.shape[1]
    overlaps = model.atoms @ model.atoms.mT
    mean = np.concatenate(model.codes).mean(axis=0)
    lipschitz = top_eigenvalue(atoms) + float(np.linalg.eigvalsh(overlaps).max()) + 2 * weights.fisher

    def class_gradient(index: int) -> ArrayMap:
        correlations = rests[index] @ atoms.T
        correlations[:, index * count : (index + 1) * count] *= 2
        constant = weights.fisher * (mean - model.codes[index].mean(axis=0)) - correlations

        def gradient(point: np.ndarray) -> np.ndarray:
            slope = (_by_block(point, count) @ curvature).swapaxes(0, 1).reshape(point.shape)
            slope += constant
            slope -= weights.fisher * point.mean(axis=0)
            return slope

        return gradient

    curvature = overlaps + 2 * weights.fisher * np.eye(count, dtype=atoms.dtype)
    gradients = map_threads(class_gradient, range(len(rests)), n_jobs)
    model.codes = improve_codes(model.codes, atoms, gradients, weights.lam, [lipschitz] * len(rests), n_jobs)


def _update_atoms(model: ClassDictionaries, targets: np.ndarray) -> None:
    codes, count = np.concatenate(model.codes), model.atoms.shape[1]
    usage, atoms = codes.T @ codes, model.atoms.reshape(len(targets), -1)
    for start in range(0, len(atoms), count):
        block = slice(start, start + count)
        inner = usage[block, block]
        atoms[block] = sweep_atoms(
            atoms[block], 2 * inner, targets[block] - usage[block] @ atoms + inner @ atoms[block]
        )
    model.atoms = atoms.reshape(model.atoms.shape)


def _shared_codes(unexplained: np.ndarray, codes: np.ndarray, shared: np.ndarray, weights: FisherWeights) -> np.ndarray:
    overlaps, correlations = shared @ shared.T, unexplained @ shared.T

    def gradient(point: np.ndarray) -> np.ndarray:
        return 2 * (point @ overlaps - correlations) + weights.fisher * (point - point.mean(axis=0))

    return fista_l1(codes, gradient, weights.lam, 2 * top_eigenvalue(shared) + weights.fisher, CODE_STEPS)


def _low_rank_atoms(unexplained: np.ndarray, codes: np.ndarray, shared: np.ndarray, eta: float) -> np.ndarray:
    """Lower ‖unexplained − S⁰D⁰‖² + η‖D⁰‖_* by ADMM, which alternates an atom step and singular value shrinkage."""
    usage, targets = codes.T @ codes + np.eye(len(shared), dtype=codes.dtype) / 2, codes.T @ unexplained
    atoms, low_rank, dual = shared, shared, np.zeros_like(shared)
    for _ in range(LOW_RANK_STEPS):
        atoms = sweep_atoms(atoms, usage, targets + (low_rank - dual) / 2)
        left, values, right = np.linalg.svd(atoms + dual, full_matrices=False)
        low_rank = left * np.maximum(values - eta, 0) @ right
        dual = dual + atoms - low_rank
    return min(shared, atoms, key=lambda D: squared_norm(unexplained - codes @ D) + eta * _nuclear_norm(D))


def _nuclear_norm(matrix: np.ndarray) -> float:
    return float(np.linalg.svd(matrix, compute_uv=False).sum())


def _objective(
    model: ClassDictionaries, rests: list[np.ndarray], shared_codes: np.ndarray, weights: FisherWeights
) -> float:
    atoms, count = np.concatenate(model.atoms), model.atoms.shape[1]
    overlaps, mean = model.atoms @ model.atoms.mT, np.concatenate(model.codes).mean(axis=0)
    fidelity, scatter = 0.0, squared_norm(shared_codes - shared_codes.mean(axis=0))
    for index, (rest, codes) in enumerate(zip(rests, model.codes, strict=True)):
        blocks, class_mean = _by_block(codes, count), codes.mean(axis=0)
        fidelity += squared_norm(rest - codes @ atoms) + squared_norm(rest - blocks[index] @ model.atoms[index])
        fidelity += float(np.delete(np.vecdot(blocks @ overlaps, blocks), index, axis=0).sum())
        scatter += squared_norm(codes - class_mean) - len(codes) * squared_norm(class_mean - mean)
        scatter += squared_norm(codes)
    sparsity = sum(float(np.abs(codes).sum()) for codes in [*model.codes, shared_codes])
    return (
        (fidelity + weights.fisher * scatter) / 2 + weights.lam * sparsity + weights.eta * _nuclear_norm(model.shared)
    )
