"""A label's margin as a sum over a sample's features, by integrated gradients (Sundararajan, Taly and Yan, 2017).

The margin is the mean squared residual of the other classes, less that of the label's own class. Its gradient is
averaged along the line from the mean training sample to the sample. The gradient at the sample alone would miss the
features that have already settled the label.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from radpl._utils.gram import unit_rows
from radpl.solvers.kernel.gaussians import Gaussian, Kernel
from radpl.solvers.kernel.name_prior import NamePrior
from radpl.solvers.kernel.pair import KernelPair
from radpl.solvers.pair.linear import LinearPair

#: The fractions of the way from the baseline to the sample at which the gradient is taken.
PATH = (np.arange(6) + 0.5) / 6
#: A function from a kernel's points, and a weight for each class at each, to the gradient of the weighted sum.
Gradient = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Margin:
    """A linear form of the margin around each sample. The three arrays have one shape, with the features last."""

    features: np.ndarray
    slopes: np.ndarray
    #: The features of the mean training sample, at the sample's own length.
    baselines: np.ndarray

    @property
    def effects(self) -> np.ndarray:
        """What each feature adds to the margin. The sum is the sample's margin less that of the baseline."""
        return self.slopes * (self.features - self.baselines)

    def __getitem__(self, index: Any) -> "Margin":
        return Margin(self.features[index], self.slopes[index], self.baselines[index])

    def before_scaling(self, rows: np.ndarray, divisors: np.ndarray, offsets: np.ndarray | float = 0) -> "Margin":
        """Return the same margin in terms of ``rows``, given that the features are (rows − offsets) / divisors."""
        return Margin(rows, self.slopes / divisors, self.baselines * divisors + offsets)

    def before_unit_length(self, rows: np.ndarray) -> "Margin":
        """Return the same margin in terms of ``rows``, given that the features are those at unit length."""
        return self.before_scaling(rows, _lengths(rows))

    def before_projection(self, rows: np.ndarray, mean: np.ndarray, components: np.ndarray) -> "Margin":
        """Return the same margin in terms of ``rows``, given that the features are (rows − mean)·componentsᵀ."""
        components = components.astype(np.float64)
        mixtures = np.linalg.solve(components @ components.T, self.baselines.T).T
        return Margin(rows, self.slopes @ components, mean + mixtures @ components)


def margin_weights(labels: np.ndarray, n_classes: int) -> np.ndarray:
    """Return the weight of each class's squared residual in the margin of each sample's label."""
    return np.where(labels[:, None] == np.arange(n_classes), -1, 1 / (n_classes - 1))


def linear_margin(pair: LinearPair, samples: np.ndarray, weights: np.ndarray) -> Margin:
    """Return the margin of scaled samples under a linear pair."""
    baseline = pair.mean_sample()
    slopes = np.mean([pair.gradient(baseline + step * (samples - baseline), weights) for step in PATH], axis=0)
    return Margin(samples, slopes, np.broadcast_to(baseline, samples.shape))


def kernel_margin(pair: KernelPair, samples: np.ndarray, weights: np.ndarray) -> Margin:
    """Return the margin of scaled samples under a kernel pair. The mean training sample is its points' origin."""
    return _on_kernel(pair.kernel, pair.gradient, samples, weights)


def name_slopes(prior: NamePrior, pair: KernelPair, samples: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the slopes that the penalties of the classes' names add to a margin under a kernel pair."""
    by_name = prior.penalty_slopes(weights)

    def gradient(points: np.ndarray, by_name: np.ndarray) -> np.ndarray:
        return pair.kernel.gradient(points, pair.landmarks.astype(np.float64), -by_name @ prior.coefficients.T)

    slopes = _on_kernel(pair.kernel, gradient, samples, by_name).slopes
    own = np.s_[:, slice(*prior.texts.columns)]
    slopes[own] += by_name @ unit_rows(prior.texts.embeddings) / _lengths(samples[own])
    return slopes


def _on_kernel(kernel: Kernel, gradient: Gradient, samples: np.ndarray, weights: np.ndarray) -> Margin:
    points = kernel.points(samples)
    along_path = np.multiply.outer(PATH, points).reshape(-1, points.shape[1])
    gradients = gradient(along_path, np.tile(weights, (len(PATH), 1)))
    point_slopes = gradients.reshape(len(PATH), *points.shape).mean(axis=0)
    slopes, baselines = np.zeros_like(samples), np.zeros_like(samples)
    for term in kernel.terms:
        own = np.s_[:, slice(*term.columns)]
        slopes[own], baselines[own] = _before_whitening(term, samples[own], point_slopes[own])
    return Margin(samples, slopes, baselines)


def _before_whitening(term: Gaussian, samples: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the slopes and the baselines in terms of the samples, from the slopes in terms of a term's points.

    Each sample's length is held fixed, which makes the map from samples to points linear.
    """
    whitener = term.whitener
    lengths = _lengths(whitener.stretched(samples)) if whitener.normalize else 1
    baseline = whitener.stretched(term.centre[None], power=-1)
    return whitener.stretched(slopes) * term.stretch / lengths, baseline * lengths


def _lengths(rows: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(rows.astype(np.float64, copy=False), axis=1, keepdims=True)
    return np.where(lengths > 0, lengths, 1)
