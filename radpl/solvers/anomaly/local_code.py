"""Coding each patch from its nearest atoms, as in locality-constrained linear coding (Wang et al., 2010).

A patch x gets the weights w over its nearest atoms aᵢ that sum to 1 and minimise

    ‖x − Σ wᵢ aᵢ‖² + λ Σ wᵢ² ‖x − aᵢ‖².

With G the Gram matrix of the differences aᵢ − x, the minimum is 1 / 1ᵀ(G + λ diag G)⁻¹1. That is the patch's residual.
"""

import numpy as np

#: The number of atoms in a code, and λ.
NEIGHBOURS, LOCALITY = 3, 4.0
#: A squared distance below this is rounding.
TINY = 1e-6
#: The atoms are searched in bundles of this many.
BUNDLE = 16


def local_residuals(patches: np.ndarray, atoms: np.ndarray) -> np.ndarray:
    """Return the residual of each patch. Patches and atoms are unit rows."""
    differences = atoms[nearest_atoms(patches, atoms, NEIGHBOURS)] - patches[:, None]
    grams = (differences @ differences.transpose(0, 2, 1)).astype(np.float64)
    diagonal = np.arange(grams.shape[1])
    grams[:, diagonal, diagonal] = (1 + LOCALITY) * grams[:, diagonal, diagonal] + TINY
    return 1 / np.linalg.solve(grams, np.ones((*grams.shape[:2], 1))).sum(axis=(1, 2))


def nearest_residuals(patches: np.ndarray, atoms: np.ndarray) -> np.ndarray:
    """Return each patch's residual if all atoms in its code were its nearest one, which suits a few unlike atoms."""
    distances = (2 - 2 * (patches @ atoms.T).max(axis=1)).clip(0)
    return (1 + LOCALITY / NEIGHBOURS) * distances


def nearest_atoms(patches: np.ndarray, atoms: np.ndarray, count: int) -> np.ndarray:
    """Return the rows of each patch's ``count`` nearest atoms, in any order, or all rows if there are fewer.

    The nearest atoms lie in the ``count`` bundles with the largest maxima. A maximum is far quicker than a partition.
    """
    n_bundles = -(-len(atoms) // BUNDLE)
    cosines = np.full((len(patches), BUNDLE * n_bundles), -np.inf, patches.dtype)
    np.matmul(patches, atoms.T, out=cosines[:, : len(atoms)])
    bundles = _largest(cosines.reshape(len(patches), BUNDLE, n_bundles).max(axis=1), count)
    rows = (bundles[:, :, None] + n_bundles * np.arange(BUNDLE)).reshape(len(patches), -1)
    best = _largest(np.take_along_axis(cosines, rows, axis=1), min(count, len(atoms)))
    return np.take_along_axis(rows, best, axis=1)


def _largest(values: np.ndarray, count: int) -> np.ndarray:
    count = min(count, values.shape[1])
    return np.argpartition(values, -count, axis=1)[:, -count:]
