"""The settings that a default fit chooses, and the rules by which a pair labels."""

import pickle

import numpy as np
import pytest
from sklearn.datasets import load_digits
from sklearn.linear_model import RidgeClassifier
from sklearn.metrics import balanced_accuracy_score
from sklearn.model_selection import cross_val_score

from radpl import RADPL, RADPLCV, KernelRADPL, PerClassSplit, RadplError, load_model, save_model
from radpl.base import settings_used
from radpl.baselines import DPL
from radpl.estimators.tuning import best_settings, cross_validated_accuracy, grid_points, tuning_folds
from radpl.features.samples import Samples
from radpl.model.training import Recipe, train
from radpl.solvers.pair.ridge_path import RidgePath
from tests.samples import frames, subspaces, unit

DIGITS, LABELS = load_digits(return_X_y=True)


def test_left_out_fits_equal_weighted_regressions_without_the_sample():
    sizes, ridge, own_weight = np.array([2, 3, 3, 5]), 0.2, 7.0
    labels, left_out = np.repeat(np.arange(4), sizes), np.array([0, 4, 12])
    for n_features in (6, 30):
        X = unit(np.random.RandomState(0).randn(13, n_features))
        residuals, energies = RidgePath.of(X, sizes, left_out, 1).left_out_fits(ridge, own_weight)
        for label, column in np.ndindex(residuals.shape):
            sample, rest = X[left_out[column]], np.delete(X, left_out[column], axis=0)
            is_own = np.delete(labels, left_out[column]) == label
            code = np.linalg.solve(rest @ rest.T + ridge * np.diag(np.where(is_own, 1 / own_weight, 1)), rest @ sample)
            assert residuals[label, column] == pytest.approx(((sample - code[is_own] @ rest[is_own]) ** 2).sum())
            assert energies[label, column] == pytest.approx((code[is_own] ** 2).sum())


def test_the_ridge_follows_the_data():
    X, y = subspaces((8,) * 6, 60, noise=0.3)
    assert RADPL().fit(X + 30, y).settings_["ridge"] <= 0.01  # the classes differ only in fine detail
    assert RADPL().fit(DIGITS[:100], LABELS[:100]).settings_["ridge"] >= 0.3


def test_the_defaults_beat_dpl_on_few_digits():
    splits = PerClassSplit(5, 3, random_state=0)
    ours, theirs = (cross_val_score(cls(random_state=0), DIGITS, LABELS, cv=splits).mean() for cls in (RADPL, DPL))
    assert ours > theirs + 0.01


@pytest.mark.parametrize("sizes", [(12,) * 4, (1,) * 4])
def test_equation_24_wins_where_nothing_tells_the_rules_apart(sizes):
    assert RADPL().fit(*subspaces(sizes)).rule_ == 0


def test_near_copies_and_groups_do_not_sway_the_choice():
    X, y = DIGITS[:60], LABELS[:60]
    alone = RADPL().fit(X, y).settings_["ridge"]
    assert RADPL().fit(*frames(X, y)[:2]).settings_["ridge"] == alone
    shots, labels, sources = frames(X, y, noise=2.0)
    firsts = RADPL().fit(shots[::4], labels[::4]).settings_["ridge"]
    assert RADPL().fit(shots, labels, groups=sources).settings_["ridge"] == firsts


def test_probabilities_change_no_setting():
    X, y, _ = frames(*subspaces((15, 15), noise=1.0))
    assert RADPL(probability=True).fit(X, y).settings_ == RADPL().fit(X, y).settings_


@pytest.mark.parametrize("given", [{}, {"ridge": 0.5}, {"rule": 1}, {"alpha": 0.01}, {"solver": "paper"}])
def test_the_settings_used_repeat_the_fit(given):
    X, y = subspaces((9, 12, 20), noise=1.0)
    model = RADPL(4, random_state=0, **given).fit(X, y)
    used = settings_used(model)
    assert used.items() >= given.items()
    assert {name for name, value in used.items() if value is None} <= {"class_weight", "filter_smoothing"}
    np.testing.assert_array_equal(RADPL(**used).fit(X, y).residuals(X), model.residuals(X))


def test_the_settings_used_are_known_for_other_methods():
    X, y = subspaces()
    assert settings_used(DPL().fit(X, y))["rule"] == 0
    assert settings_used(KernelRADPL().fit(X, y))["gamma"] > 0
    assert settings_used(RidgeClassifier(alpha=2).fit(X, y))["alpha"] == 2


@pytest.mark.parametrize("given", [{"alpha": 4e-3}, {"atom_length": 0.09}, {"filter_smoothing": 0.3}])
def test_a_given_weight_fixes_the_others(given):
    weights = {"alpha": 4e-3, "beta": 7e-4, "lam": 4e-5, "atom_length": 0.09, "smoothing": 0.2, "filter_smoothing": 0.3}
    model = RADPL(**given).fit(DIGITS[:100], LABELS[:100])
    assert model.settings_ == weights | {"ridge": 0.09, "rule": 0, "max_iter": 3}


