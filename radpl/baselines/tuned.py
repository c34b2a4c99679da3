"""scikit-learn's RBF SVM and logistic regression, tuned inside the training set with ``KernelRADPL``'s whitening."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any, ClassVar

import numpy as np
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression
from sklearn.svm import SVC

from radpl.base import Classifier, Grid, Inputs
from radpl.baselines.general import linear_scores
from radpl.estimators.tuning import FoldRunner, cross_validated_accuracy, tuning_folds
from radpl.solvers.grouping import Grouped
from radpl.solvers.kernel.choice import GAMMAS, WHITENINGS, Search, search_set
from radpl.solvers.kernel.distances import relative_distances
from radpl.solvers.kernel.gaussians import Kernel, Term, Whitener, mean_squared_distance

FOLDS = 3
#: The values of C to try. A tie goes to the earliest.
SVM_WEIGHTS, LOGISTIC_WEIGHTS = (30.0, 1000.0, 1.0), (1000.0, 100.0, 10.0, 1.0)


def _best(options: Sequence[Any], data: Grouped, rng: np.random.RandomState, run_fold: FoldRunner) -> Any:
    """Return the option with the best cross-validated accuracy, or the first if no class has two samples."""
    if len(options) == 1 or np.bincount(data.labels).max() == 1:
        return options[0]
    folds = tuning_folds(data.labels, FOLDS, rng.randint(2**31), data.groups)
    return options[int(np.argmax(cross_validated_accuracy(data.labels, folds, run_fold)))]


@dataclass(eq=False, repr=False, kw_only=True)
class RbfSVM(Classifier):
    """scikit-learn's ``SVC`` on the kernels of :class:`KernelRADPL`.

    Settings that are not given are chosen by three-fold cross-validation, among 24 candidates.

    Parameters
    ----------
    whitening, gamma : float, optional
        As for :class:`KernelRADPL`.
    C : float, optional
        The weight of the loss, which is the inverse of the regularisation strength.
    """

    whitening: float | None = None
    gamma: float | None = None
    C: float | None = None

    tuning_grid: ClassVar[Grid] = {"whitening": list(WHITENINGS), "gamma": list(GAMMAS), "C": list(SVM_WEIGHTS)}
    _positive = ("gamma", "C")
    _non_negative = ("whitening",)

    def own_search(self) -> dict[str, list[Any]]:
        search = Search(self.whitening, self.gamma, self.normalize, self.n_jobs)
        return search.grid | {"C": list(SVM_WEIGHTS) if self.C is None else [self.C]}

    def _fit(self, data: Grouped, rng: np.random.RandomState) -> None:
        whitening, gamma, weight = self._choose(search_set(data, rng), rng)
        self.best_params_ = {"whitening": whitening, "gamma": gamma, "C": weight}
        self.kernel_ = Kernel.fit(data.samples, [Term(whitening, gamma, (0, data.samples.shape[1]))], self.normalize)
        points, labels = self.kernel_.by_class(data)
        machine = SVC(C=weight, gamma=1.0).fit(points, labels)
        self.landmarks_, self.n_support_ = points[machine.support_], machine.n_support_
        # scikit-learn flips libsvm's signs when there are two classes.
        sign = -1 if len(self.classes_) == 2 else 1
        self.dual_coef_, self.intercept_ = sign * machine.dual_coef_, sign * machine.intercept_

    def _choose(self, data: Grouped, rng: np.random.RandomState) -> tuple[float, ...]:
        samples, labels = data.samples, data.labels
        whitenings, gammas, weights = self.own_search().values()
        distances = dict(zip(whitenings, relative_distances(samples, whitenings, self.normalize), strict=True))

        def run_fold(train: np.ndarray, held_out: np.ndarray) -> Iterator[np.ndarray]:
            for whitening, gamma in product(whitenings, gammas):
                kernel = np.exp(-gamma * distances[whitening][:, train])
                for weight in weights:
                    machine = SVC(C=weight, kernel="precomputed").fit(kernel[train], labels[train])
                    yield machine.predict(kernel[held_out])

        return _best(list(product(whitenings, gammas, weights)), data, rng, run_fold)

    def _scores(self, X: np.ndarray) -> np.ndarray:
        """Return each class's one-against-one votes, with ties broken by the summed margins."""
        rows, n_classes = self.kernel_.rows(X, self.landmarks_), len(self.classes_)
        # margins[:, i, j] is the margin of class i over class j. A support vector has one weight for each other class.
        margins = np.zeros((len(X), n_classes, n_classes))
        for index, (start, stop) in enumerate(pairwise(np.cumsum([0, *self.n_support_]))):
            margins[:, index, np.arange(n_classes) != index] = rows[:, start:stop] @ self.dual_coef_[:, start:stop].T
        margins = np.triu(margins + margins.mT)
        margins[:, *np.triu_indices(n_classes, 1)] += self.intercept_
        margins = margins - margins.mT
        totals = margins.sum(axis=2)
        return (margins > 0).sum(axis=2) + totals / (3 * (np.abs(totals) + 1))


