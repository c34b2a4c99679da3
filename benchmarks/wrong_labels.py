"""How well wrong labels are ranked when a fifth are wrong, against cleanlab on logistic regression."""

import warnings
from functools import partial

import numpy as np
from cleanlab.rank import get_label_quality_scores
from sklearn.decomposition import PCA
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import average_precision_score, log_loss
from sklearn.model_selection import StratifiedKFold, cross_val_predict
from sklearn.preprocessing import StandardScaler, normalize

from benchmarks.common import show
from benchmarks.sets import RealSet, over_splits, percentages, real_sets
from radpl import RADPL, KernelRADPL
from radpl.evaluation.corruption import wrong_labels

TRAINING_SAMPLES = 15


def held_out_probabilities(X: np.ndarray, labels: np.ndarray, weight: float) -> np.ndarray:
    # A rotation changes no prediction, and makes the fits quicker.
    rotated, folds = PCA(svd_solver="full").fit_transform(X), StratifiedKFold(5, shuffle=True, random_state=0)
    return cross_val_predict(LogisticRegression(C=weight), rotated, labels, cv=folds, method="predict_proba")


def precisions(data: RealSet, X: np.ndarray, split: int) -> list[float]:
    train, rng = data.split(split, TRAINING_SAMPLES)[0], np.random.RandomState(split)
    X, true = X[train].astype(np.float64), data.labels[train]
    given = wrong_labels(true, rng.permutation(len(true))[: len(true) // 5], rng)
    unit = normalize(X) / np.sqrt(normalize(X).var(axis=0).sum())
    tried = [held_out_probabilities(unit, given, weight) for weight in (0.5, 5, 50, 500)]
    qualities = [
        KernelRADPL(robust=True, random_state=split, n_jobs=1).fit(X, given).sample_weights_,
        RADPL(robust=True, random_state=split, n_jobs=1).fit(X, given).sample_weights_,
        get_label_quality_scores(given, held_out_probabilities(StandardScaler().fit_transform(X), given, 1.0)),
        get_label_quality_scores(given, min(tried, key=partial(log_loss, given))),
    ]
    return [average_precision_score(given != true, -quality) for quality in qualities]


def main() -> None:
    warnings.filterwarnings("ignore", category=ConvergenceWarning)
    warnings.filterwarnings("ignore", "The least populated class")
    rows = {
        f"{data.name}, {kind}": np.mean(over_splits(partial(precisions, data, X)), axis=0)
        for data in real_sets()
        for kind, X in data.features().items()
    }
    rows["Mean"] = np.mean(list(rows.values()), axis=0)
    header = ["Set", "KernelRADPL", "RADPL", "cleanlab", "cleanlab, tuned"]
    show(header, [[name, *percentages(row)] for name, row in rows.items()], "Average precision in per cent.")


if __name__ == "__main__":
    main()
