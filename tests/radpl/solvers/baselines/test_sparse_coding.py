"""The baselines' sparse coders and atom steps, against scikit-learn and against known solutions."""

import numpy as np
import pytest
from sklearn import linear_model

from radpl.solvers.baselines.class_dictionaries import IncoherentSteps
from radpl.solvers.baselines.ksvd import ksvd, omp
from radpl.solvers.baselines.proximal import Lasso, fista_l1, into_ball, top_eigenvalue
from tests.samples import numeric_gradient, unit


def problem(n_atoms):
    rng = np.random.RandomState(0)
    return unit(rng.randn(n_atoms, 12)), unit(rng.randn(60, 12))


@pytest.mark.parametrize("n_atoms", [8, 20, 40])
def test_admm_and_fista_agree_with_scikit_learns_lasso(n_atoms):
    atoms, X = problem(n_atoms)
    reference = linear_model.Lasso(0.05 / 12, fit_intercept=False, tol=1e-12, max_iter=100_000).fit(atoms.T, X.T)
    np.testing.assert_allclose(Lasso(atoms, 0.05).codes(X, 5000), reference.coef_, atol=1e-4)
    codes = fista_l1(np.zeros((60, n_atoms)), lambda S: (S @ atoms - X) @ atoms.T, 0.05, top_eigenvalue(atoms), 5000)
    np.testing.assert_allclose(codes, reference.coef_, atol=1e-4)


def test_omp_agrees_with_scikit_learns():
    atoms, X = problem(40)
    expected = linear_model.orthogonal_mp(atoms.T, X.T, n_nonzero_coefs=5).T
    np.testing.assert_allclose(omp(atoms @ atoms.T, X @ atoms.T, 5), expected, atol=1e-10)


def test_omp_stops_once_nothing_is_left_even_with_repeated_atoms():
    atoms = np.vstack([np.eye(3), np.eye(3)])
    np.testing.assert_allclose(omp(atoms @ atoms.T, np.array([[2.0, 0, 0]]) @ atoms.T, 6), [[2, 0, 0, 0, 0, 0]])


def test_ksvd_recovers_planted_atoms():
    rng = np.random.RandomState(0)
    planted = unit(rng.randn(10, 30))
    X = np.stack([rng.randn(2) @ planted[rng.permutation(10)[:2]] for _ in range(400)])
    atoms, history = ksvd(X, unit(planted + 0.15 * rng.randn(10, 30)), 2, 15)
    assert np.abs(atoms @ planted.T).max(axis=0).min() > 0.999
    assert (np.diff(history) <= 1e-12).all()


def test_incoherent_steps_reach_a_stationary_point():
    atoms, X = problem(9)
    codes, block, others = X @ atoms[:3].T, atoms[:3], atoms[3:].copy()
    stepper = IncoherentSteps(atoms, eta=2.0)
    for _ in range(50):
        stepper.improve(block, codes.T @ codes, codes.T @ X)
    gradient = numeric_gradient(lambda D: ((X - codes @ D) ** 2).sum() / 2 + ((D @ others.T) ** 2).sum(), block)
    np.testing.assert_allclose(into_ball(block - 0.01 * gradient), block, atol=1e-6)
