"""Gaussian kernels on partly whitened samples, and weighted sums of them over sets of features."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np
from sklearn.utils import gen_batches

from radpl._utils.gram import Gram, unit_rows
from radpl._utils.values import Value
from radpl.errors import RadplError
from radpl.solvers.grouping import Grouped

#: Directions with less than this fraction of the mean energy are mostly noise, and are all scaled about equally.
ENERGY_FLOOR = 0.1
#: Directions with less than this fraction of the mean energy are not scaled at all.
LEAST_ENERGY = 1e-4 * ENERGY_FLOOR
#: Means and principal directions are estimated from at most this many samples.
FITTING_SAMPLES = 4000
CHUNK_ROWS = 2048


@dataclass(frozen=True)
class Whitener(Value):
    """Partial whitening: each principal direction is scaled by (1 + its energy / a floor)^(−power).

    Nothing is centred. Any component outside the span of the training samples has no energy, and is left unchanged.
    """

    axes: np.ndarray
    gains: np.ndarray
    #: Whether samples are scaled to unit length, both before and after whitening.
    normalize: bool

    @classmethod
    def fit(cls, samples: np.ndarray, power: float, normalize: bool) -> "Whitener":
        if power == 0:
            return cls(np.empty((0, samples.shape[1]), samples.dtype), np.empty(0), normalize)
        scaled = _scaled(_subsampled(samples), normalize)
        gram = Gram.of(scaled, 1)
        _refuse_overflow(gram.matrix)
        energies, axes = gram.principal_axes(LEAST_ENERGY)
        return cls(axes.astype(samples.dtype), whitening_gains(energies, gram.matrix, power), normalize)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        scaled = _scaled(samples, self.normalize)
        if len(self.axes) == 0:
            return scaled
        return _scaled(self.stretched(scaled), self.normalize)

    def stretched(self, samples: np.ndarray, power: int = 1) -> np.ndarray:
        """Apply only the linear part, which is symmetric. A ``power`` of −1 gives its inverse."""
        return samples + (samples @ self.axes.T * (self.gains**power - 1)) @ self.axes


@dataclass(frozen=True)
class Term(Value):
    """The settings of one term of a kernel, and the columns of the samples that it uses."""

    whitening: float
    gamma: float
    columns: tuple[int, int]
    weight: float = 1.0
    #: The name of the block of features in those columns, if it has one.
    block: str | None = None


@dataclass(frozen=True)
class Gaussian(Value):
    """One fitted term: weight·exp(−γ‖x − z‖² / the mean squared distance), on some columns after whitening."""

    columns: tuple[int, int]
    weight: float
    whitener: Whitener
    centre: np.ndarray
    #: √(γ / the mean squared distance).
    stretch: float

    @classmethod
    def fit(cls, samples: np.ndarray, term: Term, normalize: bool) -> "Gaussian":
        own = _subsampled(samples)[:, slice(*term.columns)]
        whitener = Whitener.fit(own, term.whitening, normalize)
        whitened = whitener(own)
        stretch = float(np.sqrt(term.gamma / mean_squared_distance(whitened)))
        return cls(term.columns, term.weight, whitener, whitened.mean(axis=0), stretch)

    def points(self, samples: np.ndarray) -> np.ndarray:
        """Return coordinates in which the term is weight·exp(−‖p − q‖²). Centring keeps small distances precise."""
        return (self.whitener(samples[:, slice(*self.columns)]) - self.centre) * self.stretch


@dataclass(frozen=True)
class Kernel(Value):
    """A sum of Gaussians on columns that do not overlap. The weights add up to 1, so k(x, x) = 1."""

    terms: Sequence[Gaussian]

    @classmethod
    def fit(cls, samples: np.ndarray, terms: list[Term], normalize: bool) -> "Kernel":
        return cls([Gaussian.fit(samples, term, normalize) for term in terms])

    def by_class(self, data: Grouped) -> tuple[np.ndarray, np.ndarray]:
        """Return the samples' ``points`` and their labels, both sorted by class."""
        order = np.argsort(data.labels, kind="stable")
        return self.points(data.samples)[order], data.labels[order]

    def rows(self, samples: np.ndarray, landmarks: np.ndarray) -> np.ndarray:
        """Return k(x, landmark) for each new sample x. The landmarks must already be ``points``."""
        return self(self.points(samples.astype(np.float64, copy=False)), landmarks)

    def points(self, samples: np.ndarray) -> np.ndarray:
        """Return the coordinates of every term, each in its own columns, in the precision of the samples."""
        points = np.empty_like(samples)
        for rows in gen_batches(len(samples), CHUNK_ROWS):
            for term in self.terms:
                points[rows, slice(*term.columns)] = term.points(samples[rows])
        return points

    def __call__(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Return the kernel matrix between two sets of ``points``, in float64. Any leading axes are batch axes."""
        first, *others = (self._term(term, left, right) for term in self.terms)
        for values in others:
            first += values
        return first

    def gradient(self, points: np.ndarray, landmarks: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the gradient at each point of its kernel row's sum, with a row of ``weights`` for each point."""
        gradient = np.zeros_like(points)
        for term in self.terms:
            own, pulls = np.s_[:, slice(*term.columns)], weights * self._term(term, points, landmarks)
            gradient[own] = 2 * (pulls @ landmarks[own] - pulls.sum(axis=1, keepdims=True) * points[own])
        return gradient

    @staticmethod
    def _term(term: Gaussian, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        columns = slice(*term.columns)
        ours = left[..., columns].astype(np.float64, copy=False)
        theirs = ours if right is left else right[..., columns].astype(np.float64, copy=False)
        values = squared_distances(ours, theirs)
        return np.exp(np.subtract(np.log(term.weight), values, out=values), out=values)


def squared_distances(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    distances = left @ right.mT
    distances *= -2
    distances += np.vecdot(left, left)[..., :, None]
    distances += np.vecdot(right, right)[..., None, :]
    return np.maximum(distances, 0, out=distances)


def whitening_gains(energies: np.ndarray, gram: np.ndarray, power: float) -> np.ndarray:
    """Return the factor that scales each principal direction, given the Gram matrix and its eigenvalues."""
    return (1 + energies / (ENERGY_FLOOR * gram.diagonal().mean())) ** -power


def mean_squared_distance(samples: np.ndarray) -> float:
    """Return the mean squared distance over all pairs of rows, or 1 if the rows differ only by rounding."""
    with np.errstate(over="ignore", invalid="ignore"):
        mean_distance, energy = 2 * samples.var(axis=0).sum(), np.vecdot(samples, samples).mean()
    _refuse_overflow(energy)
    return float(mean_distance) if mean_distance > 1e-20 * energy else 1.0


def _subsampled(samples: np.ndarray) -> np.ndarray:
    return samples[:: ceil(len(samples) / FITTING_SAMPLES)]


def _scaled(samples: np.ndarray, normalize: bool) -> np.ndarray:
    samples = samples.astype(np.float64, copy=False)
    return unit_rows(samples) if normalize else samples


def _refuse_overflow(values: np.ndarray) -> None:
    if not np.isfinite(values).all():
        raise RadplError("the fit overflowed; keep normalize=True or rescale the samples")
