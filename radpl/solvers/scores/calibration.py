"""Calibration: turning class residuals into probabilities and familiarity, and correcting them for rare classes.

Everything is fitted on the squared residuals of training samples that were held out of a fit. docs/scores.md has the
formulas.
"""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np
from scipy.optimize import minimize
from scipy.special import boxcox, log_softmax
from sklearn.utils.extmath import randomized_svd

from radpl._utils.gram import unit_rows
from radpl._utils.values import Value
from radpl.solvers.copies import as_groups
from radpl.solvers.grouping import Grouped
from radpl.solvers.scores.accuracy import HeldOutAccuracy
from radpl.solvers.scores.folds import ENOUGH_HELD_OUT
from radpl.solvers.scores.held_out import HeldOut
from radpl.solvers.scores.label_sets import LabelSets

#: A large table of residuals is subsampled to about this many values for fitting the softmax.
SEARCH_VALUES = 200_000
#: The weight of a prior that keeps the two exponents near their starting values when there are few samples.
EXPONENT_PRIOR = 2.0
VARIATION_AXES = 16
#: The familiarity by variation takes over only where it is this many times lower than the familiarity by residual.
SECOND_OPINION = 4
#: A fraction above this is rounded up to 1. Samples with two features all lie along the axes, and rounding errors must
#: not rank them.
ALL_ALONG_AXES = 1 - 1e-6
TINY = 1e-9


