"""RA-DPL's starting point: samples that differ widely as the atoms, refined by semi-non-negative factorisation."""

from dataclasses import dataclass

import numpy as np

from radpl.solvers.batches import Batch, row_dots
from radpl.solvers.pair.neighbours import Neighbours
from radpl.solvers.sweeps import TINY, sweep_codes

SEMI_NMF_ROUNDS = 10


@dataclass(frozen=True)
class Start:
    codes: np.ndarray
    atoms: np.ndarray
    #: For small classes, W fitted to the samples alone. Each round then only has to add the codes to it.
    neighbours: Neighbours | None

    @classmethod
    def of(cls, batch: Batch, n_atoms: int, draws: np.ndarray) -> "Start":
        codes, atoms = starting_factors(batch.coordinates, n_atoms, draws[batch.rows].reshape(-1, batch.size))
        return cls(codes, atoms, Neighbours.fit(batch.coordinates) if batch.is_small else None)


def starting_factors(samples: np.ndarray, n_atoms: int, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return starting codes, shape (classes, m, k), and unit atoms, shape (classes, k, r), with k = min(n_atoms, m).

    ``draws`` holds one uniform random number per sample.
    """
    size = samples.shape[1]
    lengths = np.sqrt(row_dots(samples, samples))
    # The coordinates of an all-zero sample are pure jitter, which must not become an atom.
    lengths = np.where(lengths > 1e-4 * lengths.max(axis=1, keepdims=True), lengths, 0)
    directions = samples * np.where(lengths > TINY, 1 / np.maximum(lengths, TINY), 0)
    if n_atoms >= size:
        return lengths * np.eye(size), directions

    atoms = np.take_along_axis(directions, pivots(samples, n_atoms, draws)[..., None], axis=1)
    codes = np.maximum(_least_squares(atoms.mT, samples.mT).mT, 0)
    for _ in range(SEMI_NMF_ROUNDS):
        codes = sweep_codes(codes, atoms @ atoms.mT, samples @ atoms.mT)
        fitted = _least_squares(codes, samples)
        scales = np.sqrt(row_dots(fitted, fitted))
        is_used = scales > 1e-6
        atoms = np.where(is_used, fitted / np.maximum(scales, TINY), atoms)
        codes = codes * scales.mT
    return codes, atoms


def pivots(samples: np.ndarray, count: int, draws: np.ndarray) -> np.ndarray:
    """Return the first ``count`` pivots of a pivoted QR. Each is the sample farthest from the span of those before it.

    Unit-length samples all tie for first place. ``draws`` breaks ties, so that rounding does not.
    """
    classes = np.arange(len(samples))
    remaining = np.vecdot(samples, samples)
    floor = 1e-9 * remaining.max(axis=1, keepdims=True) + TINY
    preference = 1 + 1e-4 * draws
    basis = np.zeros((len(samples), count, samples.shape[2]))
    chosen = np.empty((len(samples), count), dtype=int)
    for step in range(count):
        chosen[:, step] = pick = (np.maximum(remaining, floor) * preference).argmax(axis=1)
        preference[classes, pick] = 0
        new = samples[classes, pick][:, None]
        new = new - (new @ basis.mT) @ basis
        new /= np.sqrt(np.maximum(row_dots(new, new), floor[..., None]))
        basis[:, step] = new[:, 0]
        remaining -= (samples @ new.mT)[..., 0] ** 2
    return chosen


def _least_squares(design: np.ndarray, targets: np.ndarray) -> np.ndarray:
    normal = design.mT @ design
    ridge = 1e-9 * np.trace(normal, axis1=1, axis2=2) + TINY
    return np.linalg.solve(normal + ridge[:, None, None] * np.eye(normal.shape[1]), design.mT @ targets)
