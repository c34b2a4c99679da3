"""The baselines decrease the objectives that their papers state, which are written out here term by term."""

from itertools import combinations

import numpy as np
import pytest
from dictlearn.classification import DPLClassifier
from sklearn import linear_model

from radpl.baselines import ADDL, COPAR, DKSVD, DLSI, DPL, FDDL, KSVD, LCKSVD, LRSDL, SRC
from radpl.solvers.baselines import class_dictionaries
from radpl.solvers.baselines.fisher import FisherWeights, solve_fisher
from radpl.solvers.baselines.incoherent import solve_copar, solve_dlsi
from radpl.solvers.baselines.ksvd import ksvd
from tests.samples import numeric_gradient, subspaces, unit

X, Y = subspaces((7, 9, 8), 14, noise=0.3)
CLASSES = [unit(X)[label == Y] for label in range(3)]
K, LAM, ETA, FISHER = 2, 0.02, 0.1, 0.3


def square(matrix):
    return (matrix**2).sum()


def overlap(blocks):
    return sum(square(one @ other.T) for one, other in combinations(blocks, 2))


def rng():
    return np.random.RandomState(0)


@pytest.mark.parametrize(
    "model",
    [
        DPL(3),
        DLSI(3),
        COPAR(3),
        FDDL(3),
        LRSDL(3),
        ADDL(3),
        KSVD(3, sparsity=3),
        DKSVD(3, sparsity=3, beta=0.1),
        LCKSVD(3, sparsity=3, alpha=0.1),
    ],
    ids=lambda model: type(model).__name__,
)
@pytest.mark.parametrize("n_features", [14, 50])
def test_objective_never_rises(model, n_features):
    model.set_params(max_iter=10, random_state=0).fit(*subspaces((7, 9, 8), n_features, noise=0.3))
    assert (np.diff(model.objective_) <= 1e-9).all()
    assert model.objective_[-1] < model.objective_[0]
    assert np.linalg.norm(model.synthesis_, axis=0).max() <= 1 + 1e-9


def test_dlsi_records_its_objective():
    model = solve_dlsi(CLASSES, K, LAM, ETA, 3, rng(), None)
    fits = [
        square(Z - S @ D) / 2 + LAM * np.abs(S).sum() for Z, S, D in zip(CLASSES, model.codes, model.atoms, strict=True)
    ]
    assert model.history[-1] == pytest.approx(sum(fits) + ETA / 2 * overlap(model.atoms))


def copar_fidelity(model, codes):
    total, atoms = 0, np.concatenate([*model.atoms, model.shared])
    for label, (Z, S) in enumerate(zip(CLASSES, codes, strict=True)):
        parts = np.split(S, [K, 2 * K, 3 * K], axis=1)
        total += square(Z - S @ atoms) + square(Z - parts[label] @ model.atoms[label] - parts[3] @ model.shared)
        total += sum(square(parts[other]) for other in range(3) if other != label)
    return total / 2


def fisher_smooth_part(model, codes):
    total, mean = 0, np.concatenate(codes).mean(axis=0)
    for label, (Z, both) in enumerate(zip(CLASSES, codes, strict=True)):
        S, shared = both[:, : 3 * K], both[:, 3 * K :]
        rest, parts = (
            Z - shared @ model.shared,
            [part @ D for part, D in zip(np.split(S, 3, axis=1), model.atoms, strict=True)],
        )
        total += square(rest - sum(parts)) + sum(
            square(part - rest * (other == label)) for other, part in enumerate(parts)
        )
        scatter = square(S - S.mean(axis=0)) - len(S) * square(S.mean(axis=0) - mean[: 3 * K]) + square(S)
        total += FISHER * (scatter + square(shared - mean[3 * K :]))
    return total / 2


def assert_codes_are_optimal(model, smooth_part):
    codes = np.concatenate(model.codes)
    gradient = numeric_gradient(lambda S: smooth_part(model, np.split(S, [7, 16])), codes)
    assert (codes != 0).any()
    np.testing.assert_allclose(gradient[codes != 0], -LAM * np.sign(codes[codes != 0]), atol=3e-3)
    assert np.abs(gradient).max() < LAM + 3e-3


