"""DLSI and COPAR: class dictionaries pushed apart by an incoherence term."""

import numpy as np

from radpl.solvers.baselines.class_dictionaries import (
    LASSO_STEPS,
    ClassDictionaries,
    IncoherentSteps,
    improve_codes,
    incoherence,
    padded_codes,
    start_dictionaries,
)
from radpl.solvers.baselines.proximal import ArrayMap, Lasso, top_eigenvalue
from radpl.solvers.batches import squared_norm


def solve_dlsi(
    classes: list[np.ndarray],
    n_atoms: int,
    lam: float,
    eta: float,
    rounds: int,
    rng: np.random.RandomState,
    n_jobs: int | None,
) -> ClassDictionaries:
    """Minimise Σ_c ½‖X_c − S_cD_c‖² + λ‖S_c‖₁ + (η/2)Σ_{i<j}‖DᵢDⱼᵀ‖²."""
    model = start_dictionaries(classes, n_atoms, 0, lam, rng, n_jobs)
    for _ in range(rounds):
        steps = IncoherentSteps(np.concatenate(model.atoms), eta)
        cost = 0.0
        for index, (samples, atoms) in enumerate(zip(classes, model.atoms, strict=True)):
            model.codes[index] = codes = Lasso(atoms, lam).improve(samples, model.codes[index], LASSO_STEPS)
            steps.improve(atoms, codes.T @ codes, codes.T @ samples)
            cost += squared_norm(samples - codes @ atoms) / 2 + lam * float(np.abs(codes).sum())
        model.history.append(cost + eta / 2 * incoherence(list(model.atoms)))
    return model


def solve_copar(
    classes: list[np.ndarray],
    n_atoms: int,
    n_shared: int,
    lam: float,
    eta: float,
    rounds: int,
    rng: np.random.RandomState,
    n_jobs: int | None,
) -> ClassDictionaries:
    """Minimise ½Σ_c (‖X_c − S_cD‖² + ‖X_c − own_c‖² + ‖foreign_c‖²) + λ‖S‖₁ + (η/2)Σ_{i<j}‖DᵢDⱼᵀ‖².

    ``own`` is a class's reconstruction from its own and the shared atoms. ``foreign`` is its codes on all other atoms.
    """
    model = start_dictionaries(classes, n_atoms, n_shared, lam, rng, n_jobs)
    n_classes, count, _ = model.atoms.shape
    atoms = np.concatenate([*model.atoms, model.shared])
    codes = np.pad(np.concatenate(padded_codes(model)), ((0, 0), (0, len(model.shared))))
    X, labels = np.concatenate(classes), np.repeat(np.arange(n_classes), [len(rows) for rows in classes])
    blocks = [slice(index * count, (index + 1) * count) for index in range(n_classes)]
    if n_shared > 0:
        blocks.append(slice(n_classes * count, None))
    owners = np.minimum(np.arange(len(atoms)) // count, n_classes)
    is_own = (owners == labels[:, None]) | (owners == n_classes)
    members = [np.flatnonzero(labels == index) for index in range(n_classes)]

    own_atoms = [np.flatnonzero(is_own[rows[0]]) for rows in members]

    for _ in range(rounds):
        bound = top_eigenvalue(atoms)
        gradients = [_copar_gradient(samples, atoms, own) for samples, own in zip(classes, own_atoms, strict=True)]
        bounds = [bound + max(top_eigenvalue(atoms[own]), 1) for own in own_atoms]
        codes = np.concatenate(improve_codes([codes[rows] for rows in members], atoms, gradients, lam, bounds, n_jobs))
        own = np.where(is_own, codes, 0)
        usage, targets = codes.T @ codes + own.T @ own, (codes + own).T @ X
        steps = IncoherentSteps(atoms, eta)
        for block in blocks:
            inner = usage[block, block]
            steps.improve(atoms[block], inner, targets[block] - usage[block] @ atoms + inner @ atoms[block])
        fidelity = squared_norm(X - codes @ atoms) + squared_norm(X - own @ atoms) + squared_norm(codes - own)
        penalty = lam * float(np.abs(codes).sum()) + eta / 2 * incoherence([atoms[block] for block in blocks])
        model.history.append(fidelity / 2 + penalty)
    particular, shared = np.split(atoms, [n_classes * count])
    return ClassDictionaries(
        particular.reshape(model.atoms.shape), shared, [codes[rows] for rows in members], model.history
    )


def _copar_gradient(samples: np.ndarray, atoms: np.ndarray, own: np.ndarray) -> ArrayMap:
    """Return the gradient function of one class's codes, without the term SDDᵀ that all classes have."""
    correlations = samples @ atoms.T
    correlations[:, own] *= 2
    own_curvature = atoms[own] @ atoms[own].T - np.eye(len(own), dtype=atoms.dtype)

    def gradient(point: np.ndarray) -> np.ndarray:
        slope = point - correlations
        slope[:, own] += point[:, own] @ own_curvature
        return slope

    return gradient
