import doctest

import numpy as np
import pytest
from scipy.linalg import fractional_matrix_power
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits, make_circles

import radpl.estimators.kernel
from radpl import KernelRADPL, RadplError, load_model, save_model
from radpl.solvers.kernel import pair as kernel_pair
from radpl.solvers.kernel.choice import search_rows
from radpl.solvers.kernel.distances import relative_distances
from radpl.solvers.kernel.gaussians import Whitener
from radpl.solvers.kernel.leave_one_out import LeaveOneOut, verdict
from radpl.solvers.kernel.spans import choose_landmarks
from tests.radpl.estimators.test_estimator import peak_bytes
from tests.samples import subspaces, unit

DIGITS, DIGIT_LABELS = load_digits(return_X_y=True)


def by_class(X, y):
    order = np.argsort(y, kind="stable")
    return X[order], y[order]


def kernel_by_definition(train, others, whitening, gamma):
    train, others = unit(train), unit(others)
    scatter = train.T @ train
    floor = 0.1 * np.trace(scatter) / min(train.shape)
    matrix = fractional_matrix_power(np.eye(len(scatter)) + scatter / floor, -whitening).real
    train, others = unit(train @ matrix), unit(others @ matrix)
    return np.exp(-gamma * cdist(others, train, "sqeuclidean") / cdist(train, train, "sqeuclidean").mean())


@pytest.mark.parametrize("n_features", [10, 80])
@pytest.mark.parametrize("n_atoms", [None, 3])
def test_residuals_follow_from_the_kernel_the_atoms_and_the_filters(n_features, n_atoms):
    X, y = by_class(*subspaces((9, 12, 7), n_features, noise=0.5))
    new = np.random.RandomState(1).randn(6, n_features)
    model = KernelRADPL(n_atoms, whitening=0.25, gamma=0.7, random_state=0).fit(X, y)
    K, rows = (kernel_by_definition(X, samples, 0.25, 0.7) for samples in (X, new))
    for label, atoms in enumerate(model.atoms_):
        own = y == label
        mixtures = rows @ model.filters_[model.atom_classes_ == label].T @ atoms
        squares = 1 - 2 * np.vecdot(mixtures, rows[:, own]) + np.vecdot(mixtures @ K[own][:, own], mixtures)
        np.testing.assert_allclose(model.residuals(new)[:, label] ** 2, squares, atol=1e-6)
        assert len(atoms) == (n_atoms or own.sum())
        assert np.vecdot(atoms @ K[own][:, own], atoms).max() <= kernel_pair.ATOM_LENGTH**2 * (1 + 1e-6)


def test_the_first_filters_solve_their_least_squares_problem():
    X, y = by_class(*subspaces((6, 8, 5), noise=0.5))
    model = KernelRADPL(whitening=0, gamma=1, ridge=0.05, beta=0.3, max_iter=1).fit(X, y)
    K, alpha = kernel_by_definition(X, X, 0, 1), kernel_pair.ALPHA
    for label in range(3):
        # The start is S = I/ρ and W = 0, with a weight of α on every code.
        weights, targets = alpha + 0.3 * (y == label), alpha * np.eye(len(y))[y == label] / kernel_pair.ATOM_LENGTH
        expected = np.linalg.solve(K * weights @ K + alpha * 0.05 * K, K @ targets.T).T
        np.testing.assert_allclose(model.filters_[model.atom_classes_ == label], expected, rtol=1e-5, atol=1e-5)
    own = model.atom_classes_[:, None] == y
    codes = model.filters_ @ K
    suppression = alpha * ((codes[~own] ** 2).sum() + 0.05 * np.vdot(codes, model.filters_))
    assert model.objective_terms_["suppression"][0] == pytest.approx(suppression)


@pytest.mark.parametrize("seed", range(6))
def test_no_round_raises_the_objective(seed):
    rng = np.random.RandomState(seed)
    X, y = subspaces(rng.randint(1, 25, 4), rng.randint(3, 50), noise=rng.rand(), seed=seed)
    model = KernelRADPL([None, 2, 5][seed % 3], beta=10 ** rng.uniform(-4, 0), max_iter=6, random_state=seed).fit(X, y)
    assert model.n_iter_ == 6
    assert (np.diff(model.objective_) <= 1e-9).all()


