"""General-purpose classifiers to compare the dictionary methods with.

They get the same unit-length samples as those methods, and can be saved as model files.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.linear_model import RidgeClassifier
from sklearn.metrics.pairwise import euclidean_distances
from sklearn.svm import LinearSVC

from radpl.base import Classifier, Grid
from radpl.solvers.grouping import Grouped


def linear_scores(X: np.ndarray, coefficients: np.ndarray, intercepts: np.ndarray) -> np.ndarray:
    """Return one score per class. With two classes scikit-learn keeps only the difference, so the first scores 0."""
    scores = X @ coefficients.T + intercepts
    return np.hstack([np.zeros_like(scores), scores]) if len(coefficients) == 1 else scores


class _Linear(Classifier):
    def _learner(self, rng: np.random.RandomState) -> BaseEstimator:
        raise NotImplementedError

    def _fit(self, data: Grouped, rng: np.random.RandomState) -> None:
        learner = self._learner(rng).fit(data.samples.astype(np.float64), data.labels)
        self.coef_, self.intercept_ = np.atleast_2d(learner.coef_), learner.intercept_

    def _scores(self, X: np.ndarray) -> np.ndarray:
        return linear_scores(X, self.coef_, self.intercept_)


@dataclass(eq=False, repr=False)
class Ridge(_Linear):
    """scikit-learn's ``RidgeClassifier``.

    Parameters
    ----------
    alpha : float, default=0.03
        The ridge weight.
    """

    alpha: float = 0.03

    tuning_grid: ClassVar[Grid] = {"alpha": [0.03, *np.geomspace(1e-5, 10, 23).tolist()]}
    _positive = ("alpha",)

    def _learner(self, rng: np.random.RandomState) -> BaseEstimator:
        return RidgeClassifier(self.alpha)


@dataclass(eq=False, repr=False)
class LinearSVM(_Linear):
    """scikit-learn's ``LinearSVC``.

    Parameters
    ----------
    C : float, default=30
        The weight of the loss, which is the inverse of the regularisation strength.
    """

    C: float = 30.0

    tuning_grid: ClassVar[Grid] = {"C": [30.0, *np.geomspace(0.1, 1e4, 23).tolist()]}
    _positive = ("C",)

    def _learner(self, rng: np.random.RandomState) -> BaseEstimator:
        # liblinear's dual solver has one random generator per process, which parallel fits would share.
        return LinearSVC(C=self.C, dual=False, tol=1e-3, random_state=rng)


class NearestNeighbour(Classifier):
    """The nearest-neighbour classifier, which predicts the class of the nearest training sample."""

    def _fit(self, data: Grouped, rng: np.random.RandomState) -> None:
        self.samples_ = np.concatenate(data.by_class())
        self.class_starts_ = np.searchsorted(np.sort(data.labels), np.arange(len(self.classes_)))

    def _scores(self, X: np.ndarray) -> np.ndarray:
        distances = euclidean_distances(X, self.samples_, squared=True)
        return -np.minimum.reduceat(distances, self.class_starts_, axis=1)
