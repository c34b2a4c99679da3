"""The solver that follows Table I of the paper as printed."""

import numpy as np
import pytest

from radpl import RADPL
from radpl.solvers.pair.paper import ClassData, printed_round, random_iterate
from radpl.solvers.pair.steps import Weights
from tests.samples import subspaces, unit


@pytest.mark.parametrize("n_features", [8, 40], ids=["through the Gram matrix", "through the samples"])
def test_a_round_is_table_one_as_printed(n_features):
    rng = np.random.RandomState(0)
    X, others = unit(rng.rand(5, n_features)).T, unit(rng.rand(9, n_features)).T
    alpha, beta, lam, size, inv = 0.1, 0.2, 0.01, 5, np.linalg.inv
    everything = np.hstack([others[:, :4], X, others[:, 4:]])
    data = ClassData(everything, slice(4, 9), everything @ everything.T if n_features == 8 else None)
    weights = Weights(alpha, beta, lam, 1, 1, 1)
    old = printed_round(data, random_iterate(n_features, 3, size, rng), weights)
    new = printed_round(data, old, weights)

    H, U, V, Q = np.diag(old.h), np.diag(old.u), np.diag(old.v), (np.eye(size) - old.W) @ (np.eye(size) - old.W).T
    M, M_bar = (np.tile((old.P @ part).mean(axis=1, keepdims=True), size) for part in (X, others))
    Lambda = 4 * X @ U @ X.T + 2 * alpha * others @ others.T + 4 * alpha * H
    Upsilon = beta * X @ Q @ X.T + beta * X @ Q.T @ X.T + 2 * lam * (size - 1) * X @ X.T
    P = (4 * old.S @ U @ X.T + 2 * lam * M @ X.T - 2 * lam * size * M_bar @ X.T) @ inv(Lambda + Upsilon)
    S = old.S * (old.D.T @ X @ V + P @ X @ U) / (old.D.T @ old.D @ old.S @ V + old.S @ U)
    D = X @ V @ S.T @ inv(S @ V @ S.T)
    W = inv(X.T @ X + X.T @ P.T @ P @ X + np.eye(size)) @ (X.T @ X + X.T @ P.T @ P @ X)
    np.fill_diagonal(W, 0)
    for found, expected in ((new.P, P), (new.S, S), (new.D, D / D.sum(axis=0)), (new.W, W)):
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-6)


def test_stays_finite_on_signed_data_and_stops_on_an_absolute_change():
    X, y = subspaces()
    model = RADPL(4, solver="paper", random_state=0, tol=0).fit(X, y)
    assert model.n_iter_ == 20
    np.testing.assert_allclose(model.synthesis_.sum(axis=0), 1, rtol=1e-5)
    assert not any(weights.diagonal().any() for weights in model.weights_)
    changes = np.abs(np.diff(model.objective_))
    stopped = RADPL(4, solver="paper", random_state=0, tol=1.01 * changes.min()).fit(X, y)
    assert stopped.n_iter_ == np.flatnonzero(changes < 1.01 * changes.min())[0] + 2
