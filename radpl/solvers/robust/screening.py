"""Finding wrong labels and outliers for the linear pair. ``label_noise`` does the same for the kernel models.

A ridge classifier scores every sample by leave-one-out, which takes one factorisation. A mixture model, fitted by EM,
then explains each sample as correctly labelled, mislabelled or an outlier. It learns the proportion of each from the
data, so on a clean set it changes almost nothing.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, softmax
from scipy.stats import norm
from sklearn.utils import gen_batches

from radpl._utils.gram import positive_inverse

RIDGE = 0.03
PASSES = 3
EM_ROUNDS = 15
IMPOSTOR_DRAWS = 4
#: The assumed fraction of correctly labelled samples that are so hard that their class scores no better than others.
HARD_SHARE = 0.003
#: A fault that is rarer than this is hard to tell from hard samples, and dropping those costs more than the fault does.
MIN_FAULT_SHARE = 0.04
#: Outliers are at least this many standard deviations more novel than the other samples.
MIN_OUTLIER_GAP = 3.0
#: If more than this fraction of a class looks wrong, the screening is assumed to be at fault, and the class is kept.
MAX_CLASS_SHARE = 2 / 3
CORRECT, MISLABELLED, OUTLIER = range(3)


@dataclass(frozen=True)
class Screening:
    """The result of a search for wrong labels."""

    #: The probability that each sample belongs to the class it is labelled with.
    trust: np.ndarray
    #: The class to train each sample under, or -1 to leave it out.
    labels: np.ndarray


@dataclass(frozen=True)
class Evidence:
    """Each sample's leave-one-out class scores, which are scaled to unit length over the classes."""

    #: The score of the class that the sample is labelled with, and the score and index of the best other class.
    own: np.ndarray
    best_other: np.ndarray
    best_other_class: np.ndarray
    #: The scores of randomly drawn wrong classes, which show how a class scores when it does not match.
    impostors: np.ndarray
    #: The log of each sample's leave-one-out predictive variance, which is large if the others span it poorly.
    novelty: np.ndarray


def screen(samples: np.ndarray, labels: np.ndarray, rng: np.random.RandomState) -> Screening:
    """Return how far each sample's label is trusted, and the class to train it under."""
    n_classes = labels.max() + 1
    design = _design(samples)
    wrong_classes = (labels[:, None] + rng.randint(1, n_classes, (len(labels), IMPOSTOR_DRAWS))) % n_classes
    believed, weights = labels, np.ones(len(labels))
    for _ in range(PASSES):
        evidence = leave_one_out(design, labels, believed, weights, wrong_classes)
        posterior = _explain(evidence, n_classes)
        explanations = _explanations(posterior)
        explanations[misjudged(labels, explanations != CORRECT)] = CORRECT
        believed = np.where(explanations == MISLABELLED, evidence.best_other_class, labels)
        weights = np.where(explanations == OUTLIER, 0.0, 1.0)
    return anchored(labels, np.where(explanations == OUTLIER, -1, believed), posterior[:, CORRECT])


def misjudged(labels: np.ndarray, is_suspect: np.ndarray) -> np.ndarray:
    """Return whether each sample's class has so many suspect labels that the suspicions are not believed."""
    return (np.bincount(labels, is_suspect) > MAX_CLASS_SHARE * np.bincount(labels))[labels]


def anchored(labels: np.ndarray, believed: np.ndarray, trust: np.ndarray) -> Screening:
    """Return the screening, corrected so that every class keeps at least its most trusted sample.

    The only sample of a class is fully trusted, since there is nothing to compare it with.
    """
    trust = np.where(np.bincount(labels)[labels] > 1, trust, 1.0)
    by_trust = np.argsort(-trust, kind="stable")
    anchors = by_trust[np.unique(labels[by_trust], return_index=True)[1]]
    trained = believed.copy()
    trained[anchors] = labels[anchors]
    return Screening(trust, trained)


def _explanations(posterior: np.ndarray) -> np.ndarray:
    """Return the likeliest explanation of each sample, after discounting any kind of fault that is rare in this set."""
    is_rare = posterior.mean(axis=0) < MIN_FAULT_SHARE
    credence = np.where(is_rare, [1, 0.1, 0], 1)
    return (posterior * credence).argmax(axis=1)