@dataclass(frozen=True)
class Softmax(Value):
    """The probabilities softmax(−sharpness·h / std(h)^evenness), with h the Box–Cox transform of residuals / ``unit``.

    Every step preserves the order of a sample's classes, so the likeliest class is the one with the smallest residual.
    """

    unit: float
    sharpness: float
    power: float
    evenness: float

    @classmethod
    def fit(cls, residuals: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> "Softmax":
        """Fit the parameters by minimising the weighted log loss on held-out residuals."""
        step = ceil(residuals.size / SEARCH_VALUES)
        residuals, labels, weights = residuals[::step], labels[::step], weights[::step]
        unit = _typical(residuals)
        # With two classes it must rank samples as the difference of their residuals does, so the transform stays
        # linear.
        is_binary = residuals.shape[1] == 2
        power = 1.0 if is_binary else 0.5
        deviation = float(np.mean(boxcox(residuals / unit + TINY, power).std(axis=1))) + TINY

        def softmax_at(point: np.ndarray) -> Softmax:
            log_sharpness, power_change, evenness = point.tolist()
            return cls(unit, float(np.exp(log_sharpness)) / deviation ** (1 - evenness), power + power_change, evenness)

        logs = np.log(residuals / unit + TINY, dtype=np.float64)
        targets = _soft_labels(residuals, labels)

        def loss_and_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
            softmax = softmax_at(point)
            costs, cost_slopes = _box_cox(logs, softmax.power)
            centred = costs - costs.mean(axis=1, keepdims=True)
            deviations = np.sqrt(np.square(centred).mean(axis=1)) + TINY
            scales = softmax.sharpness / deviations**softmax.evenness
            log_probabilities = log_softmax(-scales[:, None] * costs, axis=1)
            # The derivatives of the loss by each cost, and by the logarithm of each sample's scale.
            by_cost = (weights * scales)[:, None] * (targets - np.exp(log_probabilities))
            by_scale = np.vecdot(by_cost, costs)
            deviation_slopes = (centred * cost_slopes).mean(axis=1) / deviations**2
            by_power = np.vdot(by_cost, cost_slopes) - softmax.evenness * by_scale @ deviation_slopes
            gradient = np.array([by_scale.sum(), by_power, by_scale @ np.log(deviation / deviations)])
            gradient[1:] += 2 * EXPONENT_PRIOR * point[1:]
            loss = -weights @ np.vecdot(targets, log_probabilities) + EXPONENT_PRIOR * point[1:] @ point[1:]
            return loss / len(labels), gradient / len(labels)

        bounds = [(-8, 6), (0, 0), (0, 0)] if is_binary else [(-8, 6), (-1, 1.5), (-1, 1)]
        return softmax_at(minimize(loss_and_gradient, [0.5, 0, 0], jac=True, bounds=bounds, tol=1e-6).x)

    @classmethod
    def unfitted(cls, residuals: np.ndarray) -> "Softmax":
        """Return a default for a model with no sample to hold out: two nats per standard deviation of the residuals."""
        return cls(unit=float(residuals.std(axis=1).mean()) + TINY, sharpness=2.0, power=1.0, evenness=0.0)

    def probabilities(self, residuals: np.ndarray) -> np.ndarray:
        found = np.exp(self.log_probabilities(np.maximum(residuals, 0).astype(np.float64)))
        # Rounding can tie the probabilities of different residuals, so the best class's is nudged above the others.
        found[np.arange(len(found)), residuals.argmin(axis=1)] = np.nextafter(found.max(axis=1), 1)
        return found

    def log_probabilities(self, residuals: np.ndarray) -> np.ndarray:
        costs = boxcox(residuals / self.unit + TINY, self.power)
        return log_softmax(-self.sharpness * costs / (costs.std(axis=1, keepdims=True) + TINY) ** self.evenness, axis=1)


def familiarity(smallest: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Return, for each value in ``smallest``, the fraction of the sorted held-out ``reference`` that is larger.

    Beyond the largest reference value the result decays exponentially. A sample that is far from every known class then
    scores near 0, even if the training set was small.
    """
    within = np.interp(smallest, *familiarity_knots(reference))
    excess = np.maximum(smallest - reference[-1], 0)
    return within * np.exp(-excess / decay_length(reference))


def familiarity_knots(reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct reference values, and the familiarity at each, between which it is interpolated."""
    shares = np.arange(len(reference) + 1, 0, -1) / (len(reference) + 1)
    levels, firsts = np.unique(np.append(0, reference), return_index=True)  # a tie counts as larger
    return levels, shares[firsts]


def decay_length(reference: np.ndarray) -> float:
    """Return the distance beyond the largest reference value over which the familiarity falls by a factor of e."""
    return max(reference.std(), 0.1 * reference.mean(), TINY)


@dataclass(frozen=True)
class Variation(Value):
    """The few axes along which known samples mostly vary about their own mean value. Noise does not follow them.

    Residuals miss this. Any subspace reconstructs a black image, and most reconstruct a grey or a noisy image as well
    as they do a hard sample.
    """

    axes: np.ndarray
    #: The sorted ``_oddness`` of the training samples that the axes were not fitted on.
    reference: np.ndarray

    @classmethod
    def fit(cls, data: Grouped) -> "Variation":
        step = ceil(len(data.samples) / ENOUGH_HELD_OUT)
        subset = data.samples[::step]
        is_fitted = _every_other(data.groups[::step])
        count = int(np.clip(min(subset.shape) // 4, 1, VARIATION_AXES))
        axes = randomized_svd(_about_own_mean(subset[is_fitted]), count, n_iter=2, random_state=0)[2]
        return cls(axes, np.sort(_oddness(subset[~is_fitted], axes)))

    def familiarity(self, samples: np.ndarray) -> np.ndarray:
        return familiarity(_oddness(samples, self.axes), self.reference)


@dataclass(frozen=True)
class Calibration(Value):
    """Everything that turns a fitted pair's residuals into probabilities, familiarity and sets of labels."""

    softmax: Softmax
    #: The smallest residual of each held-out sample, sorted.
    residuals: np.ndarray
    variation: Variation
    #: The number of held-out samples, counting those of the same group and class once.
    n_held_out: int
    #: These two are None in a model file from before version 4. The accuracy is also None if nothing could be held out.
    accuracy: HeldOutAccuracy | None = None
    label_sets: LabelSets | None = None
    #: Whether the familiarity is corrected for being the lower of two scores. It is False in a model file from before
    #: version 4, which keeps the familiarity that it gave then.
    allows_for_two_opinions: bool = False

    @classmethod
    def fit(cls, data: Grouped, held_out: HeldOut, costs: HeldOut, is_evened: bool) -> "Calibration":
        """Fit the calibration on held-out residuals.

        ``costs`` holds the residuals that decide the prediction, with any class offsets added. If ``is_evened``, every
        class has the same total weight.
        """
        softmax, accuracy, label_sets = _fit_on_labels(costs, is_evened)
        residuals = np.sort(held_out.residuals.min(axis=1)).astype(np.float64)
        variation = Variation.fit(data)
        return cls(
            softmax, residuals, variation, held_out.n_independent, accuracy, label_sets, allows_for_two_opinions=True
        )

    def on_labels(self, costs: HeldOut | None, is_evened: bool) -> "Calibration":
        """Return a copy in which everything that depends on labels is fitted again, on these held-out samples.

        If ``costs`` is None, the softmax is kept, and its probabilities serve only for ranking.
        """
        if costs is None:
            return replace(self, accuracy=None, label_sets=LabelSets(np.empty(0), 0))
        softmax, accuracy, label_sets = _fit_on_labels(costs, is_evened)
        return replace(self, softmax=softmax, accuracy=accuracy, label_sets=label_sets)

    @classmethod
    def without_held_out(cls, data: Grouped, residuals: np.ndarray) -> "Calibration":
        """Return a rough calibration for one sample per class, from each sample's residuals in the other classes."""
        nearest_other = np.sort(residuals, axis=1)[:, 1].clip(0).astype(np.float64)
        no_sets = LabelSets(np.empty(0), 0)
        return cls(Softmax.unfitted(residuals), np.sort(nearest_other), Variation.fit(data), 0, None, no_sets)

    def familiarity(self, samples: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        """Return each sample's familiarity, from its smallest residual and from its variation."""
        by_residual = familiarity(residuals.min(axis=1), self.residuals)
        lower = np.minimum(by_residual, SECOND_OPINION * self.variation.familiarity(samples))
        if not self.allows_for_two_opinions:
            return lower
        # This is the probability that either of two independent ranks is this low. Without the correction, 6% of known
        # samples would score below 0.05.
        return lower + (1 - lower) * lower / SECOND_OPINION


def _fit_on_labels(costs: HeldOut, is_evened: bool) -> tuple[Softmax, HeldOutAccuracy, LabelSets]:
    labels, n_classes = costs.labels, costs.residuals.shape[1]
    weights = balancing_weights(labels) if is_evened else np.ones(len(labels))
    softmax = Softmax.fit(costs.residuals, labels, weights)
    own_probabilities = softmax.probabilities(costs.residuals)[np.arange(len(labels)), labels]
    accuracy = HeldOutAccuracy.of(labels, costs.residuals.argmin(axis=1), costs.groups, n_classes)
    return softmax, accuracy, LabelSets(np.sort(own_probabilities), costs.n_independent)


def _every_other(groups: np.ndarray) -> np.ndarray:
    """Return a mask of every other group, or of every other sample if there is only one group."""
    _, indices = np.unique(as_groups(groups), return_inverse=True)
    return (indices if indices.any() else np.arange(len(groups))) % 2 == 0


def _about_own_mean(samples: np.ndarray) -> np.ndarray:
    return unit_rows(samples - samples.mean(axis=1, keepdims=True, dtype=np.float64))


def _oddness(samples: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Return minus the log of the fraction of each sample's variation that lies along the axes."""
    shares = np.where(np.ptp(samples, axis=1) > 0, np.square(_about_own_mean(samples) @ axes.T).sum(axis=1), 0)
    return -np.log(np.where(shares > ALL_ALONG_AXES, 1, np.maximum(shares, TINY)))


def class_offsets(held_out: HeldOut, sizes: np.ndarray, class_weights: np.ndarray | None) -> np.ndarray:
    """Return the offset to add to each class's squared residual.

    With no ``class_weights``, the offsets compensate for unequal class ``sizes``. A class with more samples spans more,
    and so reconstructs anything better. Its offset is one fitted factor times the logarithm of its size, and a handful
    of rare samples is enough to fit that factor. With ``class_weights``, the offsets favour the heavier classes.
    """
    unit, labels = _typical(held_out.residuals), held_out.labels
    residuals = held_out.residuals / unit
    deviation = residuals.std(axis=1).mean() + TINY
    is_balanced = class_weights is None
    excess = np.log(sizes / sizes.min()) if is_balanced else np.zeros(len(sizes))
    weights = balancing_weights(labels) if is_balanced else np.ones(len(labels))

    def loss(point: np.ndarray) -> float:
        log_sharpness, factor = point
        costs = residuals / deviation + factor * excess
        log_probabilities = log_softmax(-np.exp(log_sharpness) * costs, axis=1)
        return -weights @ np.vecdot(_soft_labels(costs, labels), log_probabilities) / len(labels)

    log_sharpness, factor = minimize(loss, [0.5, 0.1], bounds=[(-8, 6), (0, 5)]).x
    if class_weights is None:
        return unit * deviation * factor * excess
    return unit * deviation * np.log(class_weights.max() / class_weights) / np.exp(log_sharpness)


def balancing_weights(labels: np.ndarray) -> np.ndarray:
    """Return a weight for each sample, 1 on average, that gives every class the same total weight."""
    weights = 1 / np.bincount(labels)[labels]
    return weights / weights.mean()


def _typical(residuals: np.ndarray) -> float:
    return float(np.median(residuals.min(axis=1))) + TINY


def _soft_labels(costs: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return one-hot targets, smoothed as if half a sample in all had belonged to its runner-up class.

    A small set with no errors would otherwise be taken as proof of certainty.
    """
    rows, doubt = np.arange(len(labels)), 0.5 / len(labels)
    targets = np.zeros(costs.shape)
    targets[rows, labels] = 1 - doubt
    targets[rows, np.argpartition(costs, 1, axis=1)[:, 1]] += doubt
    return targets


def _box_cox(logs: np.ndarray, power: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the Box–Cox transform of the values that have these logarithms, and its derivative by the power."""
    if abs(power) < 1e-6:
        return logs, logs**2 / 2
    raised = np.expm1(power * logs)
    return raised / power, ((raised + 1) * logs - raised / power) / power
