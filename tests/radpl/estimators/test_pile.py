"""Suggesting what to label, learning from unlabelled samples, and the training samples behind a prediction."""

import doctest
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_digits
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

from radpl import RADPL, AutoRADPL, KernelRADPL, RadplError, load_model, save_model, suggest
from radpl.baselines import DPL
from radpl.features import Pixels
from radpl.model import suggestions
from radpl.solvers.pile.covering import NOISE, covering_picks
from radpl.solvers.pile.pseudo_labels import PseudoLabels
from tests.samples import blobs, frames, textures

DIGITS, DIGIT_LABELS = load_digits(return_X_y=True)


def test_the_picks_are_those_of_the_formula():
    rng = np.random.RandomState(0)
    points, weights = rng.randn(40, 6), rng.rand(40)
    matrix = np.exp(-0.1 * np.square(points[:, None] - points).sum(axis=2))
    left, expected = matrix.copy(), []
    for _ in range(15):
        gains = weights * (np.square(left) @ weights) / (left.diagonal() + NOISE)
        gains[expected] = -np.inf
        expected.append(pick := gains.argmax())
        left -= np.outer(left[pick], left[pick]) / (left[pick, pick] + NOISE)
    assert covering_picks(matrix, weights, 15).tolist() == expected


def test_suggested_digits_teach_more_than_random_ones():
    def accuracy(rows):
        return KernelRADPL().fit(DIGITS[rows], DIGIT_LABELS[rows]).score(DIGITS[900:], DIGIT_LABELS[900:])

    at_random = np.mean([accuracy(np.random.RandomState(seed).permutation(900)[:20]) for seed in range(5)])
    assert accuracy(suggest(DIGITS[:900], 20)) > at_random + 0.1
    assert doctest.testmod(suggestions) == (0, 3)


def test_no_two_picks_are_near_copies_and_none_is_labelled_already():
    X, y, sources = frames(*blobs(10, 30))
    assert sorted(sources[suggest(X, 100)]) == list(range(30))
    model = KernelRADPL().fit(X[::20], y[::20])
    assert sorted(sources[suggest(X, 100, model)]) == [row for row in range(30) if row % 5]
    assert len(suggest(X[::20], 5, model)) == 0


def test_small_tight_classes_are_no_near_copies():
    assert len(suggest(blobs(15, 30)[0], 45)) == 45
    (X, y), pile = blobs(2, 30, spread=20), blobs(6, 30, spread=20, seed=1)[0]
    model = KernelRADPL().fit(X, y, unlabelled=pile)
    assert model.pile_.n_copies == 0
    assert len(suggest(pile, 18, model)) == 18


@pytest.mark.parametrize("model", [KernelRADPL(), RADPL()])
def test_a_model_steers_the_picks_to_what_it_doubts(model):
    X, y = blobs(60, 30, n_classes=4)
    model.fit(*(each[y < 3][::20] for each in (X, y)))
    assert y[suggest(X, 1, model)] == 3


def test_only_some_of_a_large_set_are_read_and_the_indices_refer_to_all_of_it(monkeypatch, tmp_path):
    monkeypatch.setattr(suggestions, "CANDIDATES", 60)
    X, y = blobs(200, 10, n_classes=4)
    assert sorted(y[suggest(pd.DataFrame(X), 4)]) == [0, 1, 2, 3]
    images, labels = textures(per_class=30)
    model, read = make_pipeline(Pixels(8), KernelRADPL()).fit(images[::10], labels[::10]), []
    original = Pixels.transform
    monkeypatch.setattr(Pixels, "transform", lambda stage, X: read.append(len(X)) or original(stage, X))
    picks = suggest(iter(images), 30, model)
    assert read == [60]
    assert len(set(picks)) == 30
    assert picks.max() > 60
    assert all(picks % 10)


