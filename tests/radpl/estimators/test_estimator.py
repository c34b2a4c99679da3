import doctest
import tracemalloc

import numpy as np
import pytest

import radpl.estimators.radpl
from radpl import RADPL, RadplError
from radpl.baselines import DPL
from tests.samples import subspaces, unit


def blocks(model, X, y):
    """Z, X̄, D, P, S and W of each class, with samples in columns as in the paper."""
    for index, label in enumerate(model.classes_):
        own = model.atom_classes_ == index
        Z, others = unit(X)[y == label].T, unit(X)[y != label].T
        yield Z, others, model.synthesis_[:, own], model.analysis_[own], model.codes_[index], model.weights_[index]


def square(matrix):
    return (matrix**2).sum()


@pytest.mark.parametrize(("sizes", "n_features"), [((9, 7, 9), 20), ((5, 4, 5), 40), ((30, 25), 6)])
def test_filter_smoothing_is_a_multiple_of_the_first_filters_columns(sizes, n_features):
    X, y = subspaces(sizes, n_features)
    first, model = (RADPL(3, alpha=0.01, max_iter=rounds, tol=0, random_state=0).fit(X, y) for rounds in (1, 4))
    expected = 0
    for own in (model.atom_classes_ == label for label in model.classes_):
        delta = 0.3 * np.sqrt(square(first.analysis_[own]) / n_features)
        expected += 0.01 * np.sqrt((model.analysis_[own] ** 2).sum(axis=0) + delta**2).sum()
    assert model.objective_terms_["sparsity"][-1] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("ridge", [None, 0.02])
@pytest.mark.parametrize("seed", range(12))
def test_objective_falls_and_constraints_hold_on_random_problems(seed, ridge):
    rng = np.random.RandomState(seed)
    X, y = subspaces(rng.randint(1, 25, rng.randint(2, 6)), rng.randint(3, 70), noise=rng.rand(), seed=seed)
    settings = {
        "alpha": 10 ** rng.uniform(-4, 0),
        "beta": 10 ** rng.uniform(-4, 0),
        "atom_length": rng.uniform(0.05, 1),
    }
    model = RADPL(rng.randint(1, 9), **settings, ridge=ridge, max_iter=8, tol=0, random_state=seed).fit(X, y)
    assert model.n_iter_ == len(model.objective_) == 8
    assert (np.diff(model.objective_) < 0).all()
    assert np.linalg.norm(model.synthesis_, axis=0).max() <= settings["atom_length"] * (1 + 1e-9)
    assert min(codes.min() for codes in model.codes_) >= 0
    assert not any(weights.diagonal().any() for weights in model.weights_)


def test_switching_off_a_term_changes_what_it_governs():
    X, y = subspaces(noise=0.3)

    def measures(**changes):
        model = RADPL(4, **{"alpha": 0.05, "beta": 0.3, "lam": 1e-3} | changes, max_iter=6, random_state=0).fit(X, y)
        leak = roughness = separation = 0
        for Z, others, _, P, _, W in blocks(model, X, y):
            leak += square(P @ others)
            roughness += square(P @ Z - P @ Z @ W)
            separation += square(P @ Z - (P @ others).mean(axis=1, keepdims=True))
        return leak, roughness, separation

    leak, roughness, separation = measures()
    assert measures(alpha=0)[0] > 2 * leak
    assert measures(beta=0)[1] > 1.5 * roughness
    assert measures(lam=0)[2] < 0.97 * separation


@pytest.mark.parametrize("cls", [RADPL, DPL])
def test_residuals_codes_and_reconstruction_follow_their_definitions(cls):
    X, y = subspaces()
    model = cls(4, random_state=0).fit(X, y)
    D, P, Y = model.synthesis_, model.analysis_, unit(X).T
    parts = [D[:, own] @ P[own] for own in (model.atom_classes_ == index for index in range(4))]
    residuals = np.column_stack([np.linalg.norm(Y - part @ Y, axis=0) for part in parts])
    np.testing.assert_allclose(model.residuals(X), residuals, atol=1e-9)
    np.testing.assert_array_equal(model.predict(X), residuals.argmin(axis=1))
    np.testing.assert_allclose(model.transform(X), (P @ Y).T, atol=1e-9)
    np.testing.assert_allclose(model.reconstruct(X), X @ (D @ P).T, atol=1e-9)
    np.testing.assert_allclose(model.reconstruct(X, label=2), X @ parts[2].T, atol=1e-9)
    np.testing.assert_allclose(
        model.reconstruct(X, y), [parts[label] @ row for row, label in zip(X, y, strict=True)], atol=1e-9
    )


