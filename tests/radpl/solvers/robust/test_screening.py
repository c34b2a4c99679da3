"""The linear pair's search for wrong labels and outliers."""

import numpy as np
import pytest
from sklearn.datasets import load_wine
from sklearn.linear_model import Ridge

from radpl import RADPL
from radpl.baselines import DPL
from radpl.solvers.robust.screening import RIDGE, leave_one_out
from tests.samples import subspaces, unit


@pytest.fixture
def split():
    X, y = subspaces((50,) * 10, 60, rank=4, noise=0.5)
    return X[:250].copy(), y[:250].copy(), X[250:], y[250:]


def test_scores_are_those_of_refitting_without_the_sample():
    X, y = subspaces((5, 5, 5), 8, noise=0.5)
    evidence = leave_one_out(unit(X), y, y, np.ones(15), (y[:, None] + 1) % 3)
    for row in range(15):
        rest = np.arange(15) != row
        scores = Ridge(RIDGE, fit_intercept=False).fit(unit(X)[rest], np.eye(3)[y[rest]]).predict(unit(X)[[row]])
        assert evidence.own[row] == pytest.approx(unit(scores)[0, y[row]])


def test_wrong_labels_are_found_and_corrected(split):
    X, y, X_test, y_test = split
    wrong = y.copy()
    wrong[:50] = (y[:50] + np.random.RandomState(0).randint(1, 10, 50)) % 10
    model = RADPL(10, robust=True, random_state=0).fit(X, wrong)
    assert (np.argsort(model.sample_weights_)[:50] < 50).mean() > 0.9
    assert (model.training_classes_ == y).mean() > 0.96
    assert model.score(X_test, y_test) > DPL(10, random_state=0).fit(X, wrong).score(X_test, y_test)


def test_outliers_are_left_out():
    X, y = subspaces((30,) * 10, 100, noise=0.1)
    X[:50] = np.random.RandomState(1).randn(50, 100)
    model = RADPL(10, robust=True, random_state=0).fit(X, y)
    np.testing.assert_array_equal(np.flatnonzero(model.training_classes_ < 0), np.arange(50))


def test_a_clean_set_gives_the_papers_model(split):
    X, y, X_test, _ = split
    robust, plain = (RADPL(10, robust=flag, random_state=0).fit(X, y) for flag in (True, False))
    np.testing.assert_array_equal(robust.training_classes_, y)
    np.testing.assert_array_equal(robust.predict(X_test), plain.predict(X_test))


def test_without_screening_the_loss_weights_point_at_an_outlier():
    X, y = subspaces((30,) * 4)
    X[7] = np.random.RandomState(1).randn(30)
    assert RADPL(2, alpha=1.0, random_state=0).fit(X, y).sample_weights_.argmin() == 7


def test_a_class_that_the_ridge_classifier_cannot_see_is_left_alone():
    X, y = load_wine(return_X_y=True)
    assert RADPL(robust=True, random_state=0).fit(X, y).score(X, y) > 0.85