@dataclass(eq=False, repr=False, kw_only=True)
class Logistic(Classifier):
    """scikit-learn's ``LogisticRegression``, on samples centred and scaled to a mean squared distance of 1.

    Settings that are not given are chosen by three-fold cross-validation, among 8 candidates.

    Parameters
    ----------
    whitening : float, optional
        As for :class:`KernelRADPL`.
    C : float, optional
        The weight of the loss, which is the inverse of the regularisation strength.
    """

    whitening: float | None = None
    C: float | None = None

    tuning_grid: ClassVar[Grid] = {"whitening": [0.0, 0.25, 0.5], "C": np.geomspace(1e4, 1e-3, 8).tolist()}
    _positive = ("C",)
    _non_negative = ("whitening",)

    def own_search(self) -> dict[str, list[Any]]:
        return {
            "whitening": list(WHITENINGS) if self.whitening is None else [self.whitening],
            "C": list(LOGISTIC_WEIGHTS) if self.C is None else [self.C],
        }

    def _fit(self, data: Grouped, rng: np.random.RandomState) -> None:
        whitening, weight = self._choose(search_set(data, rng), rng)
        self.best_params_ = {"whitening": whitening, "C": weight}
        whitener = Whitener.fit(data.samples, whitening, self.normalize)
        points = whitener(data.samples)
        coordinates, basis = _standardised(points)
        learner = _regression(weight).fit(coordinates, data.labels)
        self.whitener_, self.coef_ = whitener, learner.coef_ @ basis
        self.intercept_ = learner.intercept_ - self.coef_ @ points.mean(axis=0)

    def _choose(self, data: Grouped, rng: np.random.RandomState) -> tuple[float, ...]:
        samples, labels = data.samples, data.labels
        whitenings, weights = self.own_search().values()
        views = [_standardised(Whitener.fit(samples, power, self.normalize)(samples))[0] for power in whitenings]

        def run_fold(train: np.ndarray, held_out: np.ndarray) -> Iterator[np.ndarray]:
            for view, weight in product(views, weights):
                yield _regression(weight).fit(view[train], labels[train]).predict(view[held_out])

        return _best(list(product(whitenings, weights)), data, rng, run_fold)

    def _scores(self, X: np.ndarray) -> np.ndarray:
        return linear_scores(self.whitener_(X), self.coef_, self.intercept_)

    def predict_proba(self, X: Inputs) -> np.ndarray:
        """Return the logistic regression's probability of each class.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        probabilities : ndarray of shape (n_samples, n_classes)
            The columns follow ``classes_``.
        """
        return self._in_chunks(lambda chunk: softmax(self._scores(self._scaled(chunk)), axis=1), X)


def _regression(weight: float) -> LogisticRegression:
    return LogisticRegression(C=weight, max_iter=2000, tol=1e-5)


def _standardised(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the centred and scaled points, in no more coordinates than there are points, and the map to those."""
    centred = points - points.mean(axis=0)
    axes = np.linalg.qr(centred.T)[0].T if len(points) < points.shape[1] else np.eye(points.shape[1])
    basis = axes / np.sqrt(mean_squared_distance(points))
    return centred @ basis.T, basis