@pytest.mark.parametrize("rule", [0, 1])
def test_close_calls_are_decided_in_full_precision(rule):
    X, y = subspaces((12, 12))
    model = RADPL(4, rule=rule, random_state=0).fit(X, y)
    one, other = X[y == 0][0], X[y == 1][0]
    for _ in range(35):
        middle = (one + other) / 2
        one, other = (one, middle) if model.decision_function([middle])[0] > 0 else (middle, other)
    assert model.predict([one, other]).tolist() == [0, 1]
    for scale in (1e-200, 1e-22, 1e19, 1e200):
        np.testing.assert_array_equal(model.predict(X * scale), y)


@pytest.mark.parametrize(
    ("sizes", "n_features", "dtype"),
    [
        ((20,) * 6, 50, np.float64),  # a shared n×n inverse
        ((8,) * 5, 200, np.float64),  # its dual
        ((90, 10, 10), 40, np.float64),  # a class larger than n beside small ones
        ((20,) * 6, 50, np.float32),
        ((8,) * 5, 200, np.float32),
        ((20,) * 30, 450, np.float64),  # large enough to be worked out in float32
        ((15,) * 27, 520, np.float64),  # the same, with somewhat more features than samples
        ((15,) * 20, 1300, np.float64),  # the same, with far more
    ],
)
def test_fast_paths_agree_with_the_direct_solver(sizes, n_features, dtype):
    X, y = subspaces(sizes, n_features, noise=0.5)
    fast = RADPL(15, random_state=0).fit(X.astype(dtype), y)
    direct = RADPL(15, random_state=0, solver="direct").fit(X, y)
    assert fast.analysis_.dtype == fast.synthesis_.dtype == dtype
    np.testing.assert_allclose(fast.objective_, direct.objective_, rtol=5e-4)
    np.testing.assert_allclose(fast.residuals(X), direct.residuals(X), atol=0.01)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_wide_data_with_repeated_and_blank_samples_is_fitted_like_any_other(dtype):
    X, y = subspaces((6, 6, 2, 1), 300, noise=0.3)
    X, y = np.vstack([X, X[:8], np.zeros((3, 300))]), np.concatenate([y, y[:8], [0, 4, 4]])
    fast = RADPL(6, max_iter=6, tol=0, random_state=0).fit(X.astype(dtype), y)
    direct = RADPL(6, max_iter=6, tol=0, random_state=0, solver="direct").fit(X, y)
    assert (np.diff(fast.objective_) < 0).all()
    np.testing.assert_allclose(fast.objective_, direct.objective_, rtol=1e-3)


def test_many_batches_give_one_model_for_any_number_of_threads():
    X, y = subspaces((20,) * 40, 500)
    one, three = (RADPL(10, random_state=0, n_jobs=n_jobs).fit(X, y) for n_jobs in (1, 3))
    np.testing.assert_array_equal(one.analysis_, three.analysis_)


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("model", [RADPL(3), RADPL(3, robust=True), DPL(3)])
@pytest.mark.parametrize(("sizes", "n_features"), [((4000, 4000), 12), ((6,) * 4, 4000)])
def test_no_square_matrix_of_the_long_side_is_formed(model, sizes, n_features):
    X, y = subspaces(sizes, n_features)
    assert peak_bytes(lambda: model.fit(X, y)) < 4000**2 * 8 / 8
    assert model.score(X, y) > 0.99


def test_prediction_holds_the_codes_of_a_few_rows_at_a_time():
    X, y = subspaces((10,) * 50, 20)
    model, many = RADPL(10, n_jobs=2).fit(X, y), np.tile(X, (60, 1))
    assert peak_bytes(lambda: model.predict(many)) < len(many) * len(model.analysis_) * 8 / 20


def test_a_runaway_objective_is_named():
    with pytest.raises(RadplError, match=r"running away: lam=0\.05"):
        RADPL(4, alpha=4e-3, lam=0.05).fit(*subspaces())


def test_the_default_lam_bears_large_classes_that_lie_far_apart():
    rng, y = np.random.RandomState(0), np.repeat([0, 1], [200, 50])
    X = 0.02 * rng.randn(250, 10) + np.pad([[1, 0], [-1, 1]], ((0, 0), (0, 8)))[y]
    assert RADPL(3, max_iter=20, random_state=0).fit(X, y).score(X, y) == 1


def test_tol_stops_once_the_objective_has_settled():
    model = RADPL(4, max_iter=200, tol=1e-3, random_state=0).fit(*subspaces())
    falls = -np.diff(model.objective_) / model.objective_[:-1]
    assert falls[-1] < 1e-3 <= falls[:-1].min()


def test_the_docstring_example_runs():
    assert doctest.testmod(radpl.estimators.radpl) == (0, 3)
