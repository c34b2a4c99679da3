"""The arrays behind the paper's pictures, taken from one fitted model so that drawing them needs no refit.

They are reduced and rounded to bytes, which keeps them small and the same on every machine.
"""

from io import BytesIO
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from sklearn.base import BaseEstimator

from radpl._utils.gram import unit_rows
from radpl.estimators.pair import DictionaryPair
from radpl.evaluation.confusion import confusion_cells

MAX_SIDE, N_EXAMPLES, N_ATOMS = 400, 8, 30


def picture_data(
    model: BaseEstimator, X: Any, labels: np.ndarray, predicted: np.ndarray, shape: tuple[int, ...] | None
) -> bytes:
    """Return an .npz file of the arrays that can be drawn for this model.

    ``shape`` is the shape of a row of ``X`` as an image, if it is one.
    """
    classes = model.classes_
    arrays: dict[str, Any] = {
        "classes": classes.astype(str),
        "confusion_cells": confusion_cells(classes, labels, predicted),
    }
    if hasattr(model, "synthesis_"):
        atoms = unit_rows(model.synthesis_.T)
        arrays |= _correlations(atoms, getattr(model, "atom_classes_", None))
        if shape:
            arrays["atoms"] = np.stack([_bytes(atom, atom.min(), atom.max()) for atom in atoms[:N_ATOMS]]).reshape(
                -1, *shape
            )
    if isinstance(model, DictionaryPair):
        arrays["training_codes"] = _magnitudes(block_diag(*model.codes_))
        arrays |= _test_codes(model, X, labels)
        arrays |= _decomposition(model, unit_rows(X), predicted, shape)
    np.savez(stream := BytesIO(), **arrays)
    return stream.getvalue()


def _correlations(atoms: np.ndarray, owners: np.ndarray | None) -> dict[str, Any]:
    """Return the absolute correlations between atoms, and their means within and between classes."""
    is_varied = np.ptp(atoms, axis=1) > 0
    correlation = np.abs(np.corrcoef(atoms[is_varied]))
    arrays = {"atom_correlation": _bytes(_reduced(correlation), 0, 1)}
    if owners is not None:
        is_same = owners[is_varied, None] == owners[is_varied]
        pairs = [np.triu(is_same, 1), ~is_same]
        if all(mask.any() for mask in pairs):
            arrays["mean_correlation"] = np.round([correlation[mask].mean() for mask in pairs], 2)
    return arrays


def _test_codes(model: DictionaryPair, X: np.ndarray, labels: np.ndarray) -> dict[str, Any]:
    """Return the test codes, sorted by class, and the share of their energy in the diagonal blocks."""
    order = np.argsort(labels, kind="stable")
    codes = model.transform(X[order]).T
    is_own = model.classes_[model.atom_classes_, None] == labels[order]
    share = np.square(codes[is_own]).sum() / (np.square(codes).sum() or 1)
    return {"test_codes": _magnitudes(codes), "block_share": np.round(share, 2)}


def _decomposition(
    model: DictionaryPair, Y: np.ndarray, predicted: np.ndarray, shape: tuple[int, ...] | None
) -> dict[str, Any]:
    """Decompose unit-length samples as Y = DPY + E, with all atoms and with the predicted class's atoms.

    The peak of the PSNR is the largest value of Y.
    """
    reconstructed = [model.reconstruct(Y), model.reconstruct(Y, predicted)]
    mean_squares = np.array([max(np.mean((Y - images) ** 2), 1e-30) for images in reconstructed])
    arrays = {"psnr": np.round(10 * np.log10(np.abs(Y).max() ** 2 / mean_squares), 2)}
    if shape:
        rows = np.unique(np.linspace(0, len(Y) - 1, N_EXAMPLES).astype(int))
        low, high = Y[rows].min(), Y[rows].max()
        panels = [
            Y[rows],
            reconstructed[0][rows],
            reconstructed[1][rows],
            Y[rows] - reconstructed[1][rows] + (low + high) / 2,
        ]
        arrays["decomposition"] = _bytes(np.stack(panels), low, high).reshape(4, len(rows), *shape)
    return arrays


def _magnitudes(codes: np.ndarray) -> np.ndarray:
    reduced = _reduced(np.abs(codes))
    return _bytes(reduced, 0, reduced.max())


def _reduced(matrix: np.ndarray) -> np.ndarray:
    """Shrink a matrix to at most MAX_SIDE a side, keeping the largest entry of each block."""
    matrix = np.atleast_2d(matrix)
    for axis, size in enumerate(matrix.shape):
        matrix = np.maximum.reduceat(matrix, np.unique(np.arange(MAX_SIDE) * size // MAX_SIDE), axis=axis)
    return matrix


def _bytes(values: np.ndarray, low: float, high: float) -> np.ndarray:
    # The offset keeps exact halves, which whole-number pixels produce, off the rounding boundary.
    return (255 * np.clip((values - low) / ((high - low) or 1), 0, 1) + 0.5 + 1e-5).astype(np.uint8)