@pytest.mark.parametrize("setting", [{"rule": -1}, {"rule": "crc"}, {"ridge": 0}])
def test_a_bad_rule_or_ridge_is_named(setting):
    with pytest.raises(RadplError, match=next(iter(setting))):
        RADPL(**setting).fit(*subspaces())


@pytest.mark.parametrize("cls", [RADPL, DPL])
@pytest.mark.parametrize("rule", [0.25, 1])
def test_every_output_follows_the_rule(cls, rule, tmp_path):
    X, y, new = DIGITS[:83], LABELS[:83], DIGITS[1000:1300]
    plain, model = (cls(8, rule=each, probability=True, random_state=0).fit(X, y) for each in (0, rule))
    np.testing.assert_array_equal(model.analysis_, plain.analysis_)
    lengths = [np.linalg.norm(plain.transform(new)[:, plain.atom_classes_ == label], axis=1) for label in range(10)]
    expected = plain.residuals(new) / np.column_stack(lengths) ** rule
    labels = expected.argmin(axis=1)
    assert (labels != plain.predict(new)).any()
    save_model(model, tmp_path / "model.radpl")
    for each in (model, load_model(tmp_path / "model.radpl"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(each.residuals(new), expected, rtol=1e-6)
        np.testing.assert_array_equal(each.predict(new), labels)
        np.testing.assert_array_equal(each.predict_proba(new).argmax(axis=1), labels)
    assert np.isfinite(model.predict_proba(np.zeros((1, 64)))).all()


def test_balanced_weights_help_rare_classes_under_a_rule():
    X, y = subspaces((40,) * 12, 40, noise=1.2)
    train_rows = np.concatenate([np.flatnonzero(y == label)[: 20 if label % 2 else 4] for label in range(12)])
    new = np.setdiff1d(np.arange(len(y)), train_rows)
    models = (RADPL(rule=1, class_weight=weight, random_state=0) for weight in (None, "balanced"))
    plain, balanced = (
        balanced_accuracy_score(y[new], model.fit(X[train_rows], y[train_rows]).predict(X[new])) for model in models
    )
    assert balanced > plain


@pytest.mark.parametrize("cls", [RADPL, DPL])
def test_tuning_tries_every_rule_unless_one_is_given(cls):
    assert {point["rule"] for point in grid_points(cls(), None)} == {0, 0.25, 0.5, 1}
    assert grid_points(cls(), None)[0]["rule"] == 0
    assert not any("rule" in point for point in grid_points(cls(rule=0), None))


def test_rules_share_a_fit_and_score_as_separate_fits_do(monkeypatch):
    X, y, fits = DIGITS[:80], LABELS[:80], []
    options = grid_points(DPL(), {"lam": [3e-3, 0.3], "rule": [4, 0.0, 1.0]})

    def separately(rows, held_out):
        return [DPL(random_state=0, **each).fit(X[rows], y[rows]).predict(X[held_out]) for each in options]

    best = options[cross_validated_accuracy(y, tuning_folds(y, 2, 0), separately).argmax()]
    original = DPL._fit_pair
    monkeypatch.setattr(DPL, "_fit_pair", lambda *arguments: fits.append(1) or original(*arguments))
    assert best_settings(DPL(random_state=0), X, y, options, 2, 0) == best
    assert best["rule"] != 4
    assert len(fits) == 4


def test_the_search_scores_ridges_and_rules_as_separate_fits_do():
    X, y = DIGITS[:80], LABELS[:80]
    search = RADPLCV(grid=[{}, {"ridge": [0.003, 1.0], "rule": [0, 1]}], cv=2, random_state=0).fit(X, y)

    def separately(rows, held_out):
        for settings in search.cv_results_["params"]:
            yield RADPL(random_state=0, **settings).fit(X[rows], y[rows]).predict(X[held_out])

    scores = cross_validated_accuracy(y, tuning_folds(y, 2, 0, search.near_copies_), separately)
    assert len(set(scores)) > 2
    np.testing.assert_allclose(search.cv_results_["mean_test_score"], scores)
    assert search.settings_.items() >= search.best_params_.items()


@pytest.mark.filterwarnings("ignore::radpl.SignWarning")
def test_behind_lda_the_ridge_and_the_rule_are_cross_validated():
    training = train(Samples(*subspaces((5,) * 4)), Recipe(RADPL(random_state=0), ["lda"], False))
    assert training.tuned.keys() == {"ridge", "rule"}


def test_a_file_does_not_grow_with_the_square_of_a_class(tmp_path):
    X, y = subspaces((200, 200), 200)
    model = RADPL(3).fit(X, y)
    save_model(model, tmp_path / "model.radpl")
    assert model.weights_[0].shape == (200, 200)
    assert (tmp_path / "model.radpl").stat().st_size < 200**2 * 8 / 4
    assert len(pickle.dumps(model)) < 200**2 * 8 / 4
    loaded = load_model(tmp_path / "model.radpl")
    np.testing.assert_array_equal(loaded.residuals(X), model.residuals(X))
    with pytest.raises(AttributeError, match="needs a new fit"):
        _ = loaded.weights_