def test_images_are_compared_by_a_network_where_there_is_no_model(tiny_dinov2):
    images, _ = textures(per_class=4)
    assert sorted(suggest([*images, *images], 20, network=tiny_dinov2)) == list(range(12))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((DIGITS, 0), "n must be"),
        (([], 3), "the pile is empty"),
        ((None, 3), "must be a list of images"),
        ((DIGITS, 3, SVC()), "not a SVC"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(RadplError, match=message):
        suggest(*arguments)


@pytest.fixture(scope="module")
def few_labels():
    X, y = blobs(2, 100, n_classes=4, spread=0.45)
    return X, y - 1, blobs(40, 100, n_classes=4, spread=0.45, seed=1)[0]


def test_unlabelled_samples_raise_the_accuracy_and_minus_one_stays_a_label(few_labels, tmp_path):
    X, y, pile = few_labels
    new, truth = blobs(200, 100, n_classes=4, spread=0.45, seed=2)
    plain, model = KernelRADPL().fit(X, y), KernelRADPL().fit(X, y, unlabelled=pile)
    assert model.score(new, truth - 1) > plain.score(new, truth - 1) + 0.05
    assert model.classes_.tolist() == [-1, 0, 1, 2]
    assert all(20 < count <= 36 for count in model.pile_.counts)
    np.testing.assert_array_equal(model.classes_[model.predict_proba(new).argmax(axis=1)], model.predict(new))
    save_model(model, tmp_path / "model.radpl")
    for loaded in (load_model(tmp_path / "model.radpl"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(loaded.predict_proba(new), model.predict_proba(new))
    np.testing.assert_array_equal(model.fit(X, y).residuals(new), plain.residuals(new))


def test_guesses_are_no_evidence():
    """The labels are noise, so only a sample's own label, spread to its neighbours, could seem to predict it."""
    X, clusters = blobs(11, 60, n_classes=24, spread=1)
    is_labelled = np.arange(len(X)) % 11 == 0
    labelled = X[is_labelled], clusters[is_labelled] % 4
    plain, model = KernelRADPL().fit(*labelled), KernelRADPL().fit(*labelled, unlabelled=X[~is_labelled])
    assert model.pile_.n_mended < 6
    assert model.pile_.counts.sum() > 150
    assert model.scorer_.accuracy.is_near_chance
    assert model.scorer_.accuracy.n_samples == 24
    assert model.candidates_ == plain.candidates_
    assert model.class_sizes_.tolist() == [6] * 4
    np.testing.assert_array_equal(model.score_samples(X), plain.score_samples(X))


def test_unlabelled_samples_that_lower_the_cross_validated_accuracy_are_dropped(monkeypatch):
    X, y = blobs(15, 30, n_classes=6, spread=0.6)
    pile, truth = blobs(30, 30, n_classes=6, spread=0.6, seed=1)
    wrong = PseudoLabels(predicted=(truth + 1) % 6, accepted=(truth + 1) % 6)
    monkeypatch.setattr("radpl.solvers.pile.learning.predict_pseudo_labels", lambda *given: wrong)
    model = KernelRADPL().fit(X, y, unlabelled=pile)
    assert model.pile_.does_harm
    assert not model.pile_.fails_to_cluster
    assert not model.pile_.counts.any()
    np.testing.assert_array_equal(model.predict_proba(pile), KernelRADPL().fit(X, y).predict_proba(pile))


def test_unlabelled_samples_get_more_weight_the_more_clearly_they_cluster():
    weights = []
    for spread in (0.35, 0.45, 1):
        X, y = blobs(2, 100, n_classes=4, spread=spread)
        pile = blobs(40, 100, n_classes=4, spread=spread, seed=1)[0]
        weights.append(KernelRADPL().fit(X, y, unlabelled=pile).pile_.weight)
    assert 0 < weights[0] < weights[1] < weights[2] == 0.5


def test_the_residuals_are_blended_by_the_weight_of_the_fit(few_labels):
    X, y, pile = few_labels
    model = KernelRADPL(normalize=False).fit(X, y, unlabelled=pile)
    own, second = model.pair_.residuals(pile), model.pile_.pair.residuals(pile)
    np.testing.assert_allclose(model.residuals(pile) ** 2, own + model.pile_.weight * (second - own))


@pytest.mark.parametrize("count", [1, 2, 60], ids=["one sample", "two samples", "one of the two classes"])
def test_unlabelled_samples_that_do_not_cluster_by_class_change_nothing(count):
    X, y = blobs(2, 30, n_classes=2, spread=1)
    new = blobs(60, 30, n_classes=2, spread=1, seed=1)[0]
    model = KernelRADPL().fit(X, y, unlabelled=new[:count])
    assert model.pile_.fails_to_cluster
    assert model.pile_.weight == 0
    np.testing.assert_array_equal(model.predict_proba(new), KernelRADPL().fit(X, y).predict_proba(new))


@pytest.mark.parametrize("count", [0, 8])
def test_unlabelled_samples_with_nothing_new_change_nothing(few_labels, count):
    X, y, pile = few_labels
    model = KernelRADPL().fit(X, y, unlabelled=X[:count])
    assert model.pile_.n_copies == count
    assert model.pile_.counts.sum() == 0
    assert not model.pile_.fails_to_cluster
    np.testing.assert_array_equal(model.residuals(pile), KernelRADPL().fit(X, y).residuals(pile))


def test_unlabelled_images_work_with_one_label_per_class_and_bad_ones_leave_the_model_unchanged(few_labels):
    (images, labels), pile = textures(per_class=1), textures(seed=1)[0]
    model = AutoRADPL(candidates=["pixels"]).fit(images, labels, unlabelled=iter(pile))
    before = model.residuals(pile)
    assert model.pile_.counts.all()
    with pytest.raises(RadplError, match=r"unlabelled: .*rows of 7 values"):
        model.fit(images, labels, unlabelled=np.ones((3, 7)))
    np.testing.assert_array_equal(model.residuals(pile), before)


@pytest.mark.parametrize(
    "model", [KernelRADPL(), KernelRADPL(robust=True), KernelRADPL(n_landmarks=24), RADPL(), DPL()]
)
def test_a_sample_is_reconstructed_mostly_by_the_ones_that_it_was_mixed_from(model):
    X, y = blobs(12, 80, spread=2)
    order = np.random.RandomState(0).permutation(len(X))[:33]
    X, y = X[order], y[order]
    model.set_params(random_state=0).fit(X, y)
    first, second = model._atom_sources(1)[[2, 5]]
    indices, shares = model.rebuilding_samples([0.7 * X[first] + 0.3 * X[second]], count=14)
    assert indices[0, :2].tolist() == [first, second]
    assert indices[0, -1] == -1
    assert y[first] == 1
    assert shares.sum() == pytest.approx(1)
    assert shares[0, 0] > 0.5
