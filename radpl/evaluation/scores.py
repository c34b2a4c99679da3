"""How well calibrated a classifier's probabilities are, and how well it detects samples of unknown classes."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.metrics import roc_auc_score

from radpl.estimators.scored import ScoredPair

BINS = 10
#: The familiarity under which a sample counts as rejected.
REJECT_LEVEL = 0.05
SCORE_TITLES = {
    "auroc": "AUROC",
    "known_kept": "Known kept",
    "strangers_rejected": "Strangers rejected",
    "calibration_error": "Calibration error",
}


def calibration_error(confidence: np.ndarray, is_right: np.ndarray) -> float:
    """Return the expected calibration error of the top probability, over ten bins of equal width."""
    bins = np.minimum(confidence * BINS, BINS - 1).astype(int)
    return float(np.abs(np.bincount(bins, confidence - is_right)).sum() / len(confidence))


def unknown_class_metrics(classifier: BaseEstimator, known: Any, unknown: Any) -> dict[str, float]:
    """Measure how well the classifier tells samples of known classes from samples of unknown ones.

    Every method gets an AUROC. One with a familiarity score also gets the share of known samples that it keeps, and of
    unknown ones that it rejects, at ``REJECT_LEVEL``.
    """
    known_scores, unknown_scores = _knownness(classifier, known), _knownness(classifier, unknown)
    is_known = np.arange(len(known_scores) + len(unknown_scores)) < len(known_scores)
    metrics = {"auroc": float(roc_auc_score(is_known, np.concatenate([known_scores, unknown_scores])))}
    if isinstance(classifier, ScoredPair) and classifier.has_scores:
        metrics["known_kept"] = float(np.mean(known_scores >= REJECT_LEVEL))
        metrics["strangers_rejected"] = float(np.mean(unknown_scores < REJECT_LEVEL))
    return metrics


def _knownness(classifier: BaseEstimator, X: Any) -> np.ndarray:
    """Score how much each sample looks like a known class.

    The score is the first that the method has of these: its familiarity, its negated smallest residual, its top
    probability, and its top decision value.
    """
    if isinstance(classifier, ScoredPair):
        return classifier.score_samples(X) if classifier.has_scores else -classifier.residuals(X).min(axis=1)
    if hasattr(classifier, "predict_proba"):
        return classifier.predict_proba(X).max(axis=1)
    scores = classifier.decision_function(X)
    return np.abs(scores) if scores.ndim == 1 else scores.max(axis=1)
