from dataclasses import replace

import numpy as np
import pytest

from radpl import RadplError
from radpl.evaluation.corruption import Corruption, damaged, wrong_labels
from radpl.evaluation.splits import split_indices
from radpl.evaluation.trial import MODEL_FILE, Trial, run_trial
from radpl.features.samples import Samples
from radpl.model.files import model_from_bytes
from tests.samples import subspaces

X, Y = subspaces((10, 11, 20))


def test_splits_are_seeded_disjoint_and_drawn_per_class():
    train, test = split_indices(Y, 4, seed=0, split=1)
    assert np.bincount(Y[train]).tolist() == [4, 4, 4]
    assert sorted([*train, *test]) == list(range(41))
    assert np.bincount(Y[split_indices(Y, 0.5, 0, 0)[0]]).tolist() == [5, 6, 10]
    draws = {tuple(split_indices(Y, 4, seed, split)[0]) for seed in range(3) for split in range(3)}
    assert len(draws) == 9
    assert tuple(split_indices(np.array(["z", "a", "m"])[Y], 4, 0, 1)[0]) == tuple(train)


def test_a_split_that_leaves_nothing_to_test_is_refused():
    with pytest.raises(RadplError, match=r"class '0' \(10 samples\)"):
        split_indices(Y, 10, 0, 0)


@pytest.mark.parametrize("method", ["radpl", "dpl"])
def test_nothing_is_learned_from_the_test_samples(method):
    trial = Trial(method, tune={"lam": [1e-5, 1e-4]}, per_split=["whiten", "lda"], train_per_class=5)
    altered = X.copy()
    altered[split_indices(Y, 5, 0, 0)[1]] += 100
    first, second = (run_trial(trial, Samples(values, Y), keep_model=True) for values in (X, altered))
    assert first.files[MODEL_FILE] == second.files[MODEL_FILE]
    assert first.chosen.keys() == {"lam"}
    assert first.accuracy > second.accuracy


def test_the_kept_model_has_the_reported_accuracy():
    noisy, labels = subspaces((20,) * 4, noise=1.5)
    outcome, test = (
        run_trial(Trial("radpl", split=3), Samples(noisy, labels), keep_model=True),
        split_indices(labels, 0.5, 0, 3)[1],
    )
    assert model_from_bytes(outcome.files[MODEL_FILE]).score(noisy[test], labels[test]) == outcome.accuracy < 1


def test_balanced_accuracy_and_macro_f1_count_every_class_alike():
    outcome = run_trial(Trial("sklearn.dummy.DummyClassifier"), Samples(X, Y))
    assert (outcome.accuracy, outcome.balanced_accuracy) == (0.5, pytest.approx(1 / 3))
    assert outcome.macro_f1 == pytest.approx(2 / 9)


def test_a_failure_is_an_outcome():
    assert "running away" in run_trial(Trial("radpl", {"lam": 1.0}), Samples(X, Y)).error
    assert "InvalidParameterError" in run_trial(Trial("sklearn.svm.SVC", {"C": -1}), Samples(X, Y)).error


def test_noise_and_occlusion_hit_their_share_of_the_pixels():
    images = [np.full((50, 50), 7, np.uint8)] * 2
    noisy, occluded = (np.stack(damaged(images, kind, 0.16, seed=0)) != 7 for kind in ("noise", "occlusion"))
    assert noisy.mean() == pytest.approx(0.16, abs=0.02)
    assert occluded[0].any(axis=0).sum() == occluded[0].any(axis=1).sum() == 20
    assert (occluded[0] != occluded[1]).any()
    np.testing.assert_array_equal(np.stack(damaged(images, "noise", 0.16, seed=0)) != 7, noisy)


def test_wrong_labels_are_always_wrong():
    assert np.flatnonzero(wrong_labels(Y, np.arange(20), np.random.RandomState(0)) != Y).tolist() == list(range(20))


@pytest.mark.parametrize("kind", ["noise", "occlusion", "outliers", "labels"])
def test_corruption_stays_on_its_side(kind):
    def run(corruption):
        values = damaged(X, *corruption.damage, seed=0) if corruption and corruption.damage else None
        return run_trial(replace(Trial("radpl"), corruption=corruption), Samples(X, Y), values, keep_model=True)

    clean, on_test, on_train = run(None), run(Corruption(kind, 0.9, "test")), run(Corruption(kind, 0.9))
    assert on_test.files == clean.files != on_train.files
    assert on_test.accuracy < clean.accuracy