def _design(samples: np.ndarray) -> np.ndarray:
    """Return rows with the samples' inner products, in at most N columns and scaled to a mean squared length of 1."""
    if len(samples) < samples.shape[1]:
        values, vectors = np.linalg.eigh((samples @ samples.T).astype(np.float64))
        samples = vectors * np.sqrt(np.maximum(values, 0))
    return samples / np.float64(np.sqrt(np.vecdot(samples, samples).mean()) or 1)


def leave_one_out(
    design: np.ndarray,
    labels: np.ndarray,
    believed: np.ndarray,
    weights: np.ndarray,
    wrong_classes: np.ndarray,
) -> Evidence:
    """Return the leave-one-out scores of a weighted ridge regression onto the ``believed`` classes.

    A sample's own class, in the result, is its class in ``labels``.
    """
    weighted = design * weights[:, None]
    inverse = positive_inverse(weighted.T @ design + RIDGE * np.eye(design.shape[1]))
    class_sums = np.zeros((labels.max() + 1, design.shape[1]))
    np.add.at(class_sums, believed, weighted)
    batches = []
    for rows in gen_batches(len(design), 2048):
        solved = design[rows] @ inverse
        variance = np.vecdot(solved, design[rows])
        leverage = variance * weights[rows]
        scores, index = solved @ class_sums.T, np.arange(len(solved))
        scores[index, believed[rows]] -= leverage
        scores /= np.maximum(np.linalg.norm(scores, axis=1, keepdims=True), 1e-30)
        own, impostors = scores[index, labels[rows]], scores[index[:, None], wrong_classes[rows]]
        scores[index, labels[rows]] = -np.inf
        novelty = np.log(variance / (1 - leverage) + 1e-4)
        batches.append((own, scores.max(axis=1), scores.argmax(axis=1), impostors.ravel(), novelty))
    return Evidence(*map(np.concatenate, zip(*batches, strict=True)))


def _explain(evidence: Evidence, n_classes: int) -> np.ndarray:
    """Return the probability that each sample is correctly labelled, mislabelled or an outlier, shape (samples, 3)."""
    is_beaten = evidence.own < evidence.best_other
    is_novel = evidence.novelty > np.median(evidence.novelty)
    posterior = np.column_stack([~is_beaten, is_beaten & ~is_novel, is_beaten & is_novel]) * 0.997 + 0.001
    for _ in range(EM_ROUNDS):
        intercept, slope = _log_odds_line(evidence.own, posterior[:, CORRECT], evidence.impostors)
        mean, deviation = _moments(evidence.novelty, 1 - posterior[:, OUTLIER])
        odd_mean, odd_deviation = _moments(evidence.novelty, posterior[:, OUTLIER])
        odd_mean = max(odd_mean, mean + MIN_OUTLIER_GAP * deviation)
        ordinary = norm.logpdf(evidence.novelty, mean, deviation)
        fits = [
            np.logaddexp(intercept + slope * evidence.own, np.log(HARD_SHARE)) + ordinary,
            intercept + slope * evidence.best_other - np.log(n_classes - 1) + ordinary,
            norm.logpdf(evidence.novelty, odd_mean, odd_deviation),
        ]
        posterior = softmax(np.column_stack(fits) + np.log(posterior.mean(axis=0) + 1e-12), axis=1)
    return posterior


def _log_odds_line(matches: np.ndarray, weights: np.ndarray, impostors: np.ndarray) -> np.ndarray:
    """Return the intercept and the slope of a logistic regression of true matches against impostors.

    It is fitted by Newton's method.
    """
    scores = np.concatenate([matches, impostors])
    design = np.column_stack([np.ones_like(scores), scores])
    is_match = np.arange(len(scores)) < len(matches)
    shares = np.concatenate([weights / (weights.sum() + 1e-12), np.full(len(impostors), 1 / len(impostors))])
    penalty = np.diag([1e-9, (impostors.var() + 1e-3) / len(matches)])
    line = np.zeros(2)
    for _ in range(10):
        odds = expit(design @ line)
        gradient = design.T @ (shares * (odds - is_match)) + penalty @ line
        line -= np.linalg.solve((design.T * (shares * odds * (1 - odds))) @ design + penalty, gradient)
    return line


def _moments(values: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    mean = np.average(values, weights=weights + 1e-12)
    return mean, np.sqrt(np.average((values - mean) ** 2, weights=weights + 1e-12) + 0.01)