def test_copar_minimises_its_objective(monkeypatch):
    monkeypatch.setattr(class_dictionaries, "CODE_STEPS", 60)
    model = solve_copar(CLASSES, K, 2, LAM, ETA, 80, rng(), None)
    penalties = LAM * np.abs(np.concatenate(model.codes)).sum() + ETA / 2 * overlap([*model.atoms, model.shared])
    assert model.history[-1] == pytest.approx(copar_fidelity(model, model.codes) + penalties)
    assert_codes_are_optimal(model, copar_fidelity)


@pytest.mark.parametrize("n_shared", [0, 2])
def test_fddl_and_lrsdl_minimise_their_objective(monkeypatch, n_shared):
    monkeypatch.setattr(class_dictionaries, "CODE_STEPS", 60)
    model = solve_fisher(CLASSES, K, n_shared, FisherWeights(LAM, FISHER, ETA), 80, rng(), None)
    penalties = LAM * np.abs(np.concatenate(model.codes)).sum() + ETA * np.linalg.svd(model.shared)[1].sum()
    assert model.history[-1] == pytest.approx(fisher_smooth_part(model, model.codes) + penalties)
    assert_codes_are_optimal(model, fisher_smooth_part)


@pytest.mark.parametrize("n_features", [6, 14, 50])
def test_dpl_records_its_objective_and_its_filters_are_optimal(n_features):
    samples, labels = subspaces((7, 9, 8), n_features, noise=0.3)
    before, model = (DPL(3, max_iter=rounds, random_state=0).fit(samples, labels) for rounds in (4, 5))
    total = 0
    for label in range(3):
        own, Z, others = (
            model.atom_classes_ == label,
            unit(samples)[labels == label].T,
            unit(samples)[labels != label].T,
        )
        D, P, A = model.synthesis_[:, own], model.analysis_[own], model.codes_[label]
        total += square(Z - D @ A) + 0.05 * square(P @ Z - A) + 3e-3 * square(P @ others) + 1e-4 * square(P)
        system = 0.05 * Z @ Z.T + 3e-3 * others @ others.T + 1e-4 * np.eye(n_features)
        np.testing.assert_allclose(P @ system, 0.05 * before.codes_[label] @ Z.T, atol=1e-9)
    assert model.objective_[-1] == pytest.approx(total)


def test_dpl_agrees_with_dictlearn():
    samples, labels = subspaces((60,) * 5, 40, noise=0.9)
    samples = unit(samples)
    theirs = DPLClassifier(3, max_iter=20, random_state=0).fit(samples[:150], labels[:150]).predict(samples[150:])
    assert (DPL(3, random_state=0).fit(samples[:150], labels[:150]).predict(samples[150:]) == theirs).mean() > 0.95


def test_src_scores_are_the_residuals_of_scikit_learns_lasso():
    tests = unit(np.random.RandomState(1).randn(5, 14) * 0.3 + X[:5])
    codes = linear_model.Lasso(LAM / 14, fit_intercept=False, tol=1e-10, max_iter=100_000).fit(unit(X).T, tests.T).coef_
    expected = [((tests - codes[:, label == Y] @ CLASSES[label]) ** 2).sum(axis=1) for label in range(3)]
    np.testing.assert_allclose(-SRC(lam=LAM).fit(X, Y).decision_function(tests), np.transpose(expected), atol=0.02)


def test_addl_with_an_atom_per_sample_is_ridge_regression():
    ridge = linear_model.Ridge(0.02, fit_intercept=False).fit(unit(X), np.eye(3)[Y])
    np.testing.assert_allclose(ADDL(9, random_state=0).fit(X, Y).coef_, ridge.coef_, atol=0.02)


def test_stacking_reweighted_labels_equals_stacking_q():
    H, owners = np.eye(3)[Y], np.array([0, 0, 0, 1, 1, 2])
    votes, atoms = rng().rand(6, 3), unit(X)[:6]
    roots = np.sqrt(0.3 * np.bincount(owners))
    ours = ksvd(np.hstack([unit(X), H * roots]), unit(np.hstack([atoms, votes * roots])), 2, 4)
    full = ksvd(
        np.hstack([unit(X), 0.3**0.5 * H[:, owners]]), unit(np.hstack([atoms, 0.3**0.5 * votes[:, owners]])), 2, 4
    )
    np.testing.assert_allclose(ours[0][:, :14], full[0][:, :14], atol=1e-9)
    np.testing.assert_allclose(ours[1], full[1])
