"""How good a classifier's probabilities are, and how well it tells strangers from the classes that it knows."""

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
    """The mean gap between the winner's probability and its accuracy, over ten equal bins of that probability."""
    bins = np.minimum(confidence * BINS, BINS - 1).astype(int)
    return float(np.abs(np.bincount(bins, confidence - is_right)).sum() / len(confidence))


def stranger_metrics(classifier: BaseEstimator, known: Any, strangers: Any) -> dict[str, float]:
    """The AUROC; and for a method with a familiarity, the shares that ``REJECT_LEVEL`` keeps and rejects."""
    ours, theirs = _knownness(classifier, known), _knownness(classifier, strangers)
    is_known = np.arange(len(ours) + len(theirs)) < len(ours)
    metrics = {"auroc": float(roc_auc_score(is_known, np.concatenate([ours, theirs])))}
    if isinstance(classifier, ScoredPair) and classifier.has_scores:
        metrics["known_kept"] = float(np.mean(ours >= REJECT_LEVEL))
        metrics["strangers_rejected"] = float(np.mean(theirs < REJECT_LEVEL))
    return metrics


def _knownness(classifier: BaseEstimator, X: Any) -> np.ndarray:
    """The best that the method has: its familiarity, its smallest residual, its top probability or its top score."""
    if isinstance(classifier, ScoredPair):
        return classifier.score_samples(X) if classifier.has_scores else -classifier.residuals(X).min(axis=1)
    if hasattr(classifier, "predict_proba"):
        return classifier.predict_proba(X).max(axis=1)
    scores = classifier.decision_function(X)
    return np.abs(scores) if scores.ndim == 1 else scores.max(axis=1)
