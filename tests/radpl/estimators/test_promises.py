"""The rates that the scores promise, on new samples, on both sides of every switch of solver."""

import numpy as np
import pytest
from sklearn.datasets import load_digits, load_wine, make_circles, make_moons
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from radpl import RADPL, AutoRADPL, CalibrationWarning, KernelRADPL, RadplError, load_model, save_model
from radpl.answers import answers
from radpl.estimators import kernel
from radpl.solvers.kernel import spans
from radpl.solvers.scores.accuracy import HeldOutAccuracy
from radpl.solvers.scores.label_sets import LabelSets
from tests.samples import blobs

#: The samples per class, and the model. Three classes have 192 samples at 64,
#: the size from which a class is solved in pieces.
SOLVERS = {
    "small classes": (30, lambda: KernelRADPL()),
    "the largest whole class": (64, lambda: KernelRADPL()),
    "classes in parts": (65, lambda: KernelRADPL()),
    "one more than the landmarks": (64, lambda: KernelRADPL(n_landmarks=191)),
    "the most for one inverse": (70, lambda: KernelRADPL(n_landmarks=120)),
    "projected in chunks": (70, lambda: KernelRADPL(n_landmarks=119)),
    "one atom too few": (30, lambda: KernelRADPL(29, max_iter=1)),
    "few atoms in parts": (501, lambda: KernelRADPL(20, whitening=0, gamma=0.4, n_landmarks=90)),
    "linear": (40, lambda: RADPL(probability=True)),
}


@pytest.mark.parametrize("name", SOLVERS)
def test_about_one_known_sample_in_twenty_is_unfamiliar(name):
    """One fit's rate is as uncertain as a quantile of its training set, so the mean over the widths is held closer.

    Folds train on four fifths of the samples, and so err towards keeping.
    """
    per_class, make = SOLVERS[name]
    rates = []
    for seed, width in enumerate((2, 4, 16, 128, 400)):
        model = make().set_params(random_state=0).fit(*blobs(per_class, width, centres_seed=seed))
        rates.append(np.mean(model.score_samples(blobs(300, width, seed=1, centres_seed=seed)[0]) < 0.05))
    assert max(rates) < 0.15, rates
    assert 0.01 < np.mean(rates) < 0.09, rates


def test_just_beyond_the_landmarks_there_is_no_refit_and_the_same_model_as_by_chunks(monkeypatch):
    X, y = load_digits(return_X_y=True)
    model = KernelRADPL(n_landmarks=200, random_state=0)
    with monkeypatch.context() as patch:
        patch.setattr(kernel, "refitted_residuals", None)
        by_one_inverse = model.fit(X[:300], y[:300]).residuals(X[300:500])
    monkeypatch.setattr(spans, "DUAL_RATIO", 1)
    np.testing.assert_allclose(model.fit(X[:300], y[:300]).residuals(X[300:500]), by_one_inverse, atol=1e-4)


def test_a_familiarity_does_not_depend_on_the_batch():
    X, y = make_moons(260, noise=0.15, random_state=1)
    model = KernelRADPL(normalize=False).fit(X[:200], y[:200])
    alone = [model.score_samples(row[None])[0] for row in X[200:]]
    np.testing.assert_allclose(alone, model.score_samples(X[200:]), atol=1e-3)


@pytest.mark.parametrize(
    "table", [make_circles(300, noise=0.08, factor=0.5, random_state=1), load_wine(return_X_y=True)]
)
def test_auto_standardises_a_table_that_needs_it(table, tmp_path):
    X, new, y, truth = train_test_split(*table, test_size=0.5, stratify=table[1], random_state=1)
    model = AutoRADPL().fit(X, y)
    assert model.score(new, truth) > make_pipeline(StandardScaler(), SVC()).fit(X, y).score(new, truth) - 0.035
    assert model.best_params_["scaling"] == "standardised"
    assert "Chose standardised columns" in model.summary()
    assert np.mean(model.score_samples(new) < 0.05) < 0.15
    save_model(model, tmp_path / "model.radpl")
    np.testing.assert_allclose(load_model(tmp_path / "model.radpl").predict_proba(new), model.predict_proba(new))


def test_auto_leaves_rows_alone_whose_length_is_noise():
    X, y = blobs(30, 20, spread=0.5)
    X *= np.exp(2 * np.random.RandomState(0).randn(len(X), 1))
    np.testing.assert_array_equal(AutoRADPL().fit(X, y).residuals(X), KernelRADPL().fit(X, y).residuals(X))


@pytest.mark.parametrize("model", [KernelRADPL(), RADPL(probability=True, random_state=0)])
def test_sets_hold_the_right_label_as_often_as_asked(model):
    model.fit(*blobs(60, 12, n_classes=5, spread=0.4))
    new, truth = blobs(300, 12, n_classes=5, spread=0.4, seed=1)
    assert model.score(new, truth) < 0.7
    for coverage in (0.8, 0.95):
        members = model.predict_set(new, coverage)
        assert members.dtype == bool
        assert members[np.arange(len(new)), model.predict(new)].all()
        assert members[np.arange(len(new)), truth].mean() == pytest.approx(coverage, abs=0.05)
    table = answers(model, new, reject=0.05, coverage=0.95)
    for labels, label, own in zip(table.labels, table.label, members, strict=True):
        assert labels == [] if label is None else (labels[0], sorted(labels)) == (label, np.flatnonzero(own).tolist())


@pytest.mark.parametrize(("per_class", "coverage"), [(1, 0.5), (3, 0.95)])
@pytest.mark.filterwarnings("ignore:with one sample per class")
def test_too_few_samples_for_a_level_give_every_class_and_a_warning(per_class, coverage):
    X, y = blobs(per_class, 12)
    with pytest.warns(CalibrationWarning, match=f"coverage of {coverage} needs"):
        assert KernelRADPL().fit(X, y).predict_set(X, coverage).all()


def test_the_threshold_is_the_rank_that_the_level_allows():
    sets = LabelSets(np.arange(1, 20) / 20, 19)
    assert [sets.threshold(coverage) for coverage in (0.96, 0.95, 0.9, 0.01)] == [0, 0.05, 0.1, 0.95]
    assert sets.shortage(0.95) is None
    assert "needs 24" in sets.shortage(0.96)


@pytest.mark.parametrize("coverage", [0, 1, 90, float("nan"), "0.9"])
def test_a_coverage_that_is_no_share_is_refused(coverage):
    X, y = blobs(5, 8)
    with pytest.raises(RadplError, match="coverage is a share"):
        KernelRADPL().fit(X, y).predict_set(X, coverage)


@pytest.mark.parametrize(
    ("sizes", "right", "expected"),
    [([5] * 5, [2, 2, 1, 2, 1], True), ([5] * 5, [3] * 5, False), ([2, 2], [2, 2], False), ([950, 50], [950, 1], True)],
)
def test_near_chance_allows_for_luck_and_for_a_common_class(sizes, right, expected):
    labels = np.repeat(np.arange(len(sizes)), sizes)
    is_right = np.concatenate([np.arange(size) < count for size, count in zip(sizes, right, strict=True)])
    given = np.where(is_right, labels, (labels + 1) % len(sizes))
    assert HeldOutAccuracy.of(labels, given, np.arange(len(labels)), len(sizes)).is_near_chance == expected
