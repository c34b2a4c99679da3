import numpy as np
import pytest

from radpl import RADPL, RADPLCV, RadplError, load_model, save_model
from radpl._utils.gram import Gram
from radpl.estimators import tuning
from radpl.estimators.tuning import best_settings, cross_validated_accuracy, tuning_folds
from radpl.features.samples import Samples
from radpl.model import training
from radpl.model.methods import make_classifier
from tests.samples import subspaces

GRID = {"alpha": [100.0, 4e-3, 0.05], "filter_smoothing": [0.3, 3.0]}


def test_sharing_work_gives_the_scores_of_separate_fits(tmp_path):
    X, y = subspaces((14,) * 5, 12, noise=0.9)
    search = RADPLCV(14, grid=GRID, cv=3, random_state=0).fit(X, y)

    def separately(train, held_out):
        for settings in search.cv_results_["params"]:
            yield RADPL(14, random_state=0, **settings).fit(X[train], y[train]).predict(X[held_out])

    scores = cross_validated_accuracy(y, tuning_folds(y, 3, 0), separately)
    assert np.ptp(scores) > 0.02
    np.testing.assert_allclose(search.cv_results_["mean_test_score"], scores)
    assert search.best_params_ == best_settings(RADPL(14, random_state=0), X, y, search.cv_results_["params"], 3, 0)
    np.testing.assert_array_equal(
        search.analysis_, RADPL(14, random_state=0, **search.best_params_).fit(X, y).analysis_
    )
    save_model(search, tmp_path / "model.radpl")
    assert load_model(tmp_path / "model.radpl").best_params_ == search.best_params_


def test_halving_scores_its_finalists_as_the_whole_search_does(tmp_path):
    X, y = subspaces((15,) * 5, 12, noise=0.9)
    whole, halved = (RADPLCV(5, halving=halving, random_state=0).fit(X, y) for halving in (False, True))
    n_folds, scores = halved.cv_results_["n_folds"], halved.cv_results_["mean_test_score"]
    assert [np.count_nonzero(n_folds > fold) for fold in range(5)] == [96, 48, 24, 12, 6]
    assert n_folds[0] == 5
    np.testing.assert_allclose(scores[n_folds == 5], whole.cv_results_["mean_test_score"][n_folds == 5])
    assert halved.best_score_ == scores[n_folds == 5].max()
    save_model(halved, tmp_path / "model.radpl")
    assert load_model(tmp_path / "model.radpl").best_params_ == halved.best_params_


def test_a_fold_forms_its_gram_matrix_once(monkeypatch):
    sizes, original = [], Gram.of

    def counted(samples, *args, **kwargs):
        sizes.append(len(samples))
        return original(samples, *args, **kwargs)

    monkeypatch.setattr(Gram, "of", counted)
    RADPLCV(4, grid=GRID, cv=3).fit(*subspaces())
    assert sizes == [32, 32, 32, 48]


@pytest.mark.parametrize("halving", [False, True])
def test_a_candidate_that_runs_away_is_passed_over_and_a_lone_sample_trains(halving):
    X, y = subspaces((10, 10, 1))
    assert RADPLCV(4, grid={"lam": [10.0, 0.0]}, halving=halving).fit(X, y).best_params_ == {"lam": 0.0}
    with pytest.raises(RadplError, match="none of the candidate"):
        RADPLCV(4, grid={"lam": [10.0]}).fit(X, y)


@pytest.mark.parametrize(("method", "tune"), [("radpl", {"alpha": [4e-3, 0.04]}), ("radpl-kernel", False)])
def test_lda_is_refitted_in_every_fold_of_a_search(method, tune, monkeypatch):
    """On noise, LDA that has seen a fold's labels lets every candidate score 1."""
    X, y, scores = np.random.RandomState(0).randn(40, 300), np.arange(40) % 4, []

    def recording(*arguments):
        scores.append(cross_validated_accuracy(*arguments))
        return scores[-1]

    monkeypatch.setattr(tuning, "cross_validated_accuracy", recording)
    training.train(Samples(X, y), training.Recipe(make_classifier(method, {}), ["lda"], tune))
    assert len(scores) == 1
    assert scores[0].max() < 0.6


@pytest.mark.filterwarnings("ignore::radpl.SignWarning")
def test_on_one_feature_the_candidates_are_scored_as_the_model_labels():
    y = np.arange(40) % 2
    X = (2 * y - 1 + 0.1 * np.random.RandomState(0).randn(40))[:, None]
    search = RADPLCV(grid={"alpha": [4e-3, 0.04]}, cv=2).fit(X, y)
    assert search.best_score_ == search.score(X, y) == 1


def test_a_misspelt_grid_is_named():
    with pytest.raises(RadplError, match="did you mean 'alpha'"):
        RADPLCV(grid={"alpa": [1.0]}).fit(*subspaces())
