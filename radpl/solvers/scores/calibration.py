"""From class residuals to probabilities, to familiarity, and to an even chance for rare classes.

All are fitted on the squared residuals of training samples that a model had not seen. docs/scores.md has the formulas.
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

#: A large table of residuals is thinned to about this many values for the search.
SEARCH_VALUES = 200_000
#: Pulls the two exponents towards their starting values, from which a few samples should not move them far.
EXPONENT_PRIOR = 2.0
VARIATION_AXES = 16
#: The familiarity by variation counts where it is this many times lower than that by the residual.
SECOND_OPINION = 4
#: Rows of two values all lie along the axes, and rounding must not rank them.
ALL_ALONG_AXES = 1 - 1e-6
TINY = 1e-9


@dataclass(frozen=True)
class Softmax(Value):
    """softmax(−sharpness·h / spread(h)^evenness), with h the Box–Cox transform of the residuals over ``unit``.

    Every step keeps the order of a sample's classes, so the likeliest is the one with the smallest residual.
    """

    unit: float
    sharpness: float
    power: float
    evenness: float

    @classmethod
    def fit(cls, residuals: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> "Softmax":
        step = ceil(residuals.size / SEARCH_VALUES)
        residuals, labels, weights = residuals[::step], labels[::step], weights[::step]
        unit = _typical(residuals)
        # With two classes it has to rank samples as the difference of the residuals does, so it stays linear.
        is_binary = residuals.shape[1] == 2
        power = 1.0 if is_binary else 0.5
        spread = float(np.mean(boxcox(residuals / unit + TINY, power).std(axis=1))) + TINY

        def softmax_at(point: np.ndarray) -> Softmax:
            log_sharpness, power_change, evenness = point.tolist()
            return cls(unit, float(np.exp(log_sharpness)) / spread ** (1 - evenness), power + power_change, evenness)

        logs = np.log(residuals / unit + TINY, dtype=np.float64)
        targets = _soft_labels(residuals, labels)

        def loss_and_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
            softmax = softmax_at(point)
            costs, cost_slopes = _box_cox(logs, softmax.power)
            centred = costs - costs.mean(axis=1, keepdims=True)
            spreads = np.sqrt(np.square(centred).mean(axis=1)) + TINY
            scales = softmax.sharpness / spreads**softmax.evenness
            log_probabilities = log_softmax(-scales[:, None] * costs, axis=1)
            # The loss's slope along each cost, and along the logarithm of each sample's scale.
            by_cost = (weights * scales)[:, None] * (targets - np.exp(log_probabilities))
            by_scale = np.vecdot(by_cost, costs)
            spread_slopes = (centred * cost_slopes).mean(axis=1) / spreads**2
            by_power = np.vdot(by_cost, cost_slopes) - softmax.evenness * by_scale @ spread_slopes
            gradient = np.array([by_scale.sum(), by_power, by_scale @ np.log(spread / spreads)])
            gradient[1:] += 2 * EXPONENT_PRIOR * point[1:]
            loss = -weights @ np.vecdot(targets, log_probabilities) + EXPONENT_PRIOR * point[1:] @ point[1:]
            return loss / len(labels), gradient / len(labels)

        bounds = [(-8, 6), (0, 0), (0, 0)] if is_binary else [(-8, 6), (-1, 1.5), (-1, 1)]
        return softmax_at(minimize(loss_and_gradient, [0.5, 0, 0], jac=True, bounds=bounds, tol=1e-6).x)

    @classmethod
    def unfitted(cls, residuals: np.ndarray) -> "Softmax":
        """For a model with no sample to hold out: two nats for each standard deviation among a sample's residuals."""
        return cls(unit=float(residuals.std(axis=1).mean()) + TINY, sharpness=2.0, power=1.0, evenness=0.0)

    def probabilities(self, residuals: np.ndarray) -> np.ndarray:
        found = np.exp(self.log_probabilities(np.maximum(residuals, 0).astype(np.float64)))
        # Rounding can make a tie of residuals that differ.
        found[np.arange(len(found)), residuals.argmin(axis=1)] = np.nextafter(found.max(axis=1), 1)
        return found

    def log_probabilities(self, residuals: np.ndarray) -> np.ndarray:
        costs = boxcox(residuals / self.unit + TINY, self.power)
        return log_softmax(-self.sharpness * costs / (costs.std(axis=1, keepdims=True) + TINY) ** self.evenness, axis=1)


