"""Exact block-coordinate descent steps for the factorisation Z ≈ SD. Any leading axes are batch axes."""

import numpy as np

TINY = 1e-30


def sweep_codes(
    codes: np.ndarray, overlaps: np.ndarray, targets: np.ndarray, ridge: np.ndarray | float = 0.0
) -> np.ndarray:
    """Return the codes after one pass over the atoms that lowers Σᵢ sᵢ(DDᵀ + ridgeᵢ·I)sᵢᵀ − 2·sᵢ·targetᵢ under S ≥ 0.

    ``codes`` and ``targets`` have shape (…, m, k), ``overlaps`` is DDᵀ, and ``ridge`` is a number or (…, m, 1).
    """
    lengths = np.diagonal(overlaps, axis1=-2, axis2=-1)
    rates = np.ascontiguousarray((1 / np.maximum(lengths[..., None, :] + ridge, TINY)).mT)
    couplings = overlaps - lengths[..., None] * np.eye(lengths.shape[-1])
    rows, targets = codes.mT.copy(), targets.mT
    for atom in range(rows.shape[-2]):
        this = np.s_[..., atom : atom + 1, :]
        np.maximum((targets[this] - couplings[this] @ rows) * rates[this], 0, out=rows[this])
    return rows.mT


def sweep_atoms(atoms: np.ndarray, usage: np.ndarray, targets: np.ndarray, radius: float = 1.0) -> np.ndarray:
    """Return the atoms after one pass over them that lowers tr(DᵀFD) − 2·tr(DᵀE) under ‖dⱼ‖ ≤ radius.

    F is ``usage`` and E is ``targets``. To lower ‖Z − SD‖², pass F = SᵀS and E = SᵀZ. An atom that no sample uses is
    left unchanged.
    """
    energy = np.diagonal(usage, axis1=-2, axis2=-1)[..., None]
    rates = np.where(energy > TINY, 1 / np.maximum(energy, TINY), 0)
    mixing = np.eye(energy.shape[-2], dtype=usage.dtype) - usage * rates
    pulls = targets * rates
    atoms = atoms.copy()
    for atom in range(atoms.shape[-2]):
        this = np.s_[..., atom : atom + 1, :]
        free = mixing[this] @ atoms
        free += pulls[this]
        lengths = np.sqrt(np.maximum(free @ free.mT, radius**2))
        np.multiply(free, radius / lengths, out=atoms[this])
    return atoms
