"""The squared residuals of a linear pair and of a kernel pair in ONNX operators, with shape (samples, classes)."""

import numpy as np

from radpl.export.tensors import Tensor, joined, squared_lengths, unit_rows
from radpl.solvers.kernel.gaussians import Gaussian, Whitener
from radpl.solvers.kernel.pair import KernelPair
from radpl.solvers.pair.linear import LinearPair
from radpl.solvers.pair.rules import under_rule


def residuals(samples: Tensor, pair: LinearPair | KernelPair) -> Tensor:
    if isinstance(pair, KernelPair):
        return _kernel_residuals(samples, pair)
    if pair.means is not None:
        return (samples - pair.means) ** 2
    codes = samples @ pair.analysis.T
    by_class = samples.constant(np.eye(len(pair.codes), dtype=np.float32)[pair.atom_classes])
    squares = squared_lengths(samples) + (codes * (samples @ pair.partners.T)) @ by_class
    return under_rule(squares, (codes * codes) @ by_class, pair.rule) if pair.rule else squares


def _kernel_residuals(samples: Tensor, pair: KernelPair) -> Tensor:
    first, *others = (_term(samples, term, pair.landmarks) for term in pair.kernel.terms)
    rows = sum(others, first)
    codes, gains = rows @ pair.filters.T, []
    for atoms, (own_atoms, own_landmarks, overlaps) in zip(pair.atoms, pair.by_class, strict=True):
        own = codes.columns(own_atoms.start, own_atoms.stop)
        along_atoms = rows.columns(own_landmarks.start, own_landmarks.stop) @ atoms.T
        gains.append((own * (2 * along_atoms - own @ overlaps)).sum())
    return 1 - joined(gains)


def _term(samples: Tensor, term: Gaussian, all_landmarks: np.ndarray) -> Tensor:
    points = (_whitened(samples.columns(*term.columns), term.whitener) - term.centre) * term.stretch
    landmarks = all_landmarks[:, slice(*term.columns)]
    distances = squared_lengths(points) - 2 * (points @ landmarks.T) + np.square(landmarks, dtype=np.float64).sum(1)
    return term.weight * (-distances.maximum(0)).exp()


def _whitened(samples: Tensor, whitener: Whitener) -> Tensor:
    if whitener.normalize:
        samples = unit_rows(samples)
    if len(whitener.axes) == 0:
        return samples
    axes = samples.constant(whitener.axes)
    whitened = samples + (samples @ axes.transpose(1, 0) * (whitener.gains - 1)) @ axes
    return unit_rows(whitened) if whitener.normalize else whitened