def familiarity(smallest: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The share of known samples whose smallest residual is larger, given those of the held-out ones in order.

    It goes on falling beyond the largest of them, so that a far stranger scores near 0 even after a small fit.
    """
    within = np.interp(smallest, *familiarity_knots(reference))
    excess = np.maximum(smallest - reference[-1], 0)
    return within * np.exp(-excess / decay_length(reference))


def familiarity_knots(reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct residuals, and the familiarity at each."""
    shares = np.arange(len(reference) + 1, 0, -1) / (len(reference) + 1)
    levels, firsts = np.unique(np.append(0, reference), return_index=True)  # a tie counts as larger
    return levels, shares[firsts]


def decay_length(reference: np.ndarray) -> float:
    return max(reference.std(), 0.1 * reference.mean(), TINY)


@dataclass(frozen=True)
class Variation(Value):
    """How known samples vary about their own mean value: mostly along a few axes, which noise does not.

    A residual cannot tell this. Any subspace rebuilds a black image, and most rebuild a grey or a noisy one as well
    as they do a hard sample.
    """

    axes: np.ndarray
    #: The oddness of samples that the axes were not fitted on, in order.
    reference: np.ndarray

    @classmethod
    def fit(cls, data: Grouped) -> "Variation":
        step = ceil(len(data.samples) / ENOUGH_HELD_OUT)
        thinned = data.samples[::step]
        is_fitted = _every_other(data.groups[::step])
        count = int(np.clip(min(thinned.shape) // 4, 1, VARIATION_AXES))
        axes = randomized_svd(_about_own_mean(thinned[is_fitted]), count, n_iter=2, random_state=0)[2]
        return cls(axes, np.sort(_oddness(thinned[~is_fitted], axes)))

    def familiarity(self, samples: np.ndarray) -> np.ndarray:
        return familiarity(_oddness(samples, self.axes), self.reference)


@dataclass(frozen=True)
class Calibration(Value):
    softmax: Softmax
    #: The smallest residual of each held-out sample, in order.
    residuals: np.ndarray
    variation: Variation
    #: Those of one group and class count once.
    n_held_out: int
    #: None with nothing to hold out, and in a model from before version 4 of the file.
    accuracy: HeldOutAccuracy | None = None
    label_sets: LabelSets | None = None
    #: False in such a model too, which keeps the familiarity that it gave.
    allows_for_two_opinions: bool = False

    @classmethod
    def fit(cls, data: Grouped, held_out: HeldOut, costs: HeldOut, is_evened: bool) -> "Calibration":
        """``costs`` has the residuals as they decide a label. If ``is_evened``, every class counts alike."""
        softmax, accuracy, label_sets = _fit_on_labels(costs, is_evened)
        residuals = np.sort(held_out.residuals.min(axis=1)).astype(np.float64)
        variation = Variation.fit(data)
        return cls(
            softmax, residuals, variation, held_out.n_independent, accuracy, label_sets, allows_for_two_opinions=True
        )

    def on_labels(self, costs: HeldOut | None, is_evened: bool) -> "Calibration":
        """Fit all that rests on labels anew, on these samples. With none, the probabilities stay, and only rank."""
        if costs is None:
            return replace(self, accuracy=None, label_sets=LabelSets(np.empty(0), 0))
        softmax, accuracy, label_sets = _fit_on_labels(costs, is_evened)
        return replace(self, softmax=softmax, accuracy=accuracy, label_sets=label_sets)

    @classmethod
    def guessed(cls, data: Grouped, residuals: np.ndarray) -> "Calibration":
        """With one sample per class, all there is to go by is how the other classes rebuild it."""
        nearest_other = np.sort(residuals, axis=1)[:, 1].clip(0).astype(np.float64)
        no_sets = LabelSets(np.empty(0), 0)
        return cls(Softmax.unfitted(residuals), np.sort(nearest_other), Variation.fit(data), 0, None, no_sets)

    def familiarity(self, samples: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        by_residual = familiarity(residuals.min(axis=1), self.residuals)
        lower = np.minimum(by_residual, SECOND_OPINION * self.variation.familiarity(samples))
        if not self.allows_for_two_opinions:
            return lower
        # The chance that either of two independent ranks falls this low. Without it, 6% would fall under 0.05.
        return lower + (1 - lower) * lower / SECOND_OPINION


def _fit_on_labels(costs: HeldOut, is_evened: bool) -> tuple[Softmax, HeldOutAccuracy, LabelSets]:
    labels, n_classes = costs.labels, costs.residuals.shape[1]
    weights = balancing_weights(labels) if is_evened else np.ones(len(labels))
    softmax = Softmax.fit(costs.residuals, labels, weights)
    own_probabilities = softmax.probabilities(costs.residuals)[np.arange(len(labels)), labels]
    accuracy = HeldOutAccuracy.of(labels, costs.residuals.argmin(axis=1), costs.groups, n_classes)
    return softmax, accuracy, LabelSets(np.sort(own_probabilities), costs.n_independent)


def _every_other(groups: np.ndarray) -> np.ndarray:
    """Half of the groups; or of the samples, if they are all one."""
    _, indices = np.unique(as_groups(groups), return_inverse=True)
    return (indices if indices.any() else np.arange(len(groups))) % 2 == 0


def _about_own_mean(samples: np.ndarray) -> np.ndarray:
    return unit_rows(samples - samples.mean(axis=1, keepdims=True, dtype=np.float64))


def _oddness(samples: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Minus the log of the share of each sample's variation that lies along the axes."""
    shares = np.where(np.ptp(samples, axis=1) > 0, np.square(_about_own_mean(samples) @ axes.T).sum(axis=1), 0)
    return -np.log(np.where(shares > ALL_ALONG_AXES, 1, np.maximum(shares, TINY)))


def class_offsets(held_out: HeldOut, sizes: np.ndarray, class_weights: np.ndarray | None) -> np.ndarray:
    """What to add to each class's squared residual: to even out their ``sizes``, or else to favour some by weight.

    A class with more samples spans more, and so rebuilds anything better. Its handicap is one fitted factor
    times the logarithm of its size, which a handful of rare samples is enough to find.
    """
    unit, labels = _typical(held_out.residuals), held_out.labels
    residuals = held_out.residuals / unit
    spread = residuals.std(axis=1).mean() + TINY
    is_balanced = class_weights is None
    excess = np.log(sizes / sizes.min()) if is_balanced else np.zeros(len(sizes))
    weights = balancing_weights(labels) if is_balanced else np.ones(len(labels))

    def loss(point: np.ndarray) -> float:
        log_sharpness, factor = point
        costs = residuals / spread + factor * excess
        log_probabilities = log_softmax(-np.exp(log_sharpness) * costs, axis=1)
        return -weights @ np.vecdot(_soft_labels(costs, labels), log_probabilities) / len(labels)

    log_sharpness, factor = minimize(loss, [0.5, 0.1], bounds=[(-8, 6), (0, 5)]).x
    if class_weights is None:
        return unit * spread * factor * excess
    return unit * spread * np.log(class_weights.max() / class_weights) / np.exp(log_sharpness)


def balancing_weights(labels: np.ndarray) -> np.ndarray:
    """A weight for each sample, 1 on average, under which every class counts alike."""
    weights = 1 / np.bincount(labels)[labels]
    return weights / weights.mean()


def _typical(residuals: np.ndarray) -> float:
    return float(np.median(residuals.min(axis=1))) + TINY


def _soft_labels(costs: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """One-hot, but as if half a sample had been the runner-up's: a faultless set is no proof of certainty."""
    rows, doubt = np.arange(len(labels)), 0.5 / len(labels)
    targets = np.zeros(costs.shape)
    targets[rows, labels] = 1 - doubt
    targets[rows, np.argpartition(costs, 1, axis=1)[:, 1]] += doubt
    return targets


def _box_cox(logs: np.ndarray, power: float) -> tuple[np.ndarray, np.ndarray]:
    """The transform of the values that have these logarithms, and its derivative by the power."""
    if abs(power) < 1e-6:
        return logs, logs**2 / 2
    raised = np.expm1(power * logs)
    return raised / power, ((raised + 1) * logs - raised / power) / power