@pytest.mark.parametrize("groups", [np.arange(23), np.arange(23) // 3, np.arange(23) % 5])
def test_closed_form_leave_one_out_equals_leaving_each_group_out(groups):
    X, y = by_class(*subspaces((7, 9, 1, 6), noise=3))
    K = kernel_by_definition(X, X, 0, 0.4)
    residuals, sums = np.empty((2, len(y), 4))
    for row in range(len(y)):
        rest = groups != groups[row]
        coefficients = np.zeros(len(y))
        coefficients[rest] = np.linalg.solve(K[rest][:, rest] + 0.01 * np.eye(rest.sum()), K[row, rest])
        for label in range(4):
            own = coefficients * (y == label)
            residuals[row, label], sums[row, label] = 1 - 2 * own @ K[row] + own @ K @ own, own.sum()
    left_out, has_classmate = LeaveOneOut(y, groups, 0.01), y != 2
    for judge, scores in ((left_out.score_pair, -residuals), (left_out.score_ridge, sums)):
        assert judge(K).loss == pytest.approx(verdict(scores[has_classmate], y[has_classmate]).loss)
        assert judge(K).accuracy == np.mean((scores.argmax(axis=1) == y)[has_classmate]) < 1


def test_it_whitens_where_a_few_loud_directions_say_nothing():
    rng, y = np.random.RandomState(0), np.arange(400) % 8
    X = 0.25 * rng.randn(8, 40)[y] + 0.1 * rng.randn(400, 40) + 3 * rng.randn(400, 20) @ rng.randn(20, 40) / 4
    chosen, plain = (KernelRADPL(**fixed).fit(X[:160], y[:160]) for fixed in ({}, {"whitening": 0, "gamma": 2.5}))
    assert chosen.best_params_["whitening"] == 0.25
    assert chosen.score(X[160:], y[160:]) > plain.score(X[160:], y[160:]) + 0.1
    assert len(chosen.candidates_) == 8
    assert plain.best_params_ == {"whitening": 0, "gamma": 2.5}
    assert f"Chose whitening 0.25, gamma {chosen.best_params_['gamma']:g}" in chosen.summary()
    assert chosen.summary().count("%") == 9


def test_unscaled_samples_keep_their_length():
    X, y = make_circles(200, noise=0.05, factor=0.5, random_state=0)
    assert KernelRADPL(normalize=False).fit(X[:100], y[:100]).score(X[100:], y[100:]) == 1
    with pytest.raises(RadplError, match="overflowed"):
        KernelRADPL(normalize=False).fit(X * 1e200, y)


def test_one_sample_a_class_takes_the_defaults_and_says_so():
    centres = np.random.RandomState(0).randn(5, 20)
    model = KernelRADPL().fit(centres, np.arange(5))
    assert model.predict(centres + 0.2).tolist() == [0, 1, 2, 3, 4]
    assert model.loo_accuracy_ is None
    assert model.candidate_accuracies() == {}
    assert "took the defaults" in model.summary()


def test_samples_that_are_all_alike_give_finite_scores():
    assert np.isfinite(KernelRADPL().fit(np.ones((6, 4)), [0, 1] * 3).decision_function(np.eye(4))).all()


def test_a_class_solved_in_parts_scores_as_it_does_whole(monkeypatch):
    X, y = DIGITS[:600], DIGIT_LABELS[:600] % 2
    parted = KernelRADPL(gamma=1, whitening=0).fit(X, y)
    monkeypatch.setattr(kernel_pair, "CHUNK_SAMPLES", 1000)
    whole = KernelRADPL(gamma=1, whitening=0, max_iter=1).fit(X, y)
    assert parted.n_iter_ == 1
    assert np.abs(parted.residuals(DIGITS[600:]) - whole.residuals(DIGITS[600:])).mean() < 0.005
    assert parted.score(DIGITS[600:], whole.predict(DIGITS[600:])) > 0.995


@pytest.mark.parametrize("n_atoms", [None, 12])
def test_landmarks_learn_from_the_samples_that_are_not_landmarks(n_atoms, tmp_path):
    X, y, test = DIGITS[::2], DIGIT_LABELS[::2], (DIGITS[1::2], DIGIT_LABELS[1::2])
    model = KernelRADPL(n_atoms, n_landmarks=150, random_state=0).fit(X, y)
    assert model.filters_.shape == (10 * (n_atoms or 15), 150)
    assert model.score(*test) > max(0.96, KernelRADPL().fit(X[::6], y[::6]).score(*test))
    one_thread = KernelRADPL(n_atoms, n_landmarks=150, random_state=0, n_jobs=1).fit(X, y)
    np.testing.assert_array_equal(one_thread.filters_, model.filters_)
    save_model(model, tmp_path / "model.radpl")
    np.testing.assert_allclose(load_model(tmp_path / "model.radpl").residuals(X), model.residuals(X), atol=1e-9)


def test_a_large_set_forms_no_matrix_of_all_its_pairs():
    X, y = subspaces((4000, 4000), 12)
    model = KernelRADPL(n_landmarks=100, random_state=0, n_jobs=1)
    assert peak_bytes(lambda: model.fit(X, y)) < len(X) ** 2 * 8 / 10
    assert model.score(X, y) > 0.99


def test_rare_classes_keep_their_landmarks_and_their_place_in_the_search():
    labels, rng = np.repeat([0, 1, 2], [900, 3, 400]), np.random.RandomState(0)
    assert np.bincount(labels[choose_landmarks(labels, 103, rng)]).tolist() == [50, 3, 50]
    assert labels[choose_landmarks(labels, 2, rng)].tolist() == [0, 1, 2]
    assert np.bincount(labels[search_rows(labels, 300, rng)]).tolist() == [100, 3, 100]
    many = np.arange(8000) % 200
    assert set(np.bincount(many[search_rows(many, 300, rng)])) == {0, 30}


@pytest.mark.parametrize("settings", [{"gamma": 0}, {"whitening": -1}, {"ridge": 0}, {"n_landmarks": 0.5}])
def test_names_a_bad_setting(settings):
    with pytest.raises(RadplError, match=next(iter(settings))):
        KernelRADPL(**settings).fit(*subspaces())


def test_the_docstring_example_runs():
    assert doctest.testmod(radpl.estimators.kernel) == (0, 3)


@pytest.mark.parametrize("kind", ["plain", "with copies and a zero", "nearly alike", "more rows than values"])
def test_a_searchs_distances_are_those_of_the_fitted_whitening(kind):
    X, _ = subspaces((5, 5), n_features=4 if kind == "more rows than values" else 40)
    if kind == "with copies and a zero":
        X[1], X[2] = X[0], 0
    if kind == "nearly alike":
        X = 1 + 1e-7 * X
    for power, found in zip([0, 0.25], relative_distances(X, [0, 0.25], True), strict=True):
        points = Whitener.fit(X, power, True)(X)
        expected = cdist(points, points, "sqeuclidean")
        np.testing.assert_allclose(found, expected / expected.mean(), atol=1e-7)
