"""Find the training samples that carry a wrong label or belong to no class.

A ridge classifier scores every sample with that sample left out, which takes one factorisation. A mixture,
fitted by EM, then explains each sample as sound, mislabelled or an outlier. It learns the share of each from
the data, so on a clean set it leaves nearly everything alone.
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
#: The share of sound samples that are taken to be so hard that their own class scores like any other.
HARD_SHARE = 0.003
#: A rarer fault is hard to tell from the hard samples, and losing those costs more than it does.
MIN_FAULT_SHARE = 0.04
#: Outliers are at least this many standard deviations more novel than the other samples.
MIN_OUTLIER_GAP = 3.0
#: If more of a class than this looks wrong, the fault is taken to be the screening's.
MAX_CLASS_SHARE = 2 / 3
SOUND, MISLABELLED, OUTLIER = range(3)


@dataclass(frozen=True)
class Screening:
    #: The probability that each sample belongs to the class it is labelled with.
    trust: np.ndarray
    #: The class to train each sample under, or -1 to leave it out.
    labels: np.ndarray


@dataclass(frozen=True)
class Evidence:
    """Leave-one-out scores, scaled to unit length over the classes."""

    own: np.ndarray
    rival: np.ndarray
    rival_class: np.ndarray
    #: Scores of random wrong classes, which show what no match looks like.
    impostors: np.ndarray
    #: The log of how poorly the other samples span this one.
    novelty: np.ndarray


def screen(samples: np.ndarray, labels: np.ndarray, rng: np.random.RandomState) -> Screening:
    n_classes = labels.max() + 1
    design = _design(samples)
    wrong_classes = (labels[:, None] + rng.randint(1, n_classes, (len(labels), IMPOSTOR_DRAWS))) % n_classes
    believed, weights = labels, np.ones(len(labels))
    for _ in range(PASSES):
        evidence = leave_one_out(design, labels, believed, weights, wrong_classes)
        posterior = _explain(evidence, n_classes)
        verdicts = _verdicts(posterior)
        verdicts[misjudged(labels, verdicts != SOUND)] = SOUND
        believed = np.where(verdicts == MISLABELLED, evidence.rival_class, labels)
        weights = np.where(verdicts == OUTLIER, 0.0, 1.0)
    return anchored(labels, np.where(verdicts == OUTLIER, -1, believed), posterior[:, SOUND])


def misjudged(labels: np.ndarray, is_suspect: np.ndarray) -> np.ndarray:
    """Whether each sample is of a class that has too many suspects for them to be believed."""
    return (np.bincount(labels, is_suspect) > MAX_CLASS_SHARE * np.bincount(labels))[labels]


def anchored(labels: np.ndarray, believed: np.ndarray, trust: np.ndarray) -> Screening:
    """Every class keeps its most trusted sample, and a lone sample has no classmate to be judged by."""
    trust = np.where(np.bincount(labels)[labels] > 1, trust, 1.0)
    by_trust = np.argsort(-trust, kind="stable")
    anchors = by_trust[np.unique(labels[by_trust], return_index=True)[1]]
    trained = believed.copy()
    trained[anchors] = labels[anchors]
    return Screening(trust, trained)


def _verdicts(posterior: np.ndarray) -> np.ndarray:
    """The likeliest explanation of each sample, giving the benefit of the doubt where a fault is rare."""
    is_rare = posterior.mean(axis=0) < MIN_FAULT_SHARE
    credence = np.where(is_rare, [1, 0.1, 0], 1)
    return (posterior * credence).argmax(axis=1)


def _design(samples: np.ndarray) -> np.ndarray:
    """Rows with the samples' inner products, in at most N columns and at unit mean square length."""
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
    """Weighted ridge regression onto the ``believed`` classes, judged against the given ``labels``."""
    weighted = design * weights[:, None]
    inverse = positive_inverse(weighted.T @ design + RIDGE * np.eye(design.shape[1]))
    class_sums = np.zeros((labels.max() + 1, design.shape[1]))
    np.add.at(class_sums, believed, weighted)
    parts = []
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
        parts.append((own, scores.max(axis=1), scores.argmax(axis=1), impostors.ravel(), novelty))
    return Evidence(*map(np.concatenate, zip(*parts, strict=True)))


def _explain(evidence: Evidence, n_classes: int) -> np.ndarray:
    """The probability that each sample is sound, mislabelled or an outlier, shape (samples, 3)."""
    is_beaten = evidence.own < evidence.rival
    is_novel = evidence.novelty > np.median(evidence.novelty)
    posterior = np.column_stack([~is_beaten, is_beaten & ~is_novel, is_beaten & is_novel]) * 0.997 + 0.001
    for _ in range(EM_ROUNDS):
        intercept, slope = _log_odds_line(evidence.own, posterior[:, SOUND], evidence.impostors)
        mean, deviation = _moments(evidence.novelty, 1 - posterior[:, OUTLIER])
        odd_mean, odd_deviation = _moments(evidence.novelty, posterior[:, OUTLIER])
        odd_mean = max(odd_mean, mean + MIN_OUTLIER_GAP * deviation)
        ordinary = norm.logpdf(evidence.novelty, mean, deviation)
        fits = [
            np.logaddexp(intercept + slope * evidence.own, np.log(HARD_SHARE)) + ordinary,
            intercept + slope * evidence.rival - np.log(n_classes - 1) + ordinary,
            norm.logpdf(evidence.novelty, odd_mean, odd_deviation),
        ]
        posterior = softmax(np.column_stack(fits) + np.log(posterior.mean(axis=0) + 1e-12), axis=1)
    return posterior


def _log_odds_line(matches: np.ndarray, weights: np.ndarray, impostors: np.ndarray) -> np.ndarray:
    """Logistic regression of true matches against impostors, by Newton's method: (intercept, slope)."""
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
