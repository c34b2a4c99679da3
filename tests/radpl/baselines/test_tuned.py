"""The tuned baselines give the same scores as scikit-learn's own estimators on the same kernel."""

import numpy as np
import pytest
from sklearn import kernel_ridge
from sklearn.linear_model import LogisticRegression
from sklearn.svm import SVC

from radpl.baselines import KernelRidge, Logistic, RbfSVM
from tests.samples import subspaces, unit


def halves(n_classes, n_features=30):
    """Return training samples, their labels, new samples, and the training samples' mean squared distance."""
    X, y = subspaces((30,) * n_classes, n_features, noise=1.5)
    return unit(X[::2]), y[::2], unit(X[1::2]), 2 * unit(X[::2]).var(axis=0).sum()


@pytest.mark.parametrize("n_classes", [2, 5])
def test_the_svm_scores_as_svc_does(n_classes):
    X, y, new, mean_distance = halves(n_classes)
    ours, theirs = (
        RbfSVM(whitening=0, gamma=1, C=3).fit(X, y),
        SVC(C=3, gamma=1 / mean_distance, break_ties=True).fit(X, y),
    )
    np.testing.assert_array_equal(ours.predict(new), theirs.predict(new))
    if n_classes > 2:
        np.testing.assert_allclose(ours.decision_function(new), theirs.decision_function(new), atol=1e-3)


def test_kernel_ridge_scores_as_scikit_learns_does():
    X, y, new, mean_distance = halves(4)
    theirs = kernel_ridge.KernelRidge(0.1, kernel="rbf", gamma=0.5 / mean_distance).fit(X, np.eye(4)[y])
    ours = KernelRidge(whitening=0, gamma=0.5, ridge=0.1).fit(X, y)
    np.testing.assert_allclose(ours.decision_function(new), theirs.predict(new), atol=1e-8)


@pytest.mark.parametrize("n_features", [10, 200])
def test_logistic_regression_scores_as_scikit_learns_does(n_features):
    X, y, new, mean_distance = halves(4, n_features)
    theirs = LogisticRegression(C=5 / mean_distance, tol=1e-9, max_iter=10_000).fit(X, y)
    ours = Logistic(whitening=0, C=5).fit(X, y)
    np.testing.assert_allclose(ours.decision_function(new), theirs.decision_function(new), atol=0.01)


@pytest.mark.parametrize("cls", [RbfSVM, KernelRidge])
def test_the_search_finds_the_narrow_kernel_that_a_fine_pattern_needs(cls):
    angles = np.random.RandomState(0).uniform(0, 2 * np.pi, 600)
    X, y = np.column_stack([np.cos(angles), np.sin(angles)]), np.sin(6 * angles) > 0
    tuned, wide = (cls(random_state=0, **fixed).fit(X[:300], y[:300]) for fixed in ({}, {"gamma": 0.15}))
    assert tuned.best_params_["gamma"] >= 1
    assert tuned.score(X[300:], y[300:]) > wide.score(X[300:], y[300:]) + 0.1


@pytest.mark.parametrize("cls", [RbfSVM, KernelRidge, Logistic])
def test_one_sample_per_class_needs_no_search(cls):
    assert cls().fit(np.eye(3), list("abc")).predict(np.eye(3) + 0.1).tolist() == list("abc")
